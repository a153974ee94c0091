"""The message of `model-vs-direct`: which methods failed, the clearest example, and what to try."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from saepipe.catalogue.methods import METHODS, PREFERRED, Need
from saepipe.config import Settings
from saepipe.diagnostics.verdict import corrections_left
from saepipe.inputs import TOTAL, Inputs
from saepipe.wording import Numeral, joined, listing, phrase, sentences


def message(tested: pl.DataFrame, inputs: Inputs, settings: Settings) -> str:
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


def _example(row: dict[str, Any]) -> Iterator[str]:
    where = phrase("the whole population") if row["level"] == TOTAL else f"{row['level']} {row['area']}"
    measure = row["indicator"]
    if row["poverty_line"]:
        measure = phrase("{indicator} at line {line}", indicator=measure, line=row["poverty_line"])
    if not row["shown"]:
        yield phrase("One is {measure} for {where}.", measure=measure, where=where)
        return
    yield phrase(
        "For {where}, {measure} is {model} by {method} and {direct} directly (standard error {error}).",
        where=where,
        measure=measure,
        method=row["method"],
        model=_value(row["model"]),
        direct=_value(row["direct"]),
        error=_value(row["standard_error"]),
    )
    if row["misfit_excess"] > 1:
        yield phrase(
            "For the surveyed records themselves, the predicted value minus the observed one averages {misfit} "
            "(standard error {error}).",
            misfit=_value(row["misfit"]),
            error=_value(row["misfit_error"]),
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
    if inputs.survey.weight is None:
        remedies.append(phrase("survey.weight, if the survey has design weights"))
    elif is_nested and not settings.model.weighted:
        remedies.append(phrase("model.weighted = true, if the chance of selection depends on income"))
    remedies.append(phrase("other covariates, which `saepipe select` compares"))
    if settings.estimate.benchmark is None:
        remedies.append(phrase('estimate.benchmark = "{level}", which forces agreement', level=level))
    yield phrase("You can try these: {remedies}.", remedies=joined("; ", remedies))
