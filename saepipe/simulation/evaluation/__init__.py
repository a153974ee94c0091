"""The models, judged by the parts of the survey that they were not fitted to."""

import numpy as np
import polars as pl

from saepipe import progress
from saepipe.catalogue.methods import by_preference
from saepipe.errors import reworded
from saepipe.estimates.columns import MEASURE
from saepipe.estimates.derived_tables import EVALUATION
from saepipe.inputs import Inputs
from saepipe.methods import agreement, direct
from saepipe.methods.context import Context, Purpose
from saepipe.simulation.evaluation.folds import FOLDS, folds_of
from saepipe.simulation.evaluation.refitting import Refit, direct_estimates, refit
from saepipe.simulation.evaluation.scores import HeldOut
from saepipe.simulation.evaluation.verdict import verdicts

# A fold's errors are averaged over all areas, so they need fewer than a run's.
_MOST_REPLICATES, _MOST_DRAWS = 40, 200
_MANY_SHARDS = 8


def evaluation(inputs: Inputs, context: Context, comparisons: pl.DataFrame) -> pl.DataFrame:
    """The table `EVALUATION`. The `context`, and the `comparisons` with direct estimates, are the latest period's."""
    models = by_preference(kind.name for kind in context.settings.estimate.method_kinds if not kind.is_direct)
    with reworded(_in_a_fold):
        refits = _refits(inputs, context, models)
    whole, chosen = direct_estimates(context), context.indicators.chosen
    # The other reasons to withhold an estimate depend on its value, and would bias the scores.
    is_usable = ~(direct.of(context).rows[context.groups.span(0)] < context.settings.publish.min_survey)
    contradicted = set(comparisons.filter("contradicted").select(agreement.SERIES).rows())
    with context.executor.steady():
        held = [HeldOut.of(whole, refits, place, is_usable) for place in range(len(chosen))]
        barred = [{model for model in models if (*one.key, model) in contradicted} for one in chosen]
        found = dict(zip(chosen, verdicts(held, barred, context.settings.estimate.confidence), strict=True))
    rows = [
        dict(zip(MEASURE, indicator.key, strict=True)) | row
        for indicator in context.indicators.asked
        for row in found[indicator.rate or indicator]  # a count is judged as its rate
    ]
    return pl.DataFrame(rows, EVALUATION.types).fill_nan(None)


def _refits(inputs: Inputs, context: Context, models: tuple[str, ...]) -> list[Refit]:
    """The folds run at once, unless the census has enough shards to keep the workers busy."""
    asked, executor = context.settings.estimate, context.executor
    fewer = {"replicates": min(asked.replicates, _MOST_REPLICATES), "draws": min(asked.draws, _MOST_DRAWS)}
    estimate = asked.model_copy(update=fewer | {"methods": models, "benchmark": None})
    settings = context.settings.model_copy(update={"estimate": estimate})
    with executor.steady():
        parts = folds_of(inputs, np.random.default_rng(context.seeds(Purpose.FOLDS)))
    tasks = [(part, settings, context.profile) for part in parts]
    if inputs.census is None or len(inputs.census.shards) < _MANY_SHARDS:
        return executor.map(refit, tasks, "Evaluating the models")
    refits = []
    for number, task in enumerate(tasks, 1):
        progress.current().say(f"Evaluating the models: fold {number} of {FOLDS}")
        refits.append(refit(*task, executor))
    return refits


def _in_a_fold(problem: str) -> str:
    return f"The models cannot be evaluated, because too little remains when a part of the data is held out. {problem}"
