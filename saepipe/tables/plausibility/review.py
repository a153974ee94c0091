"""The warnings that depend on settings which preparation does not read, so that cached tables can serve any."""

from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice, across_periods
from saepipe.config import Settings
from saepipe.inputs import Inputs
from saepipe.tables.formula.parsing import parse_formula
from saepipe.tables.plausibility.lines import line_notices
from saepipe.tables.plausibility.rare import rare_notices
from saepipe.tables.problems import quoted
from saepipe.wording import phrase

_MOST_DROPPED = 0.25


def input_notices(inputs: Inputs, settings: Settings) -> tuple[Notice, ...]:
    """Every warning about the tables, those of their preparation first."""
    if not inputs.has_survey:
        return inputs.notices
    with threadpool_limits(1):  # BLAS threads only slow so thin a matrix
        found = {one.period: list(_of_period(one, settings)) for one in inputs.by_period()}
    return (*inputs.notices, *_many_dropped(inputs), *across_periods(found))


def _many_dropped(inputs: Inputs) -> Iterator[Notice]:
    for table in ("survey", "census", "subareas"):
        record = inputs.records.get(table)
        if (
            record
            and (share := record["dropped"]["rows"] / (record["rows"] - record.get("not_studied", 0))) > _MOST_DROPPED
        ):
            message = phrase(
                "In [{table}], {share:.0%} of the rows are left out, for missing values in {columns}. The rest may not "
                "represent the population. Fill the values in, or take such a covariate out of model.formula.",
                table=table,
                share=share,
                columns=quoted(record["dropped"]["by_column"]),
            )
            yield Notice(Code.MANY_ROWS_DROPPED, message, (table,), " ".join(sorted(record["dropped"]["by_column"])))


def _of_period(inputs: Inputs, settings: Settings) -> Iterator[Notice]:
    yield from line_notices(inputs, settings.estimate, parse_formula(settings.model.formula).response)
    has_subareas = inputs.census and inputs.census.of_subareas  # composite then gives no covariate a coefficient
    if settings.estimate.needs(Need.NESTED_ERROR_FIT if has_subareas else Need.UNIT_COVARIATES):
        yield from rare_notices(inputs, settings.publish.min_survey)
