"""A simulation study's report: bias, RMSE and coverage, by sample size and variant."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import HEADLINES
from saepipe.catalogue.methods import DIRECT_METHODS, ROW_METHODS
from saepipe.estimates.columns import is_measure, measure_name
from saepipe.estimates.description import counting
from saepipe.inputs import AREA
from saepipe.publish import page
from saepipe.publish.measures import Measure, measures_in
from saepipe.wording import percent, quoted

KINDS = {"design": "design-based", "model": "model-based", "fitted": "from populations fitted to the survey"}
_WITH_ERRORS = ("relative_bias", "rmse", "rmse_over_direct", "coverage", "width", "publishable", "reliable")
_RANGES = ("publishable_lower", "publishable_upper", "reliable_lower", "reliable_upper")
_SUMMARY_FIGURES = (*_WITH_ERRORS, *(f"{name}_se" for name in _WITH_ERRORS), "mse_ratio", *_RANGES)
_AREA_FIGURES = ("truth", "bias", "rmse", "n_survey")


def write_report(
    table: pl.DataFrame, summary: pl.DataFrame, manifest: dict[str, Any], changes: pl.DataFrame | None, path: Path
) -> None:
    config = manifest["config"]
    shown = table.filter(~pl.col("withheld"))
    measures = measures_in(table.with_columns(pl.col("truth").fill_nan(None)), "truth", config, {})
    levels = summary["level"].unique(maintain_order=True).to_list() or [AREA]
    data = {
        "confidence": {variant["name"]: variant["confidence"] for variant in manifest["variants"]},
        "designs": {variant["name"]: _family(variant, config) for variant in manifest["variants"]},
        "methods": {name: kind.title for name, kind in ROW_METHODS.items()},
        "directMethods": DIRECT_METHODS,
        "levels": levels,
        "start": next((place for place, measure in enumerate(measures) if measure.indicator in HEADLINES), 0),
        "measures": [_measure(measure, shown, summary) for measure in measures],
    }
    varies = any(variant.get("simulation") for variant in config["variants"].values())
    design = f"{_design(config['simulation'], varies)} {counting(config)}"
    html = page.render("study", data, manifest=manifest, kinds=KINDS, design=design, changes=change_rows(changes))
    path.write_bytes(html.encode())


def _family(variant: Mapping[str, Any], config: Mapping[str, Any]) -> dict[str, Any]:
    """Variants that differ only in their size have one line in a chart, which is named after their other changes."""
    sections = config["variants"].get(variant["name"], {}).values()
    settings = (pair for keys in sections for pair in keys.items())
    changes = (f"{key} = {value}" for key, value in settings if key not in ("size", "fraction"))
    return {"rows": variant["survey_rows"], "family": ", ".join(sorted(changes))}


def change_rows(changes: pl.DataFrame | None) -> list[tuple[str, ...]]:
    """A header, and the averages over all areas; or nothing without periods."""
    if changes is None or changes.is_empty():
        return []
    header = ("Indicator", "Variant", "Method", "Periods", "RMSE", "over direct's", "Coverage", "Clear")
    rows: list[tuple[str, ...]] = [header]
    for row in changes.filter(level=AREA, sample_size="all").iter_rows(named=True):
        styles = {"rmse": ".3g", "rmse_over_direct": ".3f", "coverage": ".3f", "clear": ".1%"}
        figures = ("-" if row[name] is None else format(row[name], style) for name, style in styles.items())
        rows.append((measure_name(row), row["variant"], row["method"], row["span"], *figures))
    return rows


def _measure(measure: Measure, table: pl.DataFrame, summary: pl.DataFrame) -> dict[str, Any]:
    is_own = is_measure(measure.key)
    keys = ("variant", "level", "method")
    areas = table.filter(is_own).select(*keys, "area", *map(_short, _AREA_FIGURES))
    classes = summary.filter(is_own).select(*keys, "sample_size", "areas", *map(_short, _SUMMARY_FIGURES))
    by_series = areas.group_by(keys, maintain_order=True).agg(pl.all())
    return measure.for_scripts() | {"summary": classes.to_dicts(), "areas": by_series.to_dicts()}


def _short(name: str) -> pl.Expr:
    figures = pl.col(name).cast(pl.Float64)
    return pl.when(figures.is_finite()).then(figures.round_sig_figs(6))


def _design(simulation: Mapping[str, Any], varies: bool) -> str:
    """The study in a sentence or two."""
    strata = quoted(simulation["strata"]) if simulation.get("strata") else "area"
    size = quoted(simulation["proportional_to"]) if simulation.get("proportional_to") else "household size"
    how = {
        "stratified": f"stratified by {strata}",
        "srs": "simple random",
        "two-stage": "in two stages, by clusters",
        "informative": f"stratified by {strata}, with chances that depend on income",
        "pps": f"with probability proportional to {size}",
    }[simulation["design"]]
    size = f"{simulation['size']:,} rows" if simulation.get("size") else percent(simulation["fraction"])
    sample = "a sample for each variant’s design" if varies else f"a sample of {size} ({how})"  # noqa: RUF001
    if simulation["kind"] == "fitted":
        return (
            f"Each repetition draws {sample} from a population that the composite model makes of the survey and the "
            "census. That favours this model, so use the study to plan a sample, and not to choose a method."
        )
    if simulation["kind"] == "design":
        return f"Each repetition draws {sample} from one fixed population, whose true values are known."
    errors = simulation["population"]["errors"].replace("student", "Student t")
    return f"Each repetition generates a new population from a model with {errors} errors, and draws {sample} from it."
