"""Large-sample forms of the empirical likelihood's intervals (Vexler, Zou and Hutson 2016, Propositions 1 to 8).

Near its peak the log likelihood is -t^2 / (2 v) + c t^3. The first term and the prior give an interval. The second
moves it by c v^2 (2 + z^2), or by c v^2 z^2 if it is the shortest. For the mean, c v^2 is M3 / (3 n s^2).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.lognormal.empirical import Equation, LogPrior, fit_empirical, normal_log_prior, posterior_on_grid
from saepipe.lognormal.posterior import Estimate
from saepipe.lognormal.samples import finite_values

_LARGE_GAP = 0.1  # of the exact posterior's standard deviation


def expand_empirical(
    sample: ArrayLike,
    confidence: float = 0.95,
    interval: str = "equal-tailed",
    *,
    normal_prior: tuple[float, float] | None = None,
    log_prior: LogPrior | None = None,
    equation: Equation | None = None,
    bounds: tuple[float, float] | None = None,
) -> Estimate:
    """The approximation to `fit_empirical`, with a note where the two differ much.

    A flat prior, or a `normal_prior` (mean, sd), gives the closed forms of Propositions 2 and 5. Any other smooth
    `log_prior` solves Propositions 1 and 4 to the same order, and a smooth `equation` Propositions 7 and 8.
    """
    if normal_prior and log_prior:
        raise InputError("give normal_prior or log_prior, and not both")
    values = finite_values(sample)
    prior = normal_log_prior(*normal_prior) if normal_prior else log_prior
    exact = fit_empirical(values, log_prior=prior, equation=equation, bounds=bounds)
    wanted = np.array(exact.interval(confidence, interval))
    (start, end), scale = exact.ppf([0, 1]), exact.sd() or 0.0
    peak, variance, skew = _taylor(lambda theta: (equation or np.subtract)(values, theta), start, end, scale / 100)
    two_sided = interval in ("equal-tailed", "hpd")
    z = special.ndtri((1 + confidence) / 2 if two_sided else confidence)

    if log_prior:
        normal = posterior_on_grid(len(values), normal_log_prior(peak, variance**0.5), log_prior, start, end)
        centre, sd, limits = normal.mean() or 0.0, normal.sd(), np.array(normal.interval(confidence, interval))
    else:
        prior_mean, prior_sd = normal_prior or (peak, np.inf)
        weight = variance / prior_sd**2
        centre, sd = peak + weight / (1 + weight) * (prior_mean - peak), float(np.sqrt(variance / (1 + weight)))
        limits = (peak + weight * (prior_mean - peak) if interval == "hpd" else centre) + np.array([-z, z]) * sd
    limits += skew * (z**2 if interval == "hpd" else 2 + z**2)
    lower, upper = np.where([interval == "upper", interval == "lower"], wanted, limits)

    far = np.abs([lower, upper] - wanted).max() > _LARGE_GAP * scale
    note = "a limit differs from the exact one by over a tenth of an sd; prefer the exact interval to the closed form"
    return Estimate(len(values), centre + 3 * skew, sd, float(lower), float(upper), (note,) * bool(far))


def _taylor(equation: Callable[[float], Floats], start: float, end: float, step: float) -> tuple[float, float, float]:
    """The peak, v and c v^2. Propositions 7 and 8 omit the derivatives, so they hold only for G = h(x) - theta."""
    if np.sign(equation(start).mean()) == np.sign(equation(end).mean()):
        raise InputError("the closed forms need the likelihood's peak to lie within the bounds")
    peak = optimize.brentq(lambda theta: equation(theta).mean(), start, end, xtol=1e-8 * step)
    before, g, after = (equation(peak + k * step) for k in (-1, 0, 1))
    slopes, curve = (after - before) / (2 * step), np.mean(after - 2 * g + before) / step**2
    slope, square = slopes.mean(), np.mean(g**2)
    variance = square / slope**2 / len(g)
    relative = np.mean(g * slopes) / square - curve / (2 * slope) - np.mean(g**3) / square * slope / square / 3
    return peak, float(variance), float(relative * variance)
