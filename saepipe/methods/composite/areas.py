"""What is known of each area without its sample, as terms for the area-level model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from saepipe.inputs import Floats, Integers
from saepipe.models.area_level.shrinkage import AreaTerms

_FARTHEST = 3.0  # standard deviations: no area's prediction rests on a far extrapolation
_VAGUE = 0.01  # the precision of a coefficient of which nothing is known


@dataclass(frozen=True)
class AreaFacts:
    """For every area, of the census or of the survey."""

    means: Floats  # (areas, p) of the model's columns
    households: Floats  # (areas,) NaN where unknown
    regions: tuple[Integers, ...]  # for each level that holds whole areas, the area's group or -1
    has_context: bool  # whether an area's means and size may matter beyond its units' own covariates


def area_terms(facts: AreaFacts, coefficients: Floats, within_information: Floats | None, absent: float) -> AreaTerms:
    """`within_information` (p, p) is given for the centre, whose tilts hold the error of the index's coefficients."""
    households = np.where(facts.households > 0, facts.households, np.nanmedian(facts.households))
    fixed, precision = np.ones((len(households), 1)), np.array([[_VAGUE]])
    if within_information is not None:
        size = np.sqrt((facts.means**2).mean(axis=0))
        size = np.where(size > 0, size, 1)
        fixed = np.column_stack([fixed, (facts.means - facts.means.mean(axis=0)) / size])
        precision = linalg.block_diag(
            precision, within_information / np.outer(size, size) + _VAGUE**2 * np.eye(len(size))
        )
    context = [np.column_stack([facts.means, np.log(households)]), (facts.means @ coefficients)[:, None]]
    shrunken = [_standardised(block) for block in context] if facts.has_context else []
    smallness = np.minimum(np.median(households) / households, _FARTHEST**2)
    return AreaTerms(
        fixed,
        precision,
        tuple(block for block in shrunken if block.size),
        tuple(_membership(group) for group in facts.regions),
        smallness if np.ptp(np.log(households)) > np.log(2) else None,
        absent,
        always_differ=within_information is not None,
    )


def with_centres(terms: AreaTerms, centres: Floats) -> AreaTerms:
    """Richer areas may differ in shape too, as where a minimum wage holds the lowest incomes."""
    return replace(terms, shrunken=(*terms.shrunken, (centres - centres.mean()) / (centres.std() or 1)))


def _standardised(columns: Floats) -> Floats:
    """The columns that vary, scaled so that their variances add up to 1."""
    spread = columns.std(axis=0)
    varies = spread > 1e-9 * np.abs(columns).max(axis=0)
    scores = (columns[:, varies] - columns[:, varies].mean(axis=0)) / spread[varies]
    return np.clip(scores, -_FARTHEST, _FARTHEST) / np.sqrt(max(varies.sum(), 1))


def _membership(group: Integers) -> sparse.csr_array:
    (inside,) = np.nonzero(group >= 0)
    return sparse.csr_array((np.ones(len(inside)), (inside, group[inside])), shape=(len(group), group.max() + 1))
