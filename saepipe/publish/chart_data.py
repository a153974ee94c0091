"""What a report's scripts draw: compact lists, with an entry for each place of a level."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import FGT0, MEAN, MPI_H, POOR, Unit, indicator_kind
from saepipe.catalogue.methods import DIRECT, FH, ROW_METHODS, TWINS
from saepipe.derived.changes import pairs_of
from saepipe.estimates.columns import MEASURE, is_measure
from saepipe.estimates.derived_tables import RANKINGS
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels
from saepipe.publish.boundaries import Boundaries
from saepipe.publish.edition import FLAGS, Edition, without_suppressed
from saepipe.publish.measures import NUDGE, Measure, title_of
from saepipe.wording import percent, phrase

MOST_NAMED_AREAS = 60  # a longer ranking is drawn as a curve
# A shared probability is rounded, so only one of 0 or 1 is sure to lie beyond the 2.5% in each tail.
_HIGHEST_CONFIDENCE = 0.95
_FLAG_NUMBER = pl.col("flag").replace_strict(FLAGS, list(range(len(FLAGS))), default=None, return_dtype=pl.Int8)
_DATE = re.compile(r"(\d{4})(?:[-/ ]?([QTSHM])(\d\d?)|[-/](\d\d?)(?:[-/](\d\d?))?)?", re.IGNORECASE)
_PARTS_OF_A_YEAR = {"Q": 4, "T": 4, "S": 2, "H": 2, "M": 12}


def chart_data(edition: Edition, boundaries: Boundaries | None) -> dict[str, Any]:
    """All that a release's page gets. It names no method but those of the estimates."""
    kinds = (ROW_METHODS[name] for name in edition.methods)
    return {
        "confidence": percent(edition.config["estimate"]["confidence"]),
        "flags": FLAGS,
        "flagNames": labels.FLAG_TITLES,
        "mostNamedAreas": MOST_NAMED_AREAS,
        "methods": {one.name: {"title": one.title, "meaning": one.meaning, "isDirect": one.is_direct} for one in kinds},
        "period": edition.period,
        "measures": [_measure(edition, measure) for measure in edition.measures],
        "start": edition.measures.index(edition.main_measure),
        "levels": [_level(edition, level, boundaries) for level in edition.levels],
        "changes": _changes(edition) if edition.changes else None,
    }


def report_data(edition: Edition, boundaries: Boundaries | None) -> dict[str, Any]:
    """With what the office's report adds."""
    publish, diagnostics = edition.config["publish"], edition.run.diagnostics
    fit, covariates = diagnostics.get("fit") or {}, diagnostics.get("covariates") or ()
    return chart_data(edition, boundaries) | {
        "limits": {"caution": publish["caution_cv"], "suppress": publish["suppress_cv"]},
        "baseline": DIRECT.name,
        "twins": TWINS,
        "isSmoothed": "survey" in edition.config,
        "countTitle": POOR.title,
        "residuals": fit.get("residuals"),
        "areaEffects": fit.get("area_effects"),
        "covariates": [row | {"column": edition.names.term(row["column"])} for row in covariates],
    }


def _measure(edition: Edition, measure: Measure) -> dict[str, Any]:
    """A count has the CVs and the checks of its rate, and is compared as that rate."""
    kind, keys = indicator_kind(measure.indicator, edition.config), [one.key for one in edition.measures]
    compared = (kind.rate.name if kind.rate else measure.indicator, measure.category, measure.line)

    def rows(name: str) -> list[dict[str, Any]]:
        found = (row for row in edition.run.diagnostics.get(name) or () if row["method"] in measure.methods)
        return [row for row in found if tuple(map(row.get, MEASURE)) == compared]

    return measure.for_scripts() | {
        "meaning": indicator_kind(measure.indicator).meaning,
        "isCount": kind.rate is not None,
        "methods": measure.methods,
        "comparedAs": keys.index(compared if compared in keys else measure.key),
        "comparedTitle": title_of(compared, edition.config, edition.names.variables),
        "evaluation": edition.run.comparisons.filter(is_measure(measure.key)).to_dicts(),
        "gains": rows("precision"),
        "totals": [row for row in rows("comparisons") if row["level"] == TOTAL],
        "areaCheck": _area_check(edition, measure, compared[0]),
        **_partners(edition, measure),
    }


def _partners(edition: Edition, measure: Measure) -> dict[str, Any]:
    """A poverty rate and its count are listed side by side, whichever of them is chosen."""
    kind = indicator_kind(measure.indicator, edition.config)
    at_line = {one.indicator: place for place, one in enumerate(edition.measures) if one.line == measure.line}
    is_headcount, is_poverty = (kind.rate or kind) in (FGT0, MPI_H), kind.needs_line and not measure.category
    return {
        "rate": at_line.get((kind.rate or kind).name) if is_headcount else None,
        "count": at_line.get(POOR.name) if is_headcount else None,
        "poorestAre": "highest" if is_poverty else "lowest" if kind is MEAN or kind.is_quantile else None,
    }


def _area_check(edition: Edition, measure: Measure, indicator: str) -> dict[str, Any] | None:
    """The area-level model's own checks. `areas` become places among the report's."""
    line = [one for one in edition.measures if one.indicator == measure.indicator].index(measure) + 1
    for check in edition.run.diagnostics.get("area_model", ()):
        if (check["indicator"], check["line"]) == (indicator, line):
            place = {code: number for number, code in enumerate(edition.places[AREA]["area"])}
            areas, is_share = [place[code] for code in check["areas"]], indicator_kind(indicator).unit is Unit.SHARE
            return check | {"areas": areas, "isShare": is_share, "method": FH.name}
    return None


