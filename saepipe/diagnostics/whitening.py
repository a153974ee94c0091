"""The nested-error model's covariance V, applied without ever being formed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe.inputs import Floats, Integers, Sample
from saepipe.models.eb import FitSummary


@dataclass(frozen=True)
class Whitening:
    """A map W with `W V W' = sigma2 I`, which turns generalised least squares into ordinary.

    Each random effect adds `phi z z'` to a group's covariance, for loadings z, and is undone by
    `I - (1 - 1 / sqrt(1 + phi z'z)) z z' / z'z` (Fuller and Battese 1973). Sub-areas go first, and
    their step changes the loadings of the area's effect.
    """

    steps: tuple[tuple[Integers, Floats, float], ...]  # each row's group and loading, and phi

    @classmethod
    def of(cls, sample: Sample, fit: FitSummary) -> Self:
        ones = np.ones(len(sample.area))
        if sample.subarea is None or not fit.tau2_subarea:
            return cls(((sample.area, ones, fit.tau2 / fit.sigma2),))
        phi = fit.tau2_subarea / fit.sigma2
        loading = 1 / np.sqrt(1 + phi * np.bincount(sample.subarea)[sample.subarea])
        return cls(((sample.subarea, ones, phi), (sample.area, loading, fit.tau2 / fit.sigma2)))

    def apply(self, columns: Floats) -> Floats:
        """W times `columns`, (n, k)."""
        whitened = np.array(columns.T, order="C")
        for group, loading, phi in self.steps:
            norm = np.bincount(group, loading**2)[group]
            removed = (1 - 1 / np.sqrt(1 + phi * norm)) * loading / norm
            for column in whitened:
                column -= removed * np.bincount(group, loading * column)[group]
        return whitened.T

    def residual_variance(self) -> Floats:
        """The variance of each residual net of the predicted effects, over sigma2: the diagonal of sigma2 V^-1."""
        variance = np.ones(1)
        for group, loading, phi in self.steps:
            variance = variance - phi * loading**4 / (1 + phi * np.bincount(group, loading**2)[group])
        return variance
