"""Drafts the config for a survey with a table of sub-areas, or with the rasters and boundaries of a grid."""

from collections.abc import Sequence
from pathlib import Path

from saepipe.config.sections import GRID, METHODS_FOR_PLACES, SUBAREAS
from saepipe.errors import InputError
from saepipe.geometry.layers import read_layers
from saepipe.tables import codes
from saepipe.tables import vocabulary as terms
from saepipe.tables.drafting.by_area import POPULATION, is_small
from saepipe.tables.drafting.places import find_area
from saepipe.tables.drafting.profiling import Guess, Profile, among, has_text
from saepipe.tables.drafting.releases import Release
from saepipe.tables.drafting.survey import Survey
from saepipe.tables.drafting.writing import Draft, toml
from saepipe.tables.formula.parsing import quote
from saepipe.tables.vocabulary import Term

RASTERS, MAPS = (".tif", ".tiff"), (".geojson", ".topojson", ".json", ".shp", ".gpkg")

_LONGITUDE = Term(r"^(gps )?(lon|long|lng|longnum|longitud\w*|x)( dd)?( mod)?$")
_LATITUDE = Term(r"^(gps )?(lat|latnum|latitud\w*|y)( dd)?( mod)?$")
_SETTLEMENT = Term(r"\b(cell|localit\w+|localidad|settlement|barangay|aldea|vereda|sub ?area|h?v001)\b")
_PEOPLE = Term(r"pop|pob|ppp|people|persons|children|habitant")
_MOST_SAMPLED = 0.8  # places that are nearly all sampled are the areas themselves
_MOST_CODES, _MOST_LEVELS = 0.8, 5


def _places(survey: Profile) -> tuple[list[str], list[str]]:
    """The small and the larger places that both tables name."""
    shared = [name for name in survey.shared if survey.is_code(name)]
    small = [name for term in (terms.CLUSTER, terms.SMALL_PLACE, _SETTLEMENT) for name in survey.named(term, shared)]
    return small, [name for name in survey.named(terms.AREA, shared) if name not in small]


def subarea_column(survey: Profile) -> str | None:
    """If the second table has people, and one row for each of the small places that the survey names."""
    table, (small, larger) = survey.second, _places(survey)
    if not (small and larger and any(map(POPULATION.in_name, filter(None, table.header))) and is_small(table)):
        return None
    own, area = survey.of_second, find_area(survey, larger, None)[0].columns
    keys = {name: [*map(table.spelling, (*area, name))] for name in small}
    subarea = next((name for name, key in keys.items() if own.combinations(key) == own.height), None)
    if not (subarea and own.named(POPULATION, own.numeric)):
        return None
    is_sparse = survey.combinations([*area, subarea]) <= _MOST_SAMPLED * own.height
    return subarea if is_sparse or survey.says(terms.CLUSTER, subarea) else None


def with_subareas(draft: Draft, release: Release, subarea: str) -> None:
    profile, own = draft.profile, draft.profile.of_second
    small, larger = _places(profile)
    area, levels = find_area(profile, larger, None)
    people, covariates, left_out = own.named(POPULATION, own.numeric), [], {}
    taken = {*people, *map(profile.second.spelling, (*small, *larger))}
    for name in (name for name in own.names if name not in taken):
        if own.codes(name).has_nulls():
            left_out[name] = "some sub-areas lack it"
        elif own.is_id(name) or (own.is_code(name) and terms.AREA.in_name(name)):
            left_out[name] = "it looks like a code"
        elif own.distinct(name) > 1 and name in own.numeric and not has_text(own.values(name)):
            covariates.append(quote(name))
        elif 1 < own.distinct(name) <= _MOST_LEVELS:
            covariates.append(f"C({quote(name)})")

    profile.has_census = False
    survey = Survey(draft, area.columns)
    survey.area = area
    survey.write_design(release)
    draft.table(SUBAREAS, profile.second)
    draft.guess("population", among(people), "each sub-area's people")
    survey.write_model([*covariates, f"asinh({quote(people[0])})"], left_out)
    draft.choose("subarea", [subarea], "the sub-areas' codes, in both tables")
    survey.write_estimate(METHODS_FOR_PLACES, "table of sub-areas")
    draft.suggest("levels", levels or ["column"], "other groupings to estimate as well")


def with_grid(draft: Draft, release: Release, files: Sequence[Path]) -> None:
    profile = draft.profile
    population, rasters, boundaries = _sorted_out(files)
    longitude, latitude = (profile.named(term, profile.numeric) for term in (_LONGITUDE, _LATITUDE))
    if not (longitude and latitude):
        raise InputError(
            "A grid needs the clusters' coordinates. Add columns named longitude and latitude to the survey."
        )
    latitude = [name for name in latitude if name.lower() != "y"] or latitude  # that is an income's name too
    profile.leave_out([*longitude, *latitude])
    area, key = _in_boundaries(profile, boundaries) if boundaries else (None, None)
    survey = Survey(draft, (area.columns if key else longitude[:1]) if area else ())
    survey.area = area or survey.area
    survey.has_missing |= any((profile.values(one[0]).abs().fill_null(0) < 1e-6).any() for one in (longitude, latitude))

    survey.write_design(release)
    draft.guess("longitude", among(longitude), "the clusters' longitude, in degrees")
    draft.guess("latitude", among(latitude), "their latitude")
    draft.add(f"\n[{GRID}]")
    draft.set("population", population, "CONFIRM: the people in each pixel")
    draft.set("cell_km", 5, "about as far as surveys displace their clusters")
    for name, file in rasters.items():
        draft.set(f"covariates.{toml(name)}", file)
    # `asinh` is nearly a logarithm for large values, such as lights, and leaves small ones as they are.
    survey.write_model([*(f"asinh({quote(name)})" for name in rasters), "log(density)"], {})
    survey.write_estimate(METHODS_FOR_PLACES, GRID)
    draft.suggest("levels", survey.other_areas or ["column"], "groups of whole areas to estimate as well")
    draft.report()
    if boundaries:
        draft.set("boundaries", boundaries)
    else:
        draft.ask("boundaries", "the file of the areas' outlines", "a grid needs one, and none was named")
    write = draft.set if key else draft.suggest
    write("boundary_key", key or "column", "the field of that file that holds the area's code")


def _sorted_out(files: Sequence[Path]) -> tuple[Path, dict[str, Path], Path | None]:
    """The raster of people, the other rasters by name, and the boundaries."""
    rasters, maps = ([file for file in files if file.suffix.lower() in kind] for kind in (RASTERS, MAPS))
    if missing := [file for file in files if not file.is_file()]:
        raise InputError(f"{missing[0]}: there is no such file. Check the path.")
    if not rasters or len(maps) > 1 or len(rasters) + len(maps) < len(files):
        raise InputError("For a grid, name the survey, then the GeoTIFFs and one file of boundaries.")
    population = next((file for file in rasters if _PEOPLE.in_name(file.stem)), rasters[0])
    others: dict[str, Path] = {}
    for file in (file for file in rasters if file != population):
        name = terms.words(file.stem).replace(" ", "_")
        others[f"{name}_{len(others)}" if name in (*others, "people", "density", "") else name] = file
    return population, others, next(iter(maps), None)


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
