"""The long table of estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import QSR
from saepipe.catalogue.methods import ROW_METHODS
from saepipe.estimates.columns import COUNTS, MEASURE, PLACE, TYPES, VALUES, with_numbers
from saepipe.estimates.disclosure import AnyDisclosure
from saepipe.estimates.flags import CAUTION, FLAGS, SUPPRESS, grades
from saepipe.estimates.linked import LinkedDisclosure
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicators
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats, Integers


def row_labels(groups: Groups, indicators: Indicators, group: Integers, indicator: Integers) -> dict[str, pl.Series]:
    """The columns that say what each row is, from its group's and its indicator's number."""
    keys = (PLACE, groups.places, group), (MEASURE, [one.key for one in indicators.listed], indicator)
    return {
        name: pl.Series(values, dtype=pl.String).gather(numbers)
        for names, labels, numbers in keys
        for name, values in zip(names, zip(*labels, strict=True), strict=True)
    }


@dataclass(frozen=True)
class Tabulator:
    """Of one period. The arrays are (groups,), with NaN where a number is not known."""

    groups: Groups
    indicators: Indicators
    survey_rows: Floats
    census_rows: Floats
    people: Floats
    has_tied_fifth: np.ndarray | None  # in the survey; None unless an indicator is a ratio of fifths
    disclosure: AnyDisclosure
    linked: LinkedDisclosure | None
    confidence: float
    period: str | None

    def __call__(self, estimates: Sequence[GroupEstimates]) -> pl.DataFrame:
        """Sorted by group, indicator and method."""
        if self.linked:
            blocks = list(map(self._columns, map(self.linked.widened, estimates), self.linked.withheld(estimates)))
        else:
            blocks = [self._columns(one, self.disclosure.of(one.method, one.indicators)) for one in estimates]
        columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        order = np.lexsort((columns["method"], columns["indicator"], columns["group"]))
        columns = {name: values[order] for name, values in columns.items()}
        table = pl.DataFrame(row_labels(self.groups, self.indicators, columns["group"], columns["indicator"]))
        names = (*VALUES, *COUNTS, "population")
        numbers = {name: np.where(np.isfinite(columns[name]), columns[name], np.nan) for name in names}
        table = with_numbers(table, numbers).with_columns(
            method=pl.Series(list(ROW_METHODS)).gather(columns["method"]),
            flag=pl.Series(FLAGS).gather(columns["grade"]),
            withheld=columns["withheld"],
            period=pl.lit(self.period),
        )
        return table.select(pl.col(name).cast(kind) for name, kind in TYPES.items())

    def _columns(self, values: GroupEstimates, withheld: np.ndarray) -> dict[str, np.ndarray]:
        shape, disclosure = values.estimate.shape, self.disclosure
        estimate = np.clip(values.estimate, *values.bounds)
        known = np.where(np.isfinite(estimate), 0, np.nan)
        mse, lower, upper = (known + (np.nan if v is None else v) for v in (values.mse, values.lower, values.upper))
        with np.errstate(divide="ignore", invalid="ignore"):
            cv = np.sqrt(mse) / np.abs(estimate)
        # A very skewed posterior can have its mean beyond a limit.
        lower, upper = np.clip([np.minimum(lower, estimate), np.maximum(upper, estimate)], *values.bounds)
        people = (self.people if values.people is None else values.people)[:, None]
        if not values.method.is_direct:  # whose people may be an estimate too
            is_count = np.array([one.rate is not None for one in values.indicators], bool)
            upper = np.where(is_count & (upper > people), people, upper)
        shown = replace(values, estimate=estimate, lower=lower, upper=upper)
        grade = grades(shown, self.people, disclosure.is_enumerated, disclosure.publish, self.confidence)
        if (is_tied := self.has_tied_fifth) is not None:
            # A model's incomes have no ties, so where the whole survey has, its ratios are not the population's either.
            is_tied = is_tied if values.method.is_direct else is_tied[-1] | (is_tied & disclosure.is_enumerated)
            is_distorted = np.outer(is_tied, [one.kind is QSR for one in values.indicators]).astype(bool)
            grade = np.maximum(grade, FLAGS.index(CAUTION) * is_distorted)
        columns = {
            "group": np.arange(shape[0])[:, None],
            "indicator": np.array([self.indicators.listed.index(one) for one in values.indicators], int),
            "method": np.array(list(ROW_METHODS).index(values.method.name)),
            **dict(zip(VALUES, (estimate, mse, cv, lower, upper), strict=True)),
            "n_survey": self.survey_rows[:, None],
            "n_census": self.census_rows[:, None],
            "population": people,
            "grade": np.where(withheld, FLAGS.index(SUPPRESS), grade),
            "withheld": withheld,
        }
        rows = slice(None) if values.has_row is None else values.has_row
        return {name: np.broadcast_to(column, shape)[rows].ravel() for name, column in columns.items()}