def _level(edition: Edition, level: str, boundaries: Boundaries | None) -> dict[str, Any]:
    places, names = edition.places[level], edition.names

    def series(measure: Measure, method: str) -> dict[str, Any]:
        figures = _lists(edition.aligned(places, measure, method), measure, "estimate", "cv")
        return figures | {"ranks": _ranks(edition, measure, method) if level == AREA else None}

    return {
        "key": level,
        "name": names.level(level),
        "isTotal": level == TOTAL,
        "codes": [phrase("total")] if level == TOTAL else places["area"].to_list(),
        "names": places["name"].to_list() if places["name"].count() else None,
        **(_regions(edition) if level == AREA else {}),
        "areaOf": [names.area_of(level, code) for code in places["area"]] if names.is_breakdown(level) else None,
        **(_shapes(edition, level, boundaries) if boundaries else {}),
        "population": places["population"].round().to_list(),
        "survey": places["n_survey"].to_list(),
        "census": places["n_census"].to_list(),
        "series": [{method: series(measure, method) for method in measure.methods} for measure in edition.measures],
    }


def _regions(edition: Edition) -> dict[str, Any]:
    """Each area's group in the finest level that is made of whole areas, which best tells namesakes apart."""
    if not (regions := edition.run.manifest.get("regions")):
        return {}
    level = max(regions, key=lambda name: len(regions[name]))
    names = edition.names.groups(level)
    region = {area: names.get(group, group) for group, areas in regions[level].items() for area in areas}
    return {"regions": list(map(region.get, edition.places[AREA]["area"])), "regionTitle": edition.names.level(level)}


def _shapes(edition: Edition, level: str, boundaries: Boundaries) -> dict[str, Any]:
    """The boundaries' own level has the outlines. A level that is made of its places says which are where."""
    codes = edition.places[boundaries.level]["area"]
    if level == boundaries.level:
        return {"outlines": [boundaries.outlines.get(code) for code in codes]}
    groups = boundaries.groups.get(level)
    return {"groupOfShape": groups and [groups.get(code) for code in codes]}


def _ranks(edition: Edition, measure: Measure, method: str) -> dict[str, Any] | None:
    """For web/standing.js: the areas' ranks, and their sides of the total, from joint draws."""
    rankings = next((one for one in edition.derived if one.table is RANKINGS), None)
    if rankings is None or rankings.of(measure, method).is_empty():
        return None
    chance = pl.when(edition.config["estimate"]["confidence"] <= _HIGHEST_CONFIDENCE).then(pl.col("p_above_total"))
    side = (chance == 1).cast(pl.Int8) - (chance == 0).cast(pl.Int8)
    rows = rankings.aligned(edition.places[AREA], measure, method)
    return rows.select("rank", lower="rank_lower", upper="rank_upper", side=side).to_dict(as_series=False)


def _changes(latest: Edition) -> dict[str, Any]:
    """For web/changes.js. Its lists follow the report's levels and measures, and within each method the places."""
    editions, pairs = latest.by_period, pairs_of(len(latest.periods))
    side = (pl.col("lower") > 0).cast(pl.Float64) - (pl.col("upper") < 0).cast(pl.Float64)

    def figures(places: pl.DataFrame, measure: Measure, method: str) -> dict[str, Any]:
        own = [edition.like(measure, latest) for edition in editions]
        series = [one.aligned(places, like, method) for one, like in zip(editions, own, strict=True)]
        changes = []
        for start, end in pairs:
            # A change has the worse flag of its two estimates.
            worse = pl.max_horizontal(series[one].select(_FLAG_NUMBER).to_series() for one in (start, end))
            flag = worse.replace_strict(dict(enumerate(FLAGS)), default=None, return_dtype=pl.String)
            rows = editions[end].changes[latest.periods[start]].aligned(places, own[end], method)
            changes.append(_lists(rows.with_columns(flag=flag, side=side), measure, "change", "side"))
        return {"series": [_lists(without_suppressed(one), measure, "estimate") for one in series], "changes": changes}

    return {
        "periods": latest.periods,
        "times": times_of(latest.periods),
        "pairs": pairs,
        "measures": [_over_time(one, [edition.like(one, latest) for edition in editions]) for one in latest.measures],
        "levels": [
            [{method: figures(latest.places[level], one, method) for method in one.methods} for one in latest.measures]
            for level in latest.levels
        ],
    }


def _over_time(latest: Measure, by_period: Sequence[Measure]) -> dict[str, Any]:
    """A line that is a share of the median is another amount in each period."""
    if len({one.line for one in by_period}) == 1:
        return {"title": latest.title, "lines": None}
    return {
        "title": phrase("{indicator}, at each period's own line", indicator=labels.indicator_title(latest.indicator)),
        "lines": [phrase("line {line}", line=labels.line_title(str(one.line))) for one in by_period],
    }


def _lists(rows: pl.DataFrame, measure: Measure, value: str, *others: str) -> dict[str, list[Any]]:
    """The column `value` with its limits and its flag, and any `others`, which are ratios or whole numbers.

    Fewer digits keep the page small. They are cut, since rounding here and again on screen could give another digit.
    """
    digits = {value: measure.digits + 2} | dict.fromkeys(others, 5)
    cut = ((pl.col(name) * NUDGE).truncate(places) for name, places in digits.items())
    return measure.outwards(rows, 2).select(*cut, "lower", "upper", _FLAG_NUMBER).to_dict(as_series=False)


def times_of(periods: Sequence[str]) -> list[float] | None:
    """Where they lie on an axis of time. None unless their names are dates or numbers that rise."""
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
