"""The memory that a run's draws need. A job that cannot fit is refused before its fit."""

import sys

import psutil

from saepipe.catalogue.methods import Need
from saepipe.config import Settings
from saepipe.errors import InputError, in_period
from saepipe.estimates.values import kept_count
from saepipe.execution.executor import Executor
from saepipe.inputs import Inputs
from saepipe.methods.context import Context

_ANY_MACHINE = 1e9  # bytes
_OWN_VALUES = 3  # what a model draws for each group and period, beside the indicators
_COMMON_VALUES = 200  # and for all groups together


def refuse_too_large(inputs: Inputs, settings: Settings, executor: Executor) -> None:
    every, estimate = inputs.by_period(), settings.estimate
    with in_period(every[-1].period):
        context, periods = Context(settings, every[-1], executor, None), len(every)
        needed = needed_bytes(context, periods)
    if needed > _ANY_MACHINE and needed > (available := available_bytes()):
        raise InputError(
            f"The run needs about {needed / 1e9:,.1f} GB of memory, and the limit here is {available / 1e9:,.1f} GB. "
            f"That grows with the product of the areas and groups ({len(context.groups):,}), the indicators with their "
            f"lines and categories ({len(context.indicators.chosen):,}), the periods ({periods:,}), and estimate.draws "
            f"({estimate.draws:,}) or estimate.replicates ({estimate.replicates:,}). Lower one of them."
        )


def needed_bytes(context: Context, periods: int) -> int:
    """One method works at a time. Each keeps some of its draws, for every period and imputation."""
    estimate, inputs, is_ranked = context.settings.estimate, context.inputs, bool(context.indicators.ranked)
    rows, copies = (context.survey.rows, len(context.survey.imputations) or 1) if inputs.has_survey else (0, 1)
    values = len(context.groups) * len(context.indicators.chosen)
    drawn = values + _OWN_VALUES * len(context.groups) * periods + _COMMON_VALUES
    if estimate.needs(Need.NESTED_ERROR_FIT) and context.population.cell_subarea is not None:
        drawn += int(context.population.cell_subarea.max())
    working, kept = 8 * rows * estimate.replicates * is_ranked, 0  # a direct quantile's replicates weight every row
    for kind in (kind for kind in estimate.method_kinds if not kind.is_direct):
        replicates = estimate.replicates if kind.is_bootstrapped and estimate.mse == "bootstrap" else 0
        draws = 0 if kind.is_bootstrapped and not is_ranked else estimate.draws
        working = max(working, kind.value_bytes * drawn * max(draws, replicates) + 4 * rows * replicates)
        kept += 4 * values * kept_count(values, max(draws, replicates))
    return working + kept * (periods + copies - 1)


def available_bytes() -> int:
    """What the machine, a container or `ulimit -v` leaves to this process."""
    from distributed.system import memory_limit  # slow to import

    process = psutil.Process()
    used = process.memory_info()
    available = memory_limit() - used.rss
    if sys.platform == "linux" and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        return int(min(available, cap - used.vms))
    return int(available)
