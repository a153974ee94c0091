"""A Fay-Herriot model with shrunken terms and regional effects, whose variances are integrated out.

    direct_d = fixed terms + shrunken terms + the effects of the area's regions + own effect + sampling error

Each block of terms has a variance, and so has the own effect. Their roots have half-Cauchy priors (Gelman 2006). These
are equations 10 and 11 of docs/composite.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.lapack import dtrtrs
from scipy.special import expit, logit, ndtr, softmax

from saepipe.arrays import Floats, GroupSums, Integers, mirrored, slices

_BATCH_VALUES = 1 << 21
_MOST_TERMS = 64  # of one block, since the work grows with their cube
_FAINT = 0.1  # a term's prior variance, summed over the areas, as a share of the usual sampling variance
_POINTS, _FINAL_POINTS, _MOST_ROUNDS = 96, 256, 10
_WIDENING = 1.25
_POWERS = np.r_[0.7 ** np.arange(40), 0]


@dataclass(frozen=True)
class AreaTerms:
    """What may explain the areas' values. Each array has a row for every area."""

    fixed: Floats  # at least one column, if there are regions
    precision: Floats  # of the prior on the coefficients of `fixed`
    shrunken: tuple[Floats, ...] = ()
    regions: tuple[Integers, ...] = ()  # for each level, the group that holds the area, or -1
    smallness: Floats | None = None  # own effects may have a further variance in proportion to this
    # The prior probability that a variance is zero: that of the own effects, their further one, and each block's.
    mass_at_zero: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def leading(self, noise: Floats, most: int) -> "AreaTerms":
        """With the `most` first principal components of a wide block. The own effects take up the others.

        A fixed term is left out only if it is faint, so that a vague prior stays vague.
        """
        fixed, precision = self.fixed, self.precision
        if len(precision) > most:
            variances, axes = linalg.eigh(fixed.T @ fixed, precision)
            kept = max(most, int(np.sum(variances > _FAINT * np.median(noise[np.isfinite(noise)]))))
            fixed, precision = fixed @ axes[:, -kept:], np.eye(kept)
        blocks = (one @ linalg.eigh(one.T @ one)[1][:, -most:] if one.shape[1] > most else one for one in self.shrunken)
        return replace(self, fixed=fixed, precision=precision, shrunken=tuple(blocks))


