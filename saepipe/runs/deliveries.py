"""A production run's inputs, set against those of the last run that passed.

A delivery's record holds counts and rounded sums only, because the manifest may leave the office.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Config
from saepipe.config.sections import PLACES, PUBLISHED
from saepipe.estimates.rounding import significant
from saepipe.inputs import AREA, TOTAL, Floats, Inputs, Integers, Level, Sample
from saepipe.runs import checksums
from saepipe.runs.gates import unaccepted
from saepipe.wording import listed, phrase, sentences

Delivery = Mapping[str, Any]  # as `record_of` gives it. It is empty before the first run
Counts = Mapping[str, int]


@dataclass(frozen=True)
class Tolerance:
    """The ratios of new to old that need no explanation."""

    rows: tuple[float, float]
    areas: tuple[float, float]
    weights: tuple[float, float]
    duplicates: float  # in a survey with few columns, some rows are equal by chance


CORRECTION = Tolerance(rows=(0.95, 1.05), areas=(0.95, 1.05), weights=(0.95, 1.05), duplicates=1.0)
NEW_ROUND = Tolerance(rows=(0.75, 1.75), areas=(0.75, np.inf), weights=(0.85, 1.2), duplicates=1.25)

_FEW_ROWS = 5  # a correction may remove or repeat fewer than these anywhere
_ERRORS = 4  # standard errors of the difference between two samples' rows in a region
_NEW_DUPLICATES = 0.01  # of the rows
_EXPECTED_CLUSTERS = 3  # a region that expects fewer has no sample by chance in 5% of surveys, or more
_LEAST_COVERED = 0.7  # the share of the census that expansion weights must reach
_EXPANDING = 1.5  # a lower mean weight was scaled to the sample
_BY_PERIOD = ("survey", PUBLISHED, "targets")  # the tables that grow with each round


def checked(inputs: Inputs, config: Config, before: Delivery) -> tuple[Inputs, dict[str, Any]]:
    """The inputs with the finding `delivery-changed`, if there is one, and the manifest's `delivery`."""
    now = record_of(inputs, config)
    if before and not any(checksums.differences(before["files"], now["files"])):
        return inputs, {"received": now}
    found = list(_changes(before, now)) if before else []
    if "periods" not in before:
        found += [_in(one.period, gap) for one in inputs.by_period() for gap in _gaps(one, config)]
    if not found:
        return inputs, {"received": now}
    opening = phrase("The inputs differ from those of the last run that passed.") if before else ""
    message = sentences(opening, *found, phrase("Check that the delivery is complete, and holds no row twice."))
    # With the earlier files in the token, a delivery that was once accepted is stopped if it comes back later.
    earlier = json.dumps([list(files.values()) for files in before.get("files", {}).values()])
    notice = Notice(Code.DELIVERY_CHANGED, message, about=hashlib.sha256(earlier.encode()).hexdigest())
    return replace(inputs, notices=(notice, *inputs.notices)), {"received": now, "before": dict(before)}


def unresolved(manifest: Mapping[str, Any]) -> Delivery | None:
    """What a run was set against, if nobody accepted the difference. No rerun or later run may forget it."""
    is_open = any(finding["code"] == Code.DELIVERY_CHANGED for finding in unaccepted(manifest))
    return manifest["delivery"]["before"] if is_open else None


def baseline_after(manifest: Mapping[str, Any]) -> Delivery:
    """What the next delivery is set against."""
    if (before := unresolved(manifest)) is not None:
        return before
    return manifest["delivery"]["received"] if "delivery" in manifest else _tables(manifest["inputs"])


def record_of(inputs: Inputs, config: Config) -> dict[str, Any]:
    areas = inputs.domains.areas
    sizes = np.bincount(areas.of_cell, inputs.census.cell_units) if inputs.census else np.ones(len(areas.codes))
    return _tables(inputs.records) | {
        "areas": dict(zip(areas.codes, sizes.astype(int).tolist(), strict=True)),
        "periods": {one.period or "": _period(one, config) for one in inputs.by_period()},
    }


def _tables(records: Mapping[str, Any]) -> dict[str, Any]:
    rows = {name: record["rows"] for name, record in records.items() if "rows" in record}
    return {"files": checksums.recorded(records), "rows": rows}


