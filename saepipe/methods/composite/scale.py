"""Section 1: the classes of income, their scores, and the index that the covariates give."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri

from saepipe.arrays import Floats, Integers
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.methods.composite.incomes import IncomeCurve
from saepipe.models.effects import SiteSample
from saepipe.models.reml import MixedDesign


@dataclass(frozen=True)
class Scale:
    """All that the fit knows of the outcome."""

    classes: Integers  # (n,)
    mass: Floats  # (classes,) their shares of the people
    scores: Floats  # (classes,) their places on the scale, which has a variance of about 1
    coefficients: Floats  # (p,) of the index
    area_effects: Floats  # (areas,)
    spread: float  # the standard deviation of a unit's error


@dataclass(frozen=True)
class FreeScale(Scale):
    curve: IncomeCurve


@dataclass(frozen=True)
class LogScale(Scale):
    """Where log income is normal, assuming so is more precise than estimating the distribution."""

    logs: Floats  # (classes,) of income, at their middles
    fits: bool

    def incomes(self, count: int) -> Floats:
        """(classes, count), evenly spread over each class."""
        return np.exp(self.logs[:, None] + (self.logs[1] - self.logs[0]) * ((np.arange(count) + 0.5) / count - 0.5))


def normal_scores(mass: Floats) -> Floats:
    """Equation 3: the mean of a standard normal variable within each of the classes that hold these shares of it."""
    edges = ndtri(np.clip(np.r_[0, np.cumsum(mass)], 0, 1))
    return -np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi) / mass


def first_residuals(curve: IncomeCurve, x: Floats) -> Floats:
    """Of the runs' normal scores, by least squares."""
    scores = normal_scores(curve.run_mass)[curve.run_of_row]
    return scores - x @ np.linalg.lstsq(x, scores)[0]


def free_scale(curve: IncomeCurve, x: Floats, area: Integers, areas: int, weight: Floats) -> FreeScale:
    """Equations 3 and 4, on classes that join neighbouring runs."""
    of_run = curve.classes(float(np.clip(first_residuals(curve, x).std() / C.classes_in_spread, *C.class_widths)))
    classes, mass = of_run[curve.run_of_row], np.bincount(of_run, curve.run_mass).astype(float)
    scores = normal_scores(mass)
    coefficients, effects, spread = _regression(scores[classes], x, area, areas, weight)
    least = float(mass @ np.gradient(scores)) / C.classes_in_spread  # few classes cannot show a narrower error
    return FreeScale(classes, mass, scores, coefficients, effects, max(spread, least), curve)


def _regression(z: Floats, x: Floats, area: Integers, areas: int, weight: Floats) -> tuple[Floats, Floats, float]:
    """Equation 4: the coefficients, the areas' effects, and the standard deviation of a unit's error."""
    design, sites = MixedDesign(x, area), SiteSample(x, area, np.arange(areas), weight)
    is_exact = np.std(z - x @ np.linalg.lstsq(x, z)[0]) < 1e-3 * C.least_spread  # REML then has no maximum
    ratios = np.zeros((1, 1)) if is_exact else design.best_ratios(design.statistics(z[None]), tolerance=1e-3)
    coefficients = sites.weighted_coefficients(z[None], np.ones(1), ratios)
    effects = sites.effects(z[None], coefficients, np.ones(1), ratios).area_mean[0]
    residuals = z - x @ coefficients[0]
    variance = np.average(residuals * (residuals - effects[area]), weights=weight) * len(z) / (len(z) - x.shape[1])
    return coefficients[0], effects, float(np.sqrt(max(variance, C.least_spread**2)))


def log_scale(y: Floats, people: Floats, x: Floats, area: Integers, areas: int, weight: Floats) -> LogScale:
    """Equations 4 and 5, on classes of equal width in log income."""
    logs = np.log(y)
    centre, unit = logs.mean(), logs.std()
    z = (logs - centre) / unit
    coefficients, effects, spread = _regression(z, x, area, areas, weight)
    fitted = x @ coefficients + effects[area]
    # Incomes above the mean of their logs count for most in the mean.
    lowest, highest = fitted.min() - C.log_reach * spread, fitted.max() + (C.log_reach + unit * spread) * spread
    count = min(int((highest - lowest) / spread * C.classes_in_spread) + 1, C.most_classes)
    scores, width = np.linspace(lowest, highest, count, retstep=True)
    classes = np.clip(np.round((z - lowest) / width), 0, count - 1).astype(int)
    mass = np.bincount(classes, people, count) / people.sum()
    between_classes = float(np.sqrt(max(spread**2 - width**2 / 12, spread**2 / 2)))  # Sheppard's correction
    is_heaped = np.unique(y, return_counts=True)[1].max() > max(C.largest_heap * len(y), C.run_rows - 1)
    fits = not is_heaped and _misfit(z - fitted, x @ coefficients, weight) > C.log_test_level
    return LogScale(classes, mass, scores, coefficients, effects, between_classes, centre + unit * scores, fits)


def _misfit(residuals: Floats, index: Floats, weight: Floats) -> float:
    """Equation 5: the p-value of one test of skewness, kurtosis, a spread that follows the index, and a curve."""
    share = weight / weight.sum()

    def standardised(values: Floats) -> Floats:
        centred = values - share @ values
        return centred / max(np.sqrt(share @ centred**2), 1e-9)

    e, t = standardised(residuals), standardised(index)
    curve = standardised(t**2 - (share @ t**3) * t)
    terms = [e**3 / np.sqrt(6), (e**4 - 3) / np.sqrt(24), (e**2 - 1) * t / np.sqrt(2), e * curve]
    return float(chdtrc(len(terms), ((terms @ share) ** 2).sum() / (share @ share)))
