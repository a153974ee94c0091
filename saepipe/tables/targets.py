"""The optional table of official values, which `estimate.benchmark` uses in place of the survey's own."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import polars as pl

from saepipe.config import Config
from saepipe.inputs import TOTAL, Inputs, Level, OfficialValue, OfficialValues
from saepipe.schemas.rows import code, number
from saepipe.schemas.targets import targets_schema
from saepipe.tables import codes
from saepipe.tables.by_area.candidates import is_an_error
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.labels import Labels, as_known
from saepipe.tables.problems import PART, ROW, Problems, examples, quoted, row_names
from saepipe.tables.reading.table import Table

_NUMBERS, _TEXTS = ("value", "se"), ("poverty_line", "period", "category")
_OPTIONAL = (*_TEXTS, "se")


def with_targets(inputs: Inputs, config: Config, frame: Any) -> Inputs:
    """`frame` stands in for the file."""
    if config.targets is None:
        return inputs
    (level,) = (one for one in inputs.domains.levels if one.name == config.estimate.benchmark)
    required = [*(() if level.name == TOTAL else (level.name,)), "indicator", "value"]
    with Table("targets", config.targets, frame, [*required, *_OPTIONAL]) as table:
        table.require(required, "[targets]")
        names = [*required, *filter(table.has, _OPTIONAL)]
        numeric = [name for name in names if name in (*_NUMBERS, "poverty_line")]
        cleaner = Cleaner(table, numeric, [name for name in names if name not in _NUMBERS])
        if "se" not in names and (errors := list(filter(is_an_error, table.header))):
            advice = "Give standard errors in a column 'se'. Without that, the targets count as exact."
            cleaner.problems.add(f"{table.label}: column {errors[0]!r} would be ignored. {advice}")
        rows = _named(_in_own_words(cleaner.whole(), cleaner, level, inputs), level, cleaner.unspelled)
        lines = config.deprivations.cutoff if config.deprivations else config.estimate.lines_in_use
        schema = targets_schema(level.name, has_several_lines=len(lines) > 1)
        for rule, mask in schema.failures(rows):
            faulty = rows.filter(mask)
            shown = f" ({examples(faulty.select(rule.column))})" if rule.column else ""
            cleaner.refuse(rule.fault + shown, rule.advice, faulty)
        rows = _in_periods(rows, inputs, table, cleaner.problems)
        cleaner.problems.stop_if_any()
        record = cleaner.record(rows.height)
    columns = "place", "indicator", "poverty_line", "period", "value", pl.col("se").fill_null(0), "category"
    fields = rows.select(columns).iter_rows()
    sources = row_names(table, rows.select(PART, ROW).iter_rows())
    values = tuple(OfficialValue(source, *row) for source, row in zip(sources, fields, strict=True))
    return replace(inputs, targets=OfficialValues(table.label, values), records={**inputs.records, "targets": record})


def _in_periods(rows: pl.DataFrame, inputs: Inputs, table: Table, problems: Problems) -> pl.DataFrame:
    """With the periods spelled as the run spells them. The file may hold further ones."""
    if not (names := [period.name for period in inputs.periods]):
        return rows
    if len(names) > 1:
        advice = "This run has several periods, so each target must say which it is for."
        problems.add_rows(table, "column 'period' is absent or empty", advice, rows.filter(pl.col("period").is_null()))
    found = codes.match(rows["period"].to_list(), names)
    if rows["period"].is_not_null().all() and (found < 0).all():
        problems.add(f"{table.label}: column 'period' has none of this run's periods, which are {quoted(names)}.")
    spelled = [names[place] if place >= 0 else own for place, own in zip(found, rows["period"], strict=True)]
    return rows.with_columns(period=pl.Series(spelled, dtype=pl.String))


def _in_own_words(rows: pl.DataFrame, cleaner: Cleaner, level: Level, inputs: Inputs) -> pl.DataFrame:
    """With value labels as the run knows them, and with each line that is a number in its plain form."""
    if number("poverty_line") in rows and "poverty_line" not in cleaner.labels:
        amounts = codes.spell(rows[number("poverty_line")]).alias(code("poverty_line"))
        rows = rows.with_columns(amounts.fill_null(rows[amounts.name]))
    known = {level.name: level.codes, "period": [period.name for period in inputs.periods]}
    for name, own in cleaner.labels.items():
        found = (record.get("labels", {}).get(name, {}).get("values") for record in inputs.records.values())
        theirs: Labels = [{}, *filter(None, found)][-1]  # the census and the areas table come after the survey
        texts = as_known(own, known[name], theirs) if name in known else own
        rows = rows.with_columns(pl.col(code(name)).replace(texts))
    return rows


def _named(cleaned: pl.DataFrame, level: Level, unspelled: Collection[str]) -> pl.DataFrame:
    """In the schema's columns. Those that the file lacks are empty."""
    rows = cleaned.select(
        PART,
        ROW,
        region=pl.lit(level.codes[0]) if level.name == TOTAL else pl.col(code(level.name)),
        indicator=pl.col(code("indicator")).str.to_lowercase(),
        **{name: cleaned.get_column(code(name), default=pl.lit(None, pl.String)) for name in _TEXTS},
        **{name: cleaned.get_column(number(name), default=pl.lit(None, pl.Float64)) for name in _NUMBERS},
    )
    known = codes.spell(pl.Series("region", level.codes)).to_frame()
    place = codes.match_rows(rows.select("region"), known, ["region"] if code(level.name) in unspelled else [])
    return rows.with_columns(place=pl.Series(place, dtype=pl.Int64))
