"""`model.area_means`: the census's area means of the model's columns, as further terms for EB and HB."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from saepipe.arrays import GroupSums
from saepipe.census.profile import CensusProfile
from saepipe.errors import InputError
from saepipe.indicators.groups import site_areas
from saepipe.inputs import Floats, Population
from saepipe.methods.context import Context
from saepipe.models.area_means import AreaCandidates
from saepipe.wording import counted

LOG_POPULATION = "log(population of the area)"
_KEY = "model.area_means"


@dataclass(frozen=True)
class AreaMeanTerms:
    names: tuple[str, ...] = ()
    values: Floats | None = None  # (areas, terms), centred on the survey's rows


def choose(context: Context, census: CensusProfile, response: Floats) -> AreaMeanTerms:
    """`response` (n,) is the survey's, on the model's scale."""
    asked, sample, population = context.settings.model.area_means, context.sample.one_per_household, context.population
    if isinstance(asked, tuple) and (problems := list(_unknown(asked, population))):
        raise InputError(*problems)
    values = _area_values(context, census)
    candidates = AreaCandidates(sample.x, response, sample.area, values)
    if isinstance(asked, tuple):
        kept = _listed(asked, population, candidates)
    else:
        kept = candidates.chosen() if asked == "auto" else candidates.identified(list(range(len(population.columns))))
    if len(kept) > candidates.room:
        raise InputError(
            f"{_KEY} asks for more terms than the survey's {counted(candidates.areas, 'area')} allow, which is "
            f'{candidates.room}. List fewer, or use "auto".'
        )
    names = [*(f"mean({column})" for column in population.columns), LOG_POPULATION]
    return AreaMeanTerms(tuple(names[place] for place in kept), values[:, kept]) if kept else AreaMeanTerms()


def _area_values(context: Context, census: CensusProfile) -> Floats:
    """(areas, p + 1): the columns' means, then the log of the people. An area outside the census has its sample's."""
    sample, known = context.sample.one_per_household, len(context.population.areas.codes)
    count, people = site_areas(sample, context.population).max() + 1, census.people[:known]
    rows = np.bincount(sample.area, minlength=count)
    values = np.full((count, sample.x.shape[1] + 1), np.nan)
    values[:, :-1] = (GroupSums(sample.area, count)(sample.x.T) / np.where(rows > 0, rows, np.nan)).T
    peopled = np.flatnonzero(people > 0)
    values[peopled] = np.c_[census.group_means[peopled], np.log(people[peopled])]
    weights = rows[:, None] * ~np.isnan(values)
    centre = (weights * np.nan_to_num(values)).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
    centred = np.nan_to_num(values - centre)
    # Rounding leaves a trace of variation in a mean that is the same everywhere.
    size = np.r_[np.abs(sample.x).max(axis=0), 1]
    return centred * (np.abs(centred[rows > 0]).max(axis=0) > 1e-9 * size)


def _listed(names: Sequence[str], population: Population, candidates: AreaCandidates) -> list[int]:
    places = {name: matching(name, population.columns, population.terms) for name in names}
    kept = candidates.identified(sorted({place for own in places.values() for place in own}))
    if idle := [name for name, own in places.items() if not set(own) & set(kept)]:
        raise InputError(
            f"{_KEY}: the area mean of {idle[0]!r} adds nothing to the other terms. It is the same in all sampled "
            "areas, or it describes the area already. Take it out of the list."
        )
    return kept


def matching(name: str, columns: Sequence[str], terms: Sequence[str]) -> list[int]:
    """The columns of the term or column `name`, or else those of every term that is made from the variable `name`."""

    def bare(text: str) -> str:
        return re.sub(r"[\s`]", "", text)

    own = [place for place, labels in enumerate(zip(columns, terms, strict=True)) if bare(name) in map(bare, labels)]
    variable = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.(])")
    return own or [place for place, term in enumerate(terms) if variable.search(term)]


def _unknown(names: Sequence[str], population: Population) -> Iterator[str]:
    for name in names:
        if not matching(name, population.columns, population.terms):
            (nearest,) = difflib.get_close_matches(name, population.terms, n=1, cutoff=0)
            yield f"{_KEY}: {name!r} is not a term of model.formula. Did you mean {nearest!r}?"
