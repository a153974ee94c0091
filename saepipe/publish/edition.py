"""A run's estimates as they may be shown. Every output for people starts here, so all see rounded values."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import polars as pl

from saepipe.catalogue.methods import COMPOSITE, by_preference
from saepipe.derived.changes import pairs_of
from saepipe.estimates.columns import IS_DIRECT, MEASURE, PLACE, VALUES, is_measure
from saepipe.estimates.derived_tables import CHANGES, DERIVED_TABLES, DerivedTable
from saepipe.estimates.headline import headline_measure, ranked_methods
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.rounding import with_both_ends
from saepipe.estimates.sharing import Shared, shared
from saepipe.inputs import AREA, TOTAL
from saepipe.publish.measures import Measure, measures_in
from saepipe.publish.names import Names
from saepipe.wording import ENGLISH, listing, phrase

FLAGS = ("ok", "caution", "suppress", "withheld")


class Series:
    """A long table of one period, to be read one measure and method at a time."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self.rows = rows
        self._parts = rows.partition_by(*MEASURE, "method", as_dict=True)

    def of(self, measure: Measure, method: str) -> pl.DataFrame:
        """It has no rows if the method does not give that measure."""
        return self._parts.get((*measure.key, method), self.rows.clear())

    def aligned(self, places: pl.DataFrame, measure: Measure, method: str) -> pl.DataFrame:
        """Row for row with `places`, and empty where the method has none."""
        return places.select(PLACE).join(self.of(measure, method), on=PLACE, how="left", maintain_order="left")


class Derived(Series):
    """A derived table's rows of one period."""

    def __init__(self, table: DerivedTable, rows: pl.DataFrame, start: str | None = None) -> None:
        super().__init__(rows)
        self.table = table
        self.start = start  # the period that changes are from


