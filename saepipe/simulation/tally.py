"""A study's two tables: one row per area, and their averages by sample size."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe.estimates.columns import MEASURE
from saepipe.inputs import AREA, Floats
from saepipe.simulation.metrics import MAX_GROUPS, SUMS, Estimates, Figures, score
from saepipe.simulation.repetition import Outcome, Repetition
from saepipe.simulation.result import StudyResult
from saepipe.simulation.study import Study, Variant

ALL = "all"
UNSAMPLED = "0"

_AREA_FIGURES = ("truth", "bias", "rmse", "coverage", "width", "mean_mse")
_AREA_ERRORS = ("bias_se", "rmse_se", "coverage_se", "width_se")
_WITH_ERRORS = ("bias", "relative_bias", "rmse", "rmse_over_direct", "coverage", "width")
_SUMMARY_FIGURES = ("truth", *(name + se for name in _WITH_ERRORS for se in ("", "_se")), "mse_ratio")
_CHANGE_FIGURES = (*(name for name in _SUMMARY_FIGURES if not name.startswith("relative_bias")), "clear", "clear_se")
_SHARES = tuple(name + end for name in ("publishable", "reliable") for end in ("", "_se", "_lower", "_upper"))
_OF_LARGEST = {f"largest_{name}": name for name in ("rmse", "coverage", "coverage_se", "width")}
_LARGEST_SHARE = 0.2
_SUMMARY_KEYS = ("variant", "level", *MEASURE, "method", "sample_size")
_CLASS_STARTS = (1, 3, 5, 10, 20, 50, 100, 200, 500)
_MAX_EXACT_SIZES = 6
_LISTED_FAILURES = 10


def collect(study: Study, repetitions: Iterable[Repetition], folder: Path) -> StudyResult:
    """Its manifest says only how each variant went. `repetitions` come in order, so that no sum depends on timing."""
    groups, periods = min(study.config.simulation.repetitions, MAX_GROUPS), study.config.simulation.periods
    spans = ["consecutive"] * (periods - 1) + ["first to last"] * (periods > 2)
    tallies = [Tally(variant, groups) for variant in study.variants]
    of_changes = [{span: Tally(variant, groups) for span in dict.fromkeys(spans)} for variant in study.variants]
    for repetition in repetitions:
        for tally, by_span, outcome in zip(tallies, of_changes, repetition.outcomes, strict=True):
            tally.note(outcome)
            for own, values in zip([tally, *map(by_span.__getitem__, spans)], outcome.values, strict=False):
                own.add(repetition.number % MAX_GROUPS, values)
    summary = [row for tally in tallies for row in tally.summary()]
    changes = [row | {"span": span} for own in of_changes for span, tally in own.items() for row in tally.summary()]
    return StudyResult(
        table=pl.concat(tally.table() for tally in tallies).fill_nan(None),
        summary=_frame(summary, _SUMMARY_KEYS, (*_SUMMARY_FIGURES, *_SHARES, *_OF_LARGEST)),
        changes=_frame(changes, (*_SUMMARY_KEYS, "span"), _CHANGE_FIGURES),
        manifest={"variants": [tally.record() for tally in tallies]},
        folder=folder,
    )


def _frame(rows: list[dict[str, Any]], keys: tuple[str, ...], figures: tuple[str, ...]) -> pl.DataFrame:
    schema: dict[str, Any] = dict.fromkeys(keys, pl.String) | {"areas": pl.Int64} | dict.fromkeys(figures, pl.Float64)
    return pl.DataFrame(rows, schema).fill_nan(None)


class Tally:
    """One variant's running sums, by method, group of repetitions, kind of sum and row."""

    def __init__(self, variant: Variant, groups: int) -> None:
        self.variant, shape = variant, (groups, len(SUMS), variant.rows.height)
        self._sums = {method: np.zeros(shape) for method in variant.methods}
        self._unsampled = {method: np.zeros(shape) for method in variant.methods}
        self._sample_rows = np.zeros(variant.rows.height)
        self._completed = 0
        self._failures: Counter[str] = Counter()
        self._warnings: Counter[str] = Counter()

    def note(self, outcome: Outcome) -> None:
        self._failures.update([] if outcome.failure is None else [outcome.failure])
        self._warnings.update(outcome.warnings)

    def add(self, group: int, values: Floats) -> None:
        """`values` are (`Estimates`, methods, rows)."""
        n_survey = values[-1, 0]
        self._completed += 1
        self._sample_rows += n_survey
        for method, own in zip(self.variant.methods, values.swapaxes(0, 1), strict=True):
            scores = score(Estimates(*own))
            self._sums[method][group] += scores
            self._unsampled[method][group][:, n_survey == 0] += scores[:, n_survey == 0]

    def table(self) -> pl.DataFrame:
        parts = []
        for method, sums in self._sums.items():
            figures = Figures.of(sums)
            parts.append(
                self.variant.rows.with_row_index("row").select(
                    *("row", "level", "area", "indicator", "category", pl.lit(method).alias("method"), "poverty_line"),
                    *(pl.Series(name, figures.get(name)) for name in _AREA_FIGURES),
                    pl.lit(self.variant.name).alias("variant"),
                    pl.Series("n_survey", self._mean_sample_rows()),
                    "n_census",
                    pl.Series("repetitions", figures.get("repetitions")).cast(pl.Int64),
                    *(pl.Series(name, figures.get(name)) for name in _AREA_ERRORS),
                    withheld=pl.col("n_census") < self.variant.settings.publish.min_census,
                )
            )
        return pl.concat(parts).filter(pl.col("repetitions") > 0).sort("row", maintain_order=True).drop("row")

    def summary(self) -> Iterator[dict[str, Any]]:
        rows, fewest_rows = self.variant.rows, max(self.variant.settings.publish.min_census, 1)
        measures = rows.with_row_index("row").group_by("level", *MEASURE, maintain_order=True)
        for measure in measures.agg("row").iter_rows(named=True):
            places = np.array(measure.pop("row"))
            census_rows = rows["n_census"].gather(places).to_numpy()
            is_large = census_rows >= np.quantile(census_rows, 1 - _LARGEST_SHARE)
            for method in self.variant.methods:
                for size, figures, members in self._by_size(method, places, measure["level"]):
                    of_all = figures.averaged(members)  # an area that gets no estimate cannot be published
                    members = members & (figures.get("repetitions") > 0)
                    # An average over a handful of households would give them away.
                    if census_rows[members].sum() < fewest_rows:
                        continue
                    averages, of_largest = figures.averaged(members), {}
                    if size == ALL and census_rows[members & is_large].sum() >= fewest_rows:
                        largest = figures.averaged(members & is_large)
                        of_largest = {column: float(largest.get(name)) for column, name in _OF_LARGEST.items()}
                    yield {
                        **measure,
                        **{"variant": self.variant.name, "method": method, "sample_size": size},
                        "areas": int(members.sum()),
                        **{name: float(averages.get(name)) for name in {*_SUMMARY_FIGURES, *_CHANGE_FIGURES}},
                        **{name: float(of_all.get(name)) for name in _SHARES},
                        **of_largest,
                    }

    def record(self) -> dict[str, Any]:
        failures = self._failures.most_common(_LISTED_FAILURES)
        return {
            "name": self.variant.name,
            "confidence": self.variant.settings.estimate.confidence,
            "survey_rows": round(self._mean_sample_rows()[-1]),  # the total comes last
            "completed": self._completed,
            "failed": self._failures.total(),
            "failures": [{"message": message, "count": count} for message, count in failures],
            "warnings": dict(self._warnings.most_common()),
        }

    def _mean_sample_rows(self) -> Floats:
        return self._sample_rows / max(self._completed, 1)

    def _by_size(self, method: str, places: np.ndarray, level: str) -> Iterator[tuple[str, Figures, np.ndarray]]:
        """All areas; then each area in just those repetitions that missed it; then by their average sample."""
        figures, every = Figures.of(self._sums[method][:, :, places]), np.ones(len(places), dtype=bool)
        yield ALL, figures, every
        if level == AREA:
            yield UNSAMPLED, Figures.of(self._unsampled[method][:, :, places]), every
            for size, members in size_classes(self._mean_sample_rows()[places]):
                yield size, figures, members


def size_classes(mean_rows: Floats) -> Iterator[tuple[str, np.ndarray]]:
    """The sample sizes themselves if they are few, and otherwise ranges of them. Never-sampled areas are in none."""
    sizes = np.where(mean_rows > 0, np.maximum(np.round(mean_rows), 1), 0).astype(int)
    distinct = np.unique(sizes[sizes > 0])
    if len(distinct) <= _MAX_EXACT_SIZES:
        yield from ((str(size), sizes == size) for size in distinct)
        return
    for start, end in itertools.pairwise(_CLASS_STARTS):
        yield f"{start}-{end - 1}", (start <= sizes) & (sizes < end)
    yield f"{_CLASS_STARTS[-1]}+", sizes >= _CLASS_STARTS[-1]