@dataclass(frozen=True)
class Posterior:
    """B joint draws of the regression. Draws 2i and 2i + 1 are mirror images."""

    terms: AreaTerms
    direct: Floats  # (areas,)
    noise: Floats  # (areas,) its sampling variance, infinite without a sample
    median: float  # of the priors
    means: Floats  # (areas, B) what the terms and the regions predict
    variances: Floats  # (areas, B) of the own effects
    coefficients: Floats  # the posterior means, for the fixed and then the shrunken terms
    spreads: Floats  # (blocks,) the posterior mean root of each block's variance: shrunken terms, then regions

    def moved_by(self, known: Floats) -> "Posterior":
        return replace(self, direct=self.direct + known, means=self.means + known[:, None].astype(np.float32))

    def with_outliers(self, share: float, factor: float, rng: np.random.Generator) -> "Posterior":
        """Each pair of draws decides if a `share` of the areas has `factor` times the mean variance, and which."""
        noise = np.minimum(self.noise, 1e9).astype(np.float32)[:, None]
        squares = (self.direct[:, None].astype(np.float32) - self.means) ** 2
        squares, variances = (squares[:, ::2] + squares[:, 1::2]) / 2, self.variances[:, ::2]
        usual = (1 - share * factor) / (1 - share)
        totals = (times * variances + noise for times in (1, factor, usual))
        plain, wide, narrow = (-(np.log(total) + squares / total) / 2 for total in totals)
        odds = wide - narrow + float(logit(share))
        evidence = (narrow - plain + np.logaddexp(0, odds) + np.log1p(-share)).sum(axis=0)
        spaced = (rng.permutation(len(evidence)) / len(evidence) + rng.random((len(odds), 1))) % 1
        times = np.where(spaced < expit(odds), np.float32(factor), np.float32(usual))
        times[:, rng.random(len(evidence)) > expit(evidence)] = 1
        return replace(self, variances=np.repeat(times * variances, 2, axis=1))

    def draw(self, rng: np.random.Generator, finite: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Draws of the areas' whole values (areas, B), and the weight that each area's own sample has in them.

        `finite` is the part of the noise that the area's population has too, since the sample is part of it.
        """
        tau2, noise = self.variances, self.noise
        gamma = tau2 / (tau2 + noise[:, None].astype(np.float32))
        error = np.where(np.isfinite(noise), noise - np.minimum(finite, noise / 2), 0)[:, None].astype(np.float32)
        draws = np.sqrt((1 - gamma) ** 2 * tau2 + gamma**2 * error) * mirrored(rng, len(noise), tau2.shape[1])
        draws += self.means + gamma * (self.direct[:, None].astype(np.float32) - self.means)
        return draws, gamma.mean(axis=1)


class AreaRegression:
    def __init__(self, terms: AreaTerms, direct: Floats, noise: Floats, median: float) -> None:
        """The arguments are as in `Posterior`."""
        terms = terms.leading(noise, _MOST_TERMS)
        self._terms, self._direct, self._noise, self._median = terms, direct, noise, median
        self._sampled = np.isfinite(noise)
        self._own = 1 if terms.smallness is None else 2
        widths = [block.shape[1] for block in terms.shrunken] + [group.max() + 1 for group in terms.regions]
        self._at_zero = np.repeat(terms.mass_at_zero, [1, self._own - 1, len(widths)])
        # The level with the most groups has a diagonal block, which is eliminated. So the work is linear in its groups.
        regions, first = list(terms.regions), len(terms.shrunken)
        self._finest, self._finest_count, self._finest_spread = np.full(len(noise), -1), 0, 0
        if regions:
            place = first + int(np.argmax(widths[first:]))
            self._finest, self._finest_spread = regions.pop(place - first), self._own + place
            self._finest_count, widths[place] = widths[place], 0
        self._block = np.repeat(np.arange(len(widths)), widths)
        self._dense = np.column_stack([terms.fixed, *terms.shrunken])
        self._observed = np.column_stack([direct, self._dense])[self._sampled]
        self._size = 1 + len(terms.precision) + len(self._block)
        # Each area's group in the other levels, as a column of the normal equations. Those of none have the value 0.
        starts = self._observed.shape[1] + np.cumsum([0, *(group.max() + 1 for group in regions)])[:-1]
        groups = np.array(regions, int).reshape(len(starts), len(noise)).T
        self._columns, self._is_member = starts + np.maximum(groups, 0), groups >= 0
        dense = self._observed.shape[1]
        self._region_products = self._products(np.where(groups >= 0, self._columns - dense, -1), self._size - dense)
        self._finest_products = self._products(self._finest[:, None], self._finest_count)
        self._finest_sums = GroupSums(self._finest[self._sampled], self._finest_count)

    def _products(self, groups: Integers, count: int) -> sparse.csc_array:
        """(count times all columns, sampled areas): the terms of the normal equations of `groups` (areas, levels)."""
        (rows, dense), groups = self._observed.shape, groups[self._sampled]
        columns = np.hstack([np.broadcast_to(np.arange(dense), (rows, dense)), self._columns[self._sampled]])
        values = np.hstack([self._observed, self._is_member[self._sampled]])
        row, level = np.nonzero(groups >= 0)
        places = (groups[row, level, None] * self._size + columns[row]).ravel(), np.repeat(row, columns.shape[1])
        return sparse.csc_array((values[row].ravel(), places), (count * self._size, rows))

    def _spreads(self, points: Floats) -> Floats:
        """From standard normal values to standard deviations that follow the priors."""
        share = (ndtr(np.minimum(points, 4)) - self._at_zero) / (1 - self._at_zero)
        return self._median * np.tan(np.pi / 2 * np.maximum(share, 1e-4))

    def _own_variances(self, spreads: Floats) -> Floats:
        variances = np.repeat(spreads[:, :1] ** 2, len(self._sampled), axis=1)
        return variances if self._terms.smallness is None else variances + spreads[:, 1:2] ** 2 * self._terms.smallness

    def _normal_equations(self, spreads: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Cross-products (m, 1 + q, 1 + q) of the direct values and the terms, with the priors; and the weights.

        Then the eliminated groups' root precisions (m, groups), and their cross-products over those (m, groups, 1 + q).
        """
        weights = 1 / (self._own_variances(spreads) + self._noise)[:, self._sampled]
        dense, fixed = self._observed.shape[1], len(self._terms.precision)
        products = np.empty((len(spreads), self._size, self._size))
        if dense > _MOST_TERMS:  # a batch is then short
            for own, weight in zip(products, weights, strict=True):
                scaled = self._observed * np.sqrt(weight)[:, None]
                own[:dense, :dense] = scaled.T @ scaled
        else:
            for column in range(dense):
                row = weights @ (self._observed[:, column:] * self._observed[:, column, None])
                products[:, column, column:dense] = products[:, column:dense, column] = row
        products[:, dense:] = (self._region_products @ weights.T).T.reshape(len(spreads), -1, self._size)
        products[:, :dense, dense:] = products[:, dense:, :dense].mT
        products[:, 1 : 1 + fixed, 1 : 1 + fixed] += self._terms.precision
        shrunken = np.arange(1 + fixed, self._size)
        products[:, shrunken, shrunken] += spreads[:, self._own + self._block] ** -2.0
        roots = np.sqrt(self._finest_sums(weights) + spreads[:, [self._finest_spread]] ** -2.0)
        cross = np.ascontiguousarray((self._finest_products @ weights.T).T).reshape(*roots.shape, self._size)
        cross /= roots[:, :, None]
        return products - cross.mT @ cross if self._finest_count else products, weights, roots, cross

    def _batches(self, count: int) -> list[slice]:
        return slices(count, _BATCH_VALUES // (len(self._noise) + self._size * (self._size + self._finest_count)))

    def log_likelihood(self, points: Floats) -> Floats:
        """With the coefficients and all effects integrated out, up to a constant."""
        logs = np.empty(len(points))
        for part in self._batches(len(points)):
            spreads = self._spreads(points[part])
            products, weights, roots, _ = self._normal_equations(spreads)
            products[:, 0, 0] += 1  # a perfect fit would leave no factor
            diagonal = np.einsum("mii->mi", np.linalg.cholesky(products[:, ::-1, ::-1]))
            determinant = np.log(diagonal[:, :-1]).sum(axis=1) + np.log(spreads[:, self._own + self._block]).sum(axis=1)
            determinant += np.log(roots * spreads[:, [self._finest_spread]]).sum(axis=1)
            logs[part] = np.log(weights).sum(axis=1) / 2 - determinant - diagonal[:, -1] ** 2 / 2
        return logs

    def posterior(self, count: int, rng: np.random.Generator) -> Posterior:
        points, chances = posterior_points(self.log_likelihood, len(self._at_zero), rng)
        places = (np.arange(count // 2) + rng.random()) / (count // 2)
        chosen = np.searchsorted(np.cumsum(chances)[:-1], places)
        distinct, of_pair = np.unique(rng.permutation(chosen), return_inverse=True)
        spreads, of_draw = self._spreads(points[distinct]), np.repeat(of_pair, 2)
        coefficients = mirrored(rng, self._size - 1, count).astype(float)
        effects = np.vstack([mirrored(rng, self._finest_count, count), np.zeros(count)])  # the last is that of no group
        for part in self._batches(len(distinct)) if self._size > 1 else ():
            products, _, roots, cross = self._normal_equations(spreads[part])
            for place, root in enumerate(np.linalg.cholesky(products[:, 1:, 1:])):
                draws, whitened = of_draw == part.start + place, dtrtrs(root.T, products[place, 1:, :1], trans=1)[0]
                coefficients[:, draws] = dtrtrs(root.T, whitened + coefficients[:, draws])[0]
                left = cross[place, :, :1] - cross[place, :, 1:] @ coefficients[:, draws]
                effects[:-1, draws] = (effects[:-1, draws] + left) / roots[place, :, None]
        dense = coefficients[: self._dense.shape[1]]
        means = self._dense @ dense + effects[self._finest]
        for column, is_member in zip(self._columns.T, self._is_member.T, strict=True):
            means += coefficients[column - 1] * is_member[:, None]
        variances = self._own_variances(spreads).astype(np.float32).T[:, of_draw]
        given = self._terms, self._direct, self._noise, self._median
        summaries = dense.mean(axis=1), spreads[of_draw, self._own :].mean(axis=0)
        return Posterior(*given, means.astype(np.float32), variances, *summaries)


def posterior_points(
    log_likelihood: Callable[[Floats], Floats], dimension: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Points (m, dimension) and their probabilities, under a standard normal prior, by adaptive importance sampling.

    The normal proposal moves towards the posterior, with weights tempered until a quarter of the points count.
    """

    def weighted(mean: Floats, root: Floats, count: int) -> tuple[Floats, Floats]:
        half = rng.standard_normal((count // 2, dimension))
        standard = np.r_[half, -half]
        points = mean + standard @ root.T
        return points, log_likelihood(points) + (standard**2 - points**2).sum(axis=1) / 2

    mean, root = np.zeros(dimension), np.eye(dimension)
    for _ in range(_MOST_ROUNDS):
        points, logs = weighted(mean, root, _POINTS)
        tempered = softmax(_POWERS[:, None] * logs, axis=1)
        first = int(np.argmax(1 / (tempered**2).sum(axis=1) >= _POINTS / 4))
        mean = tempered[first] @ points
        covariance = ((points - mean).T * tempered[first]) @ (points - mean)
        covariance = (covariance + np.diag(np.diag(covariance))) / 2  # so few points overstate the correlations
        root = _WIDENING * np.linalg.cholesky(covariance)
        if first == 0:
            break
    points, logs = weighted(mean, root, _FINAL_POINTS)
    return points, softmax(logs)
