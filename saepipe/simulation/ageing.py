"""A census that is older than the population: its units are drawn from the same places, with more of the poorer."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from saepipe.arrays import Floats, Integers
from saepipe.simulation.census import Census

_STEPS = 12
_STEEPEST = 4.0  # for one standard deviation. A place whose units are alike cannot be aged further


def older_rows(census: Census, incomes: Floats, mean: float, sd: float, rng: np.random.Generator) -> Integers:
    """For each row of the file, the row that stands in its place in the old census.

    The index is what the covariates predict of the incomes' normal scores. Each area's mean index falls by a normal
    amount, with this `mean` and `sd` in the index's standard deviations, because each cell's rows are drawn again with
    probabilities in proportion to `exp(-slope * index)`. The draws are systematic, so they add almost no noise.
    """
    x, cell, areas = census.block.x, census.cell, census.population.areas
    index = x @ np.linalg.lstsq(x, ndtri((rankdata(census.sort(incomes)) - 0.5) / len(x)))[0]
    index, area, rows = (index - index.mean()) / max(index.std(), 1e-9), areas.of_cell[cell], np.bincount(cell)[cell]
    target = np.bincount(area, index) - np.bincount(area) * rng.normal(mean, sd, area.max() + 1)
    slope = np.zeros(len(target))
    for _ in range(_STEPS):
        copies = np.exp(np.clip(-slope[area] * index, -30, 30))
        copies *= rows / np.bincount(cell, copies)[cell]
        spread = np.bincount(area, copies * (index - np.bincount(cell, copies * index)[cell] / rows) ** 2)
        step = (np.bincount(area, copies * index) - target) / np.maximum(spread, 1e-9)
        slope = np.clip(slope + step.clip(-1, 1), -_STEEPEST, _STEEPEST)
    order, older = np.lexsort((index, cell)), np.empty(len(x), int)
    older[order] = order[np.searchsorted(np.cumsum(copies[order]), np.arange(len(x)) + 0.5)]
    return np.argsort(census.sorted_row)[older[census.sorted_row]]
