"""From a survey that holds several rounds to each round's own rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from saepipe.catalogue.notices import Notice, across_periods
from saepipe.config.sections import DirectFile
from saepipe.errors import InputError, in_period
from saepipe.inputs import TOTAL, Inputs, Integers, Period, Sample, Survey
from saepipe.schemas.rows import code, number
from saepipe.tables import codes
from saepipe.tables.by_area.published import published
from saepipe.tables.formula.identification import check_sample
from saepipe.tables.periods.dependence import overlap_notices, reused_cluster_notices
from saepipe.tables.periods.ordering import in_time_order, order_notices
from saepipe.tables.periods.prices import line_factors
from saepipe.tables.problems import Problems, quoted
from saepipe.tables.reading.table import Table
from saepipe.tables.roles import Roles
from saepipe.tables.survey import with_blanks


def with_periods(inputs: Inputs, roles: Roles, survey: Table, census: Table | None) -> Inputs:
    if inputs.survey.period is None or (file := roles.survey) is None:
        return inputs
    names = in_time_order(filter(None, np.unique(inputs.survey.period).tolist()), survey.label, file)
    if len(names) > 1 and roles.excludes_survey:
        raise InputError(
            "census.excludes_survey adds the survey's rows to the census, which cannot be done for several periods. "
            "Give a whole census, and remove that setting."
        )
    problems, periods, notices = Problems(), [], dict[str | None, list[Notice]]()
    for name in names:
        with problems.collecting(), in_period(name):
            period, notices[name] = _period(inputs, roles, name, is_alone=len(names) == 1)
            periods.append(period)
    problems.stop_if_any()
    if census:
        _refuse_census_of_periods(census, str(file.period), names)
    inputs = inputs.with_notices(*order_notices(names, file), *reused_cluster_notices(inputs.sample, file))
    # Otherwise the design shows what the periods have in common.
    if not (file.psu or file.replicate_weights or roles.settings.model.id):
        inputs = inputs.with_notices(*overlap_notices(periods, file))
    return replace(inputs, periods=tuple(periods)).with_notices(*across_periods(notices))


def _refuse_census_of_periods(census: Table, column: str, names: Sequence[str]) -> None:
    """A census with rows for each period would count everybody several times."""
    found = set[int]()
    for piece in census.pieces([column]) if len(names) > 1 and census.has(column) else ():
        found |= {*codes.match(piece.columns[column].drop_nulls().unique().to_list(), names)}
        if len(held := [names[place] for place in sorted(found) if place >= 0]) > 1:
            raise InputError(
                f"{census.label}: column {column!r} has the periods {quoted(held)}, but the census serves all periods. "
                "Keep the rows of one period. If the column means something else, rename it."
            )


def with_published_periods(
    inputs: Inputs, rows: pl.DataFrame, areas: pl.DataFrame, file: DirectFile, label: str
) -> Inputs:
    assert file.period is not None
    column = rows[code(file.period)]
    names = in_time_order(column, label, file)
    if empty := set(names) - set(column.filter(rows[number(file.estimate)].is_not_null())):
        raise InputError(
            f"{label}: column {file.estimate!r} (direct.estimate) is empty in the period {quoted(sorted(empty))}. "
            "Remove that period's rows."
        )
    periods = tuple(Period(name, published(rows.filter(column == name), areas, file)) for name in names)
    return replace(inputs, periods=periods).with_notices(*order_notices(names, file), *overlap_notices(periods, file))


def _period(inputs: Inputs, roles: Roles, name: str, *, is_alone: bool) -> tuple[Period, list[Notice]]:
    sample, census = _rows_in(inputs, inputs.sample, name), inputs.census
    if not sample.people.any():
        raise InputError("the survey has no usable row that counts for anybody. Correct or remove that period.")
    whole = sample
    if inputs.survey is not inputs.sample:
        whole = _rows_in(inputs, inputs.survey, name)
        # A row that counts for nothing has the income of another, which must be of its own period.
        whole = with_blanks(whole, (whole.groups[TOTAL] >= 0) | (whole.people > 0))
    if census is None:
        return Period(name, Survey(sample, whole)), []
    if roles.has_model:
        with threadpool_limits(1):
            check_sample(sample, census.columns, roles.added_terms)
    priced = [line for line in sample.lines if not (is_alone and line in census.line_ranges)]
    found = {line: line_factors(line, sample, census) for line in priced}
    factors = {line: values for line, (values, _) in found.items()}
    return Period(name, Survey(sample, whole), factors), [one for _, some in found.values() for one in some]


def _rows_in(inputs: Inputs, sample: Sample, name: str) -> Sample:
    part = replace(sample.take(np.flatnonzero(sample.period == name)), period=None)
    part = replace(part, area=_closed_up(part.area, len(inputs.domains.areas.codes)))
    if part.subarea is None or (known := inputs.population.cell_subarea) is None:
        return part
    return replace(part, subarea=_closed_up(part.subarea, int(known.max()) + 1))


def _closed_up(numbers: Integers, known: int) -> Integers:
    """Those that the census lacks follow its own without a gap, as they would in a run of this period alone."""
    strangers = np.unique(numbers[numbers >= known])
    return np.where(numbers < known, numbers, known + np.searchsorted(strangers, numbers))
