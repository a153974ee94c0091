"""The composite estimator's area-level model of one shape, for all periods together.

An area's own effect, and its regions', partly last and partly follow an AR(1). What the census says of an area has the
same effect in every period. The constant, and the error of the index's coefficients, are each period's own.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from saepipe.inputs import Floats, Integers
from saepipe.methods.composite.fit import Measured
from saepipe.models.area_level.effects import WorkingData
from saepipe.models.area_level.problem import AreaStructure
from saepipe.models.area_level.shrinkage import AreaTerms
from saepipe.models.periods.persistence import Persistence


def fit_periods(periods: Sequence[Measured], correlation: Floats, times: Floats) -> Persistence:
    """For the first areas, whose sampling errors have the `correlation` (areas, T, T)."""
    areas, eye = len(correlation), np.eye(len(periods))
    values, noise = (np.column_stack([getattr(one, name)[:areas] for one in periods]) for name in ("values", "noise"))
    is_sampled = np.isfinite(noise)
    spread = np.sqrt(np.where(is_sampled, noise, 0))
    own = np.mean([one.regression.variances[:areas].mean(axis=1) for one in periods], axis=0, dtype=float)
    data = WorkingData(
        np.where(is_sampled, values, 0),
        is_sampled,
        spread[:, :, None] * correlation * spread[:, None],
        np.zeros(values.shape),
        own / np.median(own),
    )

    first = periods[0].terms
    memberships = [one[:areas] for one in first.regions]
    chain = _nested([one.argmax(axis=1) for one in memberships])
    # The blocks' variances are those that the periods gave alone. A level that crosses the others is such a block.
    spreads = np.sqrt(np.mean([one.regression.spreads**2 for one in periods], axis=0))
    blocks = [block[:areas] * size for block, size in zip(first.shrunken, spreads, strict=False)]
    of_regions = enumerate(zip(memberships, spreads[len(first.shrunken) :], strict=True))
    blocks += [one.toarray() * size for place, (one, size) in of_regions if place not in chain]
    columns = [_whitened(one.terms)[:areas, None] * eye[:, [place]] for place, one in enumerate(periods)]
    x = np.dstack([*columns, *(np.repeat(block[:, None], len(periods), axis=1) for block in blocks)])
    structure = AreaStructure(tuple(chain.values()), times=times)
    return Persistence.fit(data, x, np.ones(x.shape[2]), structure, periods[0].scale ** 2)


def _whitened(terms: AreaTerms) -> Floats:
    """The fixed terms, mixed so that their coefficients have a standard normal prior."""
    return solve_triangular(np.linalg.cholesky(terms.precision), terms.fixed.T, lower=True).T


def _nested(groupings: Sequence[Integers]) -> dict[int, Integers]:
    """By their places: the finest grouping, and those that each hold the one before."""
    chain: dict[int, Integers] = {}
    for place, group in sorted(enumerate(groupings), key=lambda one: -one[1].max()):
        finer = next(reversed(chain.values()), group)
        if len(np.unique(finer * (group.max() + 1) + group)) == finer.max() + 1:
            chain[place] = group
    return chain
