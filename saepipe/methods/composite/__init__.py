"""The composite estimator: a unit-level model of the whole distribution, which each area's sample then corrects."""

from collections.abc import Iterable

import numpy as np

from saepipe.catalogue.methods import COMPOSITE
from saepipe.config import Settings
from saepipe.methods.composite.choices import choose
from saepipe.methods.composite.description import note, record
from saepipe.methods.composite.prediction import predict
from saepipe.methods.context import Context, Purpose
from saepipe.methods.protocol import MethodResult
from saepipe.models.composite.fit import fit_composite
from saepipe.models.composite.shrinkage import own_effects

__all__ = ["estimate", "note", "refusals"]


def refusals(settings: Settings) -> Iterable[str]:
    return ()


def estimate(context: Context) -> MethodResult:
    chosen, rng = choose(context), np.random.default_rng(context.seeds(Purpose.COMPOSITE, 0))
    draws = context.settings.estimate.draws
    fit = fit_composite(chosen.units, chosen.curve, chosen.facts, draws + draws % 2, rng)
    is_linked = context.sample.census_row is not None
    shared = np.zeros(1) if is_linked else np.nan_to_num(1 / chosen.facts.households)
    drawn = [own_effects(one.regression, one.values, one.noise, shared, rng) for one in fit.areas]
    own, gamma = (np.stack(one, axis=-1) for one in zip(*drawn, strict=True))
    tilts = own @ fit.residuals.inverse.astype(np.float32)
    return MethodResult(
        predict(context, chosen, fit, tilts, gamma), {COMPOSITE.name: record(context, chosen, fit, gamma)}
    )
