"""Every model fitted again without a fold, beside what that fold says of each area."""

from dataclasses import dataclass

import numpy as np

from saepipe.arrays import Floats, ratio
from saepipe.census.profile import CensusProfile
from saepipe.config import Settings
from saepipe.estimates.values import GroupEstimates
from saepipe.execution.executor import Executor, InlineExecutor
from saepipe.inputs import AREA
from saepipe.methods import direct, stages
from saepipe.methods.context import Context
from saepipe.simulation.evaluation.folds import Fold

_FIELDS = ("estimate", "mse", "lower", "upper")


@dataclass(frozen=True)
class Direct:
    """Each is (areas, indicators), with NaN for what is not known."""

    estimate: Floats
    variance: Floats
    mass: Floats  # the sum of the weights, or the precision, by which the estimates of parts add up
    rows: Floats  # effective ones
    clusters: Floats


@dataclass(frozen=True)
class Refit:
    direct: Direct
    models: dict[str, Floats]  # (4, areas, indicators): the estimate, its MSE and its limits


def refit(fold: Fold, settings: Settings, profile: CensusProfile | None, executor: Executor | None = None) -> Refit:
    """Of the latest period, by the stages of a run."""
    context = stages.fit(fold.for_models, settings, executor or InlineExecutor(), profile)[-1]
    found = [values for result in stages.predict(context) for values in result.estimates]
    models = {
        name: _by_area(context, [values for values in found if values.method.name == name])
        for name in settings.estimate.methods
    }
    kept = Context(settings, fold.kept.by_period()[-1], context.executor, profile)
    return Refit(direct_estimates(kept), models)


def direct_estimates(context: Context) -> Direct:
    source, chosen = direct.of(context), context.indicators.chosen
    estimate, variance = _by_area(context, [source.holding(one) for one in chosen], bounded=False)[:2]
    areas = len(estimate)
    if published := context.inputs.published:
        sizes = (np.full(areas, np.nan) if one is None else one for one in (published.rows, published.clusters))
        return Direct(estimate, variance, ratio(np.ones(1), variance), *(one[:, None] for one in sizes))
    area, columns = context.survey.groups[AREA], []
    for sample in (context.survey.among(one.among) for one in chosen):
        own = sample.sizes(area, areas)
        columns.append([np.bincount(area + 1, sample.people, areas + 1)[1:], own.effective_rows, own.clusters])
    return Direct(estimate, variance, *np.transpose(columns, (1, 2, 0)))


def _by_area(context: Context, parts: list[GroupEstimates], bounded: bool = True) -> Floats:
    """Indicators are matched by their order, because a line that is a share of the median is found again."""
    chosen, areas = context.indicators.chosen, context.groups.span(0)
    found = np.full((len(_FIELDS), areas.stop, len(chosen)), np.nan)
    for values in parts:
        places = [chosen.index(one) for one in values.indicators]
        for column, name in zip(found, _FIELDS, strict=True):
            if (own := getattr(values, name)) is not None:
                column[:, places] = (np.clip(own, *values.bounds) if bounded and name != "mse" else own)[areas]
    return found
