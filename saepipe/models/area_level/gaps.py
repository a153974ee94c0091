"""Stand-ins for the poverty gaps that are withheld, made from figures that are not.

A gap is withheld where one or two sampled rows are poor. Those are the less poor areas, so a model of the others alone
would be too high. Their poverty rates are not withheld, and a gap is the rate times the depth of poverty.
The same holds for a category's share, where the rate is the share of a ratio's denominator.
"""

from dataclasses import replace

import numpy as np

from saepipe.inputs import Floats
from saepipe.models.area_level.problem import FEWEST_AREAS, AreaObservations, Unfittable
from saepipe.wording import phrase

_LARGEST_ELASTICITY = 0.5  # of the depth to the rate. Poorer areas have deeper poverty, or the same


def with_stand_ins(gaps: AreaObservations, rates: AreaObservations) -> AreaObservations:
    """Where only the rate is given, the gap is the one that the other areas have at such a rate."""
    is_stand_in = rates.is_sampled & ~gaps.is_sampled
    known = gaps.is_sampled & (rates.estimate > 0)
    if known.sum() < FEWEST_AREAS:
        if (rates.estimate[is_stand_in] > 0).any():
            message = phrase(
                "The direct estimates are withheld in nearly all areas whose sample has any of the people "
                "concerned. Use larger areas, or fewer poverty lines or ratios."
            )
            raise Unfittable(message)
        return gaps
    assert gaps.size is not None
    size, depth = gaps.size[known], _depths(gaps.estimate, rates.estimate, gaps.size, known)
    from_rate = depth**2 * rates.variance
    explained = size @ from_rate[known]
    # The rest of a gap's sampling variance comes from the incomes of the poor, which a stand-in does not have.
    rest = max(size @ gaps.variance[known] / explained - 1, 0) if explained > 0 else 0
    # The depth is estimated from the poor rows that remain, and all stand-ins share its error.
    poor = rates.estimate * gaps.size
    shared = 1 + poor[is_stand_in].sum() / poor[known].sum()
    stand_ins = np.minimum(depth * rates.estimate, 1 if gaps.is_rate else np.inf)
    return replace(
        gaps,
        estimate=np.where(is_stand_in, stand_ins, gaps.estimate),
        variance=np.where(is_stand_in, (1 + rest) * from_rate, gaps.variance),
        unseen=np.where(is_stand_in, shared * rest * from_rate, np.nan),
    )


def _depths(gap: Floats, rate: Floats, size: Floats, known: np.ndarray) -> Floats:
    """A power of the rate, fitted to the `known` areas, each weighted by its poor rows."""
    poor, depth, logs = (rate * size)[known], gap[known] / rate[known], np.log(rate[known])
    centred, mean = logs - np.average(logs, weights=poor), np.average(depth, weights=poor)
    slope = poor @ (centred * depth) / (poor @ centred**2 + 1e-9)
    power = rate ** np.clip(slope / mean, 0, _LARGEST_ELASTICITY)
    return mean * power / np.average(power[known], weights=poor)