class Edition(Series):
    """One period of a run, by default the latest. `rows` are those of `shown_estimates`."""

    def __init__(self, result: Outputs, period: str | None = None, latest: "Edition | None" = None) -> None:
        """The other periods come from `by_period`, and take what the `latest` has worked out."""
        self.run, self.config, self.names = shared(result), result.manifest["config"], Names.of(result.manifest)
        self._estimates: pl.DataFrame = latest._estimates if latest else shown_estimates(self.run)
        self._changes: pl.DataFrame = latest._changes if latest else shown_changes(self.run)
        self.periods = periods_of(self._estimates)
        self.period: str | None = period or self._estimates["period"][-1]
        super().__init__(self._estimates.filter(pl.col("period").eq_missing(self.period)))
        self.levels: list[str] = self.rows["level"].unique(maintain_order=True).to_list()
        self.methods = by_preference(self.rows["method"].unique())
        self.measures = [
            replace(one, methods=ranked_methods(self.rows.filter(is_measure(one.key)), self.run.comparisons))
            for one in measures_in(self.rows, "estimate", self.config, self.names.variables)
        ]
        if latest:  # so that a series reads evenly
            self.measures = [replace(one, decimals=latest.like(one, self).decimals) for one in self.measures]

    @cached_property
    def by_period(self) -> list["Edition"]:
        return [Edition(self.run, period, self) for period in self.periods[:-1]] + [self]

    def like(self, measure: Measure, other: "Edition") -> Measure:
        """This period's counterpart of a measure of `other`. A line that is a share of the median differs."""
        theirs, ours = ([one for one in own.measures if one.indicator == measure.indicator] for own in (other, self))
        return ours[theirs.index(measure)] if len(ours) == len(theirs) else measure

    @cached_property
    def changes(self) -> dict[str, Derived]:
        """Those that end in this period, by the period that they start from. The nearest is first."""
        pairs = ((self.periods[start], self.periods[end]) for start, end in pairs_of(len(self.periods)))
        return {
            start: Derived(CHANGES, self._changes.filter(pl.col("from") == start, to=end), start)
            for start, end in pairs
            if end == self.period
        }

    @cached_property
    def derived(self) -> list[Derived]:
        """Those that are for people, and have rows."""
        tables = (table for table in DERIVED_TABLES if table.shown and table is not CHANGES)
        is_own = pl.col("period").eq_missing(self.period)
        found = [Derived(table, self.run.derived_table(table).filter(is_own)) for table in tables]
        return [one for one in (*found, *self.changes.values()) if one.rows.height]

    @property
    def language(self) -> str:
        return self.config.get("report", {}).get("language", ENGLISH)

    @property
    def title(self) -> str:
        areas = listing(map(self.names.variable, self.names.area))
        return self.config.get("report", {}).get("title") or phrase("Small-area estimates by {areas}", areas=areas)

    @cached_property
    def main_measure(self) -> Measure:
        key = headline_measure(self.rows)
        return next(measure for measure in self.measures if measure.key == key)

    def series(self) -> Iterator[tuple[Measure, str]]:
        return ((measure, method) for measure in self.measures for method in measure.methods)

    @cached_property
    def places(self) -> dict[str, pl.DataFrame]:
        """By level, a row for each area or group. `population` is empty if unknown, or if all its rows are withheld."""
        people = pl.col("population")
        moved = people.filter(pl.col("method") == COMPOSITE.name).max()  # it may have moved people
        # Direct rows skip unsampled areas, so the model's rows give the order.
        places = (
            self.rows.sort(IS_DIRECT, maintain_order=True)
            .group_by(PLACE, maintain_order=True)
            .agg(pl.first("name"), pl.max("n_survey", "n_census"), population=pl.coalesce(moved, people.max()))
        )
        return defaultdict(places.clear, {level: places.filter(level=level) for level in self.levels})

    def count(self, column: str) -> int:
        """All of `n_survey` or `n_census`, also where the methods give no total. 0 if they are not known."""
        return int(self.places[TOTAL if TOTAL in self.levels else AREA][column].sum())

    def sampled_areas(self) -> int:
        """Published estimates may come without sample sizes."""
        is_sampled = (pl.col("n_survey") > 0).fill_null(IS_DIRECT)
        return self.rows.filter(is_sampled, level=AREA)["area"].n_unique()

    def printed(self, level: str, measure: Measure, method: str) -> pl.DataFrame:
        """Row for row with the level's places, as a table for people has them."""
        return without_suppressed(self.aligned(self.places[level], measure, method))

    def total(self, measure: Measure, method: str) -> pl.DataFrame:
        """As `printed`: one row, of nulls if the method gives no total."""
        rows = without_suppressed(self.of(measure, method).filter(level=TOTAL))
        return rows if rows.height else rows.clear(1)

    def flag_counts(self, measure: Measure, method: str) -> dict[str, int]:
        flags = self.of(measure, method).filter(level=AREA)["flag"]
        return {flag: int((flags == flag).sum()) for flag in FLAGS}


def periods_of(table: pl.DataFrame) -> list[str]:
    return table["period"].drop_nulls().unique(maintain_order=True).to_list()


def without_suppressed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(pl.when(pl.col("flag") != "suppress").then(pl.col(name)).alias(name) for name in VALUES)


def shown_estimates(result: Outputs) -> pl.DataFrame:
    """The long table with a `name` column. Withheld rows have no values, and the flag `withheld`."""
    hidden, names = pl.col("withheld"), Names.of(result.manifest)
    by_level = {level: names.groups(level) for level in result.estimates["level"].unique()} | {AREA: result.area_names}
    for level in filter(names.is_breakdown, by_level):
        by_level[level] = names.parts(level, result.estimates.filter(level=level)["area"].unique(), result.area_names)
    name = pl.coalesce(
        pl.when(pl.col("level") == level).then(pl.col("area").replace_strict(own, default=None, return_dtype=pl.String))
        for level, own in by_level.items()
    )
    return shared(result).estimates.with_columns(
        flag=pl.when(hidden).then(pl.lit("withheld")).otherwise(pl.col("flag").cast(pl.String)),
        population=pl.when(~hidden).then("population"),
        name=name,
    )


def shown_changes(run: Shared) -> pl.DataFrame:
    """Blank where either estimate is suppressed, because the other one plus the change would give it back."""
    if (changes := run.changes).is_empty():
        return changes
    is_shown = pl.all_horizontal(pl.col("flag", "earlier_flag") != "suppress")
    rows = with_both_ends(changes, run.estimates, "flag")
    return rows.with_columns(pl.when(is_shown).then(name).alias(name) for name in CHANGES.values)[changes.columns]
