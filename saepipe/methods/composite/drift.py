"""Whether the census's covariates are still today's, and how far each area's index has drifted.

docs/drift.md is the specification, and the equations' numbers are that page's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from saepipe.arrays import Floats, GroupSums, mirrored
from saepipe.methods.composite import constants
from saepipe.methods.composite.areas import shape_terms
from saepipe.methods.composite.fit import Problem
from saepipe.models.area_level.shrinkage import AreaRegression, Posterior

_QUANTILES = (np.arange(200) + 0.5) / 200  # of the prior, for its integral
_NO_WEIGHT = 1e-8  # over the mean share
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Constants:
    """The table in docs/drift.md is tested against this record."""

    usual_drift: float = 0.1  # of the index's standard deviation: a few years of growth
    usual_stretch: float = 0.2  # a census whose spread is further off measures something else
    usual_correlation: float = 0.2  # neighbours are more alike in their covariates than in their errors
    variance_prior_rows: int = 30  # only a large sample shows an area's own variance
    least_variance: float = 0.01  # a column that is constant within areas has only rounding errors
    largest_score: float = 4.0  # one wrong row must not condemn the census
    prior_odds: float = 0.15  # an old census gives strong evidence, so a fresh one can have the benefit of the doubt
    least_probability: float = 0.2  # below it the correction is small beside the errors
    clear_change: float = 3.0  # standard errors, since many columns are compared
    knots: tuple[float, ...] = (-0.5, 0.5)  # three segments of about equal shares
    usual_growth: float = 0.2  # of a group's log share: about ten years of moving to towns
    most_groups: int = 100  # the work grows with their square


C = CONSTANTS = Constants()


@dataclass(frozen=True)
class Gaps:
    """The survey's rows minus their areas' means in the census."""

    share: Floats  # (n,) of the people; zero in an area that the census lacks
    index: Floats  # (n,)
    direct: Floats  # (areas,) the weighted means of `index`
    noise: Floats  # (areas,) their sampling variances, infinite without a sample
    finite: Floats  # (areas,) the part of them that the area's population has too, since the sample is part of it
    error: float  # the standard error of the whole survey's mean of `index`

    @classmethod
    def of(cls, problem: Problem, share: Floats, index: Floats, unit: float) -> "Gaps":
        """Equation D1."""
        area, areas = problem.area, len(problem.facts.means)
        sums = GroupSums(area, areas)
        is_sampled = sums(share) > 0
        own = share / np.where(is_sampled, sums(share), 1)[area]
        direct = sums(own * index)
        inside = index - direct[area]
        effect = problem.clustering.design_effect(inside[:, None] / unit, np.array([C.usual_correlation]))
        of_mean = effect.variance(own[:, None], area, areas)[:, 0]
        rows = is_sampled / np.maximum(of_mean, 1e-300)
        squares, freedom = rows * sums(own * inside**2), np.maximum(rows - 1, 0)
        pooled = (squares.sum() + unit**2) / (freedom.sum() + 1)
        variance = (squares + C.variance_prior_rows * pooled) / (freedom + C.variance_prior_rows)
        whole = effect.variance((share * np.sqrt(variance[area]))[:, None], 0 * area, 1)[0, 0]
        households = np.fmax(problem.facts.households, 1)  # Equation D4
        of_clusters = of_mean - effect.in_areas_of(households).variance(own[:, None], area, areas)[:, 0]
        of_households = (1 - effect.correlation * problem.clustering.has_clusters) / households
        finite = variance * np.minimum(of_households + of_clusters, of_mean / 2)
        return cls(share, index, direct, np.where(is_sampled, variance * of_mean, np.inf), finite, np.sqrt(whole))


@dataclass(frozen=True)
class Drift:
    """Of a census that may be out of date. The draws take it that it is."""

    probability: float
    slopes: Floats  # (p,) of the index
    unit: float  # the index's standard deviation
    changes: Floats  # (p,) of the columns' means, in their standard deviations
    is_clear: np.ndarray  # (p,) whether a change is beyond chance
    gaps: Gaps
    posterior: Posterior
    shifts: Floats  # (areas, B) of the mean index, before equation D5
    survey_errors: Floats  # (1 + segments, B) standard normal

    def raked(self, problem: Problem) -> Floats:
        """Equation D5: the shifts have the whole survey's mean, with its sampling error."""
        gaps = self.gaps
        of_areas = np.bincount(problem.area, gaps.share, len(self.shifts))
        level = gaps.share @ gaps.index + gaps.error * self.survey_errors[0] - of_areas @ self.shifts
        return self.shifts + level.astype(np.float32)

    def is_present(self) -> np.ndarray:
        """Equation D8 (B,): which pairs of draws have drift. They are spread evenly, and alike in all periods."""
        return (np.arange(self.shifts.shape[1]) // 2 + 0.5) * _GOLDEN % 1 < self.probability


def find_drift(
    problem: Problem, slopes: Floats, census_sds: Floats, draws: int, rng: np.random.Generator, is_known: bool = False
) -> Drift | None:
    """Of the index with any `slopes` (p,). `census_sds` (p,) are the columns'.

    It is None if the survey gives no reason to doubt the census, unless that `is_known` to be old.
    """
    facts, share, index = problem.facts, problem.share, problem.x @ slopes
    share = share * (facts.households > 0)[problem.area] * (share > _NO_WEIGHT * share.mean())
    if not share.any() or (unit := float(index.std())) < 1e-9:
        return None
    share /= share.sum()
    gaps = Gaps.of(problem, share, index - (facts.means @ slopes)[problem.area], unit)
    changes, covariance = _column_changes(problem, share, census_sds)
    probability = 1.0 if is_known else _probability(gaps, unit, changes, covariance)
    if probability < C.least_probability:
        return None

    terms, noise = shape_terms(facts, problem.scale.coefficients, is_log=False), gaps.noise - gaps.finite
    posterior = AreaRegression(terms, gaps.direct, noise, C.usual_drift * unit).posterior(draws, rng)
    is_clear = np.abs(changes) > C.clear_change * np.sqrt(np.diag(covariance))
    errors = mirrored(rng, 2 + len(C.knots), draws)
    shifts = posterior.with_outliers(*constants.CONSTANTS.outlying_areas, rng).draw(rng)[0]
    return Drift(probability, slopes, unit, changes, is_clear, gaps, posterior, shifts, errors)


def _column_changes(problem: Problem, share: Floats, census_sds: Floats) -> tuple[Floats, Floats]:
    """Equation D2: how far each column's mean has moved, in its standard deviations, and the covariance of that."""
    sds = np.sqrt(share @ (problem.x - share @ problem.x) ** 2)
    varies = sds > 1e-6 * np.abs(problem.x).max(axis=0)
    # Over the survey's own sd, since a sample that has few of a rare value understates its error by as much.
    terms = (problem.x - problem.facts.means[problem.area]) * share[:, None] * varies / np.where(varies, sds, 1)
    design, of_rows = problem.clustering.covariance(terms), terms.T @ terms
    effects = np.sqrt(np.diag(design) / np.maximum(np.diag(of_rows), 1e-300))
    covariance = (design + of_rows * np.outer(effects, effects)) / 2  # few clusters cannot show so many correlations
    covariance += C.least_variance * (share @ share) * np.eye(len(sds))
    return terms.sum(axis=0) * sds / np.maximum(np.maximum(sds, census_sds), 1e-300), covariance


def _probability(gaps: Gaps, unit: float, changes: Floats, covariance: Floats) -> float:
    """Equation D3: that the census is out of date, by any of three signs."""
    share, sampled = gaps.share, np.isfinite(gaps.noise)
    direct, noise = gaps.direct[sampled], gaps.noise[sampled]
    scores = np.linalg.solve(np.linalg.cholesky(covariance), changes)[changes != 0]
    between = (direct - np.average(direct, weights=1 / noise)) / np.sqrt(noise)
    logs = [
        _log_bayes_factor(np.array([share @ gaps.index / gaps.error]), np.array([gaps.error / unit])),
        _log_bayes_factor(scores, np.full(len(scores), np.sqrt(share @ share))),
        _log_bayes_factor(np.clip(between, -C.largest_score, C.largest_score), np.sqrt(noise) / unit),
    ]
    return float(1 - np.exp(-np.logaddexp(0, np.log(C.prior_odds) + np.array(logs)).sum()))


def _log_bayes_factor(scores: Floats, errors: Floats) -> float:
    """For true values that vary by an unknown amount, against zeros. `scores` are estimates over their `errors`."""
    ratios = (C.usual_drift * np.tan(np.pi / 2 * _QUANTILES)[:, None] / errors) ** 2
    logs = (scores**2 * ratios / (1 + ratios) - np.log1p(ratios)).sum(axis=1) / 2
    return float(logsumexp(logs) - np.log(len(logs)))
