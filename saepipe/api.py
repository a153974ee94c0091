"""The Python interface."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe.config import Config, load_config
from saepipe.config.keywords import plain
from saepipe.config.loading import parse
from saepipe.errors import QualityWarning
from saepipe.runs.job import Job, checked_workers

if TYPE_CHECKING:
    from saepipe.result import Result

Columns = str | Sequence[str]
Indicator = str | Callable[..., float]
PovertyLine = float | str | Mapping[str, float]


def run(
    config: str | os.PathLike[str],
    *,
    changes: Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: str | os.PathLike[str] | None = None,
) -> "Result":
    """Do what `saepipe run` does, in this process: write a run's folder, and return its contents.

    `changes` are texts as `--set` takes them, such as `["estimate.replicates=500"]`. Raises `InputError` for a
    bad config or table, and `GateError` when a warning listed in `publish.gates` is raised.
    """
    settings = load_config(Path(config), [changes] if isinstance(changes, str) else changes)
    workers = checked_workers(workers)
    job = Job(settings, Path(out) if out else None, workers, scheduler, Path(cache) if cache else None)
    from saepipe import pipeline

    return _with_warnings(pipeline.run(job))


def estimate(
    survey: Any,
    census: Any = None,
    *,
    formula: str,
    area: Columns,
    subarea: Columns | None = None,
    id: Columns | None = None,
    size: str | None = None,
    transform: str | None = None,
    shift: float | str | None = None,
    errors: str | None = None,
    weighted: bool | None = None,
    missing: str | None = None,
    methods: str | Sequence[str] | None = None,
    indicators: Indicator | Sequence[Indicator] | None = None,
    poverty_line: PovertyLine | Sequence[PovertyLine] | None = None,
    levels: Columns | None = None,
    mse: str | None = None,
    replicates: int | None = None,
    draws: int | None = None,
    confidence: float | None = None,
    benchmark: str | None = None,
    weight: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    census_weight: str | None = None,
    excludes_survey: bool | None = None,
    areas: Any = None,
    area_name: str | None = None,
    population: str | None = None,
    prior: Mapping[str, Any] | None = None,
    publish: Mapping[str, Any] | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> "Result":
    """Estimate every area's indicators, and write nothing. The result's `.estimates` is a polars frame.

    `survey`, `census` and `areas` are paths, polars or pandas frames, or None. The keywords are the config's keys, and
    None leaves a key at its default. `census_weight` is `census.weight`, `area_name` is `areas.name`, and `prior`
    and `publish` are those sections as dicts. An indicator may be a function `f(incomes, sizes)` of one area's
    arrays. Warnings are issued as `QualityWarning`, and listed in the result's `.warnings`.

    >>> result = estimate("survey.csv", "census.csv", formula="income ~ age + C(educ)", area="district")
    """
    tables = {"survey": survey, "census": census, "areas": areas}
    tables = {name: table for name, table in tables.items() if table is not None}
    frames = {name: table for name, table in tables.items() if not isinstance(table, str | os.PathLike)}
    paths = tables | {name: name for name in frames}
    keys = _given(
        seed=seed,
        survey=_given(path=paths.get("survey"), weight=weight, strata=strata, psu=psu) or None,
        census=_given(path=paths.get("census"), weight=census_weight, excludes_survey=excludes_survey) or None,
        areas=None if areas is None else _given(path=paths["areas"], name=area_name, population=population),
        model=_given(formula=formula, area=area, subarea=subarea, id=id, size=size, missing=missing)
        | _given(transform=transform, shift=shift, errors=errors, weighted=weighted),
        estimate=_given(methods=methods, indicators=indicators, poverty_line=poverty_line, levels=levels)
        | _given(mse=mse, replicates=replicates, draws=draws, confidence=confidence, benchmark=benchmark),
        prior=prior,
        publish=publish,
    )
    config, workers = parse(Config, keys), checked_workers(workers)
    from saepipe import pipeline

    result = pipeline.run_in_memory(config, frames, workers)
    for name in frames:
        del result.manifest["config"][name]["path"]
    return _with_warnings(result)


def _given(**keys: Any) -> dict[str, Any]:
    """The keys that were given, with NumPy's numbers and arrays as Python's."""
    return {key: plain(key, value) for key, value in keys.items() if value is not None}


def _with_warnings(result: "Result") -> "Result":
    for warning in result.warnings:
        warnings.warn(f"{warning['code']}: {warning['message']}", QualityWarning, stacklevel=3)
    return result