def _period(inputs: Inputs, config: Config) -> dict[str, Any]:
    areas, survey = _rows_by_group(inputs, inputs.domains.areas), inputs.survey if inputs.has_survey else None
    sizes = _cluster_sizes(inputs)
    return {
        "rows": survey.rows if survey else sum(areas.values()),
        "cluster_size": round(float(sizes @ sizes / max(sizes.sum(), 1)), 1),  # of the average row's cluster
        "weights": float(significant(survey.weight.sum(), 3)) if survey and survey.weight is not None else None,
        "duplicates": _duplicates(inputs.sample) if survey else 0,
        "areas": areas,
        "regions": {level.name: _rows_by_group(inputs, level) for level in _regions(inputs, config)},
    }


def _cluster_sizes(inputs: Inputs) -> Integers:
    return inputs.survey.design.cluster_sizes if inputs.has_survey else np.ones(inputs.is_sampled.sum(), int)


def _regions(inputs: Inputs, config: Config) -> list[Level]:
    """The levels that are coarser than the areas. Of an area's several columns, the first is such a level too."""
    areas, levels = inputs.domains.areas, {level.name: level for level in inputs.domains.levels}
    if len(config.model.area) > 1:
        codes, of_area = np.unique([code.partition("/")[0] for code in areas.codes], return_inverse=True)
        first = Level(config.model.area[0], tuple(codes.tolist()), of_area[areas.of_cell])
        levels.setdefault(first.name, first)
    return [level for level in levels.values() if level.name != TOTAL and len(level.codes) < len(areas.codes)]


def _rows_by_group(inputs: Inputs, level: Level) -> dict[str, int]:
    """Of the groups that have any. A published estimate counts as one row."""
    if inputs.has_survey and level.name in inputs.survey.groups:
        group = inputs.survey.groups[level.name]
    else:
        area = inputs.survey.groups[AREA] if inputs.has_survey else np.flatnonzero(inputs.is_sampled)
        group = level.group_of(inputs.domains.areas.of_cell)[area[area >= 0]]
    return {level.codes[place]: rows for place, rows in sorted(Counter(group[group >= 0].tolist()).items())}


def _duplicates(sample: Sample) -> int:
    """The rows that equal an earlier one in all that the run reads. A revised copy may have other weights."""
    rows = np.column_stack([sample.outcome.recorded, sample.x, sample.area])
    return len(rows) - len(np.unique(np.nan_to_num(rows), axis=0))


def _gaps(inputs: Inputs, config: Config) -> Iterator[str]:
    """What one period lacks, judged by the census alone."""
    census, survey = inputs.census, inputs.survey if inputs.has_survey else None
    people: Floats = np.ones(len(inputs.domains.areas.of_cell))
    if census:
        people = census.counted_people
    elif inputs.domains.people is not None:
        people = inputs.domains.people
    clusters = len(_cluster_sizes(inputs))
    for level in _regions(inputs, config):
        expected, sampled = clusters * np.bincount(level.of_cell, people) / people.sum(), _rows_by_group(inputs, level)
        large = (code for code, own in zip(level.codes, expected, strict=True) if own >= _EXPECTED_CLUSTERS)
        yield from _without_rows(level.name, [code for code in large if code not in sampled])
    expands = survey and survey.weight is not None and survey.weight.mean() > _EXPANDING
    if config.census and survey and expands and (share := survey.people.sum() / people.sum()) < _LEAST_COVERED:
        yield phrase("The survey's weights add up to only {share:.0%} of the census.", share=share)


def _changes(before: Delivery, now: Delivery) -> Iterator[str]:
    old, new = before.get("periods", {}), now["periods"]
    added, gone = [name for name in new if name not in old], [name for name in old if name not in new]
    for table, files in before["files"].items():
        if table in now["files"]:
            yield from _files(table, files, now["files"][table], may_grow=bool(added) and table in _BY_PERIOD)
    for table, rows in before["rows"].items():
        if table not in _BY_PERIOD and _is_outside(rows, now["rows"].get(table, rows), CORRECTION.rows):
            yield _in(f"[{table}]", _rows(rows, now["rows"][table]))
    if not old:  # the last run was not a production run of this format
        return
    if other := sorted(before["areas"].keys() ^ now["areas"].keys()):
        yield phrase("The list of areas has gained or lost {codes}.", codes=listed(other))
    kept = {code: rows for code, rows in before["areas"].items() if code in now["areas"]}
    source = next((name for name in PLACES if name in now["files"]), "census")
    yield from (_in(f"[{source}]", one) for one in _groups(AREA, kept, now["areas"]))
    if gone != list(old)[: min(len(gone), len(added))]:  # a new round may take the place of the oldest
        yield phrase("These periods are gone: {periods}.", periods=listed(gone))
    last = list(old.values())[-1]
    for name, period in new.items():
        is_round = name not in old or not (name or _is_same_sample(old[name]["areas"], period["areas"]))
        yield from (_in(name, one) for one in _in_period(old.get(name, last), period, is_round))


