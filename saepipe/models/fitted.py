"""The fitted model, as diagnostics and reports see it."""

from dataclasses import dataclass

from saepipe.inputs import Floats


@dataclass(frozen=True)
class FitSummary:
    """The REML fit on the transformed scale, where `response = x'b + effects + residuals`."""

    response: Floats  # (n,) log(y + shift), or its Box-Cox form
    x: Floats  # (n, p) the model's columns, with any area-level terms last
    coefficients: Floats  # (p,)
    covariance: Floats  # (p, p) of the coefficients
    sigma2: float
    tau2: float
    tau2_subarea: float | None
    area_effects: Floats  # (areas,) predicted, by area number; 0 where unsampled
    shrinkage: Floats  # (areas,)
    residuals: Floats  # (n,) net of the predicted effects
    shift: float
    power: float  # Box-Cox's lambda; 0 for the log
    area_terms: tuple[str, ...] = ()  # their names
