"""Periods whose samples are not related as the run would assume: they overlap, or only seem to be a panel."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy.special import chdtr

from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import DirectFile, SurveyFile
from saepipe.inputs import Period, Published, Sample
from saepipe.tables.periods.ordering import YEAR, months_in, table_of
from saepipe.tables.problems import quoted
from saepipe.wording import phrase, sentences

_YEARS = re.compile(rf"({YEAR.pattern}) ?(?:[-\u2013\u2014/_]|to|a|à) ?([0-9]{{4}}|[0-9]{{2}})(?![-/]?[0-9])")
_LEAST_OVERLAP = 0.25  # of the shorter period
_FEWEST_AREAS = 20
_LEAST_CHANGE = 0.5  # the variance of the changes, over that of independent samples with no real change
_BY_CHANCE = 1e-6
_MOVED_SHARE, _FEWEST_MOVED = 0.2, 3


def overlap_notices(periods: Sequence[Period], file: SurveyFile | DirectFile) -> Iterator[Notice]:
    if finding := next(_overlaps(periods, repr(file.period)), None):
        advice = phrase("They would be taken as independent samples. Keep only periods that have no sample in common.")
        yield Notice(Code.OVERLAPPING_PERIODS, sentences(finding, advice), (table_of(file),))


def _overlaps(periods: Sequence[Period], column: str) -> Iterator[str]:
    spans = _spans([period.name for period in periods])
    for pair in combinations(spans, 2):
        one, other = map(spans.__getitem__, pair)
        if min(one.stop, other.stop) - max(one.start, other.start) >= _LEAST_OVERLAP * min(len(one), len(other)):
            yield phrase("In column {column}, the periods {periods} overlap.", column=column, periods=quoted(pair))
    for earlier, later in pairwise(periods):
        before, after = earlier.source, later.source
        if isinstance(before, Published) and isinstance(after, Published) and _change_too_little(before, after):
            yield phrase(
                "Between the periods {periods} of column {column}, the estimates change much less than their errors "
                "imply. Either the errors are too large, or the samples overlap.",
                column=column,
                periods=quoted([earlier.name, later.name]),
            )


def _spans(names: Sequence[str]) -> dict[str, range]:
    """The months of each period whose name gives them, such as 2013-17, 2015 or Jan-Mar 2020."""
    years: dict[str, range] = {}
    spans: dict[str, range] = {}
    ranges = {name: found for name in names if (found := _YEARS.search(name))}
    for name, found in ranges.items():
        first, last = int(found[1]), int(found[2])
        years[name] = range(first, (last if last > 100 else first + (last - first) % 100) + 1)
    # 2001-03 and 2001-06 are months, but 2005-09 and 2006-10 are five years each.
    lengths = {len(span) for span in years.values()}
    if all(int(found[2]) <= 12 for found in ranges.values()) and (len(lengths) > 1 or max(lengths, default=0) > 10):
        return {}
    for name in names:
        if len(months := months_in(name)) == 2 and (year := YEAR.search(name)):
            start = 12 * int(year[0]) + months[0]
            spans[name] = range(start, start + (months[1] - months[0]) % 12 + 1)
        elif len(years.get(name, ())) > 2:  # 2019-20 is one year of fieldwork
            spans[name] = range(12 * years[name].start, 12 * years[name].stop)
        elif YEAR.fullmatch(name):
            spans[name] = range(12 * int(name), 12 * int(name) + 12)
    return spans


def _change_too_little(one: Published, other: Published) -> bool:
    """Real changes only add to the variance, so too little of it shows errors that are correlated."""
    usable = (one.variance > 0) & (other.variance > 0)
    if (areas := int(usable.sum())) < _FEWEST_AREAS:
        return False
    change, variance = (other.estimate - one.estimate)[usable], (one.variance + other.variance)[usable]
    squares = float(np.sum((change - np.average(change, weights=1 / variance)) ** 2 / variance))
    return squares < _LEAST_CHANGE * (areas - 1) and chdtr(areas - 1, squares) < _BY_CHANCE


def reused_cluster_notices(sample: Sample, file: SurveyFile) -> Iterator[Notice]:
    """A panel's clusters stay where they are. `sample` has the rows of all periods."""
    if not file.psu or sample.design.cluster is None or sample.period is None:
        return
    period = np.unique(sample.period, return_inverse=True)[1]
    cluster, area, period = np.unique(np.stack([sample.design.cluster, sample.area, period]), axis=1)
    periods = np.bincount(np.unique(np.stack([cluster, period]), axis=1)[0])
    places, times = np.unique(np.stack([cluster, area]), axis=1, return_counts=True)
    most_in_one_area = np.zeros_like(periods)
    np.maximum.at(most_in_one_area, places[0], times)
    recurring, moved = int((periods > 1).sum()), int((most_in_one_area < periods).sum())
    if moved >= max(_FEWEST_MOVED, _MOVED_SHARE * recurring):
        message = phrase(
            "Of the {clusters:,} clusters ({psu}) that occur in several periods, {moved:,} lie in "
            "another area in another period. They would be taken as a panel, and the errors of changes would be wrong. "
            "If each period has new clusters, write survey.psu = [{columns}].",
            clusters=recurring,
            psu=quoted(file.psu),
            moved=moved,
            columns=", ".join(f'"{name}"' for name in (file.period, *file.psu)),
        )
        yield Notice(Code.CLUSTER_NUMBERS_RESTART, message, ("survey",), "periods")
