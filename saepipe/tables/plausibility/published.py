"""`doubtful-unit` and `extreme-income` for published estimates."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import indicator_kind
from saepipe.catalogue.notices import Code, Notice
from saepipe.config.area_level import PUBLISHED, DirectFile
from saepipe.inputs import Published
from saepipe.schemas.rows import number
from saepipe.tables.by_area.published import as_published, has_cv_in_percent, typical
from saepipe.tables.plausibility.incomes import least_outlier
from saepipe.tables.plausibility.missing_codes import Ends
from saepipe.tables.problems import examples, quoted
from saepipe.tables.roles import Roles
from saepipe.wording import Phrase, phrase

# Of the sample's size that a rate's typical variance implies: the least, the most, and the most over the true size.
_FEWEST_IMPLIED, _MOST_IMPLIED, _MOST_IMPLIED_PER_ROW = 4.0, 1e5, 10.0
# Of positive means: the typical CV, and the least CV of single units that the errors may imply.
_LEAST_CV, _MOST_CV, _LEAST_UNIT_CV = 0.002, 2.0, 0.02
_UNLIKELY_RATIO = 0.5  # a typical CV above it may as well be in percent


def published_notices(rows: pl.DataFrame, file: DirectFile, roles: Roles) -> Iterator[Notice]:
    found = as_published(rows, file)
    errors = _errors_of_rates(found, file) if file.is_rate else _errors_of_means(found, file)
    for about, messages in (("errors", errors), ("percent", _percent(rows, file))):
        yield from (Notice(Code.DOUBTFUL_UNIT, message, (PUBLISHED,), about) for message in messages)
    if (is_suspect := _suspects(rows[number(file.estimate)].to_numpy(), found, file)).any():
        message = phrase(
            "Column {column} seems to hold an error or a code for a missing value in the areas {areas}. "
            "Correct it, or list the code in direct.missing_values.",
            column=repr(file.estimate),
            areas=examples(rows.filter(is_suspect).select(roles.area_key)),
        )
        yield Notice(Code.EXTREME_INCOME, message, (PUBLISHED,), file.estimate)


def _suspects(values: np.ndarray, found: Published, file: DirectFile) -> np.ndarray:
    is_known = np.isfinite(values)
    is_suspect = np.isin(values, Ends.of(values[is_known]).codes())
    rest = values[is_known & ~is_suspect & (values != 0)]
    if file.is_rate or not len(rest):
        return is_suspect
    if rest.min() > 0.1 * np.median(rest) > 0 and rest.max() > 1:  # a mean of zero, with no error, is then a blank
        is_suspect |= (values == 0) & ~(found.variance > 0)
    return is_suspect | (np.abs(values) >= least_outlier(np.abs(rest)))


def _errors_of_rates(found: Published, file: DirectFile) -> Iterator[Phrase]:
    """A variance read as a standard error, or the reverse, implies a sample of an impossible size."""
    rate = found.estimate
    usable = (rate > 0) & (rate < 1) & (found.variance > 0)
    if not usable.any():
        return
    implied = rate[usable] * (1 - rate[usable]) / found.variance[usable]
    size = float(np.median(implied))
    # A gap varies several times less than a proportion of the same mean.
    margin = 1 if indicator_kind(file.indicator).is_proportion else 10
    is_doubtful = not _FEWEST_IMPLIED <= size <= _MOST_IMPLIED * margin
    if found.rows is not None and np.isfinite(found.rows[usable]).any():
        per_row = float(np.nanmedian(implied / found.rows[usable]))
        is_doubtful = per_row > _MOST_IMPLIED_PER_ROW * margin
        is_doubtful |= size < _FEWEST_IMPLIED and per_row < 1 / _FEWEST_IMPLIED
    if is_doubtful:
        yield phrase(
            "The errors in {columns} are typically those of a simple random sample of {size:,.0f}, which is unlikely. "
            "Check their unit, and whether they are variances or standard errors.",
            columns=quoted(file.errors.values()),
            size=size,
        )


def _errors_of_means(found: Published, file: DirectFile) -> Iterator[Phrase]:
    """Only positive amounts have a natural CV."""
    usable = (found.estimate != 0) & (found.variance > 0)
    if not usable.any() or (found.estimate[usable] < 0).any():
        return
    cv = np.sqrt(found.variance[usable]) / found.estimate[usable]
    is_tiny = np.median(cv) < _LEAST_CV
    if found.rows is not None and np.isfinite(found.rows[usable]).any():
        is_tiny = np.nanmedian(cv * np.sqrt(found.rows[usable])) < _LEAST_UNIT_CV
    if is_tiny or np.median(cv) > _MOST_CV:
        yield phrase(
            "The errors in {columns} give the estimates a typical CV of {cv:.2g}, which is unlikely. "
            "Check their unit, and whether they are variances or standard errors.",
            columns=quoted(file.errors.values()),
            cv=float(np.median(cv)),
        )


def _percent(rows: pl.DataFrame, file: DirectFile) -> Iterator[Phrase]:
    if not (file.percent and file.is_rate):
        return
    if (rows[number(file.estimate)] <= 1).all():
        yield phrase(
            "Every rate in column {column} is read as 1% or less. If they are shares, remove direct.percent = true.",
            column=repr(file.estimate),
        )
    if file.cv and not has_cv_in_percent(rows, file) and typical(rows[number(file.cv)]) > _UNLIKELY_RATIO:
        yield phrase(
            "Most CVs in column {column} are below 1, so they are read as ratios, although the rates are in percent. "
            "If they do mean less than 1%, give standard errors in their place.",
            column=repr(file.cv),
        )
