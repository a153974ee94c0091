"""A study in a few lines of plain text."""

from typing import Any

import polars as pl

from saepipe.catalogue.methods import DIRECT
from saepipe.estimates.columns import MEASURE, measure_name
from saepipe.inputs import AREA
from saepipe.publish.study import KINDS, change_rows
from saepipe.publish.summary import aligned
from saepipe.simulation.result import StudyResult
from saepipe.simulation.tally import ALL, UNSAMPLED
from saepipe.wording import printable

_HEADER = ("Indicator", "Variant", "Method", "Relative bias", "RMSE", "over direct's", "Coverage", "Width")


def summary_text(result: StudyResult) -> str:
    """The averages over all areas, for standard output and Prefect's artifact."""
    simulation = result.manifest["config"]["simulation"]
    designs = any(one.get("simulation") for one in result.manifest["config"]["variants"].values())
    overall = result.summary.filter(pl.col("level") == AREA, pl.col("sample_size") == ALL)
    first = pl.col("place").min().over(MEASURE)
    overall = overall.with_row_index("place").sort(first, "place")
    samples = "samples of each design" if designs else f"{simulation['design']} samples"
    study = f"{simulation['repetitions']:,} {samples}, {KINDS[simulation['kind']]}"
    averages, variants = [_HEADER, *map(_cells, overall.iter_rows(named=True))], result.manifest["variants"]
    lines = _section(f"{study}. Averages over areas, with Monte Carlo standard errors:", averages)
    title = "Coverage of the largest fifth of the areas, of unsampled areas, and of each level:"
    lines += _section(title, _coverages(overall, result.summary))
    title = "The share of the areas that would be publishable, and reliable, with its range in nine repetitions of ten:"
    lines += _section(title, _shares(overall, variants), "<<<><<")
    lines += _section("Those are of the last period. The areas' changes between periods:", change_rows(result.changes))
    for one in (variant for variant in variants if variant["failed"]):
        lines.append(f"Failed: {one['failed']:,} repetitions of {one['name']}, which the figures leave out")
    return "\n".join([*lines, f"Results: {result.folder}", f"Report:  {result.folder / 'report.html'}"])


def _shares(overall: pl.DataFrame, variants: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    sizes = {variant["name"]: f"{variant['survey_rows']:,}" for variant in variants}
    rows: list[tuple[str, ...]] = [(*_HEADER[:3], "Survey rows", "Publishable", "Reliable")]
    for row in overall.iter_rows(named=True):
        shares = (_with_range(row, name) for name in ("publishable", "reliable"))
        rows.append((*_label(row), sizes[row["variant"]], *shares))
    return rows


def _section(title: str, rows: list[tuple[str, ...]], sides: str = "") -> list[str]:
    return [title, "", *aligned(rows, sides or "<" * len(rows[0])), ""] if rows else []


def _coverages(overall: pl.DataFrame, summary: pl.DataFrame) -> list[tuple[str, ...]]:
    found = {(*_label(row), row["level"], row["sample_size"]): row for row in summary.iter_rows(named=True)}
    levels = [level for level in summary["level"].unique(maintain_order=True) if level != AREA]
    classes = [(AREA, UNSAMPLED), *((level, ALL) for level in levels)]
    rows = [(*_HEADER[:3], "Largest", "Unsampled", *map(printable, levels))]
    for row in overall.iter_rows(named=True):
        others = (found.get((*_label(row), *one)) for one in classes)
        cells = (_with_error(other, "coverage", ".3f", ".3f") if other else "-" for other in others)
        rows.append((*_label(row), _with_error(row, "largest_coverage", ".3f", ".3f"), *cells))
    return rows


def _label(row: dict[str, Any]) -> tuple[str, ...]:
    return measure_name(row), row["variant"], row["method"]


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    return (
        *_label(row),
        _with_error(row, "relative_bias", "+.1%", ".1%"),
        _amount(row["rmse"]),
        _with_error(row, "rmse_over_direct", ".3f", ".3f") if row["method"] != DIRECT.name else "",
        _with_error(row, "coverage", ".3f", ".3f"),
        _amount(row["width"]),
    )


def _with_error(row: dict[str, Any], name: str, form: str, error_form: str) -> str:
    value, error = row[name], row[f"{name}_se"]
    if value is None:
        return "-"
    return format(value, form) + ("" if error is None else f" ({error:{error_form}})")


def _with_range(row: dict[str, Any], name: str) -> str:
    value, lower, upper = (row[name + end] for end in ("", "_lower", "_upper"))
    return "-" if value is None else f"{value:.0%}" + ("" if lower is None else f" ({lower:.0%} to {upper:.0%})")


def _amount(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1000 <= value < 1e9 else f"{value:.3g}"
