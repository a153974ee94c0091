"""Section 3: what is known of each area without its sample, as the terms of equation 10."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from saepipe.arrays import Floats, Integers
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.models.area_level.shrinkage import AreaTerms


@dataclass(frozen=True)
class AreaFacts:
    """For every area, of the census or of the survey."""

    means: Floats  # (areas, p) of the model's columns
    households: Floats  # (areas,) NaN where unknown
    regions: dict[int, Integers]  # by the place of each level that holds whole areas, the area's group or -1
    has_context: bool  # whether an area's means and size may matter beyond its units' own covariates


def shape_terms(facts: AreaFacts, coefficients: Floats, is_log: bool) -> AreaTerms:
    """Equation 10: the terms that every shape has. Where the textbook scale fits, the textbook model may."""
    households = np.where(facts.households > 0, facts.households, np.nanmedian(facts.households))
    context = [np.column_stack([facts.means, np.log(households)]), (facts.means @ coefficients)[:, None]]
    shrunken = [_standardised(block) for block in context] if facts.has_context else []
    smallness = np.minimum(np.median(households) / households, C.farthest_area**2)
    at_zero = C.prior_mass_at_zero if is_log else 0.0
    return AreaTerms(
        np.ones((len(households), 1)),
        np.array([[C.vague_precision]]),
        tuple(block for block in shrunken if block.size),
        tuple(facts.regions.values()),
        smallness if np.ptp(np.log(households)) > np.log(2) else None,
        (at_zero, C.prior_mass_at_zero, at_zero),  # small areas' variance is hard to tell from sampling error
    )


def for_centre(terms: AreaTerms, means: Floats, information: Floats) -> AreaTerms:
    """Equation 10: the centres hold the error of the index's coefficients, which have this `information` (p, p)."""
    size = np.sqrt((means**2).mean(axis=0))
    size = np.where(size > 0, size, 1)
    precision = information / np.outer(size, size) + C.vague_precision**2 * np.eye(len(size))
    return replace(
        terms,
        fixed=np.column_stack([terms.fixed, (means - means.mean(axis=0)) / size]),
        precision=linalg.block_diag(terms.precision, precision),
        mass_at_zero=(0.0, *terms.mass_at_zero[1:]),
    )


def with_centres(terms: AreaTerms, centres: Floats) -> AreaTerms:
    """Equation 10: richer areas may differ in shape too, as where a minimum wage holds the lowest incomes."""
    return replace(terms, shrunken=(*terms.shrunken, ((centres - centres.mean()) / (centres.std() or 1))[:, None]))


def _standardised(columns: Floats) -> Floats:
    """The columns that vary, scaled so that their variances add up to 1."""
    spread = columns.std(axis=0)
    varies = spread > 1e-9 * np.abs(columns).max(axis=0)
    scores = (columns[:, varies] - columns[:, varies].mean(axis=0)) / spread[varies]
    return np.clip(scores, -C.farthest_area, C.farthest_area) / np.sqrt(max(varies.sum(), 1))
