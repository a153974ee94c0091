"""The Python interface."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from saepipe.config import Config, load_config
from saepipe.config.keywords import Keywords
from saepipe.config.loading import parse
from saepipe.config.sections import EVALUATING
from saepipe.errors import QualityWarning, reworded
from saepipe.runs.job import Job, checked_workers

if TYPE_CHECKING:
    from saepipe.result import Result
    from saepipe.simulation.result import StudyResult

Columns = str | Sequence[str]
Indicator = str | Callable[..., float]
PovertyLine = float | str | Mapping[str, float]
Finished = TypeVar("Finished", "Result", "StudyResult")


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
    with reworded(_flags_as_keywords):
        settings = load_config(Path(config), [changes] if isinstance(changes, str) else changes)
        job = Job(settings, out, checked_workers(workers), scheduler, cache)
        from saepipe import pipeline

        return _with_warnings(pipeline.run(job))


def estimate(
    survey: Any = None,
    census: Any = None,
    *,
    formula: str | None = None,
    area: Columns,
    outcome: str | None = None,
    where: str | None = None,
    ratios: Mapping[str, Mapping[str, Any]] | None = None,
    deprivations: Mapping[str, Any] | None = None,
    subarea: Columns | None = None,
    id: Columns | None = None,
    size: str | None = None,
    transform: str | None = None,
    shift: float | str | None = None,
    errors: str | None = None,
    weighted: bool | str | None = None,
    area_means: bool | Columns | None = None,
    missing: str | None = None,
    methods: str | Sequence[str] | None = None,
    indicators: Indicator | Sequence[Indicator] | None = None,
    poverty_line: PovertyLine | Sequence[PovertyLine] | None = None,
    levels: str | Sequence[Columns] | None = None,
    mse: str | None = None,
    replicates: int | None = None,
    draws: int | None = None,
    confidence: float | None = None,
    benchmark: str | None = None,
    evaluate: bool | None = None,
    weight: str | None = None,
    strata: Columns | None = None,
    psu: Columns | None = None,
    period: str | None = None,
    census_weight: str | None = None,
    excludes_survey: bool | None = None,
    subareas: Any = None,
    grid: Mapping[str, Any] | None = None,
    areas: Any = None,
    area_name: str | None = None,
    population: str | Mapping[Any, str] | None = None,
    targets: Any = None,
    composite: Mapping[str, Any] | None = None,
    direct: Any = None,
    area_model: Mapping[str, Any] | None = None,
    prior: Mapping[str, Any] | None = None,
    publish: Mapping[str, Any] | None = None,
    boundaries: Any = None,
    boundary_key: Columns | None = None,
    title: str | None = None,
    unit: str | None = None,
    language: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> "Result":
    """Estimate every area's indicators, and write nothing. The result's `.estimates` is a polars frame.

    A table (`survey`, `census`, `subareas`, `areas`, `direct`, `targets`) is a path, a polars or pandas frame, or None
    if there is none. To add its other keys, give a dict such as `{"path": "survey.csv", "decimal": ","}`. `boundaries`
    is a path, a GeoDataFrame or a GeoJSON dict. Any other section, such as `grid` or `publish`, is a dict of its keys.

    The other keywords are the config's keys, and None leaves a key at its default. `census_weight` is `census.weight`
    and `area_name` is `areas.name`. An indicator may be a function `f(incomes, sizes)` of one area's arrays. Warnings
    are issued as `QualityWarning`, and listed in the result's `.warnings`.

    >>> result = estimate("survey.csv", "census.csv", formula="income ~ age + C(educ)", area="district")
    >>> result.save("first")
    """
    if areas is None:
        area_name = None
    if isinstance(direct, Mapping) and period is not None:
        direct, period = {"period": period, **direct}, None
    arguments = dict(locals())
    keywords = Keywords(arguments)
    with reworded(keywords.advice):
        keys, objects = keywords.as_config(arguments)
        config, workers = parse(Config, keys), checked_workers(workers)
        from saepipe import pipeline

        frames = {key.partition(".")[0]: value for key, value in objects.items()}
        result = pipeline.run_in_memory(config, frames, workers)
    for section, name in (key.split(".") for key in objects):
        del result.manifest["config"][section][name]
    return _with_warnings(result, keywords.advice)


def evaluate(*tables: Any, **keys: Any) -> "Result":
    """Do what `run` or `estimate` does with these arguments, and judge the models by holding out parts of the survey.

    The result's `.comparisons` has a row for each indicator and model, and printing it gives the verdict.
    """
    if "area" in keys or len(tables) > 1:
        keys["evaluate"] = True
        return estimate(*tables, **keys)
    changes = keys.pop("changes", ())
    return run(*tables, **keys, changes=[*([changes] if isinstance(changes, str) else changes), EVALUATING])


def simulate(
    config: str | os.PathLike[str],
    *,
    changes: Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> "StudyResult":
    """Do what `saepipe simulate` does: write a study's folder, and return its `.table`, `.summary` and `.manifest`.

    `changes` are texts as `--set` takes them, such as `["simulation.repetitions=50"]`. Raises `InputError` for a
    bad config or table. Failed repetitions give a warning.
    """
    from saepipe.simulation.config import load_plan

    with reworded(_flags_as_keywords):
        plan = load_plan(Path(config), [changes] if isinstance(changes, str) else changes)
        workers = checked_workers(workers)
        from saepipe.simulation.running import run_study

        return _with_warnings(run_study(plan, None if out is None else Path(out), workers, scheduler))


def _flags_as_keywords(message: str) -> str:
    return re.sub(r"(?<!\S)--(set|out|workers|scheduler|cache)\b", r"`\1`", message).replace("`set`", "`changes`")


def _with_warnings(result: Finished, advice: Callable[[str], str] = str) -> Finished:
    for warning in result.warnings:
        warnings.warn(f"{warning['code']}: {advice(warning['message'])}", QualityWarning, stacklevel=3)
    return result
