"""What every estimator hands to the prediction engine."""

from dataclasses import dataclass

from saepipe.inputs import Floats
from saepipe.models.local_errors import Bands
from saepipe.models.mixture import Mixture
from saepipe.models.transform import Transform


@dataclass(frozen=True)
class Parameters:
    """B parameter vectors: fits, bootstrap replicates or posterior draws.

    Under each, a census unit's transformed income is `x'b + N(effect, effect_variance) + error`.
    """

    coefficients: Floats  # (B, p)
    transform: Transform
    errors: Mixture
    effects: Floats  # (B, sites)
    effect_variances: Floats | None = None  # (B, sites); None where the effects are drawn already
    error_scales: Floats | None = None  # (B, sites) factors on the errors; None for 1
    observed: Floats | None = None  # (B, n) a replicate's survey incomes; None for the real ones
    bands: Bands | None = None  # with local errors, whose arrays then have an axis for these

    def __len__(self) -> int:
        return len(self.coefficients)
