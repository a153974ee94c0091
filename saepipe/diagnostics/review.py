"""All that can be found before the fit: the tables' own warnings, and what the survey shows beside the census."""

from collections.abc import Iterator

from saepipe import tables
from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice, across_periods
from saepipe.census.profile import CensusProfile
from saepipe.config import Config
from saepipe.diagnostics import covariates
from saepipe.diagnostics.coding import mismatch_notices
from saepipe.diagnostics.totals import total_notices
from saepipe.execution.executor import Executor
from saepipe.inputs import Inputs


def review(inputs: Inputs, config: Config, census: CensusProfile | None, executor: Executor) -> list[Notice]:
    notices, periods = tables.input_notices(inputs, config), inputs.by_period()
    if not inputs.has_survey:
        return list(notices)
    with executor.steady():
        return [*notices, *across_periods({one.period: list(_of_period(one, census, config)) for one in periods})]


def _of_period(inputs: Inputs, census: CensusProfile | None, config: Config) -> Iterator[Notice]:
    yield from total_notices(inputs, census, config)
    if census and config.estimate.needs(Need.UNIT_COVARIATES):
        verdict, compared = covariates.check(inputs.sample, inputs.population, census.column_means, census.column_sds)
        yield from mismatch_notices(inputs, census, compared)
        if verdict.outcome == "failed":
            yield Notice(Code.COVARIATE_SHIFT, verdict.detail)
