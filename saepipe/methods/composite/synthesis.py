"""Whole populations from the posterior, for planning a sample: an outcome for every unit, from one joint draw.

The areas then differ as much as the survey shows that they do. Their shrunken estimates would differ too little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from saepipe.arrays import Floats, Integers, slices, within
from saepipe.inputs import Population
from saepipe.methods.composite.calibration import Predictive, calibrate
from saepipe.methods.composite.fit import Fit
from saepipe.methods.composite.patterns import Order
from saepipe.methods.composite.pieces import index_grid
from saepipe.methods.composite.scale import normal_scores
from saepipe.survey.clustering import intraclass_correlation

_BLOCK_ROWS = 4096
_LARGEST_CORRELATION = 0.9


@dataclass(frozen=True)
class _Step:
    """One fit, as it applies to the census's rows."""

    predictive: Predictive
    index: Floats  # (rows,)
    of_earlier: Floats  # the coefficients of the answers of the earlier steps
    layers: tuple[tuple[Floats, Integers], ...]  # the tilts (groups, B, J), and each row's group
    correlation: float  # within a cluster, of the normal scores behind the classes
    spreads: tuple[float, float]  # a cluster's log spread: its slope on the cluster's score, and the rest's sd

    @classmethod
    def of(cls, fit: Fit, x: Floats, groups: Sequence[Integers], rng: np.random.Generator) -> Self:
        problem, width, coefficients = fit.problem, x.shape[1], fit.problem.scale.coefficients
        layers = zip(fit.tilts, (groups[0], *(groups[level.place] for level in problem.crossing)), strict=True)
        index = x @ coefficients[:width]
        if len(coefficients) == width:
            index = np.clip(index, *index_grid(problem.index, problem.scale.spread)[[0, -1]])
        # Few classes show only this share of the scores' correlation.
        mass = np.maximum(problem.scale.mass, 1e-9)
        correlation = min(fit.design_effect.correlation[0] / (mass @ normal_scores(mass) ** 2), _LARGEST_CORRELATION)
        return cls(calibrate(fit, rng), index, coefficients[width:], tuple(layers), float(correlation), _spreads(fit))

    def uniforms(self, area: Integers, cluster: Integers | None, rng: np.random.Generator) -> Floats:
        """Those of a `cluster` are tied by a copula. The tilts hold the mean of an area's clusters already."""
        scores = rng.standard_normal(len(area))
        if cluster is None:
            return ndtr(scores)
        effects = within(rng.standard_normal((cluster.max() + 1, 2))[cluster], area)
        shared, spread = np.sqrt(self.correlation) * effects[:, 0], np.exp(effects @ self.spreads)
        between, inside = (np.bincount(area, one**2)[area] / np.bincount(area)[area] for one in (shared, spread))
        scores = shared + scores * spread * np.sqrt(np.maximum(1 - between, 1 - _LARGEST_CORRELATION) / inside)
        return (np.argsort(np.argsort(scores)) + rng.random(len(area))) / len(area)  # the scores are not normal

    def values(self, draw: int, rows: Integers, earlier: Floats, uniform: Floats) -> Floats:
        """By inversion of each unit's distribution. `earlier` is (units, steps)."""
        baseline, incomes, values = self.predictive.baseline, self.predictive.incomes, np.empty(len(rows))
        for part in slices(len(rows), _BLOCK_ROWS):
            index = self.index[rows[part]] + earlier[part, : len(self.of_earlier)] @ self.of_earlier
            tilts = sum(tilts[group[rows[part]], draw] for tilts, group in self.layers)
            logs = baseline.logits(baseline.terms(index), tilts) + self.predictive.level_errors[draw]
            edges = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
            point, units = uniform[part] * edges[:, -1], np.arange(len(index))
            chosen = (edges[:, :-1] < point[:, None]).sum(axis=1)
            below = edges[units, chosen - 1] * (chosen > 0)
            inside = (point - below) / np.maximum(edges[units, chosen] - below, 1e-300)
            values[part] = incomes[chosen, np.minimum(inside * incomes.shape[1], incomes.shape[1] - 1).astype(int)]
        return values


def _spreads(fit: Fit) -> tuple[float, float]:
    """Where richer clusters are more unequal, the rich live together and the poor much less so."""
    clustering, correlation = fit.problem.clustering, fit.design_effect.correlation
    if len(correlation) < 2 or not clustering.has_clusters:
        return 0.0, 0.0
    mixed = fit.residuals.standardised()[:, :2] @ [[1, 1], [1, -1]]
    of_sum, of_difference = intraclass_correlation(mixed, clustering.area, clustering.cluster, np.zeros(2))
    centre, spread = correlation[:2]
    slope = np.clip((of_sum - of_difference) / 2 / np.sqrt(max(centre, 1e-9)), -np.sqrt(spread), np.sqrt(spread))
    return float(slope / np.sqrt(2)), float(np.sqrt(max(spread - slope**2 - centre**2, 0) / 2))


@dataclass(frozen=True)
class Synthesis:
    steps: tuple[_Step, ...]  # an amount has one
    order: Order | None  # of the answers
    measured: Integers  # (rows,) the pattern of those that the census has
    area: Integers  # (rows,)

    @classmethod
    def of(cls, fits: Sequence[Fit], order: Order | None, population: Population, rng: np.random.Generator) -> Self:
        x = np.vstack([shard.load().x for shard in population.shards])
        groups = [np.repeat(level.of_cell, population.cell_rows) for level in population.levels]
        measured = np.zeros(len(x), np.int64)
        for place, column in order.measured.items() if order else ():
            measured |= (x[:, column] >= 0.5).astype(np.int64) << place
        return cls(tuple(_Step.of(fit, x, groups, rng) for fit in fits), order, measured, groups[0])

    def draw(self, draw: int, rows: Integers, cluster: Integers | None, rng: np.random.Generator) -> np.ndarray:
        """The amounts, or the patterns of answers, of units that are in these `rows` of the sorted census."""
        answers, pattern = np.zeros((len(rows), len(self.steps))), self.measured[rows]
        for number, step in enumerate(self.steps):
            answers[:, number] = step.values(draw, rows, answers, step.uniforms(self.area[rows], cluster, rng))
        if self.order is None:
            return answers[:, 0]
        for place, answer in zip(self.order.steps, answers.T, strict=True):
            pattern |= ((answer > 0) & ((pattern == 0) | (self.order.last is None))).astype(np.int64) << place
        return pattern if self.order.last is None else np.where(pattern == 0, 1 << self.order.last, pattern)
