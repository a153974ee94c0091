"""The random effects, given the sample.

A site is the finest group with an effect of its own: an area, or a sub-area in a two-fold model. The
one-fold model is the two-fold one with one site per area and no sub-area variance.
"""

from dataclasses import dataclass

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers


@dataclass(frozen=True)
class Effects:
    """B distributions of each site's whole effect, `offset + carried * u_area + N(0, own_variance)`."""

    area_mean: Floats  # (B, areas)
    area_variance: Floats  # (B, areas)
    offset: Floats  # (B, sites)
    carried: Floats  # (B, sites) one minus the sub-area's shrinkage
    own_variance: Floats  # (B, sites)
    site_area: Integers

    def means(self) -> Floats:
        return self.offset + self.carried * np.take(self.area_mean, self.site_area, axis=1)

    def variances(self) -> Floats:
        return self.own_variance + self.carried**2 * np.take(self.area_variance, self.site_area, axis=1)

    def draw(self, rng: np.random.Generator) -> Floats:
        areas = rng.normal(self.area_mean, np.sqrt(self.area_variance))
        sites = self.offset + self.carried * np.take(areas, self.site_area, axis=1)
        if self.own_variance.any():
            sites += np.sqrt(self.own_variance) * rng.standard_normal(sites.shape)
        return sites


class SiteSample:
    """The survey by site, with design weights for pseudo-EB (Guadarrama, Molina and Rao 2018) or without."""

    def __init__(self, x: Floats, site: Integers, site_area: Integers, weight: Floats | None = None) -> None:
        self.site, self.site_area = site, site_area
        self._x = x
        self._site_sums = GroupSums(site, len(site_area))
        self._area_sums = GroupSums(site_area, int(site_area.max()) + 1)
        self._weight = np.ones(len(site)) if weight is None else weight / weight.mean()
        self._totals = self._site_sums(self._weight)
        self._share = self._weight / np.where(self._totals > 0, self._totals, 1)[site]
        squares = self._site_sums(self._share**2)
        self._sizes = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)  # sum(a)^2 / sum(a^2)
        self._x_means = self._means(x.T)  # (p, sites)

    def _means(self, values: Floats) -> Floats:
        return self._site_sums(values * self._share)

    def effects(self, w: Floats, coefficients: Floats, sigma2: Floats, tau2: Floats) -> Effects:
        """Given responses `w` (B or 1, n) and B parameter vectors. `tau2` is (B, 1 or 2): area, sub-area."""
        return self._given(self._means(w) - coefficients @ self._x_means, sigma2, tau2)

    def unconditional(self, tau2: Floats) -> Effects:
        ones = np.ones((len(tau2), len(self.site_area)))
        area_variance = tau2[:, :1] * np.ones(self._area_sums.count)
        return Effects(0 * area_variance, area_variance, 0 * ones, ones, _subarea_variance(tau2) * ones, self.site_area)

    def _given(self, mean_residuals: Floats, sigma2: Floats, tau2: Floats) -> Effects:
        area_ratio, subarea_ratio = tau2[:, :1] / sigma2[:, None], _subarea_variance(tau2) / sigma2[:, None]
        carried = 1 / (1 + subarea_ratio * self._sizes)
        information = self._sizes * carried
        unshrunk = 1 / (1 + area_ratio * self._area_sums(information))
        return Effects(
            area_mean=area_ratio * unshrunk * self._area_sums(information * mean_residuals),
            area_variance=tau2[:, :1] * unshrunk,
            offset=(1 - carried) * mean_residuals,
            carried=carried,
            own_variance=_subarea_variance(tau2) * carried,
            site_area=self.site_area,
        )

    def weighted_coefficients(self, w: Floats, sigma2: Floats, tau2: Floats) -> Floats:
        """For each row of `w`, the b that solves `sum a x (w - x'b - predicted effect) = 0`."""
        unit = np.sqrt(self._weight @ self._x**2)
        weighted_x = self._x * self._weight[:, None] / unit
        fixed = np.broadcast_to(weighted_x.T @ self._x, (len(w), len(unit), len(unit)))
        products = np.concatenate([fixed, (w @ weighted_x)[:, :, None]], axis=2)
        site_totals = self._x_means * self._totals / unit[:, None]
        for row, w_means in enumerate(self._means(w)):
            # A predicted effect is linear in the mean residuals, so each column of [X w] is predicted alone.
            columns = self._given(np.vstack([self._x_means, w_means]), sigma2[row : row + 1], tau2[row : row + 1])
            products[row] -= site_totals @ columns.means().T
        return np.linalg.solve(products[:, :, :-1] / unit, products[:, :, -1:])[:, :, 0] / unit


def _subarea_variance(tau2: Floats) -> Floats:
    return tau2[:, 1:].sum(axis=1, keepdims=True)
