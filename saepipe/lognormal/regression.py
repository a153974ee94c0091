"""Log-normal regression: a conditional mean, variance or quantile at given covariates (Gardini 2020, section 3.4)."""

import numpy as np
from numpy.typing import ArrayLike

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.lognormal.posterior import Posterior
from saepipe.lognormal.priors import LocationPrior
from saepipe.lognormal.samples import LinearFit, check_count, check_varies, finite_values, logs_of
from saepipe.lognormal.single import posteriors_at
from saepipe.lognormal.targets import Target
from saepipe.models.gig import GigPrior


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
    whose tail is set by the largest leverage among them.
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
    return posteriors_at(points, triangle, projection, shared, quantity, prior, location)


def checked_design(y: ArrayLike, x: ArrayLike) -> tuple[Floats, Floats]:
    """The logs of y, and x as a matrix of full rank."""
    logs, design = logs_of(finite_values(y, "y")), finite_values(x, "x", dimensions=2)
    if len(design) != len(logs) or not design.shape[1]:
        raise InputError(f"x has the shape {design.shape}, but needs a column or more, and y's {len(logs)} rows")
    check_count(len(logs), design.shape[1] + 1, "a model with these columns")
    check_varies(logs)
    lengths = np.linalg.norm(design, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(design / lengths) < design.shape[1]:
        raise InputError("a column of x is a combination of the others; leave it out")
    return logs, design


def checked_points(at: ArrayLike, columns: int) -> Floats:
    points = finite_values(np.atleast_2d(at), "'at'", dimensions=2)
    if points.shape[1] != columns or not len(points):
        raise InputError(f"'at' has the shape {points.shape}, but needs a row or more, and x's {columns} columns")
    return points
