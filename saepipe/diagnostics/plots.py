"""The figures behind the diagnostic plots. Each is an average of several values, so none reveals a household."""

import numpy as np
from scipy.special import ndtr, ndtri

from saepipe.inputs import Floats, Integers

MIN_ROWS = 10
_GRID = np.linspace(-4, 4, 33)
_MAX_FITTED_BINS = 20


def quantiles(values: Floats, least: int = MIN_ROWS) -> dict[str, list[float]]:
    """Means of runs of `least` or more sorted values, beside those of the normal scores. The outermost are left out."""
    trimmed = least // 2
    n = len(values)
    ranks = np.clip(np.round(n * ndtr(_GRID)).astype(int), trimmed, n - trimmed)
    cuts = ranks[_far_enough_apart(ranks, least)]
    if len(cuts) < 3:
        return {"normal": [], "observed": []}
    scores = ndtri((np.arange(n) + 0.625) / (n + 0.25))
    normal, observed = (
        np.add.reduceat(run[: cuts[-1]], cuts[:-1]) / np.diff(cuts) for run in (scores, np.sort(values))
    )
    return {"normal": normal.tolist(), "observed": observed.tolist()}


def histogram(values: Floats) -> dict[str, list[float]]:
    """Sparse bins are merged, so widths differ. The outer tails are left out."""
    below = np.searchsorted(np.sort(values), _GRID)
    inner = np.flatnonzero((below >= MIN_ROWS // 2) & (below <= len(values) - MIN_ROWS // 2))
    kept = inner[_far_enough_apart(below[inner], MIN_ROWS)]
    if len(kept) < 3:
        return {"edges": [], "density": []}
    density = np.diff(below[kept]) / np.diff(_GRID[kept]) / len(values)
    return {"edges": _GRID[kept].tolist(), "density": density.tolist()}


def by_fitted(residuals: Floats, fitted: Floats) -> list[dict[str, float]]:
    """The residuals of rows with similar fitted values."""
    bins = min(len(fitted) // (2 * MIN_ROWS), _MAX_FITTED_BINS)
    if bins < 2:
        return []
    return [
        {
            "fitted": float(fitted[rows].mean()),
            "mean": float(residuals[rows].mean()),
            "sd": float(residuals[rows].std(ddof=1)),
            "rows": len(rows),
        }
        for rows in np.array_split(np.argsort(fitted, kind="stable"), bins)
    ]


def _far_enough_apart(counts: Integers, least: int) -> list[int]:
    """Places in the rising `counts`, from the first, each at least `least` above the one before."""
    places: list[int] = []
    for place, count in enumerate(counts):
        if not places or count - counts[places[-1]] >= least:
            places.append(place)
    return places
