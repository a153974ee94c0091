"""All of the statistics, as three stages: `fit`, `predict` and `summarise`. Arrays in, a table out."""

import importlib
from typing import TYPE_CHECKING, Any

from saepipe.estimation.table import withheld

if TYPE_CHECKING:
    from saepipe.estimation.stages import Estimation, estimate_areas, fit, predict, summarise, true_values

__all__ = ["Estimation", "estimate_areas", "fit", "predict", "summarise", "true_values", "withheld"]


def __getattr__(name: str) -> Any:
    # Reading a stored run needs `withheld`, and should not wait for numba and Dask.
    if name in __all__:
        return getattr(importlib.import_module("saepipe.estimation.stages"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
