"""Checks on a sample, and its sufficient statistics. No message holds a value of the sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.wording import counted, phrase


@dataclass(frozen=True)
class LogSummary:
    """A sample's summary: the number of positive values, their logs' mean and variance (over n - 1), and the zeros."""

    n: int
    log_mean: float
    log_variance: float
    zeros: int = 0

    def __post_init__(self) -> None:
        check_count(self.n, 2, "a variance", "positive value")
        if not (np.isfinite(self.log_mean) and 0 < self.log_variance < np.inf and self.zeros >= 0):
            raise InputError("a summary needs a finite log_mean, a positive log_variance and zeros of 0 or more")


@dataclass(frozen=True)
class LinearFit:
    """What a normal linear model for the logs says of mu at one point: mu ~ N(centre, leverage sigma2)."""

    n: int
    columns: int  # those whose coefficients have a flat prior
    squares: float  # of the residuals
    centre: float
    leverage: float
    largest_leverage: float  # among the points that share a prior

    @classmethod
    def of(cls, summary: LogSummary) -> "LinearFit":
        n = summary.n
        return cls(n, 1, (n - 1) * summary.log_variance, summary.log_mean, 1 / n, 1 / n)

    @property
    def freedom(self) -> int:
        return self.n - self.columns

    @property
    def sigma2(self) -> float:
        return self.squares / self.freedom


def summarise(sample: ArrayLike | LogSummary, zeros: bool = False) -> LogSummary:
    if isinstance(sample, LogSummary):
        if sample.zeros and not zeros:
            raise InputError("the summary counts zeros, which need the model for zeros (zeros=True)")
        return sample
    values = finite_values(sample)
    logs = logs_of(values[values != 0] if zeros else values, zeros_possible=not zeros)
    check_count(len(logs), 2, "a variance", "positive value" if zeros else "value")
    check_varies(logs)
    return LogSummary(len(logs), float(logs.mean()), float(logs.var(ddof=1)), len(values) - len(logs))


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


def finite_values(sample: ArrayLike, name: str = "the sample", dimensions: int = 1) -> Floats:
    try:
        values = np.ma.filled(np.ma.asarray(sample, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only") from None
    if values.ndim != dimensions:
        wanted = "one list of numbers" if dimensions == 1 else "a matrix, with a row for each unit"
        raise InputError(f"{name} must be {wanted}, but has the shape {values.shape}")
    if bad := values.size - np.count_nonzero(np.isfinite(values)):
        raise InputError(f"{name} has {counted(bad, 'missing or infinite value')}; correct or remove them")
    return values


def logs_of(values: Floats, zeros_possible: bool = False) -> Floats:
    if negative := np.count_nonzero(values < 0):
        raise InputError(_not_positive(counted(negative, "negative value")))
    if zeros := np.count_nonzero(values == 0):
        problem = _not_positive(counted(zeros, "zero"))
        advice = "the mean and the variance have a model for zeros (--zeros, or zeros=True)"
        raise InputError(f"{problem}; {advice}" if zeros_possible else problem)
    return np.log(values)


def _not_positive(values: str) -> str:
    """A run's warning may quote this refusal and the next two, so they are phrases."""
    return phrase("the sample has {values}, and log-normal values are positive", values=values)


def check_count(n: int, least: int, purpose: str, noun: str = "value") -> None:
    if n < least:
        raise InputError(
            phrase(
                "too few values: the sample has {values}, and {purpose} needs at least {least}",
                values=counted(n, noun),
                purpose=purpose,
                least=least,
            )
        )


def check_varies(values: Floats) -> None:
    if np.ptp(values) <= 1e-13 * np.abs(values).max():
        raise InputError(phrase("the sample is constant, so it says nothing about its spread"))
