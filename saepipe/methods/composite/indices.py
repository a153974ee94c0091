"""The choice among the covariates of sub-areas. One index for each of the outcome's scores takes their place.

docs/places.md is the specification, and the equations' numbers are that page's.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

from saepipe.arrays import Floats, GroupSums, Integers, renumbered, within
from saepipe.inputs import Block, Inputs, MemoryShard, Population, Survey
from saepipe.models.area_level.averaging import CovariatePrior, CovariateSets
from saepipe.survey.answers import Answers, Categories
from saepipe.survey.sample import Sample

_FOLDS = 10
# Equation P1 averages over these standard deviations: of an area's effect, a sub-area's, and a coefficient.
_SPREADS = np.array(list(product((0.1, 0.3), (0.15, 0.3, 0.6), (0.05, 0.25))))
_MOST_CHOSEN = 40
_ROWS_FOR_EACH = 5  # sampled sub-areas for each covariate in one set


def indexed(periods: Sequence[Inputs]) -> tuple[list[Inputs], dict[str, Any]]:
    """All periods share the indices. Also gives the record of the choice."""
    population, samples = periods[0].population, [one.sample for one in periods]
    of_row = np.hstack([np.asarray(one.subarea) for one in samples])
    places, first, subarea = np.unique(of_row, return_index=True, return_inverse=True)
    x, z = np.vstack([one.x for one in samples])[first], np.vstack([_scores(one) for one in samples])
    varies = np.ptp(x, axis=0) > 1e-9 * np.abs(x).max(axis=0)
    x, of_cell = x[:, varies], population.areas.of_cell  # each sub-area is one row, and one cell
    low, high, centre, unit = x.min(axis=0), x.max(axis=0), x.mean(axis=0), x.std(axis=0)
    fold, sampled = np.arange(of_cell.max() + 1), np.unique(of_cell[places])
    fold[sampled] = np.arange(len(sampled))
    fold %= min(_FOLDS, len(sampled))

    people = np.hstack([one.people / one.people.mean() for one in samples]) + 1e-9
    weight = people / np.bincount(subarea, people)[subarea]
    spreads = ((within(z, subarea) ** 2).sum(axis=0) + 1) / (len(z) - len(places) + 1)
    x, own_fold, slopes, inclusion = (x - centre) / unit, fold[of_cell[places]], [], np.zeros(len(centre))
    for means, spread in zip(GroupSums(subarea, len(places))(z.T * weight), spreads, strict=True) if x.size else ():
        found, chances = _cross_fitted(x, means, spread * np.bincount(subarea, weight**2), of_cell[places], own_fold)
        if (means - means.mean()) @ (x * found[own_fold]).sum(axis=1) > 0:
            slopes.append(found)
            inclusion = np.maximum(inclusion, chances)

    # A household's members share its error, so a sub-area has fewer independent units than people.
    size = 1.0 if samples[-1].size is None else float(np.average(samples[-1].size, weights=samples[-1].people))
    shards, indices = [], []
    for shard in population.shards:
        block, folds = shard.load(), fold[of_cell[shard.start : shard.start + shard.rows]]
        x = (np.clip(block.x[:, varies], low, high) - centre) / unit
        indices.append(np.column_stack([np.ones(shard.rows), *((x * one[folds]).sum(axis=1) for one in slopes)]))
        block = Block(indices[-1], np.full(shard.rows, size), lines=block.lines, count=block.people() / size)
        shards.append(MemoryShard(shard.start, shard.rows, block))
    x, columns = np.vstack(indices), ("Intercept", *(f"index {number + 1}" for number in range(len(slopes))))

    def of_indices(census: Population) -> Population:
        return replace(census, columns=columns, terms=columns, shards=tuple(shards), references={})

    def of_survey(own: Inputs) -> Survey:
        sample = replace(own.sample, x=x[own.sample.subarea])
        return Survey(sample, sample if own.survey is own.sample else own.survey)

    chosen = dict(zip(np.array(population.columns)[varies].tolist(), inclusion.tolist(), strict=True))
    tables = [replace(one, source=of_survey(one), census=of_indices(one.population)) for one in periods]
    return tables, {"sampled": len(places), "inclusion": chosen}


def _scores(sample: Sample) -> Floats:
    """(n, k), standardised: the normal scores of an amount, or each answer that the others do not imply."""
    if isinstance(sample.outcome, Answers):
        z = sample.outcome.flags[:, int(isinstance(sample.outcome, Categories)) :]
    else:
        _, place, counts = np.unique(sample.y, return_inverse=True, return_counts=True)
        z = ndtri((np.cumsum(counts) - counts / 2) / sample.rows)[place, None]
    return (z - z.mean(axis=0)) / np.maximum(z.std(axis=0), 1e-9)


def _cross_fitted(x: Floats, z: Floats, noise: Floats, area: Integers, fold: Integers) -> tuple[Floats, Floats]:
    """Equation P1: the coefficients (folds, p) from the other folds' areas, and each one's probability of inclusion."""
    columns = np.column_stack([np.ones(len(z)), x, z])
    parts = [_products(columns[fold == one], noise[fold == one], area[fold == one]) for one in range(fold.max() + 1)]
    products, logs = (np.sum(one, axis=0) for one in zip(*parts, strict=True))
    scale = np.ones(products.shape[:2])
    scale[:, 1:-1] = _SPREADS[:, 2:]
    prior = CovariatePrior(np.r_[0, np.ones(x.shape[1])], 1, min(_MOST_CHOSEN, len(z) // _ROWS_FOR_EACH))
    slopes, inclusion = [], []
    for own, own_logs in parts:
        others = (products - own) * scale[:, :, None] * scale[:, None]
        found = CovariateSets(others, logs - own_logs, prior).average((0,))
        slopes.append(found.weights * _SPREADS[:, 2] @ found.mean[:, 1:])
        inclusion.append(found.inclusion[1:])
    return np.array(slopes), np.mean(inclusion, axis=0)


def _products(columns: Floats, noise: Floats, area: Integers) -> tuple[Floats, Floats]:
    """For each row of `_SPREADS`, `columns' V^-1 columns` and `-log|V| / 2`."""
    products, logs, area = [], [], renumbered(area)
    for of_area, of_subarea, _ in _SPREADS**2:
        weight = 1 / (of_subarea + noise)
        totals = GroupSums(area, area.max() + 1)(columns.T * weight)
        inflation = 1 + of_area * np.bincount(area, weight)
        products.append((columns.T * weight) @ columns - (totals * of_area / inflation) @ totals.T)
        logs.append((np.log(weight).sum() - np.log(inflation).sum()) / 2)
    return np.array(products), np.array(logs)
