"""The area-level model of one shape's tilts: a Fay-Herriot model whose variances are integrated out.

    measured_d = known terms + shrunken terms + the effects of the area's regions + own effect + sampling error

Each block of terms has a variance, and so has the own effect. Their roots have half-Cauchy priors (Gelman 2006).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import ndtr

from saepipe.inputs import Floats
from saepipe.models.area_level.importance import posterior_points
from saepipe.models.batches import slices

DOUBTFUL = 0.5  # the prior probability that a doubtful variance is zero
_BATCH_VALUES = 1 << 21


@dataclass(frozen=True)
class AreaTerms:
    """What may explain the areas' tilts. Each matrix has a row for every area."""

    fixed: Floats
    precision: Floats  # of the prior on the coefficients of `fixed`
    shrunken: tuple[Floats, ...] = ()
    regions: tuple[sparse.csr_array, ...] = ()  # for each level, which of its groups holds the area
    smallness: Floats | None = None  # own effects may have a further variance in proportion to this
    absent: float = 0.0  # the prior probability that a variance is zero
    always_differ: bool = False  # but that of the own effects is then sure to be positive


@dataclass(frozen=True)
class Regression:
    """B joint draws from the posterior. Draws 2i and 2i + 1 are mirror images."""

    means: Floats  # (areas, B) what the terms and the regions predict
    variances: Floats  # (areas, B) of the own effects
    coefficients: Floats  # the posterior means, for the fixed and then the shrunken terms
    spreads: Floats  # (blocks,) the posterior mean root of each block's variance: shrunken terms, then regions


