"""A run's publishable estimates for other programs, and its report and workbook again."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from saepipe import progress
from saepipe.errors import InputError
from saepipe.estimates.columns import KEY, VALUES
from saepipe.estimates.derived_tables import DerivedTable
from saepipe.estimates.description import counting, counts
from saepipe.estimates.sharing import Shared
from saepipe.publish import report, workbook
from saepipe.publish.boundaries import original_outlines, stored_boundaries, write_geojson
from saepipe.publish.decisions.tables import bands, shown_tables
from saepipe.publish.edition import Edition, Measure, shown_estimates, without_suppressed
from saepipe.publish.note import methods_note
from saepipe.spreadsheets import spreadsheet_csv

_SINCE_FIRST = "whole_"  # the prefix of a change from the first period to the last
_STATA_LABELS = {
    "level": "area, total, or a grouping of the census",
    "area": "Code, as the census spells it",
    "name": "Name of the area",
    "indicator": "mean; fgt0, fgt1, fgt2: poverty rate, gap, severity; and so on",
    "category": "Category, ratio or deprivation",
    "method": "Method of estimation",
    "poverty_line": "Poverty line, or the column that holds it",
    "estimate": "Estimate; missing if suppressed or withheld",
    "mse": "Mean squared error",
    "cv": "Coefficient of variation",
    "lower": "Lower limit of the interval",
    "upper": "Upper limit of the interval",
    "n_survey": "Survey rows",
    "n_census": "Census rows",
    "flag": "ok, caution, suppress or withheld",
}


def write_stata(result: Shared, path: Path) -> None:
    """The long table. pandas writes it, because pyreadstat would store every count as a double."""
    import pandas as pd

    table, titles = without_suppressed(shown_estimates(result)), dict(_STATA_LABELS)
    if table["period"].is_not_null().any():
        titles["period"] = "Period"
    if table["population"].is_not_null().any():
        table = table.with_columns(population=pl.when(~pl.col("withheld")).then("population"))
        titles["population"] = "People, or rows if they have no size"
    for derived, rows in shown_tables(result):
        names = {name: _column_name(derived, name) for name in derived.shown}
        for prefix, label, part in _by_estimate(rows, table["period"].unique(maintain_order=True).to_list()):
            part = part.select(*KEY, *(pl.col(name).alias(prefix + own) for name, own in names.items()))
            table = table.join(part, on=KEY, how="left", nulls_equal=True, maintain_order="left")
            for name, column in derived.shown.items():
                titles[prefix + names[name]] = column.title[0].upper() + column.title[1:] + label
    table = _named(table.select(*titles))
    table = table.with_columns(pl.col(pl.String).fill_null(""))
    frame = pd.DataFrame({name: table[name].to_numpy() for name in table.columns})
    label = str(counting(result.manifest["config"]))
    frame.to_stata(path, version=118, write_index=False, data_label=label, variable_labels=titles)


def _by_estimate(rows: pl.DataFrame, periods: list[str]) -> Iterator[tuple[str, str, pl.DataFrame]]:
    """A derived table in parts that have the estimates' key, each with its columns' prefix and their labels' end."""
    if "to" not in rows.columns:
        yield "", "", rows
        return
    rows, is_whole = rows.rename({"to": "period"}), (pl.col("from") == periods[0]) & (pl.col("period") != periods[1])
    yield "", ", since the period before", rows.filter(~is_whole)
    if len(periods) > 2:
        yield _SINCE_FIRST, ", since the first period", rows.filter(is_whole)


def _column_name(table: DerivedTable, name: str) -> str:
    """Such as change_lower, where the estimate has a column of the same name."""
    return f"{next(iter(table.shown))}_{name}" if name in VALUES else name


def write_wide_csv(result: Shared, path: Path) -> None:
    parts = (_wide(result, edition, level) for edition in Edition.by_period(result) for level in edition.levels)
    path.write_bytes(spreadsheet_csv(_named(pl.concat(parts, how="diagonal_relaxed"))))


