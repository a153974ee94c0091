"""The jackknife's fits, each without one area, and a few fits that can stand for all of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from saepipe.arrays import Floats, Integers, combine, concatenate, repeat, slices, take
from saepipe.models.eb import Estimator, Fit, Linear
from saepipe.models.mixture import Mixture
from saepipe.models.reml import MixedDesign, Statistics

_ROUNDS = 3
_BATCH_VALUES = 1 << 20
# In standard errors. A long step smooths over the corners of bounded residuals, but may leave a variance's range.
_STEPS = (0.4, 0.2, 0.1)


def fits_without(estimator: Estimator, fit: Fit, y: Floats, areas: Integers) -> list[Fit]:
    """Batches of fits, with a row for each of `areas` that the model can be fitted without."""
    if is_downdated(estimator):
        return _Downdated(estimator.x, estimator.area).fits(fit, y, areas)
    fits = []
    for area in areas:
        others = estimator.area != area
        try:
            fits.append(estimator.on_rows(others).fit(y[None, others], near=fit, rounds=_ROUNDS))
        except np.linalg.LinAlgError:
            continue
    return fits


def is_downdated(estimator: Estimator) -> bool:
    """The textbook model depends on the sample through sums alone, from which an area can be subtracted."""
    form = estimator.form
    return form.transform == "log" and form.shift != "auto" and form.errors == "normal" and estimator.weight is None


@dataclass(frozen=True)
class _WithoutArea(Statistics):
    """The whole sample's statistics, and those of the area that each of R fits leaves out."""

    rows: Floats  # (R,)
    means: Floats  # (R, p + 1)
    within: Floats  # (R, p + 1, p + 1)


class _Downdated(MixedDesign):
    def __init__(self, x: Floats, area: Integers) -> None:
        super().__init__(x, area)
        self._area, self._spectrum = area, None  # that is of all the areas

    def fits(self, fit: Fit, y: Floats, areas: Integers) -> list[Fit]:
        w = fit.transform.forward(y)
        whole = self.statistics(w)
        columns = np.c_[self._basis, w[0] - self._basis @ whole.least_squares[0]]
        fits = []
        for part in slices(len(areas), _BATCH_VALUES // max(len(self._counts), columns.shape[1] ** 2)):
            blocks = [own for area in areas[part] if self._can_spare(own := columns[self._area == area])]
            if not blocks:
                continue
            means = np.array([own.mean(axis=0) for own in blocks])
            within = np.array([(own - mean).T @ (own - mean) for own, mean in zip(blocks, means, strict=True)])
            rows = np.array([len(own) for own in blocks], float)
            statistics = _WithoutArea(**vars(repeat(whole, len(rows))), rows=rows, means=means, within=within)
            ratios = self.best_ratios(statistics, fit.linear.ratios, tolerance=10.0 ** -(2 * _ROUNDS + 1))
            gls = self.gls(statistics, ratios)
            sigma2 = gls.residual_squares / self.freedom(statistics)
            linear = Linear(self.coefficients(statistics, gls), sigma2, ratios * sigma2[:, None])
            fits.append(replace(repeat(fit, len(rows)), linear=linear, errors=Mixture.normal(sigma2)))
        return fits

    def _can_spare(self, own: Floats) -> bool:
        """The other rows must still identify every coefficient, and leave a residual."""
        leverage = np.linalg.eigvalsh(own[:, :-1].T @ own[:, :-1])[-1]
        return len(own) < self.degrees_of_freedom and leverage < 1 - 1e-11

    def freedom(self, statistics: Statistics) -> Floats:
        assert isinstance(statistics, _WithoutArea)
        return self.degrees_of_freedom - statistics.rows

    def products(self, statistics: Statistics, ratios: Floats) -> tuple[Floats, Floats]:
        assert isinstance(statistics, _WithoutArea)
        products, log_determinant = super().products(statistics, ratios)
        inflation, means = 1 + ratios[:, 0] * statistics.rows, statistics.means
        between = (statistics.rows / inflation)[:, None, None] * means[:, :, None] * means[:, None, :]
        return products - statistics.within - between, log_determinant - np.log(inflation)


@dataclass(frozen=True)
class Probes:
    """Fits at which to evaluate a smooth `f`. With `d = f(probe) - f(fit)`, and `e` the same for the refits,
    `sum(e)` is `weights @ d`, and `sum(e^2)` is the sum of the squares of `moves(d)`.
    """

    fits: Fit
    weights: Floats
    step: float | None = None  # None for the refits themselves

    @property
    def is_condensed(self) -> bool:
        return self.step is not None

    @classmethod
    def of(cls, refits: Fit) -> "Probes":
        return cls(refits, np.ones(len(refits.at_boundary)))

    @classmethod
    def condensed(cls, refits: Fit, fit: Fit) -> "Probes":
        """Two for each parameter, which is exact for a quadratic `f`; or the refits, if that saves little.

        They are steps either way along an orthonormal basis of the refits' changes. So they have those changes' sum
        and cross-products, and nothing else matters to a quadratic.
        """
        changes = _parameter_matrix(refits) - _parameter_matrix(fit)
        changes = np.c_[np.ones(len(changes)), changes[:, changes.any(axis=0)]]
        axes, lengths, _ = np.linalg.svd(changes / np.linalg.norm(changes, axis=0), full_matrices=False)
        basis = axes[:, lengths > 1e-7 * lengths[0]].T
        if 4 * len(basis) <= len(changes) and (refits.at_boundary == fit.at_boundary).all():
            for step in _STEPS:
                shares = step * np.r_[basis, -basis]
                if _is_in_range(fits := combine([refits, fit], partial(_moved, shares))):
                    return cls(fits, (1 + shares.sum(axis=1)) / (2 * step**2), step)
        return cls.of(refits)

    def moves(self, changes: Floats) -> Floats:
        if self.step is None:
            return changes
        forward, backward = np.split(changes, 2)
        return (forward - backward) / (2 * self.step)

    def batches(self, fit: Fit, size: int) -> list[Fit]:
        """`fit` itself, and then the probes."""
        fits = concatenate([fit, self.fits])
        return [take(fits, part) for part in slices(len(self.weights) + 1, size)]


def _parameter_matrix(fit: Fit) -> Floats:
    arrays = (*vars(fit.linear).values(), *vars(fit.transform).values(), *vars(fit.mixtures).values())
    return np.concatenate([one.reshape(len(one), -1) for one in arrays if one is not None], axis=1)


def _moved(shares: Floats, arrays: Sequence[Floats]) -> Floats:
    """The fit's array plus each row of `shares` (probes, refits) of the refits' changes."""
    refits, fit = arrays
    return np.repeat(fit, len(shares), axis=0) if fit.dtype == bool else fit + np.tensordot(shares, refits - fit, 1)


def _is_in_range(fit: Fit) -> bool:
    is_positive = fit.transform.power is None or fit.transform.power.min() > 0
    return is_positive and min(fit.linear.tau2.min(), fit.mixtures.variances.min(), fit.mixtures.weights.min()) >= 0
