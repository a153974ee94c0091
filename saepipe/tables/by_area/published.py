"""Published direct estimates, whose errors come in many forms: their checks, and their variances by area."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from saepipe.arrays import normal_score
from saepipe.catalogue.indicators import indicator_kind
from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import PUBLISHED, DirectFile
from saepipe.inputs import Floats, Published
from saepipe.schemas.published import direct_schema
from saepipe.schemas.rows import number
from saepipe.tables import codes
from saepipe.tables.areas import rows_at
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.totals import totals_rows
from saepipe.tables.plausibility.incomes import least_outlier
from saepipe.tables.plausibility.missing_codes import Ends
from saepipe.tables.problems import Problems, examples, quoted
from saepipe.tables.roles import Roles
from saepipe.wording import Phrase, phrase

# As a ratio, a typical CV is far below the second. In percent, it is above the first.
_SMALLEST_IN_PERCENT, _LARGEST_AS_RATIO = 1.0, 2.0
# Of the sample's size that a rate's typical variance implies: the least, the most, and the most over the true size.
_FEWEST_IMPLIED, _MOST_IMPLIED, _MOST_IMPLIED_PER_ROW = 4.0, 1e5, 10.0
# Of positive means: the typical CV, and the least CV of single units that the errors may imply.
_LEAST_CV, _MOST_CV, _LEAST_UNIT_CV = 0.002, 2.0, 0.02
_UNLIKELY_RATIO = 0.5  # a typical CV above it may as well be in percent


def without_rounding_errors(rows: pl.DataFrame, file: DirectFile) -> pl.DataFrame:
    """Software computes a limit or an error of 0 as 2.8e-17, and a limit of 1 as 0.9999999999999999."""
    top = 100.0 if file.percent else 1.0
    for key, name in file.columns.items():
        values = pl.col(number(name))
        exact = pl.when(values.abs() < (1e-18 if key == "variance" else 1e-14) * top).then(0.0).otherwise(values)
        if file.is_rate and key in ("estimate", "lower", "upper"):
            exact = pl.when(values.is_close(top, rel_tol=2e-7)).then(top).otherwise(exact)  # also in four bytes
        rows = rows.with_columns(exact.alias(number(name)))
    return rows


def check_rows(rows: pl.DataFrame, cleaner: Cleaner, file: DirectFile, roles: Roles, problems: Problems) -> None:
    area = roles.settings.model.area
    problems.check(cleaner.table, direct_schema(file, [*area, *filter(None, [file.period])]), rows)
    fault = "there seems to be a totals row, which is not an area,"
    problems.add_rows(cleaner.table, fault, "Remove it, and any subtotals.", totals_rows(rows, area))
    if file.cv and not file.percent and are_cvs_in_percent(rows[number(file.cv)]):
        problems.add(
            f"{cleaner.table.label}: column {file.cv!r} seems to give the CVs in percent. Divide it by 100"
            + (", or give the rates in percent too and set" if file.is_rate else ", or set")
            + " direct.percent = true."
        )
    if file.moe and file.is_rate and not file.percent and _typical(rows[number(file.moe)]) > 1:
        problems.add(
            f"{cleaner.table.label}: column {file.moe!r} is mostly above 1. The error must have the estimate's unit: "
            "both shares, or both percent with direct.percent = true."
        )
    if rows[number(file.estimate)].is_null().all():
        problems.add(f"{cleaner.table.label}: column {file.estimate!r} (direct.estimate) is empty.")


def refuse_repeated(rows: pl.DataFrame, cleaner: Cleaner, roles: Roles, problems: Problems) -> None:
    """`rows` have the areas table's spellings, so that 7 and 007 are seen to be one area."""
    rows = rows.drop_nulls(roles.area_key)
    repeated = rows.filter(rows.select(*roles.area_key, *roles.period_key).is_duplicated())
    advice = "Keep one row for each area" + (" and period." if roles.period else ", or name direct.period.")
    fault = f"an area is repeated ({examples(repeated.select(roles.area_key))})"
    problems.add_rows(cleaner.table, fault, advice, repeated)


def published(rows: pl.DataFrame, areas: pl.DataFrame, file: DirectFile) -> Published:
    """For the `areas`, in their order."""
    return _as_published(rows_at(rows, codes.places(areas, rows.select(areas.columns))), file)


def _as_published(rows: pl.DataFrame, file: DirectFile) -> Published:
    column = {key: rows[number(name)].to_numpy(writable=True) for key, name in file.columns.items()}
    unit = 100.0 if file.percent and file.is_rate else 1.0
    estimate, z = column["estimate"] / unit, normal_score(file.confidence)
    if file.variance:
        variance = column["variance"] / unit**2
    elif file.cv:
        variance = (estimate * column["cv"] / (100 if _has_cv_in_percent(rows, file) else 1)) ** 2
    elif file.se:
        variance = (column["se"] / unit) ** 2
    else:
        margin = (
            column["moe"] / unit
            if file.moe
            else _margin(estimate, column["lower"] / unit, column["upper"] / unit, file)
        )
        variance = (margin / z) ** 2
    is_sampled = np.isfinite(estimate)
    sizes = (np.where(is_sampled, column[key], 0) if key in column else None for key in ("n", "clusters"))
    return Published(estimate, np.where(is_sampled, variance, np.nan), *sizes)


def _margin(estimate: Floats, lower: Floats, upper: Floats, file: DirectFile) -> Floats:
    """Half the interval's width; or its longer side, if the other was cut off at 0 or 1."""
    is_cut = (lower == 0) | ((upper == 1) & file.is_rate)
    return np.where(is_cut, np.maximum(upper - estimate, estimate - lower), (upper - lower) / 2)


def _typical(values: pl.Series) -> float:
    known = values.filter(values > 0).drop_nans().to_numpy()
    return float(np.median(known)) if len(known) else np.nan


def are_cvs_in_percent(values: pl.Series) -> bool:
    """Whether they are too large to be ratios."""
    return _typical(values) > _LARGEST_AS_RATIO


def _has_cv_in_percent(rows: pl.DataFrame, file: DirectFile) -> bool:
    """Tables with rates in percent give CVs either way. For a mean, `percent` can only be about the CV."""
    assert file.cv is not None
    return file.percent and (not file.is_rate or _typical(rows[number(file.cv)]) >= _SMALLEST_IN_PERCENT)


def published_notices(rows: pl.DataFrame, file: DirectFile, roles: Roles) -> Iterator[Notice]:
    """`doubtful-unit` and `extreme-income`."""
    found = _as_published(rows, file)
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
    if file.cv and not _has_cv_in_percent(rows, file) and _typical(rows[number(file.cv)]) > _UNLIKELY_RATIO:
        yield phrase(
            "Most CVs in column {column} are below 1, so they are read as ratios, although the rates are in percent. "
            "If they do mean less than 1%, give standard errors in their place.",
            column=repr(file.cv),
        )
