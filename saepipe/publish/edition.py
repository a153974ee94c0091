"""A run's estimates as they may be shown. Every output for people starts here, so all see rounded values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import BINARY, MEAN, MEDIAN, Unit, indicator_kind
from saepipe.catalogue.methods import COMPOSITE, by_preference
from saepipe.estimates.columns import IS_DIRECT, MEASURE, VALUES, MeasureKey
from saepipe.estimates.description import response_of
from saepipe.estimates.headline import headline_measure, ranked_methods
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.rounding import down, to_step, up
from saepipe.estimates.sharing import shared
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels
from saepipe.publish.names import Names
from saepipe.translations.language import Language, language_of
from saepipe.wording import ENGLISH, listing, phrase

FLAGS = ("ok", "caution", "suppress", "withheld")
FLAG_NUMBER = pl.col("flag").replace_strict(FLAGS, list(range(len(FLAGS))), default=None, return_dtype=pl.Int8)


@dataclass(frozen=True)
class Measure:
    """An indicator of one category and at one poverty line, or of none."""

    indicator: str
    category: str | None
    line: str | None
    title: str
    decimals: int

    @property
    def key(self) -> MeasureKey:
        return self.indicator, self.category, self.line

    def format(self, value: float | None) -> str:
        return labels.figure(value, self.indicator, self.decimals)

    def limits(self, lower: float | None, upper: float | None) -> tuple[str, str]:
        """Rounded outwards, so that no interval looks narrower than it is."""
        if lower is None or upper is None:
            return "-", "-"
        step = 10.0 ** -(self.decimals + 2 * labels.is_share(self.indicator))
        return self.format(float(to_step(lower, step, down))), self.format(float(to_step(upper, step, up)))


@dataclass(frozen=True)
class Edition:
    """`table` is the long table with a `name` column. Withheld rows have no figures, and the flag `withheld`.

    It is that of one period.
    """

    table: pl.DataFrame
    config: dict[str, Any]
    levels: tuple[str, ...]
    measures: tuple[Measure, ...]
    methods: tuple[str, ...]  # the main one first
    names: Names
    _series: dict[tuple[Any, ...], pl.DataFrame]
    periods: tuple[str, ...]  # all of the run's
    evaluation: pl.DataFrame

    @classmethod
    def of(cls, result: Outputs) -> "Edition":
        """Of the latest period."""
        return cls._of_period(result, shown_estimates(result), result.estimates["period"][-1])

    @classmethod
    def by_period(cls, result: Outputs) -> list["Edition"]:
        table = shown_estimates(result)
        return [cls._of_period(result, table, period) for period in table["period"].unique(maintain_order=True)]

    @classmethod
    def _of_period(cls, result: Outputs, whole: pl.DataFrame, period: str | None) -> "Edition":
        config, names = result.manifest["config"], Names.of(result.manifest)
        table = whole if period is None else whole.filter(period=period)
        return cls(
            table=table,
            config=config,
            levels=tuple(table["level"].unique(maintain_order=True)),
            measures=measures_in(table, "estimate", config, names.variables),
            methods=by_preference(table["method"].unique()),
            names=names,
            _series=table.partition_by("level", *MEASURE, "method", as_dict=True),
            evaluation=shared(result).comparisons,
            periods=tuple(whole["period"].drop_nulls().unique(maintain_order=True)),
        )

    @property
    def period(self) -> str | None:
        return self.table["period"][0]

    def like(self, measure: Measure, other: "Edition") -> Measure:
        """This period's counterpart of a measure of `other`. A line that is a share of the median differs."""
        theirs, ours = ([one for one in own.measures if one.indicator == measure.indicator] for own in (other, self))
        return ours[theirs.index(measure)] if len(ours) == len(theirs) else measure

    @property
    def language(self) -> Language:
        return language_of(self.config.get("report", {}).get("language", ENGLISH))

    @property
    def title(self) -> str:
        areas = listing(map(self.names.variable, self.names.area))
        return self.config.get("report", {}).get("title") or phrase("Small-area estimates by {areas}", areas=areas)

    @property
    def response(self) -> str:
        return self.names.variable(response_of(self.config["model"]["formula"]))

    @property
    def main_measure(self) -> Measure:
        key = headline_measure(self.table)
        return next(measure for measure in self.measures if measure.key == key)

    def main_method(self, measure: Measure) -> str:
        return self.methods_of(measure)[0]

    def methods_of(self, measure: Measure) -> list[str]:
        """The main one first."""
        parts = [rows for key, rows in self._series.items() if key[1:-1] == measure.key]
        return list(ranked_methods(pl.concat(parts), self.evaluation)) if parts else []

    def series(self, level: str, measure: Measure, method: str) -> pl.DataFrame:
        """The rows of one column of the wide table; none where the method does not give that measure."""
        return self._series.get((level, *measure.key, method), self.table.clear())

    def places(self, level: str) -> pl.DataFrame:
        """One row for each area or group: `area`, `name`, `n_survey` and `n_census`."""
        rows = self.table.filter(pl.col("level") == level)
        # Direct rows skip unsampled areas, so the model's rows give the order.
        rows = rows.sort(IS_DIRECT, maintain_order=True)
        return rows.group_by("area", maintain_order=True).agg(
            pl.col("name").first(), pl.col("n_survey", "n_census").max()
        )

    def population(self, level: str, places: pl.DataFrame) -> pl.Series:
        """Row for row with `places`. It is empty where it is not known, or where all the estimates are withheld."""
        rows = self.table.filter(~pl.col("withheld"), level=level)
        rows = rows.sort(pl.col("method") != COMPOSITE.name).unique("area", keep="first")  # it may have moved people
        return places.select("area").join(rows, on="area", how="left", maintain_order="left")["population"]

    def rows(self, count: str) -> int:
        """All of `n_survey` or `n_census`, also where the methods give no total. 0 if they are not known."""
        return int(self.places(TOTAL if TOTAL in self.levels else AREA)[count].sum())

    def sampled_areas(self) -> int:
        """Published estimates may come without sample sizes."""
        is_sampled = (pl.col("n_survey") > 0).fill_null(IS_DIRECT)
        return self.table.filter(pl.col("level") == AREA, is_sampled)["area"].n_unique()

    def aligned(self, places: pl.DataFrame, level: str, measure: Measure, method: str) -> pl.DataFrame:
        """The figures and flags of `series`, row for row with `places`."""
        figures = self.series(level, measure, method).select("area", *VALUES, "flag")
        return places.select("area").join(figures, on="area", how="left", maintain_order="left")

    def total(self, measure: Measure, method: str) -> dict[str, Any] | None:
        rows = without_suppressed(self.series(TOTAL, measure, method))
        return rows.row(0, named=True) if rows.height else None

    def flag_counts(self, measure: Measure, method: str) -> dict[str, int]:
        flags = self.series(AREA, measure, method)["flag"]
        return {flag: int((flags == flag).sum()) for flag in FLAGS}


