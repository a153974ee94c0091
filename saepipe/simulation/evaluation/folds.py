"""The inputs with a part held out: a survey without some clusters, or published estimates with less precision."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from saepipe.arrays import Floats, Integers, nested, renumbered
from saepipe.inputs import AREA, Inputs, Published, Sample, Survey
from saepipe.survey.ranges import Ranges, imputed
from saepipe.survey.sample import of_full_rank

FOLDS = 4
THINNING = 0.6  # the share of a published estimate's precision that is kept
_NEVER = -1  # the fold of the rows that are never held out


@dataclass(frozen=True)
class Fold:
    kept: Inputs  # what the whole has beyond this is held out
    for_models: Inputs  # the same, as a run would have prepared it


def folds_of(inputs: Inputs, rng: np.random.Generator) -> list[Fold]:
    """They share the census. A cluster is held out in all periods at once, since its other visits would reveal it."""
    divide: Any = partial(_split, inputs.survey, _folds(inputs, rng)) if inputs.has_survey else _thinned
    if not inputs.periods:
        return [Fold(*(replace(inputs, source=one) for one in pair)) for pair in divide(inputs.source, rng)]

    def with_sources(sources: tuple[Survey | Published, ...]) -> Inputs:
        periods = zip(inputs.periods, sources, strict=True)
        return replace(inputs, periods=tuple(replace(period, source=one) for period, one in periods))

    by_fold = zip(*(divide(period.source, rng) for period in inputs.periods), strict=True)
    return [Fold(*map(with_sources, zip(*pairs, strict=True))) for pairs in by_fold]


def _split(survey: Sample, fold: Integers, own: Survey, rng: np.random.Generator) -> list[tuple[Survey, Survey]]:
    """Incomes that are known only by their ranges are imputed again."""

    def without(sample: Sample, held: int) -> Sample:
        part = sample.take(np.flatnonzero(_carried(fold, survey, sample) != held))
        return replace(part, imputations=part.imputations or tuple(without(one, held) for one in sample.imputations))

    def again(sample: Sample, *, uses_covariates: bool) -> Sample:
        has_ranges = sample.imputations and isinstance(sample.outcome, Ranges)
        return imputed(sample, rng, uses_covariates=uses_covariates) if has_ranges else sample

    return [
        (kept, Survey(again(kept.modelled, uses_covariates=True), again(kept.whole, uses_covariates=False)))
        for kept in (own.each(partial(without, held=held)) for held in range(FOLDS))
    ]


def _folds(inputs: Inputs, rng: np.random.Generator) -> Integers:
    """Of the rows of all periods. A cluster without which a model's column would be lost is never held out."""
    survey, design = inputs.survey, inputs.survey.design
    if inputs.sample.subarea is not None:
        design = design.or_clustered_by(_carried(inputs.sample.subarea, inputs.sample, survey))
    area = survey.groups[AREA]
    fold = design.folds(FOLDS, rng, area if survey.period is None else nested(renumbered(survey.period), area))
    is_needed = np.zeros(survey.rows, bool)
    for sample in (one.sample for one in inputs.by_period()):
        place = _carried(np.arange(survey.rows), survey, sample)
        for rows in (np.flatnonzero(fold[place] != held) for held in range(FOLDS)):
            is_needed[place[of_full_rank(sample.x, rows)[len(rows) :]]] = True
    return np.where(design.with_clusters(area >= 0) & ~design.with_clusters(is_needed), fold, _NEVER)


def _carried(values: Integers, source: Sample, target: Sample) -> Integers:
    """The `values` of the `source`'s rows, for those of the `target`; -1 where it has none."""
    known, wanted = source.design.origin, target.design.origin
    assert known is not None and wanted is not None
    order = np.argsort(known)
    rows = order[np.minimum(np.searchsorted(known, wanted, sorter=order), len(known) - 1)]
    return np.where(known[rows] == wanted, values[rows], -1)


def _thinned(published: Published, rng: np.random.Generator) -> list[tuple[Published, Published]]:
    """Noise is added to each estimate, so that the rest of its information is independent of it.

    The sample sizes stay, since they decide what is withheld. A model needs values that a rate or an amount can have.
    """
    normal = rng.standard_normal((FOLDS, len(published.estimate)))
    variance = np.nan_to_num(published.variance) * (1 - THINNING) / THINNING * FOLDS / (FOLDS - 1)
    least, most = np.nanmin(published.estimate), np.nanmax(published.estimate)
    bounds = (least / 2, (1 + most) / 2 if most <= 1 else np.inf) if least >= 0 else (-np.inf, np.inf)

    def at(estimate: Floats) -> Published:
        return replace(published, estimate=estimate, variance=published.variance / THINNING)

    drawn = published.estimate + np.sqrt(variance) * (normal - normal.mean(axis=0))  # the folds' noise cancels
    return [(at(one), at(np.clip(one, *bounds))) for one in drawn]
