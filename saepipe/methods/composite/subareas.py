"""The own effects of sub-areas that take the place of a census. docs/places.md is the specification."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, mirrored
from saepipe.methods.composite.residuals import Residuals
from saepipe.survey.clustering import DesignEffect

_LARGEST_CORRELATION = 0.9


@dataclass(frozen=True)
class OwnEffects:
    """Equation P2: the mean of an area's sub-areas' effects is `added - seen * tilt`, given the area's tilt."""

    seen: Floats  # (areas, J) the weight of the sampled sub-areas' own rows
    added: Floats  # (areas, B, J)
    correlation: float  # of the centre, between two households of a sub-area

    def add_to(self, tilts: Floats, gamma: Floats, shapes: int | None = None) -> None:
        """In place, for the first `shapes`. The arrays are those of a `Fit`."""
        seen = self.seen[:, :shapes]
        tilts[:, :, :shapes] += self.added[:, :, :shapes] - seen[:, None] * tilts[:, :, :shapes]
        gamma[:, :shapes] += (1 - gamma[:, :shapes]) * seen


@dataclass(frozen=True)
class Subareas:
    of_row: Integers  # (n,)
    area: Integers  # (sub-areas,)
    people: Floats  # (sub-areas,)

    def design_effect(self, of_clusters: DesignEffect, residuals: Residuals, usual: Floats) -> DesignEffect:
        """With the sub-areas as the clusters."""
        clustering = replace(of_clusters.clustering, cluster=np.unique(self.of_row, return_inverse=True)[1])
        return clustering.design_effect(residuals.standardised(), usual)

    def effects(
        self,
        of_clusters: DesignEffect,
        effect: DesignEffect,
        residuals: Residuals,
        weight: Floats,
        start: Floats,
        draws: int,
        rng: np.random.Generator,
    ) -> OwnEffects:
        """`effect` is their `design_effect`, and the `residuals` are those at the areas' tilts `start` (areas, J)."""
        (places, own), (areas, shapes) = np.unique(self.of_row, return_inverse=True), start.shape
        rho = np.minimum(effect.correlation, _LARGEST_CORRELATION)
        of_members = np.maximum(effect.household_correlation - rho, 0) / (1 - rho)
        steps, noise = residuals.steps(own, len(places), weight, DesignEffect(effect.clustering, 0 * rho, of_members))
        # A town with several clusters is known no better than such a sample allows.
        pairs = np.unique(np.stack([own, of_clusters.clustering.cluster]), axis=1)
        has_several = (np.bincount(pairs[0]) > 1)[:, None] & of_clusters.clustering.has_clusters
        noise = np.where(has_several, residuals.steps(own, len(places), weight, of_clusters)[1], (1 - rho) * noise)

        share, gain = self.people / np.bincount(self.area, self.people)[self.area], np.zeros((shapes, len(self.area)))
        gain[:, places] = (rho / (rho + noise)).T
        sums, area = GroupSums(self.area, areas), self.area[places]
        known = GroupSums(area, areas)(gain[:, places] * (start[area] + steps).T * share[places]).T
        spread = np.sqrt(sums((1 - gain) * share**2).T * rho)
        added = known[:, None] + spread[:, None] * mirrored(rng, (areas, shapes), draws).mT
        return OwnEffects(sums(gain * share).T, added.astype(np.float32), float(rho[0]))
