"""Dates and times, which serve as codes only."""

import re
from contextlib import suppress
from datetime import datetime

import polars as pl

from saepipe.tables.cleaning.missing import MissingValues

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([0-9]{2}):?([0-9]{2})")
_SAS_DAYS = (
    r"(?:DATE|DAY|(?:DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|YYMON|MONYY|MONNAME|MONTH|QTRR?|YEAR|DOWNAME|JULIAN"
    r"|JULDAY|(?:WEEK|WORD)DAT[EX]|WEEKDAY|(?:YY)?WEEK[UVW]|(?:[BE]|IS)8601DA|NLDATE[A-Z]*|EURDF(?!DT)[A-Z]+)[0-9.]*"
)
_SAS_SECONDS = r"(?:DATETIME|DATEAMPM|DT[DMWY][A-Z]+|MDYAMPM|(?:[BE]|IS)8601D[NTXZ]|NLDATM[A-Z]*|EURDFDT)[0-9.]*"
_SPSS_SECONDS = r"(?:[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS)[0-9.]*"
_1960 = pl.datetime(1960, 1, 1)
# A count such as 99999999 days is no date, and so is a missing value.
_COUNT, _SECONDS, _MILLISECONDS = (pl.when(pl.first().abs() < most).then(pl.first()) for most in (4e5, 1e11, 1e14))
_FROM_COUNT = {  # by package and display format
    "stata": {
        "%-?t?d.*": _1960 + pl.duration(days=_COUNT.floor()),
        "%-?t[cC].*": _1960 + pl.duration(milliseconds=_MILLISECONDS.round()),
        "%-?tw.*": pl.date(1960 + _COUNT // 52, 1, 1) + pl.duration(weeks=(_COUNT % 52).floor()),
        **{f"%-?t{unit}.*": pl.date(1960 + _COUNT // per_year, 1 + _COUNT % per_year // 1 * 12 // per_year, 1)
           for unit, per_year in (("m", 12), ("q", 4), ("h", 2))},
    },
    "spss": {_SPSS_SECONDS: pl.datetime(1582, 10, 14) + pl.duration(seconds=_SECONDS)},
    "sas": {_SAS_DAYS: _1960 + pl.duration(days=_COUNT.floor()), _SAS_SECONDS: _1960 + pl.duration(seconds=_SECONDS)},
}  # fmt: skip
_DATE_CELL = r"^[0-9]{4}-[0-9]{2}-[0-9]{2} 00:00:00$"
_TYPED = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%d %b %y", "%d %B %Y", "%B %d %Y")


def from_counts(counts: pl.Series, package: str, display: str, missing: MissingValues) -> pl.Series:
    """Dates, if the display format shows the numbers as dates. A week, month or quarter becomes its first day."""
    for pattern, date in _FROM_COUNT[package.removesuffix("-transport")].items():
        if re.fullmatch(pattern, display):
            return missing.remove(counts).cast(pl.Float64).to_frame().select(date).to_series()
    return counts


def spelled_alike(cells: pl.Series) -> pl.Series:
    """A sheet's column as text, with the dates that were typed among its date cells in the form of those cells."""
    distinct = cells.unique().drop_nulls()
    forms = {cell: cell[:10] for cell in distinct.filter(distinct.str.contains(_DATE_CELL))}
    known = set(forms.values())
    for cell in distinct if known else ():
        readings = set()
        for form in _TYPED:
            with suppress(ValueError):
                readings.add(str(datetime.strptime(re.sub(r"\W+", " ", cell).strip(), form).date()))
        if len(readings := readings & known or readings) == 1:
            forms[cell] = readings.pop()
    return cells.replace(forms) if forms else cells


def as_text(values: pl.Series) -> pl.Series:
    """The local time in ISO form. Midnight is left out, because some formats store every date with a time."""
    if isinstance(values.dtype, pl.Duration):
        return values.dt.to_string("iso")
    if isinstance(values.dtype, pl.Datetime) and (zone := values.dtype.time_zone):
        values = _local(values, values.dtype.time_unit, zone)
    return values.cast(pl.String).str.replace(r"\.0+$", "").str.strip_suffix(" 00:00:00")


def _local(values: pl.Series, unit: "pl._typing.TimeUnit", zone: str) -> pl.Series:
    universal = values.to_physical().cast(pl.Datetime(unit))
    if offset := _OFFSET.fullmatch(zone):
        return universal.dt.offset_by(f"{offset[1].strip('+')}{int(offset[2])}h{int(offset[3])}m")
    try:
        return values.dt.replace_time_zone(None)
    except pl.exceptions.PolarsError:  # a zone that polars does not know
        return universal
