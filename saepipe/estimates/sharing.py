"""The one way out of the office. Every shared file, page and summary is made from what `shared` returns."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import polars as pl

from saepipe.estimates import rounding
from saepipe.estimates.columns import IS_BENCHMARKED, KEY
from saepipe.estimates.derived_tables import CHANGES, CORRELATIONS, EVALUATION, RANKINGS, STEPS
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.records import rounded_records

_LINE_DIGITS = 3
_TYPED_DIGITS = 6
_USUAL_WEIGHTING_EFFECT = 2.0  # rows for each effective one


class Shared(Outputs):
    """A run with rounded values, and with none in a withheld row."""


def shared(run: Outputs) -> Shared:
    """A derived table that has no rule here is left out."""
    if isinstance(run, Shared):
        return run
    if run.estimates.is_empty():  # it was stopped before the fit
        return Shared(run.estimates, {}, run.manifest, folder=run.folder)
    config, lines = run.manifest["config"], lines_of(run)
    rows = run.estimates.join(_steps(run), on=KEY, how="left", nulls_equal=True, maintain_order="left")
    rows = with_shared_lines(rounding.rounded_estimates(rows), lines)
    rules = {
        RANKINGS.name: lambda table: rounding.rounded_rankings(table, rows, config["estimate"]["confidence"]),
        CHANGES.name: lambda table: rounding.rounded_changes(table, rows),
        CORRELATIONS.name: lambda table: table,  # they are held in one byte each, and say nothing of any estimate
        EVALUATION.name: lambda table: table.with_columns(pl.col(pl.Float64).round(2)),  # ratios of sums over areas
    }
    derived = {name: rules[name](with_shared_lines(one, lines)) for name, one in run.derived.items() if name in rules}
    model, diagnostics = rounded_records(run.model, run.diagnostics, rows, config)
    estimates = rows.select(run.estimates.columns)
    return Shared(estimates, model, run.manifest, diagnostics, run.folder, run.area_names, derived, run.subareas)


def _steps(run: Outputs) -> pl.DataFrame:
    """Runs of formats 1 and 2 do not hold the effective sample sizes, nor say which targets were given."""
    if STEPS.name in run.derived:
        return run.derived[STEPS.name]
    config = run.manifest["config"]
    is_weighted = config.get("survey", {}).get("weight") or config["model"].get("size")
    households = pl.col("n_survey") / (_USUAL_WEIGHTING_EFFECT if is_weighted else 1.0)
    # A target was typed with a few digits. A region that had none keeps the model's value.
    is_typed = pl.col("estimate").round_sig_figs(_TYPED_DIGITS).is_close(pl.col("estimate"), rel_tol=1e-12)
    level = config["estimate"]["benchmark"] if "targets" in config else ""
    is_target = is_typed & IS_BENCHMARKED & (pl.col("level") == level)
    return rounding.steps(run.estimates.with_columns(households=households, is_target=is_target), config)


def lines_of(run: Outputs) -> dict[str, str]:
    """How the lines that are a share of the median are written outside the office."""
    labels = run.estimates["poverty_line"].unique(maintain_order=True)
    return shared_lines(labels, run.manifest["config"]["estimate"].get("poverty_line", ()))


def rounded_line(line: float) -> float:
    """A median is somebody's income."""
    return float(f"{line:.{_LINE_DIGITS}g}")


def shared_lines(labels: Iterable[str | None], given: Collection[Any]) -> dict[str, str]:
    """The rounded label of each line that is a share of the survey's median. `given` is `estimate.poverty_line`."""
    if all(isinstance(line, str | int | float) for line in given):
        return {}
    found = dict.fromkeys(label for label in labels if label is not None)
    derived = [label for label in found if label not in given and float(label) not in given]
    texts: dict[str, str] = {}
    for label in derived:
        text = f"{rounded_line(float(label)):f}".rstrip("0").rstrip(".")
        while text != label and text in (*found, *texts.values()):
            text += "~"
        texts[label] = text
    return texts


def with_shared_lines(table: pl.DataFrame, lines: Mapping[str, str]) -> pl.DataFrame:
    """Any table that has a `poverty_line`, with the labels of `shared_lines`."""
    return table.with_columns(pl.col("poverty_line").replace(lines)) if lines else table
