"""The own effects of sub-areas that take the place of a census. docs/places.md is the specification."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, Integers, mirrored
from saepipe.methods.composite.residuals import Residuals
from saepipe.survey.clustering import DesignEffect

_LARGEST_CORRELATION = 0.9


@dataclass(frozen=True)
class OwnEffects:
    """Equation P2: given an area's centre, the mean of its sub-areas' effects is `added - seen * centre`."""

    seen: Floats  # (areas,) the weight of the sampled sub-areas' own rows
    added: Floats  # (areas, B)
    variance: Floats  # (areas,) of that mean, before the sample

    def add_to(self, tilts: Floats, gamma: Floats) -> None:
        """In place. The arrays are those of a `Fit`."""
        effects = self.added - self.seen[:, None] * tilts[:, :, 0]
        tilts[:, :, 0] += effects
        # An area's spread held all the variance between its sub-areas, and this part now moves its centre.
        moved = gamma[:, 1:2] * (effects**2).mean(axis=1)[:, None] + (1 - gamma[:, 1:2]) * self.variance[:, None]
        tilts[:, :, 1:2] -= moved[:, None] / np.sqrt(2)
        gamma[:, 0] += (1 - gamma[:, 0]) * self.seen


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
        """`effect` is their `design_effect`, and the `residuals` are those at the areas' centres `start`."""
        (places, own), areas = np.unique(self.of_row, return_inverse=True), len(start)
        rho = min(float(effect.correlation[0]), _LARGEST_CORRELATION)
        of_members = np.maximum(effect.household_correlation - rho, 0) / (1 - rho)
        unclustered = DesignEffect(effect.clustering, 0 * of_members, of_members)
        (steps, alone), (_, clustered) = (
            residuals.steps(own, len(places), weight, one) for one in (unclustered, of_clusters)
        )
        # A town with several clusters is known no better than such a sample allows.
        clusters = np.bincount(np.unique(np.stack([own, of_clusters.clustering.cluster]), axis=1)[0])
        noise = np.where((clusters > 1) & of_clusters.clustering.has_clusters, clustered[:, 0], (1 - rho) * alone[:, 0])

        share, gain = self.people / np.bincount(self.area, self.people)[self.area], np.zeros(len(self.area))
        gain[places], area = rho / (rho + noise), self.area[places]
        known = np.bincount(area, (share * gain)[places] * (start[area] + steps[:, 0]), areas)
        spread = np.sqrt(rho * np.bincount(self.area, share**2 * (1 - gain), areas))
        added = known[:, None] + spread[:, None] * mirrored(rng, areas, draws)
        seen, variance = (np.bincount(self.area, share * one, areas).astype(float) for one in (gain, rho * share))
        return OwnEffects(seen, added.astype(np.float32), variance)
