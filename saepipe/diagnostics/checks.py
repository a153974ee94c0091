"""All of a run's checks, as diagnostics.json has them.

Everything in that file may be shown: it holds no household's values, no extremes, no small bins and no figure of a
withheld row.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.diagnostics import covariates, disagreement, fit, normality, precision
from saepipe.diagnostics.verdict import Verdict
from saepipe.inputs import Inputs
from saepipe.methods.fay_herriot.findings import CHECKS as AREA_CHECKS
from saepipe.methods.stages import Estimation
from saepipe.wording import amount, phrase, sentences

TITLES = {
    Code.MODEL_VS_DIRECT: phrase("Model estimates agree with direct ones"),
    Code.NON_NORMAL_ERRORS: phrase("The errors have the shape that the model assumes"),
    Code.COVARIATE_SHIFT: phrase("Covariates agree between survey and census"),
    Code.ZERO_AREA_VARIANCE: phrase("Areas differ by more than their covariates"),
    Code.PRIOR_DOMINATES: phrase("The data outweigh the prior"),
}
_ALL_TITLES = TITLES | {
    Code.OUTLYING_AREA: phrase("Every area fits the area-level model"),
    Code.SPATIAL_CORRELATION: phrase("Neighbouring areas have unrelated residuals"),
}
_NOT_FITTED = Verdict("skipped", phrase("No model that this applies to was fitted."))
_MOST_ERRORS = 3.0
# With thousands of areas, a difference too small to matter is beyond chance.
_NEGLIGIBLE = 0.02


def diagnose(inputs: Inputs, estimation: Estimation, settings: Settings) -> tuple[dict[str, Any], tuple[Notice, ...]]:
    """The content of diagnostics.json, and the warnings that `estimation.notices` does not hold already."""
    verdicts = dict.fromkeys(TITLES, _NOT_FITTED)
    record: dict[str, Any] = {"checks": [], "comparisons": [], "covariates": [], "precision": [], "fit": None}
    if not all(kind.is_direct for kind in settings.estimate.method_kinds):
        verdicts[Code.MODEL_VS_DIRECT], record["comparisons"] = disagreement.check(inputs, estimation, settings)
        chosen = (one for values in estimation.values for one in values.indicators)
        record["precision"] = list(precision.gains(inputs, estimation.estimates, estimation.direct, chosen))
    if estimation.census and covariates.applies(inputs, settings):
        record["covariates"] = covariates.compare(inputs, estimation.census)
        verdicts[Code.COVARIATE_SHIFT] = covariates.check(record["covariates"], inputs.sample)
    if estimation.fit is not None:
        record["fit"] = described = fit.describe(inputs, estimation.fit, settings.publish)
        verdicts |= _of_the_fit(described, estimation, settings)
    if area_checks := estimation.checks.get(AREA_CHECKS):
        verdicts = {code: one for code, one in verdicts.items() if one is not _NOT_FITTED}
        verdicts |= _of_the_area_level(area_checks)
    if effects := disagreement.effects(estimation.comparisons):
        outcome, detail = verdicts[Code.MODEL_VS_DIRECT]
        verdicts[Code.MODEL_VS_DIRECT] = Verdict("failed", sentences(effects, detail if outcome == "failed" else ""))
    notices = tuple(Notice(code, verdict.detail) for code, verdict in verdicts.items() if verdict.outcome == "failed")
    notices += tuple(disagreement.no_usable_model(inputs, estimation, settings))
    verdicts |= {note.code: Verdict("failed", note.message) for note in estimation.notices if note.code in _ALL_TITLES}
    made = (code for code in _ALL_TITLES if code in verdicts)
    record["checks"] = [{"code": code, "title": _ALL_TITLES[code], **verdicts[code]._asdict()} for code in made]
    return {**record, **estimation.checks}, notices


def _of_the_fit(described: Mapping[str, Any], estimation: Estimation, settings: Settings) -> dict[Code, Verdict]:
    """The last two stand unless a method has raised their warning."""
    residuals = described["residuals"]
    has_prior = any("prior" in record for record in estimation.model.values())
    return {
        Code.NON_NORMAL_ERRORS: normality.check(
            residuals["skewness"], residuals["excess_kurtosis"], described["rows"], settings.model
        ),
        Code.ZERO_AREA_VARIANCE: Verdict(
            "passed", phrase("Area effects hold {share:.1%} of the unexplained variance.", share=described["icc"])
        ),
        Code.PRIOR_DOMINATES: Verdict("passed", phrase("The prior leaves the variances close to what the data say."))
        if has_prior
        else Verdict("skipped", phrase("No method of this run has a prior.")),
    }


def _of_the_area_level(checks: Sequence[Mapping[str, Any]]) -> dict[Code, Verdict]:
    """From the checks that it leaves in diagnostics.json. They stand unless the method has raised their warning."""
    farthest = max(check["largest_residual"] for check in checks)
    found = {
        Code.OUTLYING_AREA: Verdict(
            "passed", phrase("The largest residual is {value:.1f} standard deviations.", value=farthest)
        ),
        Code.SPATIAL_CORRELATION: Verdict("passed", phrase("Moran's test finds no spatial correlation."))
        if any(check["moran"] for check in checks)
        else Verdict("skipped", phrase("The test needs a map, and a model without spatial effects.")),
    }
    if overall := checks[0]["overall"]:  # published estimates are of one indicator
        found[Code.MODEL_VS_DIRECT] = _agreement(**overall)
    return found


def _agreement(model: float, direct: float, standard_error: float) -> Verdict:
    means = {"model": amount(float(f"{model:.4g}")), "direct": amount(float(f"{direct:.4g}"))}
    finding = phrase("Over the sampled areas, the model averages {model} and the direct estimates {direct}.", **means)
    if abs(model - direct) <= max(_MOST_ERRORS * standard_error, _NEGLIGIBLE * abs(direct)):
        return Verdict("passed", finding)
    advice = phrase(
        "Chance does not explain the difference. Give the sample sizes in direct.n, leave [area_model] at its "
        "defaults, or set estimate.benchmark."
    )
    return Verdict("failed", sentences(finding, advice))
