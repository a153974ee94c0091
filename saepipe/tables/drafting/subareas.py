"""Recognises a table of sub-areas, and guesses how a survey, rasters and boundaries make a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from saepipe.errors import InputError
from saepipe.geometry.layers import read_layers
from saepipe.tables import codes
from saepipe.tables.drafting import vocabulary as terms
from saepipe.tables.drafting.by_area import POPULATION, is_small, own_profile
from saepipe.tables.drafting.covariates import CovariateGuess
from saepipe.tables.drafting.doubt import Guess, among
from saepipe.tables.drafting.places import find_area
from saepipe.tables.drafting.profiling import Profile, has_text
from saepipe.tables.drafting.vocabulary import Term
from saepipe.tables.formula.parsing import quote
from saepipe.tables.reading.table import Table

RASTERS, MAPS = (".tif", ".tiff"), (".geojson", ".topojson", ".json", ".shp", ".gpkg")

_LONGITUDE = Term(r"^(gps )?(lon|long|lng|longnum|longitud\w*|x)( dd)?( mod)?$")
_LATITUDE = Term(r"^(gps )?(lat|latnum|latitud\w*|y)( dd)?( mod)?$")
_SETTLEMENT = Term(r"\b(cell|localit\w+|localidad|settlement|barangay|aldea|vereda|sub ?area|h?v001)\b")
_PEOPLE = Term(r"pop|pob|ppp|people|persons|children|habitant")
_MOST_SAMPLED = 0.8  # places that are nearly all sampled are the areas themselves
_MOST_CODES, _MOST_LEVELS = 0.8, 5


@dataclass(frozen=True)
class SubareasGuess:
    area: Guess
    subarea: str
    population: Guess
    covariates: CovariateGuess
    levels: list[str]


def guess_subareas(survey: Profile, table: Table) -> SubareasGuess | None:
    """None unless the table has people, and one row for each of the small places that the survey names."""
    shared = [name for name in survey.shared if survey.is_code(name)]
    clusters = survey.named(terms.CLUSTER, shared)
    small = [*clusters, *survey.named(terms.SMALL_PLACE, shared), *survey.named(_SETTLEMENT, shared)]
    larger = [name for name in survey.named(terms.AREA, shared) if name not in small]
    if not (small and larger and any(map(POPULATION.in_name, filter(None, table.header))) and is_small(table)):
        return None
    own, (area, levels) = own_profile(table), find_area(survey, larger, None)
    spelled = [table.spelling(name) for name in area.columns]
    subarea = next((name for name in small if own.combinations([*spelled, table.spelling(name)]) == own.height), None)
    people = own.named(POPULATION, own.numeric)
    if not (subarea and people):
        return None
    if subarea not in clusters and survey.combinations([*area.columns, subarea]) > _MOST_SAMPLED * own.height:
        return None
    places, covariates = {table.spelling(name) for name in (*small, *larger)}, CovariateGuess()
    for name in (name for name in own.names if name not in {*places, *people}):
        is_number = name in own.numeric and not has_text(own.values(name).drop_nulls())
        if own.codes(name).has_nulls():
            covariates.left_out[name] = "some sub-areas lack it"
        elif own.is_id(name) or (own.is_code(name) and terms.AREA.in_name(name)):
            covariates.left_out[name] = "it looks like a code"
        elif is_number or own.distinct(name) <= _MOST_LEVELS:
            covariates.terms |= (
                {name: quote(name) if is_number else f"C({quote(name)})"} if own.distinct(name) > 1 else {}
            )
    covariates.terms[people[0]] = f"asinh({quote(people[0])})"
    return SubareasGuess(area, subarea, among(people), covariates, levels)


@dataclass(frozen=True)
class GridGuess:
    longitude: Guess
    latitude: Guess
    population: Path
    rasters: dict[str, Path]
    boundaries: Path | None
    area: Guess | None  # None where the boundaries do not show it
    key: str | None

    @property
    def covariates(self) -> CovariateGuess:
        """`asinh` is nearly a logarithm for large values, such as lights, and leaves small ones as they are."""
        return CovariateGuess({name: f"asinh({quote(name)})" for name in self.rasters} | {"density": "log(density)"})


def guess_grid(survey: Profile, files: Sequence[Path]) -> GridGuess:
    """It hides the coordinates from the other guesses."""
    rasters, maps = ([file for file in files if file.suffix.lower() in kind] for kind in (RASTERS, MAPS))
    if missing := [file for file in files if not file.is_file()]:
        raise InputError(f"{missing[0]}: there is no such file. Check the path.")
    if not rasters or len(maps) > 1 or len(rasters) + len(maps) < len(files):
        raise InputError("For a grid, name the survey, then the GeoTIFFs and one file of boundaries.")
    population = next((file for file in rasters if _PEOPLE.in_name(file.stem)), rasters[0])
    others = [file for file in rasters if file != population]
    names = [terms.words(file.stem).replace(" ", "_") for file in others]
    names = [f"{name}_{place}" if name in (*names[:place], "people", "") else name for place, name in enumerate(names)]
    longitude, latitude = (survey.named(term, survey.numeric) for term in (_LONGITUDE, _LATITUDE))
    if not (longitude and latitude):
        raise InputError(
            "A grid needs the clusters' coordinates. Add columns named longitude and latitude to the survey."
        )
    latitude = [name for name in latitude if name.lower() != "y"] or latitude  # that is an income's name too
    survey.leave_out([*longitude, *latitude])
    area, key = _in_boundaries(survey, maps[0]) if maps else (None, None)
    found = dict(zip(names, others, strict=True))
    return GridGuess(among(longitude), among(latitude), population, found, next(iter(maps), None), area, key)


def _in_boundaries(survey: Profile, path: Path) -> tuple[Guess, str | None]:
    """The survey's column and the property that share most codes. If none do, the coordinates will give the areas."""
    layers = read_layers(path)
    known = [(key, list({str(one) for one in values})) for layer in layers for key, values in layer.properties.items()]
    known.sort(key=lambda one: (-len(one[1]), not terms.AREA.in_name(one[0])))
    # Any two columns of small numbers share their codes.
    places = [name for name in survey.names if name not in survey.numeric or survey.says(terms.AREA, name)]
    matches = []
    for name in places:
        ours = survey.codes(name).drop_nulls().unique().to_list()
        for key, theirs in known if 1 < len(ours) < survey.height / 2 else ():
            if (found := int((codes.match(ours, theirs) >= 0).sum())) >= _MOST_CODES * len(ours):
                matches.append(((found, terms.words(key) == terms.words(name), -len(theirs)), name, key))
    if matches:
        (count, _, _), name, key = max(matches, key=lambda one: one[0])
        if 2 * count >= min(len(known[0][1]), 100):
            return Guess((name,)), key
    first, *rest = [key for key, _ in known] or ["column"]
    return Guess((first,), tuple(rest), "the survey lacks the boundaries' codes. Its coordinates will give them"), None
