"""A run's publishable estimates for other programs."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from saepipe import progress
from saepipe.errors import InputError
from saepipe.estimates.columns import VALUES, key_without
from saepipe.estimates.description import counting, counts
from saepipe.publish.boundaries import original_outlines, stored_boundaries, write_geojson
from saepipe.publish.edition import Derived, Edition, without_suppressed
from saepipe.spreadsheets import spreadsheet_csv

_STATA_LABELS = {
    "level": "area, total, or the name of a level",
    "area": "Code of the area or group",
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
    "period": "Period",
    "population": "People, or rows if they have no size",
}


def write_stata(latest: Edition, path: Path) -> None:
    """The long table. pandas writes it, because pyreadstat would store every count as a double."""
    import pandas as pd

    titles, parts, key = dict(_STATA_LABELS), [], key_without("period")
    for edition in latest.by_period:
        rows = without_suppressed(edition.rows)
        for derived in edition.derived:
            names = _names(edition, derived)
            own = derived.rows.select(*key, *names).rename(names)
            rows = rows.join(own, on=key, how="left", nulls_equal=True, maintain_order="left")
            since = ", since the first period" if _is_whole(edition, derived) else ", since the period before"
            for name, column in derived.table.shown.items():
                titles[names[name]] = column.title[0].upper() + column.title[1:] + (since if derived.start else "")
        parts.append(rows)
    table = _without_empty(pl.concat(parts, how="diagonal").select(*titles))
    frame = pd.DataFrame({one.name: one.to_numpy() for one in table.with_columns(pl.col(pl.String).fill_null(""))})
    label = str(counting(latest.config))
    frame.to_stata(path, version=118, write_index=False, data_label=label, variable_labels=titles)


def write_wide_csv(latest: Edition, path: Path) -> None:
    parts = (_wide(edition, level) for edition in latest.by_period for level in edition.levels)
    table = pl.concat(parts, how="diagonal_relaxed")
    path.write_bytes(spreadsheet_csv(_without_empty(table)))


def write_joined_geojson(edition: Edition, path: Path) -> None:
    """A feature for each row of the map's level, with the latest period's values, and any outline that it has."""
    if (boundaries := stored_boundaries(edition.run.folder)) is None:
        raise InputError(
            f"{edition.run.folder} has no map. Make a run that has one: "
            "saepipe rerun RUN_DIR --set report.boundaries=FILE --set report.boundary_key=COLUMN"
        )
    table = _without_empty(_wide(edition, boundaries.level)).drop("level")
    if not (outlines := original_outlines(edition.run.manifest, boundaries.level, table["area"].to_list())):
        outlines = dict(boundaries.outlines)
        progress.current().say("The boundaries file has moved or changed, so the run's simplified copy is used.")
    write_geojson(path, ((row, outlines.get(row["area"])) for row in table.iter_rows(named=True)))


def write_subareas(edition: Edition, path: Path) -> None:
    if edition.run.subareas is None:
        raise InputError("--format subareas gives the table that [grid] makes, and this run has no grid.")
    path.write_bytes(spreadsheet_csv(edition.run.subareas))


WRITERS: dict[str, Callable[[Edition, Path], None]] = {
    "stata": write_stata,
    "csv": write_wide_csv,
    "geojson": write_joined_geojson,
    "subareas": write_subareas,
}


def _wide(edition: Edition, level: str) -> pl.DataFrame:
    """A row for each area, with columns such as fgt0_eb and fgt0_eb_cv. Of several lines, each names its own."""
    places, period = edition.places[level], pl.lit(edition.period, pl.String).alias("period")
    columns = places.select("level", period, pl.exclude("level", "population")).to_dict()
    further: dict[str, Any] = {"counts": pl.lit(counts(edition.config)), "population": places["population"]}
    has_several_lines = len({measure.line for measure in edition.measures} - {None}) > 1
    for measure, method in edition.series():
        parts = (measure.indicator, measure.category, has_several_lines and measure.line, method)
        stem = re.sub(r"\W", "_", "_".join(part for part in parts if part))
        while stem in columns:
            stem += "_"
        rows = without_suppressed(edition.aligned(places, measure, method))
        columns |= {stem if name == "estimate" else f"{stem}_{name}": rows[name] for name in (*VALUES, "flag")}
        for derived in (one for one in edition.derived if one.of(measure, method).height):
            rows = derived.aligned(places, measure, method)
            further |= {f"{stem}_{new}": rows[name] for name, new in _names(edition, derived).items()}
    return pl.DataFrame(columns).with_columns(**further)


def _names(edition: Edition, derived: Derived) -> dict[str, str]:
    """Of a derived table's columns beside the estimates: change_lower, say, since those have a `lower` too."""
    prefix, shown = "whole_" if _is_whole(edition, derived) else "", list(derived.table.shown)
    return {name: prefix + (f"{shown[0]}_{name}" if name in VALUES else name) for name in shown}


def _is_whole(edition: Edition, derived: Derived) -> bool:
    """Whether these are the changes from the first period to the last, and not from the period before."""
    return derived.start in list(edition.changes)[1:]


def _without_empty(table: pl.DataFrame) -> pl.DataFrame:
    return table.drop(name for name in ("name", "period", "population") if not table[name].count())
