"""The composite estimator: a unit-level model of the whole distribution, which each area's sample then corrects."""

from collections.abc import Iterable

from saepipe.catalogue.methods import COMPOSITE
from saepipe.config import Settings
from saepipe.methods.composite.description import note, record
from saepipe.methods.composite.periods import fit_alone, link_periods
from saepipe.methods.composite.prediction import predict
from saepipe.methods.context import Context
from saepipe.methods.protocol import MethodResult

__all__ = ["estimate", "link_periods", "note", "refusals"]


def refusals(settings: Settings) -> Iterable[str]:
    return ()


def estimate(context: Context) -> MethodResult:
    found = context.once_for_all(link_periods)[context.place] if len(context.periods) > 1 else fit_alone(context)
    described = record(context, found.chosen, found.fit, found.gamma)
    if found.persistence is not None:
        described["persistence"] = found.persistence
    values = predict(context, found.chosen, found.fit, found.tilts, found.gamma, found.survey_errors)
    return MethodResult(values, {COMPOSITE.name: described})
