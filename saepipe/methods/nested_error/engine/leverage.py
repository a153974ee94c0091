"""How far the census's rows lie from the survey's. The prior, and a warning, depend on it."""

from dataclasses import dataclass

import numpy as np

from saepipe.arrays import Floats, slices
from saepipe.census.shard_rows import ShardPlan, ShardRows
from saepipe.inputs import Shard

Roots = tuple[Floats, Floats]  # square roots of `(X'X)^-1` and of `L`
_BLOCK_VALUES = 1 << 16  # so that temporary arrays stay in the cache


@dataclass(frozen=True)
class Leverages:
    leverage: float  # the largest x'(X'X)^-1 x among the units to predict
    farthest: Floats  # (p,) that unit's covariates: household data, to be shown nowhere
    area_leverage: float  # the largest x'Lx in an unsampled site, with L the limit of Var(b) / tau2


def of_shard(shard: Shard, plan: ShardPlan, roots: Roots, is_unsampled: np.ndarray, columns: Floats) -> Leverages:
    """The last two are by site. `columns` (sites, q) are the model's last, which the census's rows lack."""
    rows = ShardRows(shard, plan)
    site, is_predicted = plan.cell_site[rows.cell], rows.people > 0
    x = np.c_[rows.x, columns[site]] if columns.size else rows.x
    unit = _leverages(x, roots[0]) * is_predicted
    area_leverage = _leverages(x, roots[1]).max(initial=0, where=is_predicted & is_unsampled[site])
    return Leverages(unit.max(), x[unit.argmax()].copy(), area_leverage)


def _leverages(x: Floats, root: Floats) -> Floats:
    leverages = np.empty(len(x))
    for block in slices(len(x), _BLOCK_VALUES // len(root)):
        scores = root.T @ x[block].T
        leverages[block] = np.einsum("pn,pn->n", scores, scores)
    return leverages
