"""The posterior of a log-normal population's mean, variance or quantile, from one sample or a regression."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.lognormal.mixture import Axis, NormalMixture, beta_axis, exponential_moments, gig_axis
from saepipe.lognormal.names import JEFFREYS, TUNED_PRIORS
from saepipe.lognormal.posterior import Correction, Moments, Posterior
from saepipe.lognormal.priors import LocationPrior, VariancePrior, check_prior, choose_prior, conflict_notes
from saepipe.lognormal.samples import LinearFit, LogSummary, checked_design, checked_points, summarise
from saepipe.lognormal.targets import FutureVariance, Target
from saepipe.models.gig import GigPrior, LogGig

_STRONG_PULL = 0.75  # in standard errors of log sigma2; such a bias takes a 95% interval below 90%


def fit(
    sample: ArrayLike | LogSummary,
    target: str = "mean",
    *,
    p: float | None = None,
    prior: str | GigPrior | None = None,
    zeros: bool = False,
    bias_corrected: bool = False,
    location: LocationPrior | None = None,
    future: int | None = None,
) -> Posterior:
    """The posterior of the "mean", "median", "variance" or p-"quantile", by quadrature.

    The prior is "gig-weak" by default, and "independence-jeffreys" with `bias_corrected` or `future`. That on mu is
    flat, or `location`. With `zeros`, a value is 0 with an unknown probability and log-normal otherwise (Harvey and
    van der Merwe, section 8). With `future`, the variance is the one that a new sample of that size will show.
    """
    quantity, prior = check_options(target, p, prior, zeros, bias_corrected, location, future)
    summary = summarise(sample, zeros)
    linear = LinearFit.of(summary)
    # The Jeffreys rule for all three parameters gains a factor of the positive share.
    axes = [beta_axis(summary.n + (1.5 if prior == "jeffreys-rule" else 0.5), summary.zeros + 0.5)] if zeros else []
    if future:
        axes = [gig_axis((future - 1) / 2, 0, future - 1)]
    root = np.sqrt([[summary.n]])
    [posterior] = _posteriors_at(np.eye(1), root, root[0] * summary.log_mean, linear, quantity, prior, location, axes)
    correction = Correction.of(quantity.kind, summary.n, linear.sigma2**0.5) if bias_corrected else None
    return replace(posterior, n=summary.n + summary.zeros, _correction=correction)


def fit_regression(
    y: ArrayLike,
    x: ArrayLike,
    at: ArrayLike,
    target: str = "mean",
    *,
    p: float | None = None,
    prior: str | GigPrior = "gig-weak",
    location: LocationPrior | None = None,
) -> list[Posterior]:
    """A posterior for each row of `at`, under log y ~ N(x b, sigma2). The prior on b is flat, or `location`.

    x is (n, columns) and includes the column of ones, if there is to be one. The rows of `at` share one prior,
    whose tail is set by the largest leverage among them (Gardini 2020, section 3.4).
    """
    quantity = Target.named(target, p)
    logs, design = checked_design(y, x)
    points = checked_points(at, design.shape[1])
    basis, triangle = np.linalg.qr(design)
    rotated, projection = np.linalg.solve(triangle.T, points.T).T, basis.T @ logs
    squares = float(np.sum((logs - basis @ projection) ** 2))
    if squares <= 1e-26 * (logs @ logs):
        raise InputError("x fits the logs of y exactly, so the sample says nothing about its spread")
    leverages = (rotated**2).sum(axis=1)
    if not leverages.all():
        raise InputError("a row of 'at' is all zeros, where the model fixes the median at 1; include the intercept")
    shared = LinearFit(len(logs), design.shape[1], squares, 0, 0, float(leverages.max()))
    return _posteriors_at(points, triangle, projection, shared, quantity, prior, location)


def check_options(
    target: str,
    p: float | None,
    prior: str | GigPrior | None,
    zeros: bool,
    bias_corrected: bool,
    location: LocationPrior | None,
    future: int | None,
) -> tuple[Target, str | GigPrior]:
    """Refuse what no sample could mend, and fill in the default prior."""
    quantity = Target.named(target, p)
    if future is not None:
        if target != "variance" or zeros or bias_corrected:
            raise InputError("a future sample is for the target 'variance', without zeros or the bias correction")
        if not (future >= 2 and future % 1 == 0):
            raise InputError("a future sample needs a whole number of values, 2 or more")
        quantity = FutureVariance("variance", size=future)
    if location:
        location.rows(1)
    if prior is None:
        prior = JEFFREYS if bias_corrected or future else "gig-weak"
    check_prior(prior, quantity)
    if zeros and quantity.kind == "quantile":
        raise InputError("the model for zeros gives the mean and the variance, and no quantiles")
    if bias_corrected and (quantity.kind == "quantile" or prior != JEFFREYS or zeros or location):
        raise InputError(
            f"the bias correction holds for the mean and the variance under the prior '{JEFFREYS}', without"
            " zeros or a location prior. Quantiles need none: under that prior their intervals are exact"
        )
    return quantity, prior


def _posteriors_at(
    points: Floats,
    triangle: Floats,
    projection: Floats,
    flat: LinearFit,
    target: Target,
    prior: str | GigPrior,
    location: LocationPrior | None,
    others: Sequence[Axis] = (),
) -> list[Posterior]:
    """A posterior at each point, from R and Q'w of the design's QR decomposition.

    The prior on sigma2 is chosen as under a flat prior on mu. A location prior only lowers the leverages, so the
    moments still exist.
    """
    chosen, linear, notes = choose_prior(prior, target, flat), flat, tuple[str, ...]()
    if location:
        triangle, projection, rise = location.update(triangle, projection)
        linear = replace(flat, columns=0, squares=flat.squares + rise)
        notes = conflict_notes(rise, flat.columns, flat.freedom, flat.sigma2)
    rotated = np.linalg.solve(triangle.T, points.T).T
    leverages = (rotated**2).sum(axis=1) + (1 / target.size if isinstance(target, FutureVariance) else 0)
    posteriors = (
        posterior_at(replace(linear, centre=float(centre), leverage=float(leverage)), target, prior, chosen, others)
        for centre, leverage in zip(rotated @ projection, leverages, strict=True)
    )
    return [replace(posterior, notes=notes + posterior.notes) for posterior in posteriors]


def posterior_at(
    linear: LinearFit, target: Target, name: str | GigPrior, prior: VariancePrior, others: Sequence[Axis] = ()
) -> Posterior:
    """sigma2 is GIG(order - freedom/2, delta^2 + SS, gamma^2), and mu given sigma2 is normal (Gardini 2020, 3.73)."""
    gig = prior.gig
    variance = (gig.order - linear.freedom / 2, gig.delta**2 + linear.squares, gig.gamma**2)
    axes = [gig_axis(*variance, prior.log_tilt), *others]

    def conditional(sigma2: Floats, *other: Floats) -> tuple[Floats, Floats]:
        location = target.power * linear.centre + target.offset(sigma2, *other)
        return location, target.power * np.sqrt(linear.leverage * sigma2)

    def moments(sign: int) -> Moments:
        # The margin keeps rounding from admitting a moment that is exactly at its limit.
        mean, sd = (gig.gamma**2 > target.least_gamma2(sign * order, linear.leverage) + 1e-12 for order in (1, 2))
        if not mean:
            return Moments()
        with np.errstate(over="ignore"):
            values = np.exp(exponential_moments(axes, conditional, sign))
        return Moments(float(values[0]), float(values[1]) if sd else None)

    return Posterior(
        linear.n,
        NormalMixture(axes, conditional),
        _logged=True,
        _moments=moments(1),
        _reciprocal=moments(-1),
        _loss="relative" if name in TUNED_PRIORS and target.is_median else "quadratic",
        prior=gig if gig.gamma or gig.delta else None,
        notes=_notes(name, target, linear, float(LogGig.of(*variance).mode)),
    )


def _notes(prior: str | GigPrior, target: Target, linear: LinearFit, posterior_sigma2: float) -> tuple[str, ...]:
    if prior in TUNED_PRIORS:
        if target.is_median:
            return (f"for the median, '{prior}' is the weak prior with the estimate under relative loss",)
        return (f"'{prior}' is tuned for the estimate; for an interval that covers as stated, use 'gig-weak'",)
    ratio = posterior_sigma2 / linear.sigma2
    if prior == "gig-weak" and abs(np.log(ratio)) > _STRONG_PULL * np.sqrt(2 / linear.freedom):
        return (
            f"the prior pulls the variance of the logs well {'below' if ratio < 1 else 'above'} the sample's, so the"
            " interval may not cover as stated; compare with the prior 'independence-jeffreys'",
        )
    return ()
