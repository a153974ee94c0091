"""The direct estimates in words, for the methods note."""

from collections.abc import Iterator

from saepipe.catalogue.indicators import AMOUNT, FGT0, MEAN, indicator_kind
from saepipe.config.sections import PUBLISHED
from saepipe.estimates.description import indicator_titles
from saepipe.methods.protocol import Keys
from saepipe.wording import Paragraph, percent, phrase, quoted


def note(config: Keys, records: Keys) -> Iterator[Paragraph]:
    text = _of_published(config[PUBLISHED]) if PUBLISHED in config else _of_survey(config)
    yield Paragraph.of(phrase("Direct estimates"), text)


def _of_published(direct: Keys) -> Iterator[str]:
    yield phrase("The direct estimates were supplied, in the column {column}.", column=quoted(direct["estimate"]))
    if column := direct.get("variance") or direct.get("se") or direct.get("cv"):
        yield phrase("Their variances come from the column {column}.", column=quoted(column))
    else:
        yield phrase(
            "Their variances come from {columns}, read as a normal interval with {confidence} confidence.",
            columns=quoted(direct.get("moe") or [direct["lower"], direct["upper"]]),
            confidence=percent(direct["confidence"]),
        )
    yield phrase("Their intervals here are normal ones.")


def _of_survey(config: Keys) -> Iterator[str]:
    survey = config.get("survey", {})
    if weight := survey.get("weight"):
        yield phrase(
            "A direct estimate uses only the area's own sample, with the design weights {column}.",
            column=quoted(weight),
        )
    else:
        yield phrase("A direct estimate uses only the area's own sample, with equal design weights.")
    units = phrase("records")
    if household := survey.get("household"):
        units = phrase("households")
        yield phrase(
            "The records are persons, in households ({columns}). Sample sizes and thresholds count households. A model "
            "takes a household whose members share the response as one unit. Otherwise EB and HB are fitted to one "
            "member of each household.",
            columns=quoted(household),
        )
    if survey.get("psu"):
        units = phrase("clusters ({columns})", columns=quoted(survey["psu"]))
    yield from _of_variances(survey, units)
    yield from _of_incomes(survey)
    is_replicated = "replicate_type" in survey
    if not is_replicated and (additive := indicator_titles(config, additive=True)):
        yield phrase("For {indicators} they are linearised.", indicators=additive)
    if not is_replicated and (others := indicator_titles(config, additive=False)):
        yield phrase(
            "For {indicators} they come from a Rao-Wu bootstrap with {count:,} replicates.",
            indicators=others,
            count=config["estimate"]["replicates"],
        )
    if "min_clusters" in config["publish"]:  # an older run has normal intervals
        yield phrase("Intervals use the area's own degrees of freedom: its clusters minus its strata.")
        asked = [indicator_kind(name) for name in config["estimate"]["indicators"]]
        if config["model"].get("outcome", AMOUNT) != AMOUNT:
            yield phrase("A share has the beta interval of Korn and Graubard (1998), and any other mean Student's.")
        elif any((kind.rate or kind) is FGT0 for kind in asked):
            yield phrase(
                "A poverty rate has the beta interval of Korn and Graubard (1998), and any other indicator Student's."
            )
        else:
            yield phrase("They are Student's intervals.")
        if MEAN in asked:
            yield phrase("If the survey's skewness is above 3, the mean's upper limit is found on the log scale.")
        yield phrase(
            "A direct estimate is suppressed if the number of its clusters is below {count:,}.",
            count=config["publish"]["min_clusters"],
        )


def _of_variances(survey: Keys, units: str) -> Iterator[str]:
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


def _of_incomes(survey: Keys) -> Iterator[str]:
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
