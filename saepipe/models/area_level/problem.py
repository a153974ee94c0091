"""What the area-level model is given."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from saepipe.arrays import Floats, GroupSums, Integers
from saepipe.errors import InputError
from saepipe.models.area_level.neighbours import Neighbourhood
from saepipe.wording import listed, phrase

FEWEST_AREAS = 3


class Unfittable(InputError):
    """These direct estimates cannot give a model. Those of another indicator still may."""


class Criterion(StrEnum):
    """How the variances of the effects are fitted."""

    INTEGRATED = "auto"
    REML = "reml"
    ML = "ml"


@dataclass(frozen=True)
class AreaObservations:
    """One indicator's direct estimates. Each array is (D, T), with NaN for what is not known."""

    estimate: Floats
    variance: Floats
    rows: Floats | None = None  # the sample's size
    effective_rows: Floats | None = None  # Kish's, for unequal weights
    clusters: Floats | None = None
    # The expected ratio of `variance` to the true one, which is below 1 for a domain of few clusters.
    retained: Floats | None = None
    correlation: Floats | None = None  # (D, T, T), of the sampling errors; None: independent
    is_rate: bool = False  # lies within 0 and 1
    # Where an estimate stands in for a withheld one, the variance of their difference; elsewhere NaN.
    unseen: Floats | None = None

    @property
    def is_sampled(self) -> np.ndarray:
        return np.isfinite(self.estimate)

    @property
    def is_direct(self) -> np.ndarray:
        """Sampled, with an estimate that is the area's own."""
        return self.is_sampled if self.unseen is None else self.is_sampled & np.isnan(self.unseen)

    @property
    def size(self) -> Floats | None:
        """The best measure of the sample's size that there is."""
        return next((one for one in (self.effective_rows, self.rows, self.clusters) if one is not None), None)


@dataclass(frozen=True)
class AreaCovariates:
    x: Floats  # (D, T, p)
    names: tuple[str, ...]
    fixed: int  # the first columns are always in the model, and the others are candidates

    def check_identified(self, is_sampled: np.ndarray) -> None:
        """The fixed columns must be independent among the sampled areas, and leave two of those for the variance."""
        between = self.fixed - (is_sampled.shape[1] - 1)  # a further period's constant is measured within the areas
        if (areas := int(is_sampled.any(axis=1).sum())) < (needed := max(between + 2, FEWEST_AREAS)):
            message = phrase(
                "The area-level model has more terms than its sampled areas can support: it needs direct estimates "
                "that are not withheld for {needed:,} areas, and has them for {areas:,}. Use fewer terms in "
                "area_model.formula, or areas with larger samples.",
                needed=needed,
                areas=areas,
            )
            raise Unfittable(message)
        x = self.x[is_sampled][:, : self.fixed]
        x = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
        if (np.abs(np.diagonal(np.linalg.qr(x, mode="r"))) < 1e-7).any():
            triangle, order = linalg.qr(x * 0.999 ** np.arange(x.shape[1]), mode="r", pivoting=True)
            spare = order[np.abs(triangle.diagonal()) < 1e-7]
            names = tuple(self.names[column] for column in sorted(spare))
            message = phrase(
                "In the areas that have a direct estimate, these columns of area_model.formula are constant, or follow "
                "from the others: {columns}. Remove their terms, or merge a category that has no sampled area.",
                columns=listed(names or self.names[self.fixed - 1 : self.fixed]),
            )
            raise Unfittable(message)


@dataclass(frozen=True)
class AreaStructure:
    """What ties the areas' effects to each other."""

    # Nested groupings, the finest first. Each gives every area's group, numbered from 0 without gaps.
    regions: tuple[Integers, ...] = ()
    neighbourhood: Neighbourhood | None = None  # takes the place of `regions`
    times: Floats | None = None  # (T,) increasing, in steps of about 1; None: evenly spaced
    units: Floats | None = None  # (D,) how many units the samples were drawn from

    @cached_property
    def steps(self) -> list[tuple[Integers, GroupSums]]:
        """For each grouping: the group of each member of the one below, and the sums that lead there."""
        parents = [*self.regions[:1]]
        for finer, group in pairwise(self.regions):
            parents.append(np.zeros(finer.max() + 1, int))
            parents[-1][finer] = group
        return [(parent, GroupSums(parent, int(parent.max()) + 1)) for parent in parents]
