"""All of a run's checks, in one record."""

from typing import Any

from saepipe.catalogue.notices import Notice
from saepipe.config import Settings
from saepipe.diagnostics import agreement, covariates, fit, normality, precision
from saepipe.diagnostics.record import Check, Diagnostics
from saepipe.diagnostics.verdict import Verdict
from saepipe.estimation import Estimation
from saepipe.inputs import Inputs

TITLES = {
    "model-vs-direct": "Model estimates agree with direct ones",
    "non-normal-errors": "The errors have the shape that the model assumes",
    "covariate-shift": "Covariates agree between survey and census",
    "zero-area-variance": "Areas differ by more than their covariates",
    "prior-dominates": "The data outweigh the prior",
}


def diagnose(inputs: Inputs, estimation: Estimation, settings: Settings) -> tuple[dict[str, Any], tuple[Notice, ...]]:
    """The content of diagnostics.json, and the warnings that `estimation.notices` does not hold already."""
    if estimation.fit is None:
        verdicts = dict.fromkeys(TITLES, Verdict.skipped("No model was fitted."))
        return dict(Diagnostics(checks=_listed(verdicts), comparisons=[], covariates=[], precision=[], fit=None)), ()

    described = fit.describe(inputs, estimation.fit, settings.publish)
    residuals, census = described["residuals"], estimation.census
    agrees, comparisons = agreement.check(inputs, estimation.estimates, estimation.direct, settings)
    matches, columns = covariates.check(inputs.sample, inputs.population, census.column_means, census.column_sds)
    is_normal = normality.check(residuals["skewness"], residuals["excess_kurtosis"], described["rows"], settings.model)
    verdicts = {"model-vs-direct": agrees, "non-normal-errors": is_normal, "covariate-shift": matches}
    record = Diagnostics(
        checks=_listed(verdicts | _raised_by_the_fit(estimation, described["icc"], settings)),
        comparisons=comparisons,
        covariates=columns,
        precision=precision.gains(estimation.estimates, estimation.direct, settings.publish),
        fit=described,
    )
    notices = tuple(Notice(code, verdict.detail) for code, verdict in verdicts.items() if verdict.outcome == "failed")
    return dict(record), notices


def _raised_by_the_fit(estimation: Estimation, icc: float, settings: Settings) -> dict[str, Verdict]:
    has_prior = "hb" in settings.estimate.methods
    verdicts = {
        "zero-area-variance": Verdict.passed(f"Area effects hold {icc:.1%} of the unexplained variance."),
        "prior-dominates": Verdict.passed("The prior leaves the variances close to what the data say.")
        if has_prior
        else Verdict.skipped("Only hb has a prior."),
    }
    return verdicts | {note.code: Verdict.failed(note.message) for note in estimation.notices if note.code in verdicts}


def _listed(verdicts: dict[str, Verdict]) -> list[Check]:
    return [
        Check(code=code, title=title, outcome=verdicts[code].outcome, detail=verdicts[code].detail)
        for code, title in TITLES.items()
    ]
