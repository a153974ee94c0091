"""No estimate stays `ok` if a warning says that it, or its error, may be wrong."""

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import MEAN, indicator_kind
from saepipe.catalogue.methods import COMPOSITE, DIRECT_EL, DIRECT_LOGNORMAL, EB, FH, HB, MethodKind
from saepipe.catalogue.notices import Code, Notice
from saepipe.estimates.flags import CAUTION, OK
from saepipe.inputs import AREA

_LEVEL, _METHOD, _INDICATOR = pl.col("level"), pl.col("method"), pl.col("indicator")
_HARMLESS_MOVE = 0.05  # of a group's people


def _of(*methods: MethodKind) -> pl.Expr:
    return _METHOD.is_in([one.name for method in methods for one in (method, method.benchmarked)])


# The rows that a warning concerns. A notice may narrow them to some areas or indicators.
_CONCERNED = {
    Code.COVARIATE_SHIFT: _of(EB, HB),
    Code.NON_NORMAL_ERRORS: _of(EB, HB),
    Code.EXTREME_CENSUS_VALUE: _of(EB, HB),
    Code.JACKKNIFE_ADJUSTED: _of(EB),
    Code.PRIOR_DOMINATES: _of(HB),
    Code.POOR_CONVERGENCE: _of(HB),
    Code.NO_POSTERIOR_MEAN: _of(HB) & (MEAN.name == _INDICATOR),
    Code.FEW_DIRECT_ESTIMATES: _of(FH),
    Code.OUTLYING_AREA: _of(FH),
    Code.SPATIAL_CORRELATION: _of(FH) & (_LEVEL != AREA),
    Code.UNEQUAL_WEIGHTS: _of(DIRECT_LOGNORMAL, DIRECT_EL),
}


def cautioned(estimates: pl.DataFrame, notices: Iterable[Notice], model: Mapping[str, Any]) -> pl.DataFrame:
    """One period's `estimates`, `notices`, and records of the methods."""
    names = estimates["indicator"].unique()
    # Other methods count the people whom the census had in a group, and composite may have found that they moved.
    today = pl.col("population").filter(_of(COMPOSITE)).first().over("level", "area")
    is_count = _INDICATOR.is_in([name for name in names if indicator_kind(name, names).rate])
    is_doubted = is_count & ((pl.col("population") / today - 1).abs() > _HARMLESS_MOVE).fill_null(False)
    for notice in (notice for notice in notices if notice.code in _CONCERNED):
        rows = _CONCERNED[notice.code]
        if notice.code is Code.COVARIATE_SHIFT and not model.get(COMPOSITE.name, {}).get("drift"):
            rows |= _of(COMPOSITE)  # it took the census as it is
        if notice.areas:
            rows &= (_LEVEL == AREA) & pl.col("area").is_in(notice.areas)
        if notice.indicators:  # a count is judged as its rate
            kinds = (indicator_kind(name, notice.indicators) for name in names)
            rows &= _INDICATOR.is_in([kind.name for kind in kinds if (kind.rate or kind).name in notice.indicators])
        is_doubted |= rows
    return estimates.with_columns(flag=pl.when(is_doubted, flag=OK).then(pl.lit(CAUTION)).otherwise("flag"))