def without_suppressed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(pl.when(pl.col("flag") != "suppress").then(pl.col(name)).alias(name) for name in VALUES)


def shown_estimates(result: Outputs) -> pl.DataFrame:
    """`Edition.table`, for all periods."""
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
        name=name,
    )


def measures_in(
    table: pl.DataFrame, values: str, config: Mapping[str, Any], variables: Mapping[str, str]
) -> tuple[Measure, ...]:
    """A long table's measures, with decimal places that suit its column `values`."""
    typical = table.group_by(MEASURE, maintain_order=True).agg(pl.col(values).abs().median())
    return tuple(
        Measure(name, category, line, _title((name, category, line), config, variables), labels.decimals(name, value))
        for name, category, line, value in typical.iter_rows()
    )


def _title(key: MeasureKey, config: Mapping[str, Any], variables: Mapping[str, str]) -> str:
    indicator, category, line = key
    response = response_of(config["model"].get("formula", ""))
    if config["model"].get("outcome") == BINARY:
        category = variables.get(response, response) + (f" = {category}" if category else "")
    line, category = (part and variables.get(part, part) for part in (line, category))
    title = labels.indicator_title(indicator, line, category, config)
    if indicator in (MEAN.name, MEDIAN.name) and response in variables:
        title = phrase("{name}: {value}", name=title, value=variables[response])
    elif indicator in (MEAN.name, MEDIAN.name) and response:
        mean, median = phrase("Mean {column}", column=response), phrase("Median {column}", column=response)
        title = mean if indicator == MEAN.name else median
    unit = config.get("report", {}).get("unit")
    is_amount = indicator_kind(indicator).unit is Unit.INCOME
    return phrase("{title} ({unit})", title=title, unit=unit) if unit and is_amount else title


def series_data(rows: pl.DataFrame, measure: Measure, value: str, *others: str) -> dict[str, list[Any]]:
    """The column `value` with its limits and its flag, and any `others`, which are ratios or whole numbers."""
    places = measure.decimals + (4 if labels.is_share(measure.indicator) else 2)
    values = _cut(pl.col(value, "lower", "upper"), places)
    return rows.select(values, *(_cut(pl.col(name), 5) for name in others), FLAG_NUMBER).to_dict(as_series=False)


def _cut(figures: pl.Expr, places: int) -> pl.Expr:
    """Fewer digits keep the page small. Rounding here and again on screen could disagree with the workbook."""
    return (figures * (1 + 1e-12)).truncate(places)
