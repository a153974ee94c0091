"""The quantities to estimate. The log of each is `power` mu + offset(sigma2)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.lognormal.mixture import log_abs_expm1
from saepipe.lognormal.names import TARGETS, check_choice


@dataclass(frozen=True)
class Target:
    kind: str  # "mean", "variance" or "quantile"
    z: float = 0.0  # a quantile's normal score

    @classmethod
    def named(cls, name: str, p: float | None) -> "Target":
        check_choice("target", name, TARGETS)
        if name != "quantile":
            if p is not None:
                raise InputError(f"p applies only to the target 'quantile', and the target is '{name}'")
            return cls("quantile" if name == "median" else name)
        if p is None or not 0 < p < 1:
            raise InputError("the target 'quantile' needs a probability p strictly between 0 and 1, such as 0.95")
        return cls(name, float(special.ndtri(p)))

    @property
    def power(self) -> int:
        return 2 if self.kind == "variance" else 1

    @property
    def is_median(self) -> bool:
        return self.kind == "quantile" and self.z == 0

    def offset(self, sigma2: Floats, log_share: Floats | float = 0.0) -> Floats:
        """With a positive share q, the mean is q e^(mu + s2/2) and the variance q e^(2 mu + s2) (e^s2 - q)."""
        if self.kind == "mean":
            return log_share + sigma2 / 2
        if self.kind == "variance":
            return 2 * log_share + sigma2 + log_abs_expm1(sigma2 - log_share)
        return self.z * np.sqrt(sigma2)

    def least_gamma2(self, order: float, leverage: float) -> float:
        """The posterior moment of this order exists when the prior's gamma^2 is larger (Gardini 2020, 3.26, 5.20).

        Given sigma2, the moment's log grows as this number times sigma2 / 2.
        """
        growth = {"mean": 1, "variance": 4, "quantile": 0}[self.kind]
        return order * growth + (order * self.power) ** 2 * leverage


@dataclass(frozen=True)
class FutureVariance(Target):
    """The variance at the mean and the s^2 of the logs of a future sample (Harvey and van der Merwe, section 11)."""

    size: int = 2

    def offset(self, sigma2: Floats, ratio: Floats | float = 1.0) -> Floats:
        """`ratio` is the future s^2 over sigma2."""
        return super().offset(sigma2 * ratio)

    def least_gamma2(self, order: float, leverage: float) -> float:
        """No prior gives it a mean, since E[exp(2 s^2)] is infinite once sigma2 reaches (size - 1) / 4."""
        return 4 * order**2 * leverage if 0 < -2 * order < self.size - 1 else np.inf
