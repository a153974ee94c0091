"""From the fit to every group's estimates and draws."""

from dataclasses import replace
from functools import partial

import numpy as np

from saepipe.catalogue.methods import COMPOSITE
from saepipe.estimates.values import GroupEstimates
from saepipe.inputs import Floats
from saepipe.methods.composite.calibration import calibrate
from saepipe.methods.composite.census import DrawnValues, TiltedCensus
from saepipe.methods.composite.choices import Choices
from saepipe.methods.composite.fit import CompositeFit
from saepipe.methods.composite.pieces import condense
from saepipe.methods.composite.tilting import Shared, Tilts
from saepipe.methods.context import Context, Purpose
from saepipe.models import clustering as design

_NODES_IN_SPREAD = 6
_MOST_NODES = 160
_BEYOND_SURVEY = 0.25  # the grid of the index reaches this share of the survey's range beyond each end


def predict(
    context: Context, chosen: Choices, fit: CompositeFit, tilts: Floats, gamma: Floats, survey_errors: Floats | None
) -> list[GroupEstimates]:
    """`tilts` (areas, B, J) are draws of the areas' tilts, and `gamma` (areas, J) their own samples' weight in them."""
    census, count = _census(context, chosen, fit, tilts, gamma, survey_errors), len(context.groups)
    has_negative, confidence = bool(census.shared.predictive.incomes.min() < 0), context.settings.estimate.confidence

    def summarised(values: DrawnValues) -> GroupEstimates:
        found = GroupEstimates.from_draws(COMPOSITE, values.indicators, values.draws[:count], confidence)
        found = replace(
            found,
            estimate=values.estimate[:count],
            allows_negative_incomes=has_negative or bool(context.sample.y.min() < 0),
        )
        assert found.draws is not None
        return replace(found, draws=np.clip(found.draws, *found.bounds[:, :, None], out=found.draws))

    estimates = []
    if context.indicators.additive:
        additive = census.additive()
        estimates.append(summarised(additive))
        if context.benchmark is not None:
            parts, people = additive.estimate[count:], census.people()[count:]
            estimates.append(context.benchmark.of_posterior(estimates[0], parts, people, confidence))
    estimates += [summarised(values) for values in census.ranked()]
    if context.settings.estimate.mse == "none":
        return [replace(one, mse=None, lower=None, upper=None, draws=None) for one in estimates]
    return estimates


def _census(
    context: Context, chosen: Choices, fit: CompositeFit, tilts: Floats, gamma: Floats, survey_errors: Floats | None
) -> TiltedCensus:
    sample, groups, coefficients = context.sample, context.groups_and_parts, fit.index.coefficients
    rng = np.random.default_rng(context.seeds(Purpose.COMPOSITE, 1))
    predictive = calibrate(fit, chosen.units, tilts, rng, survey_errors)
    index = sample.x @ coefficients
    margin = _BEYOND_SURVEY * np.ptp(index) + fit.index.spread / _NODES_IN_SPREAD
    count = min(int((np.ptp(index) + 2 * margin) * _NODES_IN_SPREAD / fit.index.spread) + 2, _MOST_NODES)
    nodes = np.linspace(index.min() - margin, index.max() + margin, count)
    pieces, observed = condense(
        sample, context.population, groups, context.indicators.lines, coefficients, nodes, context.executor
    )
    layers = [
        Tilts(draws, pieces.groups[:, place] - groups.starts[place])
        for place, draws in zip((0, *chosen.crossing), (tilts, *fit.crossing), strict=True)
    ]
    shared = Shared(
        predictive,
        predictive.baseline.chances(predictive.baseline.terms(nodes)),
        float(design.within(index[:, None], sample.area).var() / fit.index.spread**2),
        tuple(zip(chosen.crossing, fit.part_variances, strict=True)),
    )
    seen = gamma if sample.census_row is None else np.zeros_like(gamma)
    seeds = partial(context.seeds, Purpose.COMPOSITE, 2)
    return TiltedCensus(
        pieces, observed, tuple(layers), seen, shared, context.indicators, len(groups), seeds, context.executor
    )
