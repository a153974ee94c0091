"""What moved between two versions of a release. It comes from their public tables alone, so it reveals no more."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from saepipe.estimates.columns import lines_only_in
from saepipe.estimates.sharing import with_shared_lines
from saepipe.inputs import AREA, TOTAL
from saepipe.publish.edition import periods_of
from saepipe.publish.public.table import KEY, Version
from saepipe.wording import listing, phrase, plural

COLUMNS = (*KEY, "before", "after")

_LARGEST = 5
_BEFORE, _AFTER = pl.col("before"), pl.col("after")


def between(old: pl.DataFrame, new: pl.DataFrame, has_relative_lines: bool) -> pl.DataFrame:
    """The estimates of the periods in `old` that differ in `new`. One that is not published is empty."""
    old = _with_new_lines(old, new) if has_relative_lines else old
    rows = new.join(old.select("period").unique(), on="period", how="semi", nulls_equal=True, maintain_order="left")
    rows, old = rows.select(*KEY, after="estimate"), old.select(*KEY, "lower", "upper", before="estimate")
    rows = rows.join(old, on=KEY, how="full", coalesce=True, nulls_equal=True, maintain_order="left_right")
    return rows.filter(_BEFORE.ne_missing(_AFTER)).select(*COLUMNS, is_outside=~_AFTER.is_between("lower", "upper"))


def _with_new_lines(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """A share of the median is revised with the estimates. Lines that only one version has are matched in order."""
    parts = []
    for (period,), before in old.partition_by("period", as_dict=True).items():
        after = new.filter(pl.col("period").eq_missing(period))
        lines = zip(lines_only_in(before, after), lines_only_in(after, before), strict=False)
        parts.append(with_shared_lines(before, dict(lines)))
    return pl.concat(parts)


def counts(revisions: pl.DataFrame) -> dict[str, Any]:
    """For release.json."""
    return revisions.select(
        revised=(_BEFORE.is_not_null() & _AFTER.is_not_null()).sum(),
        outside_interval=pl.col("is_outside").sum(),
        added=_BEFORE.is_null().sum(),
        removed=_AFTER.is_null().sum(),
    ).row(0, named=True) | {"periods": periods_of(revisions)}


def summary(version: Version) -> Iterator[str]:
    """In sentences, for the report, the workbook and the terminal."""
    record, moved = version.record, version.record["revisions"]
    if record["new_periods"]:
        yield phrase("This version adds {periods}.", periods=listing(record["new_periods"]))
    if kept := record["kept_periods"]:
        yield phrase("The estimates for {periods} stay as they were published.", periods=listing(kept))
    if record["history"][-1]["method"] != record["method"]:
        yield phrase("The method of estimation has changed.")
    if not (moved["revised"] or moved["added"] or moved["removed"]):
        yield phrase("No published estimate has changed.")
    if moved["revised"]:
        yield plural("{count:,} estimate was revised.", "{count:,} estimates were revised.", moved["revised"])
    if moved["revised"] and not moved["outside_interval"]:
        yield phrase("None has left the interval that was published with it.")
    elif moved["revised"]:
        yield plural(
            "{count:,} is now outside the interval that was published with it.",
            "{count:,} are now outside the intervals that were published with them.",
            moved["outside_interval"],
        )
    if moved["added"]:
        yield plural("{count:,} estimate was added.", "{count:,} estimates were added.", moved["added"])
    if moved["removed"]:
        yield plural("{count:,} is no longer published.", "{count:,} are no longer published.", moved["removed"])
    if moved["periods"]:
        yield phrase("The changes concern {periods}.", periods=listing(moved["periods"]))


def largest(version: Version) -> list[dict[str, Any]]:
    """Of the main indicator: each period's total, and the areas that moved most, as text."""
    assert version.revisions is not None
    totals, areas, latest = list[dict[str, Any]](), list[dict[str, Any]](), version.edition
    for edition in latest.by_period:
        measure = edition.like(latest.main_measure, latest)
        for level, found in ((TOTAL, totals), (AREA, areas)):
            rows = edition.of(measure, version.record["method"]).filter(level=level)
            rows = rows.join(version.revisions, on=KEY, nulls_equal=True, maintain_order="left")
            found.extend(
                {
                    "place": phrase("Overall") if level == TOTAL else row["name"] or row["area"],
                    "period": edition.period,
                    "measure": measure.title,
                    "before": measure.format(row["before"]),
                    "after": measure.format(row["after"]),
                    "size": abs(row["after"] - row["before"]),
                }
                for row in rows.drop_nulls(["before", "after"]).iter_rows(named=True)
            )
    return totals + sorted(areas, key=lambda row: -row["size"])[:_LARGEST]
