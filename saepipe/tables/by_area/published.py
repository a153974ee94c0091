"""Published direct estimates, whose errors come in many forms, as estimates and variances by area."""

import numpy as np
import polars as pl

from saepipe.arrays import normal_score
from saepipe.config.area_level import DirectFile
from saepipe.inputs import Floats, Published
from saepipe.schemas.published import direct_schema
from saepipe.schemas.rows import number
from saepipe.tables import codes
from saepipe.tables.areas import rows_at
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.totals import totals_rows
from saepipe.tables.problems import Problems, examples
from saepipe.tables.roles import Roles

# As a ratio, a typical CV is far below the second. In percent, it is above the first.
_SMALLEST_IN_PERCENT, _LARGEST_AS_RATIO = 1.0, 2.0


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
    if file.moe and file.is_rate and not file.percent and typical(rows[number(file.moe)]) > 1:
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
    return as_published(rows_at(rows, codes.places(areas, rows.select(areas.columns))), file)


def as_published(rows: pl.DataFrame, file: DirectFile) -> Published:
    column = {key: rows[number(name)].to_numpy(writable=True) for key, name in file.columns.items()}
    unit = 100.0 if file.percent and file.is_rate else 1.0
    estimate, z = column["estimate"] / unit, normal_score(file.confidence)
    if file.variance:
        variance = column["variance"] / unit**2
    elif file.cv:
        variance = (estimate * column["cv"] / (100 if has_cv_in_percent(rows, file) else 1)) ** 2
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


def typical(values: pl.Series) -> float:
    known = values.filter(values > 0).drop_nans().to_numpy()
    return float(np.median(known)) if len(known) else np.nan


def are_cvs_in_percent(values: pl.Series) -> bool:
    """Whether they are too large to be ratios."""
    return typical(values) > _LARGEST_AS_RATIO


def has_cv_in_percent(rows: pl.DataFrame, file: DirectFile) -> bool:
    """Tables with rates in percent give CVs either way. For a mean, `percent` can only be about the CV."""
    assert file.cv is not None
    return file.percent and (not file.is_rate or typical(rows[number(file.cv)]) >= _SMALLEST_IN_PERCENT)
