"""The correlations of the estimates' errors, in a form that is small and may be shared, and differences from them.

Draws themselves are never stored: where the survey is linked, the extremes of a small area's draws show its sampled
incomes. With the errors `E` (groups, K) written as `L Q`, where `Q` has orthonormal rows, `L L' = E E'`. So `L`
holds every correlation, and nothing of any single draw.
"""

import base64

import numpy as np
import polars as pl
from scipy.special import ndtr

from saepipe.arrays import Floats, normal_score
from saepipe.derived.changes import mse_of_difference
from saepipe.estimates.columns import PLACE, key_without, with_numbers

_MOST_LOADINGS = 256  # for each estimate, of one byte each


def loadings(rows: pl.DataFrame, draws: Floats) -> pl.DataFrame:
    """The `rows` of estimates, with the column `loadings` from their `draws` (rows, K)."""
    if min(draws.shape) > _MOST_LOADINGS:
        draws = draws[:, np.arange(_MOST_LOADINGS) * draws.shape[1] // _MOST_LOADINGS]
    errors = _scaled(draws - rows["estimate"].to_numpy()[:, None])
    basis = errors[errors.any(axis=1)][: errors.shape[1]]  # a row of zeros would leave one draw as it is
    factor = errors @ np.linalg.qr(basis.T).Q if len(basis) else errors[:, :1]
    encoded = pl.Series([row.tobytes() for row in np.rint(127 * _scaled(factor)).astype(np.int8)]).bin.encode("base64")
    return rows.with_columns(loadings=encoded)


def direction(text: str) -> Floats:
    """One estimate's loadings, with a length of 1; or of 0, if it has no error."""
    values = np.frombuffer(base64.b64decode(text), np.int8).astype(float)
    return values / max(float(np.linalg.norm(values)), 1)


def _scaled(rows: Floats) -> Floats:
    largest = np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.where(largest > 0, largest, 1)


def differences(first: pl.DataFrame, second: pl.DataFrame, confidence: float) -> pl.DataFrame:
    """`first` minus `second`, each of which is one group's estimates with their loadings. The interval is normal."""
    key = key_without(*PLACE)
    pairs = first.join(second, on=key, nulls_equal=True, suffix="_other", maintain_order="left")
    correlation = np.array([_correlation(a, b) for a, b in pairs.select("loadings", "loadings_other").iter_rows()])
    difference = (pairs["estimate"] - pairs["estimate_other"]).to_numpy()
    mse = mse_of_difference(pairs["mse"].to_numpy(), pairs["mse_other"].to_numpy(), correlation)
    margin = normal_score(confidence) * np.sqrt(mse)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_higher = np.where(mse == 0, difference > 0, ndtr(difference / np.sqrt(mse)))
    values = {"difference": difference, "mse": mse, "lower": difference - margin, "upper": difference + margin}
    values |= {"p_higher": p_higher, "correlation": correlation}
    return with_numbers(pairs.select(*PLACE, pl.col("area_other").alias("other"), *key), values)


def _correlation(a: str | None, b: str | None) -> float:
    if a is None or b is None:
        return np.nan
    return 1.0 if a == b else float(np.clip(direction(a) @ direction(b), -1, 1))
