"""The memory that a study needs. One that cannot fit is refused before its first repetition."""

import numpy as np

from saepipe.execution.executor import InlineExecutor
from saepipe.execution.memory import require
from saepipe.inputs import Inputs, Survey
from saepipe.methods.context import Context
from saepipe.methods.memory import needed_bytes
from saepipe.simulation.metrics import MAX_GROUPS, SUMS
from saepipe.simulation.study import Study

_UNIT, _UNIT_VALUE = 100, 24  # measured bytes, with their copies: of a unit, and of its value of a column or a period


def require_population(units: int, columns: int, periods: int) -> None:
    sizes = f"the population's units ({units:,}), the model's columns ({columns:,}) and the periods ({periods:,})"
    require(units * (_UNIT + _UNIT_VALUE * (columns + periods)), f"{sizes}, since a study holds a row for each unit")


def require_repetitions(study: Study, workers: int) -> None:
    """Each worker makes a run at a time. The sums over the repetitions come afterwards."""
    simulation = study.config.simulation
    for variant in study.variants:
        census, workers = study.censuses[variant.census], min(workers, simulation.repetitions)
        draw = variant.design.draw(np.sqrt(np.arange(len(census.cell)) + 2.0), np.random.default_rng(0))
        sample = census.sample(draw, np.ones(len(census.cell), int), linked=False)
        inputs = Inputs(census.population.domains, Survey(sample, sample), census.population)
        needed, sizes = needed_bytes(Context(variant.settings, inputs, InlineExecutor(), None), simulation.periods)
        require(needed * workers, f"--workers ({workers:,}), {sizes}")
    rows = sum(variant.rows.height * len(variant.methods) for variant in study.variants)
    sums = 2 * min(simulation.periods, 3) * min(simulation.repetitions, MAX_GROUPS) * len(SUMS)
    require(8 * rows * sums, f"the estimates of all variants ({rows:,}), and simulation.repetitions up to {MAX_GROUPS}")
