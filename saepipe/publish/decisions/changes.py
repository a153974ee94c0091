"""Has it changed: each area's series and its changes for the report, and the periods' part of the methods note."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import AMOUNT
from saepipe.catalogue.methods import ROW_METHODS, Need
from saepipe.config.places import PLACES
from saepipe.derived.changes import pairs_of
from saepipe.estimates.columns import MEASURE
from saepipe.estimates.outputs import Outputs
from saepipe.publish import labels
from saepipe.publish.decisions.tables import shown_changes
from saepipe.publish.edition import FLAG_NUMBER, FLAGS, Edition, Measure, series_data, without_suppressed
from saepipe.wording import listing, phrase, quoted

_DATE = re.compile(r"(\d{4})(?:[-/ ]?([QTSHM])(\d\d?)|[-/](\d\d?)(?:[-/](\d\d?))?)?", re.IGNORECASE)
_PARTS_OF_A_YEAR = {"Q": 4, "T": 4, "S": 2, "H": 2, "M": 12}


def changes_data(result: Outputs, latest: Edition) -> dict[str, Any] | None:
    """For web/changes.js. Its lists follow the report's levels and measures, and within each method the places."""
    if len(latest.periods) < 2:
        return None
    rows, editions = shown_changes(result), Edition.by_period(result)
    pairs = pairs_of(len(editions))
    by_series = rows.partition_by("level", *MEASURE, "method", "from", "to", as_dict=True)

    def figures(level: str, places: pl.DataFrame, measure: Measure, method: str) -> dict[str, Any]:
        own = [edition.like(measure, latest) for edition in editions]
        series = [one.aligned(places, level, like, method) for one, like in zip(editions, own, strict=True)]
        changes = []
        for start, end in pairs:
            key = (level, *own[end].key, method, latest.periods[start], latest.periods[end])
            found = places.join(by_series.get(key, rows.clear()), on="area", how="left", maintain_order="left")
            changes.append(_flagged(found, series[start], series[end]))
        return {
            "series": [series_data(without_suppressed(one), measure, "estimate") for one in series],
            "changes": [series_data(one, measure, "change", "side") for one in changes],
        }

    places = {level: latest.places(level) for level in latest.levels}
    return {
        "periods": latest.periods,
        "times": times_of(latest.periods),
        "pairs": pairs,
        "measures": [
            _over_time(measure, [one.like(measure, latest) for one in editions]) for measure in latest.measures
        ],
        "levels": [
            [
                {method: figures(level, own, measure, method) for method in latest.methods_of(measure)}
                for measure in latest.measures
            ]
            for level, own in places.items()
        ],
    }


def _flagged(changes: pl.DataFrame, before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """The three tables agree row for row. A change has the worse flag of its two estimates."""
    worse = pl.max_horizontal(*(one.select(FLAG_NUMBER).to_series() for one in (before, after)))
    flag = worse.replace_strict(dict(enumerate(FLAGS)), default=None, return_dtype=pl.String)
    side = (pl.col("lower") > 0).cast(pl.Float64) - (pl.col("upper") < 0).cast(pl.Float64)
    return changes.with_columns(flag=flag, side=side)


def _over_time(latest: Measure, by_period: Sequence[Measure]) -> dict[str, Any]:
    """A line that is a share of the median is another amount in each period."""
    if len({one.line for one in by_period}) == 1:
        return {"title": latest.title, "lines": None}
    return {
        "title": phrase("{indicator}, at each period's own line", indicator=labels.indicator_title(latest.indicator)),
        "lines": [phrase("line {line}", line=labels.line_title(str(one.line))) for one in by_period],
    }


def times_of(periods: Sequence[str]) -> list[float] | None:
    """Where the periods lie on an axis of time. None unless their names are dates or numbers that rise."""
    times = [time for name in periods if (time := _time_of(name)) is not None]
    return times if len(times) == len(periods) and all(a < b for a, b in pairwise(times)) else None


def _time_of(name: str) -> float | None:
    if name.isdecimal() and len(name) < 4:
        return float(name)
    if re.fullmatch(r"\d{6}|\d{8}", name):
        name = "-".join(filter(None, (name[:4], name[4:6], name[6:])))
    if re.fullmatch(r"\d{4}[-/]\d{4}", name):
        name = name[:4]
    if not (date := _DATE.fullmatch(name)):
        return None
    year, letter, part, month, day = date.groups()
    if letter:
        return int(year) + (int(part) - 1) / _PARTS_OF_A_YEAR[letter.upper()]
    if month and not day and (int(month) > 12 or ("/" in name and int(month) == (int(year) + 1) % 100)):
        return float(year)  # a survey's year, such as 2018/19
    return int(year) + (int(month or 1) - 1) / 12 + (int(day or 1) - 1) / 366


def periods_note(edition: Edition) -> Iterator[str]:
    config, kinds = edition.config, [ROW_METHODS[name] for name in edition.config["estimate"]["methods"]]
    if len(edition.periods) < 2:
        return
    yield phrase(
        "Estimates were made for the periods {periods}. Where this note gives a number from the data or from a fit, "
        "it is that of {latest}.",
        periods=listing(edition.periods),
        latest=edition.period,
    )
    yield _sampling_errors(config)
    if joint := [kind.title for kind in kinds if not kind.is_direct and Need.NESTED_ERROR_FIT not in kind.needs]:
        yield phrase(
            "The periods share strength in these estimates: {methods}. An area's effect has a part that lasts and a "
            "part that follows an autoregression (Rao and Yu 1994), and the errors allow for the uncertainty of both. "
            "So a new period revises the earlier ones.",
            methods=listing(joint),
        )
    if alone := [kind.title for kind in kinds if Need.NESTED_ERROR_FIT in kind.needs]:
        yield phrase(
            "Each period is fitted alone in these estimates: {methods}. The errors of their changes allow for area "
            "effects that last.",
            methods=listing(alone),
        )
    yield from _populations(config)
    yield from _lines(config)
    yield phrase(
        "A change is clear if its interval excludes zero. Each interval holds for one area alone, so some areas will "
        "show a clear change by chance."
    )


def _sampling_errors(config: dict[str, Any]) -> str:
    if "survey" not in config:
        return phrase("The published estimates' sampling errors are taken to be independent between periods.")
    if columns := config["survey"].get("psu") or config["model"].get("id"):
        return phrase(
            "Records with the same {columns} in two periods are taken to be a panel, and the errors of changes allow "
            "for their correlation.",
            columns=quoted(columns),
        )
    return phrase("No clusters or ids were declared, so the periods' samples are taken to be independent.")


def _populations(config: dict[str, Any]) -> Iterator[str]:
    if config.keys() & {"census", *PLACES}:
        yield phrase(
            "One census serves all periods. That assumes that the areas' populations, and their characteristics, did "
            "not change. A change that came from migration or from new characteristics is seen only as far as the "
            "area's own sample shows it. A census unit's errors are taken to be independent between periods."
        )
    elif "areas" in config:
        yield phrase("One table of areas serves all periods, so their populations and covariates are taken as fixed.")


def _lines(config: dict[str, Any]) -> Iterator[str]:
    lines = config["estimate"]["poverty_line"]
    if "census" in config and any(isinstance(line, str) for line in lines):
        yield phrase("Where the survey has the poverty line's column, the census follows it in each period.")
    if any(isinstance(line, dict) for line in lines):
        yield phrase("A line that is a share of the median follows each period's own median, so it is a relative one.")
    if config["model"].get("outcome", AMOUNT) == AMOUNT:
        yield phrase("No amount was adjusted for prices.")
