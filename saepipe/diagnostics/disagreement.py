"""`model-vs-direct` and `no-usable-model`: which methods the survey contradicts, an example, and what to try."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import AMOUNT
from saepipe.catalogue.methods import METHODS, PREFERRED, Need
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.diagnostics.normality import corrections_left
from saepipe.diagnostics.verdict import Verdict
from saepipe.estimates.columns import IS_DIRECT, MEASURE, measure_name
from saepipe.estimates.headline import headline_rows
from saepipe.estimates.rounding import in_message, significant
from saepipe.inputs import TOTAL, Inputs
from saepipe.methods.agreement import SERIES, TOLERANCE, as_judged, is_contradicted
from saepipe.methods.stages import Estimation
from saepipe.wording import Numeral, joined, listing, phrase, plural, sentences

# The standard error is that of the difference.
_RECORDED = ("level", "area", *MEASURE, "method", "model", "direct", "standard_error", "failed")


def check(inputs: Inputs, estimation: Estimation, settings: Settings) -> tuple[Verdict, list[dict[str, Any]]]:
    tested = estimation.comparisons.filter("warns")
    if tested.is_empty():
        reason = phrase("No mean or poverty measure has both a model estimate and a large enough sample.")
        return Verdict("skipped", reason), []
    comparisons = tested.filter("shown").select(*_RECORDED).to_dicts()
    if tested["failed"].any():
        return Verdict("failed", _message(tested, inputs, settings)), comparisons
    passed = plural(
        "The {count:,} comparison with a direct estimate is within chance.",
        "All {count:,} comparisons with direct estimates are within chance.",
        tested.height,
    )
    return Verdict("passed", passed), comparisons


def effects(comparisons: pl.DataFrame) -> str:
    """What the comparisons have done to the flags. Empty if nothing."""
    found = [
        phrase(
            "All estimates of {indicators} by {method} are suppressed, because the survey contradicts their total.",
            indicators=listing([_measure(row) for row in rows.rows(named=True)]),
            method=method,
        )
        for (method,), rows in comparisons.filter("contradicted").group_by("method", maintain_order=True)
    ]
    if comparisons.filter("doubtful", ~pl.col("contradicted")).height:
        doubt = phrase(
            "Where a model is more than {share:.0%} from the survey for a group, its estimates of that indicator "
            "within the group are not flagged ok.",
            share=TOLERANCE,
        )
        found.append(doubt)
    return sentences(*found) if found else ""


def no_usable_model(inputs: Inputs, estimation: Estimation, settings: Settings) -> Iterator[Notice]:
    models = headline_rows(estimation.estimates).filter(~IS_DIRECT).drop_nulls("estimate")
    if models.is_empty() or not is_contradicted(models, estimation.comparisons).all():
        return
    methods = models["method"].unique(maintain_order=True).to_list()
    totals = estimation.comparisons.filter("contradicted")
    totals = totals.join(as_judged(models, totals), on=SERIES, how="semi", nulls_equal=True, maintain_order="left")
    total = totals.row(0, named=True)
    finding = phrase(
        "The total of {measure} differs from the direct estimate beyond chance, and by more than {share:.0%}, in every "
        "model: {methods}. These estimates are suppressed, and stay so if this finding is accepted.",
        measure=_measure(total),
        share=TOLERANCE,
        methods=listing(methods),
    )
    example = _example(total) if total["shown"] else ()
    yield Notice(Code.NO_USABLE_MODEL, sentences(finding, *example, *_advice(methods, inputs, settings, TOTAL)))


def _message(tested: pl.DataFrame, inputs: Inputs, settings: Settings) -> str:
    """`tested` has no withheld estimate. Values are quoted only from a row that is `shown`."""
    failed = tested.filter("failed")
    methods = failed["method"].unique(maintain_order=True).to_list()
    clearest = pl.max_horizontal("excess", "misfit_excess")
    worst = failed.sort(pl.col("level") == TOTAL, "shown", clearest, descending=True).row(0, named=True)
    finding = phrase(
        "The estimates by {methods} differ from the survey by more than chance allows in {failed:,} of {tested:,} "
        "comparisons.",
        methods=listing(methods),
        failed=failed.height,
        tested=tested.height,
    )
    return sentences(
        finding,
        *_example(worst),
        phrase("The area estimates probably share this bias."),
        *_advice(methods, inputs, settings, worst["level"]),
    )


def _measure(row: dict[str, Any]) -> str:
    name, line = measure_name(row | {"poverty_line": None}), row["poverty_line"]
    return phrase("{indicator} at line {line}", indicator=name, line=line) if line else name


def _example(row: dict[str, Any]) -> Iterator[str]:
    where = phrase("the whole population") if row["level"] == TOTAL else f"{row['level']} {row['area']}"
    measure = _measure(row)
    if not row["shown"]:
        yield phrase("One is {measure} for {where}.", measure=measure, where=where)
        return
    yield phrase(
        "For {where}, {measure} is {model} by {method} and {direct} directly (standard error {error}).",
        where=where,
        measure=measure,
        method=row["method"],
        model=_value(in_message(row["model"], row["standard_error"])),
        direct=_value(in_message(row["direct"], row["standard_error"])),
        error=_value(float(significant(row["standard_error"]))),
    )
    if row["misfit_excess"] > 1:
        yield phrase(
            "For the surveyed records themselves, the predicted value minus the observed one averages {misfit} "
            "(standard error {error}).",
            misfit=_value(in_message(row["misfit"], row["misfit_error"])),
            error=_value(float(significant(row["misfit_error"]))),
        )


def _value(value: float) -> Numeral:
    return Numeral(f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}")


def _advice(failed: list[str], inputs: Inputs, settings: Settings, level: str) -> Iterator[str]:
    can_run = inputs.census is not None or Need.UNIT_COVARIATES not in PREFERRED.needs
    if PREFERRED.name not in failed and can_run:
        if settings.estimate.has(PREFERRED):
            yield phrase("Prefer the rows of {method}, which failed no comparison.", method=PREFERRED.name)
        else:
            yield phrase(
                'Add "{method}" to estimate.methods: it lets the survey correct the model.', method=PREFERRED.name
            )
    remedies: list[str] = [] if level == TOTAL else [phrase("adding C({level}) to the formula", level=level)]
    is_nested = any(Need.NESTED_ERROR_FIT in METHODS[name].needs for name in failed)
    if is_nested and (corrections := corrections_left(settings.model)):
        remedies.append(corrections)
    if is_nested and settings.model.errors == "empirical":
        remedies.append('model.errors = "local"')
    if inputs.has_survey and inputs.survey.weight is None:
        remedies.append(phrase("survey.weight, if the survey has design weights"))
    elif is_nested and not settings.model.weighted:
        remedies.append(phrase("model.weighted = true, if the chance of selection depends on income"))
    if inputs.census and not inputs.census.of_subareas:
        remedies.append(phrase("covariates that have changed less since the census"))
    compared = phrase("other covariates, which `saepipe select` compares")
    remedies.append(compared if settings.model.outcome == AMOUNT else phrase("other covariates"))
    if settings.estimate.benchmark is None:
        remedies.append(phrase('estimate.benchmark = "{level}", which forces agreement', level=level))
    yield phrase("You can try these: {remedies}.", remedies=joined("; ", remedies))
