"""No estimate stays `ok` if a warning says that it, or its error, may be wrong."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from saepipe.catalogue.indicators import MEAN, indicator_kind
from saepipe.catalogue.methods import COMPOSITE, DIRECT_EL, DIRECT_LOGNORMAL, EB, FH, HB, MethodKind
from saepipe.catalogue.notices import Code, Notice
from saepipe.diagnostics.record import Comparison
from saepipe.estimates.flags import CAUTION, OK
from saepipe.inputs import AREA, TOTAL

_LEVEL, _METHOD, _INDICATOR = pl.col("level"), pl.col("method"), pl.col("indicator")


def _of(*methods: MethodKind) -> pl.Expr:
    return _METHOD.is_in([one.name for method in methods for one in (method, method.benchmarked)])


# The rows that a warning concerns. A notice may narrow them to some areas or indicators.
CONCERNED = {
    Code.COVARIATE_SHIFT: _of(COMPOSITE, EB, HB),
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


def cautioned(estimates: pl.DataFrame, notices: Iterable[Notice], comparisons: Sequence[Comparison]) -> pl.DataFrame:
    """One period's `estimates`. A count is judged as its rate."""
    rates = {
        name: (kind.rate or kind).name for name in estimates["indicator"].unique() for kind in [indicator_kind(name)]
    }
    is_doubted = pl.any_horizontal(False, *_doubted(notices, comparisons, _INDICATOR.replace(rates)))
    return estimates.with_columns(flag=pl.when(is_doubted, flag=OK).then(pl.lit(CAUTION)).otherwise("flag"))


def _doubted(notices: Iterable[Notice], comparisons: Sequence[Comparison], indicator: pl.Expr) -> Iterator[pl.Expr]:
    for notice in notices:
        if notice.code in CONCERNED:
            in_areas = (_LEVEL == AREA) & pl.col("area").is_in(notice.areas) if notice.areas else True
            yield (
                CONCERNED[notice.code] & in_areas & (indicator.is_in(notice.indicators) if notice.indicators else True)
            )
        elif notice.code is Code.MODEL_VS_DIRECT and not comparisons:  # published estimates are compared as a whole
            yield (FH.name == _METHOD) & (_LEVEL == TOTAL)
    failed = [
        "\t".join((one["method"], one["indicator"], one["level"], one["area"])) for one in comparisons if one["failed"]
    ]
    if failed:
        yield pl.concat_str(_METHOD, indicator, _LEVEL, "area", separator="\t").is_in(failed)
