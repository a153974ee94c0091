"""The memory that a run needs. A job that cannot fit is refused before its fit."""

from saepipe.catalogue.methods import COMPOSITE, Need
from saepipe.config import Settings
from saepipe.errors import InputError, in_period
from saepipe.estimates.values import kept_count
from saepipe.execution.executor import Executor
from saepipe.execution.memory import require
from saepipe.inputs import Inputs
from saepipe.methods.context import Context

_MOST_INDICATORS = 500  # `composite` factorises their covariance in every area
_OWN_VALUES = 3  # what a model draws for each group and period, beside the indicators
_COMMON_VALUES = 200  # and for all groups together
# Measured bytes, with their copies: of a row of the estimates, and of a survey row's value of an indicator or a column
_OUTPUT_ROW, _ROW_INDICATOR, _ROW_COLUMN = 1200, 18, 56
_PERIOD_PAIR = 150  # and of an area's covariance between two periods
_MOST_PATTERNS, _PATTERNS_IN_ROW = 3000, 8  # of deprivations: in a piece, and for each of a large census's rows


def refuse_too_large(inputs: Inputs, settings: Settings, executor: Executor) -> None:
    every = inputs.by_period()
    with in_period(every[-1].period):
        require(*needed_bytes(Context(settings, every[-1], executor, None), len(every)))


def needed_bytes(context: Context, periods: int) -> tuple[int, str]:
    """Also the sizes that they grow with. One method works at a time, and each keeps some of its draws."""
    estimate, inputs, is_ranked = context.settings.estimate, context.inputs, bool(context.indicators.ranked)
    rows, copies = (context.survey.rows, len(context.survey.imputations) or 1) if inputs.has_survey else (0, 1)
    groups, indicators, sites = len(context.groups), len(context.indicators.chosen), len(inputs.domains.areas.codes)
    if indicators > _MOST_INDICATORS:
        raise InputError(
            f"With their lines, cutoffs, categories and ratios there are {indicators:,} indicators, and the limit is "
            f"{_MOST_INDICATORS}. Ask for fewer, or divide them among several runs."
        )
    columns = len(context.population.columns) if estimate.needs(Need.UNIT_COVARIATES) else 0
    values, parts = groups * indicators, _parts(context) if estimate.has(COMPOSITE) else [0]
    drawn = values + _OWN_VALUES * groups * periods + _COMMON_VALUES + sum(parts) + indicators * max(parts)
    if estimate.needs(Need.NESTED_ERROR_FIT) and context.population.cell_subarea is not None:
        sites = int(context.population.cell_subarea.max())
        drawn += sites
    # A direct quantile's replicates weight every row.
    working, kept = rows * (8 * estimate.replicates * is_ranked + _ROW_INDICATOR * indicators), 0
    for kind in (kind for kind in estimate.method_kinds if not kind.is_direct):
        replicates = estimate.replicates if kind.is_bootstrapped and estimate.mse == "bootstrap" else 0
        draws = 0 if kind.is_bootstrapped and not is_ranked else estimate.draws
        of_draws = kind.value_bytes * drawn * max(draws, replicates) + 4 * rows * replicates
        of_fit = _ROW_COLUMN * (rows + groups) * columns + _PERIOD_PAIR * sites * periods * (periods - 1)
        working = max(working, of_draws + _of_answers(context, parts), of_fit)
        kept += 4 * values * kept_count(values, max(draws, replicates))
    if periods > 1 and estimate.needs(Need.NESTED_ERROR_FIT):  # the draws that link the periods
        kept += (4 * values + 12 * sites) * kept_count(values, 400)
    output = _OUTPUT_ROW * values * len(estimate.methods) * periods
    return max(working, output) + kept * (periods + copies - 1), (
        f"the areas and groups ({groups:,}), the parts that levels cut them into ({sum(parts):,}), the indicators with "
        f"their lines and categories ({indicators:,}), the periods ({periods:,}), the survey's rows ({rows:,}), the "
        f"model's columns ({columns:,}), and estimate.draws ({estimate.draws:,}) or estimate.replicates "
        f"({estimate.replicates:,})"
    )


def _parts(context: Context) -> list[int]:
    """Of the cuts that `composite` predicts apart. It holds the tilts of all their parts, and the values of one cut."""
    from saepipe.methods.composite.breakdowns import cuts

    return [len(cut.area) for cut in cuts(context.groups, context.groups)] or [0]


def _of_answers(context: Context, parts: list[int]) -> int:
    """`composite`'s table of patterns, and the covariances of each part's indicators."""
    if context.settings.has_incomes or not context.settings.estimate.has(COMPOSITE):
        return 0
    pieces, section = max([len(context.groups.levels[0].codes), *parts]), context.settings.deprivations
    answers = len(section.weights if section else context.indicators.chosen)
    patterns = pieces * (min(2**answers, _MOST_PATTERNS) if section else answers)
    patterns = min(patterns, _PATTERNS_IN_ROW * int(context.population.cell_rows.sum()))
    return patterns * (12 * answers + 100) + 32 * max(parts) * len(context.indicators.chosen) ** 2
