"""Dates and times, which serve as codes only."""

import re

import polars as pl

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([0-9]{2}):?([0-9]{2})")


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