def _files(table: str, old: Mapping[str, str], new: Mapping[str, str], may_grow: bool) -> Iterator[str]:
    """A file that takes another's place is judged by its rows."""

    def only_in(ours: Mapping[str, str], theirs: Mapping[str, str]) -> list[str]:
        known = {*map(checksums.file_name, theirs), *theirs.values()}
        return [name for path, own in ours.items() if known.isdisjoint((name := checksums.file_name(path), own))]

    if len(new) < len(old):
        yield _in(f"[{table}]", phrase("These files are gone: {files}.", files=listed(only_in(old, new) or old)))
    elif len(new) > len(old) and not may_grow:
        files = listed(only_in(new, old) or new)
        yield _in(f"[{table}]", phrase("These files were added, but no period: {files}.", files=files))


def _is_same_sample(old: Counts, new: Counts) -> bool:
    """Without periods, only the rows of each area tell a corrected survey from a new one."""
    return new.keys() <= old.keys() and 2 * sum(new.get(code) == rows for code, rows in old.items()) >= len(old)


def _in_period(old: Delivery, new: Delivery, is_round: bool) -> Iterator[str]:
    tolerance = NEW_ROUND if is_round else CORRECTION
    if abs(new["rows"] - old["rows"]) >= _FEW_ROWS and _is_outside(old["rows"], new["rows"], tolerance.rows):
        yield _rows(old["rows"], new["rows"])
    if old["weights"] and new["weights"] and _is_outside(old["weights"], new["weights"], tolerance.weights):
        was, now = old["weights"], new["weights"]
        yield phrase("The sum of the weights went from {old:,.0f} to {new:,.0f}.", old=was, new=now)
    areas = len(old["areas"]), len(new["areas"])
    if abs(areas[1] - areas[0]) > 1 and _is_outside(*areas, tolerance.areas):
        yield phrase("The number of areas with a sample went from {old:,} to {new:,}.", old=areas[0], new=areas[1])
    if not is_round:
        yield from _groups(AREA, old["areas"], new["areas"])
    for level in (level for level in old["regions"] if level in new["regions"]):
        was, now = old["regions"][level], new["regions"][level]
        yield from _groups(level, was, now, max(old["cluster_size"], new["cluster_size"]) if is_round else None)
    growth = new["rows"] / max(old["rows"], 1)  # pairs of equal rows grow with its square
    by_chance = tolerance.duplicates * old["duplicates"] * max(growth, growth**2 if is_round else 0)
    if new["duplicates"] - by_chance >= max(_FEW_ROWS, _NEW_DUPLICATES * new["rows"]):
        was, now = old["duplicates"], new["duplicates"]
        yield phrase("The number of duplicated rows went from {old:,} to {new:,}.", old=was, new=now)


def _groups(level: str, old: Counts, new: Counts, cluster_size: float | None = None) -> Iterator[str]:
    """The groups that lost all their rows, or changed by half. In a new sample, only a fall beyond chance counts."""

    def has_moved(was: int, now: int) -> bool:
        if cluster_size is None:
            return abs(was - now) >= max(_FEW_ROWS, was / 2)
        return was - now >= max(was / 2, _ERRORS * (cluster_size * (was + now)) ** 0.5)

    yield from _without_rows(level, [code for code, rows in old.items() if code not in new and rows >= _FEW_ROWS])
    if codes := [code for code, rows in new.items() if has_moved(old.get(code, 0), rows)]:
        yield phrase("The rows changed by half or more in {level} {codes}.", level=level, codes=listed(codes))


def _without_rows(level: str, codes: list[str]) -> Iterator[str]:
    if codes:
        yield phrase("No row has arrived for {level} {codes}.", level=level, codes=listed(codes))


def _rows(old: int, new: int) -> str:
    return phrase("The number of rows went from {old:,} to {new:,}.", old=old, new=new)


def _is_outside(old: float, new: float, limits: tuple[float, float]) -> bool:
    return not limits[0] * old <= new <= limits[1] * max(old, 1)


def _in(where: str | None, change: str) -> str:
    return phrase("{name}: {value}", name=where, value=change) if where else change
