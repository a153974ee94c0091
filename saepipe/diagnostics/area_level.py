"""Verdicts on the area-level model, from the checks that it leaves in diagnostics.json."""

from collections.abc import Mapping, Sequence
from typing import Any

from saepipe.catalogue.notices import Code
from saepipe.diagnostics.verdict import Verdict
from saepipe.wording import amount, phrase, sentences

TITLES = {
    Code.OUTLYING_AREA: phrase("Every area fits the area-level model"),
    Code.SPATIAL_CORRELATION: phrase("Neighbouring areas have unrelated residuals"),
}
_MOST_ERRORS = 3.0
# With thousands of areas, a difference too small to matter is beyond chance.
_NEGLIGIBLE = 0.02


def verdicts(checks: Sequence[Mapping[str, Any]]) -> dict[Code, Verdict]:
    """They stand unless the method has raised their warning."""
    farthest = max(check["largest_residual"] for check in checks)
    found = {
        Code.OUTLYING_AREA: Verdict.passed(
            phrase("The largest residual is {value:.1f} standard deviations.", value=farthest)
        ),
        Code.SPATIAL_CORRELATION: Verdict.passed(phrase("Moran's test finds no spatial correlation."))
        if any(check["moran"] for check in checks)
        else Verdict.skipped(phrase("The test needs a map, and a model without spatial effects.")),
    }
    if overall := checks[0]["overall"]:  # published estimates are of one indicator
        found[Code.MODEL_VS_DIRECT] = _agreement(**overall)
    return found


def _agreement(model: float, direct: float, standard_error: float) -> Verdict:
    means = {"model": amount(float(f"{model:.4g}")), "direct": amount(float(f"{direct:.4g}"))}
    finding = phrase("Over the sampled areas, the model averages {model} and the direct estimates {direct}.", **means)
    if abs(model - direct) <= max(_MOST_ERRORS * standard_error, _NEGLIGIBLE * abs(direct)):
        return Verdict.passed(finding)
    advice = phrase(
        "Chance does not explain the difference. Give the sample sizes in direct.n, leave [area_model] at its "
        "defaults, or set estimate.benchmark."
    )
    return Verdict.failed(sentences(finding, advice))
