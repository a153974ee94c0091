"""Averages over the sets of covariates, each weighted by its posterior probability.

A candidate's coefficient is zero, or normal around zero. Every size of set is equally likely beforehand, and so is
every set of one size (Scott and Berger 2010): the more candidates there are, the more evidence each needs.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations
from math import lgamma

import numpy as np

from saepipe.inputs import Floats

STEPS_PER_CANDIDATE = 8
FEWEST_STEPS, MOST_STEPS = 250, 1000
MOST_ENUMERATED = 7  # candidates
Chosen = tuple[int, ...]  # columns, in order, the fixed ones included


@dataclass(frozen=True)
class CovariatePrior:
    ridge: Floats  # (p,) each coefficient's prior precision; 0 for a fixed column
    fixed: int
    most: int  # candidates in one set

    def log_probability(self, size: int) -> float:
        """Of one set with `size` candidates, up to a constant."""
        candidates = len(self.ridge) - self.fixed
        return lgamma(size + 1) + lgamma(candidates - size + 1) if 0 <= size <= min(self.most, candidates) else -np.inf


@dataclass(frozen=True)
class ModelAverage:
    """The posterior at each of K nodes of the variances."""

    weights: Floats  # (K,), adding up to 1
    mean: Floats  # (K, p) of the coefficients
    covariance: Floats  # (K, p, p), within and between the sets
    inclusion: Floats  # (p,) each column's probability of being in the model


class CovariateSets:
    """The sets' evidence, from the cross-products (K, p + 1, p + 1) at K nodes and the nodes' log weights."""

    def __init__(self, products: Floats, log_weights: Floats, prior: CovariatePrior) -> None:
        self._products, self._ridge = products, np.diag(np.append(prior.ridge, 0))
        self._log_weights, self._prior = log_weights, prior
        self._log_ridge = np.log(np.where(prior.ridge > 0, prior.ridge, 1))
        self._evidence: dict[Chosen, tuple[float, Floats]] = {}

    def _fit(self, chosen: Chosen) -> tuple[Floats, Floats, Floats, Floats]:
        """At each node: the log evidence, the covariance, every column's regression on the set, and its residual."""
        columns = list(chosen)
        rows = self._products[:, columns] + self._ridge[columns]
        covariance = np.linalg.inv(rows[:, :, columns])
        slopes = covariance @ rows
        squares = self._products.diagonal(axis1=1, axis2=2) + self._ridge.diagonal()
        left = squares - np.einsum("kij,kij->kj", rows, slopes)
        deviance = left[:, -1] - np.linalg.slogdet(covariance)[1] - self._log_ridge[columns].sum()
        return self._log_weights - deviance / 2, covariance, slopes, left

    def _around(self, chosen: Chosen) -> tuple[float, Floats]:
        """The set's log posterior, and what adding or removing each column would add to it."""
        if chosen not in self._evidence:
            columns, size = list(chosen), len(chosen) - self._prior.fixed
            evidence, covariance, slopes, left = self._fit(chosen)
            explained = np.einsum("ki,kij->kj", self._products[:, columns, -1], slopes)
            unexplained = (self._products[:, -1] - explained)[:, :-1]
            left = np.maximum(left[:, :-1], 1e-300)
            left[:, columns] = 1
            change = unexplained**2 / left - np.log(left) + self._log_ridge
            own = covariance.diagonal(axis1=1, axis2=2)
            change[:, columns] = -(slopes[:, :, -1] ** 2) / own - np.log(own) - self._log_ridge[columns]
            prior = np.full(len(self._log_ridge), self._prior.log_probability(size + 1))
            prior[columns] = self._prior.log_probability(size - 1)
            prior[: self._prior.fixed] = -np.inf
            here = float(np.logaddexp.reduce(evidence)) + self._prior.log_probability(size)
            flipped = evidence[:, None] + change / 2
            top = flipped.max(axis=0)
            self._evidence[chosen] = here, top + np.log(np.exp(flipped - top).sum(axis=0)) + prior - here
        return self._evidence[chosen]

    def climb(self, chosen: Chosen) -> Chosen:
        """Adds or removes one column at a time, while that makes the set more probable."""
        while (gains := self._around(chosen)[1]).max() > 1e-9:
            chosen = _flip(chosen, int(gains.argmax()))
        return chosen

    def average(self, start: Chosen) -> ModelAverage:
        is_few = len(self._log_ridge) - self._prior.fixed <= MOST_ENUMERATED
        shares = self._enumerate() if is_few else self._wander(self.climb(start))
        nodes, p = len(self._products), len(self._log_ridge)
        weights, inclusion = np.zeros(nodes), np.zeros(p)
        first, second = np.zeros((nodes, p)), np.zeros((nodes, p, p))
        for chosen, share in shares.items():
            evidence, covariance, slopes, _ = self._fit(chosen)
            weight = share * np.maximum(np.exp(evidence - np.logaddexp.reduce(evidence)), 1e-200)
            columns, mean = np.array(chosen, int), slopes[:, :, -1]
            weights += weight
            inclusion[columns] += share
            first[:, columns] += weight[:, None] * mean
            moments = covariance + mean[:, :, None] * mean[:, None, :]
            second[:, columns[:, None], columns] += weight[:, None, None] * moments
        first /= weights[:, None]
        for node in range(nodes):  # the covariances take the place of the moments, which are large
            second[node] = second[node] / weights[node] - np.outer(first[node], first[node])
        return ModelAverage(weights / weights.sum(), first, second, np.minimum(inclusion, 1))

    def _enumerate(self) -> dict[Chosen, float]:
        fixed, candidates = tuple(range(self._prior.fixed)), range(self._prior.fixed, len(self._log_ridge))
        sizes = range(min(self._prior.most, len(candidates)) + 1)
        sets = [fixed + some for size in sizes for some in combinations(candidates, size)]
        return _normalised(sets, np.array([self._around(chosen)[0] for chosen in sets]))

    def _wander(self, chosen: Chosen) -> dict[Chosen, float]:
        """The share of time that a Metropolis chain spends in each set, with its rejected steps summed, not run."""
        steps = np.clip(STEPS_PER_CANDIDATE * (len(self._log_ridge) - self._prior.fixed), FEWEST_STEPS, MOST_STEPS)
        if not self._prior.most:
            return {chosen: 1.0}
        stays: dict[Chosen, list[float]] = defaultdict(list)
        # The seed is fixed because this is an integral, and estimates should not change with the run's seed.
        for uniform in np.random.default_rng(0).random(steps):
            log_rates = np.minimum(self._around(chosen)[1], 0)
            rates = np.cumsum(np.exp(log_rates - log_rates.max()))
            stays[chosen].append(-log_rates.max() - np.log(rates[-1]))
            chosen = _flip(chosen, int(np.searchsorted(rates, uniform * rates[-1], side="right")))
        times = np.array([stay[0] + np.log(len(stay)) for stay in stays.values()])
        return _normalised(list(stays), times)


def _normalised(sets: list[Chosen], logs: Floats) -> dict[Chosen, float]:
    shares = np.exp(logs - np.logaddexp.reduce(logs))
    return {chosen: share for chosen, share in zip(sets, shares, strict=True) if share > 1e-9}


def _flip(chosen: Chosen, column: int) -> Chosen:
    return tuple(sorted(set(chosen) ^ {column}))
