"""REML for one random intercept, or two nested ones, from sufficient statistics.

Call the finest groups sites: areas, or sub-areas in a two-fold model. With `M = [X w]`, site means `m_s`,
the within-site cross-products `W`, and `c_s = n_s / (1 + phi_site n_s)`,

    M' V^-1 M = W + sum_s c_s m_s m_s' - sum_d phi_area / (1 + phi_area C_d) T_d T_d'

where `C_d` and `T_d` sum `c_s` and `c_s m_s` over an area's sites; a one-fold model has no last term. Each
`phi` is a variance over `sigma2`. One step of the search so costs nothing in n. Everything here works on R
responses at once, because a bootstrap refits one design hundreds of times.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, take
from saepipe.models.newton import minimise

_LARGEST_RATIO = 1e8
_WIDE, _SITES_FOR_EACH = 64, 4  # with more columns, and fewer sites for each, the deviance is quicker by the sites


@dataclass(frozen=True)
class Statistics:
    """What R responses contribute. They are taken net of their least-squares fit, which keeps their digits."""

    least_squares: Floats  # (R, p) on the orthonormal basis
    site_means: Floats  # (R, sites)
    within_xw: Floats  # (R, p)
    within_ww: Floats  # (R,)


@dataclass(frozen=True)
class Gls:
    """Generalised least squares at given variance ratios."""

    factor: Floats  # (R, p + 1, p + 1) lower Cholesky factor of M' V^-1 M
    log_determinant: Floats  # (R,) log |V| + log |X' V^-1 X|

    @property
    def residual_squares(self) -> Floats:
        return self.factor[:, -1, -1] ** 2


class MixedDesign:
    """The part of the model that does not change with the response. Ratios are (R, 1 or 2): area, sub-area."""

    def __init__(self, x: Floats, area: Integers, subarea: Integers | None = None) -> None:
        n, p = x.shape
        _, first, site = np.unique(area if subarea is None else subarea, return_index=True, return_inverse=True)
        self.degrees_of_freedom = n - p
        self._basis, triangle = np.linalg.qr(x)
        if n <= p or np.any(np.abs(np.diag(triangle)) <= 1e-12 * np.linalg.norm(x, axis=0)):
            raise np.linalg.LinAlgError("the model's columns are collinear")
        self.from_basis = np.linalg.inv(triangle)  # b = from_basis @ (b on the basis)

        self._counts = np.bincount(site).astype(float)
        self._site_sums = GroupSums(site, len(first))
        self._means = self._site_sums(self._basis.T).T / self._counts[:, None]
        deviations = self._basis - self._means[site]
        self._within = deviations.T @ deviations

        # Sites of one size share c_s, so their cross-products are summed once.
        self._sizes, self._size_class, self._size_counts = np.unique(
            self._counts, return_inverse=True, return_counts=True
        )
        members = [self._means[self._size_class == size] for size in range(len(self._sizes))]
        self._between = np.stack([(means.T @ means).ravel() for means in members])

        self._area_sums: GroupSums | None = None
        typical_sizes = [n / len(first)]
        if subarea is not None:
            areas, site_area = np.unique(area[first], return_inverse=True)
            self._area_sums = GroupSums(site_area, len(areas))
            self._area_parts = np.zeros((len(self._sizes), len(areas), p + 1))
            np.add.at(self._area_parts, (self._size_class, site_area), np.c_[self._means, np.ones(len(first))])
            typical_sizes.insert(0, n / len(areas))
        self._typical_root = 1 / np.sqrt(typical_sizes)  # the sqrt(phi) at which shrinkage is about a half

    def statistics(self, w: Floats) -> Statistics:
        least_squares = w @ self._basis
        residuals = least_squares @ self._basis.T
        np.subtract(w, residuals, out=residuals)
        sums = self._site_sums(residuals)
        means = sums / self._counts
        squares = np.einsum("rn,rn->r", residuals, residuals)
        return Statistics(least_squares, means, -sums @ self._means, squares - np.einsum("rs,rs->r", sums, means))

    def gls(self, statistics: Statistics, ratios: Floats) -> Gls:
        """`statistics` has one row per row of `ratios`, or a single row for all."""
        products, log_determinant = self.products(statistics, ratios)
        factor = np.linalg.cholesky(products)
        return Gls(factor, log_determinant + 2 * np.log(np.einsum("rii->ri", factor)[:, :-1]).sum(axis=1))

    def freedom(self, statistics: Statistics) -> Floats | int:
        return self.degrees_of_freedom

    def products(self, statistics: Statistics, ratios: Floats) -> tuple[Floats, Floats]:
        """`M' V^-1 M` and `log |V|`."""
        count, p = len(ratios), len(self._within)
        inflation = 1 + ratios[:, -1:] * self._sizes
        by_size = self._sizes / inflation
        weighted = np.take(by_size, self._size_class, axis=1)
        weighted *= statistics.site_means

        products = np.empty((count, p + 1, p + 1))
        products[:, :p, :p] = self._within + (by_size @ self._between).reshape(count, p, p)
        products[:, p, :p] = products[:, :p, p] = statistics.within_xw + weighted @ self._means
        products[:, p, p] = statistics.within_ww + np.einsum("...s,...s->...", weighted, statistics.site_means)
        log_determinant = np.log(inflation) @ self._size_counts

        if self._area_sums is not None:
            totals = (by_size @ self._area_parts.reshape(len(self._sizes), -1)).reshape(count, -1, p + 1)
            area_inflation = 1 + ratios[:, :1] * totals[:, :, p]
            totals[:, :, p] = self._area_sums(weighted)
            totals *= np.sqrt(ratios[:, :1] / area_inflation)[:, :, None]
            products -= totals.transpose(0, 2, 1) @ totals
            log_determinant += np.log(area_inflation).sum(axis=1)
        return products, log_determinant

    def deviance(self, statistics: Statistics, ratios: Floats) -> Floats:
        """Minus twice the restricted log-likelihood, with `sigma2` profiled out, up to a constant."""
        if self._spectrum is None:
            gls = self.gls(statistics, ratios)
            return self.freedom(statistics) * np.log(gls.residual_squares) + gls.log_determinant
        (sizes, axes), sums = self._spectrum, statistics.site_means * self._counts
        inflation, whole = 1 + ratios * sizes.clip(0), statistics.within_ww + (sums * statistics.site_means).sum(axis=1)
        squares = whole - (ratios * (sums @ axes) ** 2 / inflation).sum(axis=1)
        return self.degrees_of_freedom * np.log(squares) + np.log(inflation).sum(axis=1)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats] | None:
        """Of `Z'(I - H)Z`, for the sites' indicators Z and the hat matrix H. It spares each step a factorisation."""
        sums, (sites, p) = self._means * self._counts[:, None], self._means.shape
        is_quicker = self._area_sums is None and p > max(_WIDE, sites / _SITES_FOR_EACH)
        return np.linalg.eigh(np.diag(self._counts) - sums @ sums.T) if is_quicker else None

    def coefficients(self, statistics: Statistics, gls: Gls, noise: Floats | float = 0.0) -> Floats:
        """The GLS estimate (R, p). With `noise` from N(0, sigma2 I), a draw from its distribution."""
        correction = gls.factor[:, -1, :-1] + noise
        for j in reversed(range(correction.shape[1])):  # NumPy has no triangular solver, and SciPy's loops over R
            correction[:, j] /= gls.factor[:, j, j]
            correction[:, :j] -= correction[:, [j]] * gls.factor[:, j, :j]
        return (statistics.least_squares + correction) @ self.from_basis.T

    def inverse_root(self, gls: Gls) -> Floats:
        """L with `L L' = (X' V^-1 X)^-1`, for the first row of `gls`."""
        return self.from_basis @ np.linalg.inv(gls.factor[0, :-1, :-1]).T

    def leverage_roots(self) -> tuple[Floats, Floats]:
        """Square roots of `(X'X)^-1`, and of the limit of `Var(b) / tau2` as `tau2` grows."""
        sites = len(self._counts)
        any_response = Statistics(
            np.zeros((1, len(self._within))), np.zeros((1, sites)), self._within[:1] * 0, np.ones(1)
        )
        ratios = np.array([[_LARGEST_RATIO, 0.0][: len(self._typical_root)]])
        # Only the columns that are constant within areas keep any variance in that limit.
        on_basis = np.linalg.inv(self.gls(any_response, ratios).factor[0, :-1, :-1]).T / np.sqrt(_LARGEST_RATIO)
        axes, lengths, _ = np.linalg.svd(on_basis)
        return self.from_basis, self.from_basis @ (axes * lengths)[:, lengths > 1e-2 * lengths[0]]

    def best_ratios(self, statistics: Statistics, near: Floats | None = None, tolerance: float = 1e-6) -> Floats:
        """The ratios that minimise the deviance. Without `near`, the search starts from the best of a grid.

        It runs over `asinh(sqrt(phi))`. The deviance is even in that, so `phi = 0` is an ordinary minimum.
        """
        count = len(statistics.within_ww)

        def deviance(roots: Floats, rows: Integers) -> Floats:
            return self.deviance(statistics if len(rows) == count else take(statistics, rows), np.sinh(roots) ** 2)

        start = self._best_of_grid(statistics) if near is None else np.broadcast_to(near, (count, near.shape[1]))
        start = np.arcsinh(np.maximum(np.sqrt(start), 0.1 * self._typical_root))
        limit = np.arcsinh(np.sqrt(_LARGEST_RATIO))
        ratios = np.sinh(minimise(deviance, start, np.arcsinh(self._typical_root), limit, tolerance)) ** 2
        return np.where(ratios < (1e-4 * self._typical_root) ** 2, 0.0, ratios)

    def _best_of_grid(self, statistics: Statistics) -> Floats:
        steps = np.logspace(-2, 4, 19 if len(self._typical_root) == 1 else 7)
        grid = np.array(list(itertools.product(steps, repeat=len(self._typical_root)))) * self._typical_root**2
        rows = range(len(statistics.within_ww))
        return grid[[self.deviance(take(statistics, slice(row, row + 1)), grid).argmin() for row in rows]]
