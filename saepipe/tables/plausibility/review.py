"""The warnings that depend on settings which preparation does not read, so that cached tables can serve any."""

from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Notice, across_periods
from saepipe.config import Settings
from saepipe.inputs import Inputs
from saepipe.tables.plausibility.lines import line_notices
from saepipe.tables.plausibility.rare import rare_notices


def input_notices(inputs: Inputs, settings: Settings) -> tuple[Notice, ...]:
    """Every warning about the tables, those of their preparation first."""
    if not inputs.has_survey:
        return inputs.notices
    with threadpool_limits(1):  # BLAS threads only slow so thin a matrix
        found = {one.period: list(_of_period(one, settings)) for one in inputs.by_period()}
    return (*inputs.notices, *across_periods(found))


def _of_period(inputs: Inputs, settings: Settings) -> Iterator[Notice]:
    yield from line_notices(inputs, settings.estimate)
    if settings.estimate.needs(Need.UNIT_COVARIATES):
        yield from rare_notices(inputs, settings.publish.min_survey)