def write_joined_geojson(result: Shared, path: Path) -> None:
    """A feature for each row of the map's level, with the latest period's values, and any outline that it has."""
    boundaries = stored_boundaries(result.folder)
    if boundaries is None:
        raise InputError(
            f"{result.folder} has no map. Make a run that has one: "
            "saepipe rerun RUN_DIR --set report.boundaries=FILE --set report.boundary_key=COLUMN"
        )
    table = _named(_wide(result, Edition.of(result), boundaries.level)).drop("level")
    if not (outlines := original_outlines(result.manifest, boundaries.level, table["area"].to_list())):
        outlines = dict(boundaries.outlines)
        progress.current().say("The boundaries file has moved or changed, so the run's simplified copy is used.")
    write_geojson(path, ((row, outlines.get(row["area"])) for row in table.iter_rows(named=True)))


def write_report(result: Shared, path: Path) -> None:
    edition = Edition.of(result)
    boundaries = stored_boundaries(result.folder, result.manifest["inputs"].get("boundaries"))
    path.write_bytes(report.report_page(result, edition, methods_note(result, edition), boundaries).encode())


def write_workbook(result: Shared, path: Path) -> None:
    edition = Edition.of(result)
    workbook.write_workbook(result, edition, methods_note(result, edition), path)


def in_language(result: Shared, language: str) -> Shared:
    config = result.manifest["config"]
    config = config | {"report": config.get("report", {}) | {"language": language}}
    return replace(result, manifest=result.manifest | {"config": config})


def write_subareas(result: Shared, path: Path) -> None:
    if result.subareas is None:
        raise InputError("--format subareas gives the table that [grid] makes, and this run has no grid.")
    path.write_bytes(spreadsheet_csv(result.subareas))


WRITERS: dict[str, Callable[[Shared, Path], None]] = {
    "stata": write_stata,
    "csv": write_wide_csv,
    "geojson": write_joined_geojson,
    "subareas": write_subareas,
    "report": write_report,
    "workbook": write_workbook,
}


def _wide(result: Shared, edition: Edition, level: str) -> pl.DataFrame:
    """A row for each area, with columns such as fgt0_eb and fgt0_eb_cv. Of several lines, each names its own."""
    places = edition.places(level)
    period = [pl.lit(edition.period).alias("period")] if edition.periods else []
    columns = places.select(pl.lit(level).alias("level"), *period, pl.all()).to_dict()
    has_several_lines = len({measure.line for measure in edition.measures} - {None}) > 1
    stems: dict[tuple[Measure, str], str] = {}
    for measure in edition.measures:
        for method in edition.methods_of(measure):
            parts = (measure.indicator, measure.category, has_several_lines and measure.line, method)
            stem = re.sub(r"\W", "_", "_".join(part for part in parts if part))
            while stem in columns:
                stem += "_"
            stems[measure, method] = stem
            rows = without_suppressed(edition.aligned(places, level, measure, method))
            columns |= {stem if name == "estimate" else f"{stem}_{name}": rows[name] for name in (*VALUES, "flag")}
    wide = pl.DataFrame(columns).with_columns(counts=pl.lit(counts(edition.config)))
    further = {"population": edition.population(level, places)} if edition.table["population"].count() else {}
    for table, rows in shown_tables(result):
        for band in bands(table, rows, edition, wide):
            stem = stems[band.measure, band.method]
            is_whole = band.start and edition.periods.index(band.start) + 1 < edition.periods.index(str(edition.period))
            prefix = f"{stem}_{_SINCE_FIRST if is_whole else ''}"
            further |= {prefix + _column_name(table, one.name): one for one in band.values}
    return wide.with_columns(**further)


def _named(table: pl.DataFrame) -> pl.DataFrame:
    return table if table["name"].is_not_null().any() else table.drop("name")
