"""`model.area_means`: the census's area means of the model's columns, as further terms for EB and HB."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from saepipe.arrays import Floats, GroupSums, ratio
from saepipe.errors import InputError
from saepipe.indicators.groups import site_areas
from saepipe.inputs import Population
from saepipe.methods.context import Context
from saepipe.models.area_means import AreaCandidates
from saepipe.wording import counted

LOG_POPULATION = "log(population of the area)"
_KEY = "model.area_means"


def choose(context: Context, response: Floats) -> tuple[tuple[str, ...], Floats]:
    """The terms' names, and their centred values (areas, terms). `response` (n,) is on the model's scale."""
    asked, sample, population = context.settings.model.area_means, context.sample.one_per_household, context.population
    values = _area_values(context)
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
    return tuple(names[place] for place in kept), values[:, kept]


def _area_values(context: Context) -> Floats:
    """(areas, p + 1): the columns' means, then the log of the people. An area outside the census has its sample's."""
    sample, census = context.sample.one_per_household, context.census
    count, people = site_areas(sample, context.population).max() + 1, census.people[context.groups.span(0)]
    rows = np.bincount(sample.area, minlength=count)
    values = np.full((count, sample.x.shape[1] + 1), np.nan)
    values[:, :-1] = ratio(GroupSums(sample.area, count)(sample.x.T), rows.astype(float)).T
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
    nearest = {name: difflib.get_close_matches(name, population.terms, 1, 0)[0] for name in names if not places[name]}
    if nearest:
        problem = "{}: {!r} is not a term of model.formula. Did you mean {!r}?"
        raise InputError(*(problem.format(_KEY, *names) for names in nearest.items()))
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
