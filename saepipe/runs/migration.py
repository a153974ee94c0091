"""Runs of earlier formats, brought up to the current one as they are opened. Their folders are never changed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import FGT0
from saepipe.catalogue.methods import DIRECT, ROW_METHODS
from saepipe.estimates.columns import IS_BENCHMARKED, IS_DIRECT, MEASURE, PLACE, TYPES, is_of_kind
from saepipe.estimates.disclosure import fewest_for_shape
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.rounding import is_linked
from saepipe.estimates.sharing import lines_of, shared_lines, with_shared_lines
from saepipe.inputs import AREA, TOTAL

_LEAST_CV = 0.05  # below it, a small gap is mostly observed
_LARGEST_SIZE = 4  # of a household, over the mean size

OLD_RUN = "old-run"
RERUN_ADVICE = (
    "This run was made before the present disclosure rules, so every value that its table cannot prove to be "
    "safe is withheld. The report, workbook and model.json in its folder were not protected so. Make a new run "
    "to share: saepipe rerun {folder}"
)
# By the last format that had them. A stored config that lacks one of these keys gets this value, so that a rerun is
# the same model. Add a key here whenever a default changes, or a new key's default changes the results.
OLD_DEFAULTS: dict[int, dict[str, Any]] = {
    2: {
        "composite.census_drift": False,
        "estimate.methods": ["direct", "eb", "hb"],
        "model.shift": 0.0,
        "model.errors": "normal",
        "model.weighted": False,
        "publish.ok_se": 0.0,
    },
}
_WITHDRAWN_CODES = {"hb-unweighted"}


def is_outdated(manifest: Mapping[str, Any]) -> bool:
    return manifest["format_version"] == 1


def migrated_config(config: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    """Made to mean today what it meant then."""
    keys = {name: dict(value) if isinstance(value, dict) else value for name, value in config.items()}
    for last_format, defaults in sorted(OLD_DEFAULTS.items()):
        for name, value in defaults.items() if format_version <= last_format else ():
            section, key = name.split(".")
            keys.setdefault(section, {}).setdefault(key, value)
    if gates := keys.get("publish", {}).get("gates"):
        keys["publish"]["gates"] = [code for code in gates if code not in _WITHDRAWN_CODES]
    return keys


def migrated(run: Outputs) -> Outputs:
    """With today's columns, in today's order."""
    derived = {name: _with_category(rows) for name, rows in run.derived.items()}
    if run.manifest["format_version"] == 2:  # its derived tables have the lines as they are shared
        exact = {shared: line for line, shared in lines_of(run).items()}
        derived = {name: with_shared_lines(rows, exact) for name, rows in derived.items()}
    run = replace(run, estimates=_with_category(run.estimates), derived=derived)
    run = _from_format_1(run) if is_outdated(run.manifest) else run
    return replace(run, estimates=run.estimates.select(list(TYPES)))


def _with_category(table: pl.DataFrame) -> pl.DataFrame:
    empty = pl.lit(None, pl.String).alias("category")
    return table if "category" in table else table.clone().insert_column(table.get_column_index("indicator") + 1, empty)


def _from_format_1(run: Outputs) -> Outputs:
    estimates = run.estimates.with_columns(
        period=pl.lit(None, pl.String),
        population=pl.lit(None, pl.Float64),
        withheld=_unproven(run.estimates, run.manifest["config"]),
    )
    # The checks quote direct estimates and lines too.
    lines = shared_lines(estimates["poverty_line"].unique(), run.manifest["config"]["estimate"]["poverty_line"])
    key = (*PLACE, *MEASURE)
    shown = set(estimates.filter(~pl.col("withheld"), method=DIRECT.name).select(key).rows())
    comparisons = [row for row in run.diagnostics.get("comparisons", ()) if tuple(map(row.get, key)) in shown]
    diagnostics = _with_lines(run.diagnostics | {"comparisons": comparisons}, lines)
    manifest = run.manifest | {"warnings": _with_lines(run.warnings, lines)}
    return replace(run, estimates=estimates, diagnostics=diagnostics, manifest=manifest)


def _with_lines(record: Any, lines: Mapping[str, str], key: str = "") -> Any:
    if isinstance(record, dict):
        return {name: _with_lines(item, lines, name) for name, item in record.items()}
    if isinstance(record, list):
        return [_with_lines(item, lines) for item in record]
    if key in ("message", "detail"):
        for exact, shared in lines.items():
            record = record.replace(f" at line {exact} ", f" at line {shared} ")
    return lines.get(record, record) if key == "poverty_line" else record


def _unproven(table: pl.DataFrame, config: Mapping[str, Any]) -> pl.Series:
    """The table does not say how many rows lie in a band or beside a quantile, nor which areas a group holds."""
    publish, benchmark, fewest = config["publish"], config["estimate"].get("benchmark"), config["publish"]["min_survey"]
    few_in_census, rows, level = pl.col("n_census") < publish["min_census"], pl.col("rows"), pl.col("level")
    is_thin = (pl.col("n_survey") > 0) & ((rows < fewest) | few_in_census)
    table = table.with_columns(rows=_proven_rows(config))
    if fewest < 2:
        return table.select(few_in_census | (IS_DIRECT & (rows < fewest))).to_series()

    # A level that contains the areas is safe while no area is hidden, and the total while enough rows are.
    hidden = table.filter(IS_DIRECT, level == AREA, is_thin).unique(PLACE)["rows"]
    is_safe_level = (level == AREA) | ((level == TOTAL) & (hidden.is_empty() or hidden.sum() >= fewest))
    if benchmark and hidden.is_empty():
        is_safe_level |= level == benchmark
    is_unsafe_place = is_thin | ~is_safe_level
    has_unsafe_target = not table.filter(level == (benchmark or ""), is_unsafe_place).is_empty()

    needs_bands = is_of_kind(table, lambda kind: kind.is_shortfall or bool(kind.cuts))
    shows_shape = is_of_kind(table, lambda kind: not kind.is_additive)
    shows_shape |= pl.col("method").is_in([name for name, kind in ROW_METHODS.items() if kind.shows_shape])
    is_observed = IS_DIRECT | ((pl.col("n_survey") >= pl.col("n_census")) & is_linked(config))
    is_unsafe = is_unsafe_place | needs_bands | (shows_shape & (rows < fewest_for_shape(fewest)))
    withheld = few_in_census | (is_observed & is_unsafe) | (IS_BENCHMARKED & (needs_bands | has_unsafe_target))
    return table.select(withheld | _may_show_linked_rows(table, config)).to_series()


def _may_show_linked_rows(table: pl.DataFrame, config: Mapping[str, Any]) -> pl.Expr:
    """With linking, a posterior's lower limit of a gap may be that of one or two observed households alone."""
    if not is_linked(config):
        return pl.lit(False)
    most = (config["publish"]["min_survey"] - 1) * (_LARGEST_SIZE if config["model"].get("size") else 1)
    is_gap = is_of_kind(table, lambda kind: kind.is_shortfall)
    # A bootstrap's interval is symmetric, and says no more than its estimate and MSE.
    is_posterior = (pl.col("lower") + pl.col("upper") - 2 * pl.col("estimate")).abs() > 1e-9
    is_observed = (pl.col("cv") < _LEAST_CV).fill_null(2 * pl.col("n_survey") >= pl.col("n_census"))
    in_units = (pl.col(name) * pl.col("n_census") for name in ("lower", "estimate"))
    lower, estimate = (one.is_between(0, most, "right") for one in in_units)
    return (is_gap & (pl.col("n_survey") > 0) & ((is_posterior & lower) | (is_observed & estimate))).fill_null(False)


def _proven_rows(config: Mapping[str, Any]) -> pl.Expr:
    """The fewest rows with a positive weight that a place can have, since `n_survey` counts those without.

    Two rows give a rate `p` a variance of zero, or of at least `2 p^2 (1 - p)^2`. Any other variance proves three.
    """
    if not (config.get("survey", {}).get("weight") or config["model"].get("size")):
        return pl.col("n_survey")
    is_direct, rate, variance = pl.col("method") == DIRECT.name, pl.col("estimate"), pl.col("mse")
    has_three = (pl.col("indicator") == FGT0.name) & (variance < 1.99 * (rate * (1 - rate)) ** 2)
    proven = pl.when(variance > 0).then(pl.when(has_three).then(3).otherwise(2)).when(rate.is_not_null()).then(1)
    return pl.when(is_direct).then(proven).fill_null(0).max().over(PLACE)
