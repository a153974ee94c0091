"""The survey's design and its incomes in words, for the methods note. `survey` is that section of a stored config."""

from collections.abc import Iterator, Mapping
from typing import Any

from saepipe.wording import phrase, quoted


def of_variances(survey: Mapping[str, Any], units: str) -> Iterator[str]:
    """`units` are what was drawn at the first stage."""
    if kind := survey.get("replicate_type"):
        yield phrase(
            "Variances come from the survey's replicate weights, of the type {kind}, and are centred on the full "
            "sample's estimate. Clusters and degrees of freedom are inferred from the replicates.",
            kind=quoted(kind),
        )
        return
    strata = survey.get("strata")
    if fpc := survey.get("fpc"):
        yield phrase(
            "Variances treat {units} as drawn without replacement within any strata, with the finite-population "
            "correction of {column}.",
            units=units,
            column=quoted(fpc),
        )
    elif strata:
        yield phrase(
            "Variances treat {units} as drawn with replacement within strata ({columns}), "
            "with no finite-population correction.",
            units=units,
            columns=quoted(strata),
        )
    else:
        yield phrase(
            "Variances treat {units} as drawn with replacement, with no finite-population correction.", units=units
        )
    if columns := survey.get("calibrated_to"):
        yield phrase("They allow for the calibration of the weights to {columns}.", columns=quoted(columns))


def of_incomes(survey: Mapping[str, Any]) -> Iterator[str]:
    if survey.get("brackets") or survey.get("top_code"):
        yield phrase(
            "Incomes in brackets or at a top code were imputed several times within their ranges, from the survey's "
            "own distribution with Pareto tails. All estimates combine these imputations by Rubin's rules."
        )
    if column := survey.get("implicate"):
        yield phrase(
            "The survey has several imputations of each record ({column}). All estimates combine them by Rubin's "
            "rules, and sample sizes count one of them.",
            column=quoted(column),
        )
