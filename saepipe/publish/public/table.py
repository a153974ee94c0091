"""A release's table: one method's rounded values, without those that are suppressed or withheld."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from saepipe.estimates.columns import TYPES, key_without, with_numbers
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.rounding import significant
from saepipe.estimates.sharing import Shared
from saepipe.inputs import AREA
from saepipe.publish.edition import Edition, periods_of, shown_estimates, without_suppressed
from saepipe.spreadsheets import without_apostrophes

KEY = key_without("method")
COLUMNS = {
    **dict.fromkeys((*KEY, "name"), pl.String),
    **dict.fromkeys(("estimate", "se", "lower", "upper"), pl.Float64),
    "flag": pl.String,
}


def public_table(run: Outputs, method: str) -> pl.DataFrame:
    rows = without_suppressed(shown_estimates(run).filter(method=method))
    return with_numbers(rows, {"se": significant(rows["mse"].sqrt().to_numpy())}).select(list(COLUMNS))


def read_table(content: bytes) -> pl.DataFrame:
    """An earlier version's estimates.csv. A column of the key that it lacks is empty."""
    rows = without_apostrophes(pl.read_csv(content, infer_schema=False))
    return _in_columns(rows, COLUMNS)


def _in_columns(rows: pl.DataFrame, types: Mapping[str, Any]) -> pl.DataFrame:
    return rows.select((pl.col(name) if name in rows else pl.lit(None)).cast(types[name]).alias(name) for name in types)


def with_one_period(table: pl.DataFrame, period: str, published: pl.DataFrame) -> pl.DataFrame:
    """The `published` rows, with that period's taken from `table`, in the order of time."""
    own, earlier = periods_of(table), periods_of(published)
    order = list(earlier)
    if period not in earlier:
        later = [name for name in own[own.index(period) :] if name in earlier]
        order.insert(earlier.index(later[0]) if later else len(earlier), period)
    return pl.concat((table if name == period else published).filter(period=name) for name in order)


@dataclass(frozen=True)
class Version:
    """One version of a release."""

    record: Mapping[str, Any]  # release.json, without the files' checksums
    table: pl.DataFrame
    revisions: pl.DataFrame | None  # as `revisions.between` gives them; None in the first version
    manifest: Mapping[str, Any]  # the run's, for labels and settings. It is internal

    @cached_property
    def edition(self) -> Edition:
        """Of a run that holds nothing but the table."""
        rows = self.table.with_columns(method=pl.lit(self.record["method"]), withheld=pl.col("flag") == "withheld")
        names = dict(rows.filter(level=AREA).select("area", "name").drop_nulls().iter_rows())
        return Edition(Shared(_in_columns(rows, TYPES | {"se": pl.Float64}), {}, dict(self.manifest), area_names=names))
