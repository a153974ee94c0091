"""The sections and the defaults of the outcomes that are no amount, and what cannot go with them."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from saepipe.catalogue.indicators import AMOUNT, CATEGORIES, DEPRIVATIONS, INDICATORS, OUTCOMES, RATIO, SHARE, built_in
from saepipe.catalogue.methods import COMPOSITE, DIRECT, FH
from saepipe.config.sections import Column, EstimateSection, Model, Section, _distinct, _listed

SUITED_METHODS = (DIRECT, COMPOSITE, FH)
MOST_DEPRIVATIONS = 30  # a unit's answers are held in the bits of one number

Labels = Annotated[tuple[str | int, ...], BeforeValidator(_listed), AfterValidator(_distinct), Field(min_length=1)]
Cutoff = Annotated[float, Field(gt=0, le=1)]


class Ratio(Section):
    of: Labels
    among: Labels


class DeprivationsSection(Section):
    weights: dict[Column, Annotated[float, Field(gt=0)]] = Field(min_length=2, max_length=MOST_DEPRIVATIONS)
    cutoff: Annotated[tuple[Cutoff, ...], BeforeValidator(_listed), AfterValidator(_distinct), Field(min_length=1)]


def with_defaults(keys: dict[str, Any]) -> dict[str, Any]:
    """The outcome decides the default methods and indicators."""
    model, estimate = keys.get("model"), keys.get("estimate", {})
    if not (isinstance(model, dict) and isinstance(estimate, dict)):
        return keys
    outcome = model.get("outcome", DEPRIVATIONS if DEPRIVATIONS in keys else AMOUNT)
    if outcome not in tuple(OUTCOMES):
        return keys
    indicators = [kind.name for kind in OUTCOMES[outcome].defaults if kind is not RATIO or keys.get("ratios")]
    defaults = {"methods": [DIRECT.name, COMPOSITE.name], "indicators": indicators}
    return {**keys, "model": {**model, "outcome": outcome}, "estimate": defaults | estimate}


def conflicts(
    model: Model, estimate: EstimateSection, ratios: dict[str, Ratio] | None, deprivations: DeprivationsSection | None
) -> Iterator[str]:
    outcome, has_response = model.outcome, not model.formula.lstrip().startswith("~")
    if (outcome == DEPRIVATIONS) != (deprivations is not None):
        yield f'[deprivations] and model.outcome = "{DEPRIVATIONS}" go together. Give the section, and remove the key.'
    elif deprivations and has_response:
        yield 'With [deprivations], model.formula has no left side. Write it as in "~ urban + size".'
    elif not (deprivations or has_response):
        yield 'model.formula: it needs a response before the tilde, as in "income ~ age", or else [deprivations].'
    if ratios and outcome != CATEGORIES:
        yield f'[ratios] needs model.outcome = "{CATEGORIES}".'
    yield from _of_amount(estimate) if outcome == AMOUNT else _of_answers(outcome, estimate, bool(ratios))


def with_published(model: Model) -> Iterator[str]:
    if model.outcome != AMOUNT or model.where:
        yield 'model.outcome and model.where need [survey]. For published shares, set direct.indicator = "share".'


def _setting(outcome: str) -> str:
    return "[deprivations]" if outcome == DEPRIVATIONS else f'model.outcome = "{outcome}"'


def _of_amount(estimate: EstimateSection) -> Iterator[str]:
    for name in (kind.name for kind in estimate.kinds if kind.name not in (*INDICATORS, SHARE.name)):
        if suited := [outcome for outcome, own in OUTCOMES.items() if built_in(name) in own.kinds]:
            yield f"The indicator {name} needs {_setting(suited[0])}. If it is your function, give it another name."


def _of_answers(outcome: str, estimate: EstimateSection, has_ratios: bool) -> Iterator[str]:
    known, setting = [kind.name for kind in OUTCOMES[outcome].kinds], _setting(outcome)
    if others := [kind.name for kind in estimate.kinds if kind.name not in known or not kind.is_additive]:
        yield f"With {setting}, estimate.indicators cannot hold {', '.join(others)}. Choose from {', '.join(known)}."
    elif RATIO in estimate.kinds and not has_ratios:
        yield f"estimate.indicators asks for {RATIO.name}, so [ratios] is required."
    if estimate.poverty_line:
        yield f"estimate.poverty_line is for an amount, and cannot go with {setting}. Remove it."
    if unsuited := [kind.name for kind in estimate.method_kinds if kind not in SUITED_METHODS]:
        yield (
            f"estimate.methods has {' and '.join(unsuited)}, for an amount such as an income. With {setting}, "
            f'use "{COMPOSITE.name}", or "{FH.name}" if you have no census.'
        )