def mirrored(rng: np.random.Generator, rows: int | tuple[int, ...], count: int) -> Floats:
    """Standard normal values (*rows, count) in pairs of opposite sign, so that their means hold no noise."""
    half = rng.standard_normal((*np.atleast_1d(rows), count // 2), np.float32)
    return np.stack([half, -half], axis=-1).reshape(*half.shape[:-1], count)


class AreaRegression:
    def __init__(self, terms: AreaTerms, measured: Floats, noise: Floats, scale: float) -> None:
        """`noise` is the sampling variance, infinite without a sample. `scale` is the priors' median."""
        blocks = (*terms.shrunken, *terms.regions)
        self._terms, self._scale = terms, scale
        self._sampled = np.isfinite(noise)
        self._noise = noise[self._sampled]
        self._own = 1 if terms.smallness is None else 2
        self._block = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        self._dense = np.column_stack([terms.fixed, *terms.shrunken])
        self._regions = sparse.hstack([sparse.csr_array((len(noise), 0)), *terms.regions], format="csr")
        self._seen = np.column_stack([measured, self._dense])[self._sampled]
        self._seen_regions = self._regions[self._sampled]
        self._region_pairs = _row_products(self._seen_regions)
        self.dimension = self._own + len(blocks)

    def _spreads(self, points: Floats) -> Floats:
        """From standard normal values to standard deviations that follow the priors."""
        absent = np.full(self.dimension, self._terms.absent)
        absent[0] = 0 if self._terms.always_differ else absent[0]
        absent[1 : self._own] = DOUBTFUL  # it is hard to tell from sampling error, so it needs evidence
        share = (ndtr(np.minimum(points, 4)) - absent) / (1 - absent)
        return self._scale * np.tan(np.pi / 2 * np.maximum(share, 1e-4))

    def _own_variances(self, spreads: Floats) -> Floats:
        variances = np.repeat(spreads[:, :1] ** 2, len(self._sampled), axis=1)
        return variances if self._terms.smallness is None else variances + spreads[:, 1:2] ** 2 * self._terms.smallness

    def _normal_equations(self, spreads: Floats) -> tuple[Floats, Floats]:
        """Cross-products (m, 1 + q, 1 + q) of the measured tilts and the terms, with the priors; and the weights."""
        weights = 1 / (self._own_variances(spreads)[:, self._sampled] + self._noise)
        (rows, dense), regions, fixed = self._seen.shape, self._regions.shape[1], len(self._terms.precision)
        weighted = weights[:, None] * self._seen.T
        products = np.empty((len(spreads), dense + regions, dense + regions))
        products[:, :dense, :dense] = (weighted.reshape(-1, rows) @ self._seen).reshape(-1, dense, dense)
        if regions:
            products[:, :dense, dense:] = (weighted.reshape(-1, rows) @ self._seen_regions).reshape(-1, dense, regions)
            products[:, dense:, :dense] = products[:, :dense, dense:].transpose(0, 2, 1)
            products[:, dense:, dense:] = (weights @ self._region_pairs).reshape(-1, regions, regions)
        products[:, 1 : 1 + fixed, 1 : 1 + fixed] += self._terms.precision
        shrunken = np.arange(1 + fixed, dense + regions)
        products[:, shrunken, shrunken] += spreads[:, self._own + self._block] ** -2.0
        return products, weights

    def _batches(self, count: int) -> list[slice]:
        size = self._seen.size + (self._seen.shape[1] + self._regions.shape[1]) ** 2
        return slices(count, _BATCH_VALUES // size)

    def log_likelihood(self, points: Floats) -> Floats:
        """With the coefficients and all effects integrated out, up to a constant."""
        logs = np.empty(len(points))
        for part in self._batches(len(points)):
            spreads = self._spreads(points[part])
            products, weights = self._normal_equations(spreads)
            products[:, 0, 0] += 1  # a perfect fit would leave no factor
            diagonal = np.einsum("mii->mi", np.linalg.cholesky(products[:, ::-1, ::-1]))
            determinant = np.log(diagonal[:, :-1]).sum(axis=1) + np.log(spreads[:, self._own + self._block]).sum(axis=1)
            logs[part] = np.log(weights).sum(axis=1) / 2 - determinant - diagonal[:, -1] ** 2 / 2
        return logs

    def draw(self, count: int, rng: np.random.Generator) -> Regression:
        points, chances = posterior_points(self.log_likelihood, self.dimension, rng)
        places = (np.arange(count // 2) + rng.random()) / (count // 2)
        chosen = np.searchsorted(np.cumsum(chances)[:-1], places)
        distinct, of_pair = np.unique(rng.permutation(chosen), return_inverse=True)
        spreads, of_draw = self._spreads(points[distinct]), np.repeat(of_pair, 2)
        dense = self._dense.shape[1]
        coefficients = mirrored(rng, dense + self._regions.shape[1], count).astype(float)
        for part in self._batches(len(distinct)):
            for number, products in enumerate(self._normal_equations(spreads[part])[0], part.start):
                root, draws = np.linalg.cholesky(products[1:, 1:]), of_draw == number
                errors = solve_triangular(root.T, coefficients[:, draws], check_finite=False)
                coefficients[:, draws] = cho_solve((root, True), products[1:, :1], check_finite=False) + errors
        means = (self._dense @ coefficients[:dense] + self._regions @ coefficients[dense:]).astype(np.float32)
        variances = self._own_variances(spreads).astype(np.float32).T[:, of_draw]
        return Regression(
            means, variances, coefficients[:dense].mean(axis=1), spreads[of_draw, self._own :].mean(axis=0)
        )


def _row_products(matrix: sparse.csr_array) -> sparse.csr_array:
    """Each row's outer product with itself, flattened."""
    ones = sparse.csr_array(np.ones((1, matrix.shape[1])))
    return sparse.csr_array(sparse.kron(matrix, ones, format="csr").multiply(sparse.kron(ones, matrix, format="csr")))


def own_effects(
    regression: Regression, measured: Floats, noise: Floats, shared: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of the areas' whole tilts (areas, B), and the weight that each area's own sample has in them.

    `shared` is the part of `noise` that the area's population has too, since the sample is part of it. It is no error.
    """
    tau2, is_sampled = regression.variances, np.isfinite(noise)
    gamma = tau2 / (tau2 + noise[:, None].astype(np.float32))
    error = np.where(is_sampled, noise - np.minimum(shared, noise / 2), 0)[:, None].astype(np.float32)
    draws = np.sqrt((1 - gamma) ** 2 * tau2 + gamma**2 * error) * mirrored(rng, len(noise), tau2.shape[1])
    draws += regression.means + gamma * (measured[:, None].astype(np.float32) - regression.means)
    return draws, gamma.mean(axis=1)
