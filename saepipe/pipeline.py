"""The order of a run's stages, written once for plain runs, Prefect flows and the Python interface."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from saepipe import diagnostics, estimation, publish, schemas, tables
from saepipe.config import Config
from saepipe.errors import GateError
from saepipe.inputs import Inputs
from saepipe.predict.cluster import open_executor
from saepipe.predict.executor import Executor
from saepipe.result import Result
from saepipe.runs import stored
from saepipe.runs.folder import reserve, whole_folder
from saepipe.runs.job import Job
from saepipe.runs.manifest import GATE_FAILED, new_manifest
from saepipe.runs.scratch import scratch_folder

Outcome = TypeVar("Outcome")


@dataclass
class Stages:
    """Calls each stage and times it. The Prefect flows override `call`, to make each one a task."""

    timings: dict[str, float] = field(default_factory=dict)

    def run(self, name: str, stage: Callable[[], Outcome]) -> Outcome:
        start = time.perf_counter()
        outcome = self.call(name, stage)
        self.timings[name] = round(time.perf_counter() - start, 3)
        return outcome

    def call(self, name: str, stage: Callable[[], Outcome]) -> Outcome:
        return stage()


def run(job: Job, stages: Stages | None = None) -> Result:
    """From the job's files to its run folder."""
    config, stages = job.config, stages or Stages()
    with (
        reserve(job.out, config.output) as target,
        open_executor(job.workers, job.scheduler) as executor,
        scratch_folder() as scratch,
    ):
        inputs = stages.run("prepare", lambda: tables.prepare(config, scratch))
        boundaries = stages.run("boundaries", lambda: publish.read_boundaries(config, inputs.population))
        result = _analyse(config, _with_boundaries(inputs, boundaries), executor, stages)
        result = replace(result, folder=target)
        stages.run("gates", lambda: _apply_gates(config, result))
        return stages.run("publish", lambda: _publish(result, target, boundaries))


def run_in_memory(config: Config, frames: Mapping[str, pl.DataFrame], workers: int | None) -> Result:
    """The same estimates, with nothing written. `frames` stand in for the config's files."""
    stages = Stages()
    inputs = stages.run("prepare", lambda: tables.prepare(config, None, frames))
    result = _analyse(config, inputs, Executor(workers), stages)
    _apply_gates(config, result)
    return result


def _analyse(config: Config, inputs: Inputs, executor: Executor, stages: Stages) -> Result:
    fitted = stages.run("fit", lambda: estimation.fit(inputs.sample, inputs.population, config, executor))
    predicted = stages.run("predict", lambda: estimation.predict(fitted, executor))
    summary = stages.run("summarise", lambda: estimation.summarise(fitted, predicted))
    checks, findings = stages.run("diagnose", lambda: diagnostics.diagnose(inputs, summary, config))
    schemas.validate_estimates(summary.estimates)
    notices = (*inputs.notices, *summary.notices, *findings)
    manifest = new_manifest(config.resolved(), inputs.records, notices, stages.timings)
    return Result(summary.estimates, stored.plain(summary.model), stored.plain(manifest), stored.plain(checks))


def _with_boundaries(inputs: Inputs, boundaries: Any) -> Inputs:
    if boundaries is None:
        return inputs
    records = {**inputs.records, "boundaries": boundaries.records}
    return replace(inputs, notices=(*inputs.notices, *boundaries.notices), records=records)


def _apply_gates(config: Config, result: Result) -> None:
    """If a gated warning was raised, keep what explains it, without the estimates, and fail."""
    failed = [warning for warning in result.warnings if warning["code"] in config.publish.gates]
    if not failed:
        return
    lines = ["a quality gate failed, so no estimates are published."]
    lines += [f"  - {warning['code']}: {warning['message']}" for warning in failed]
    if result.folder is not None:
        with whole_folder(result.folder) as draft:
            stored.write_json(draft / stored.MODEL, result.model)
            stored.write_json(draft / stored.DIAGNOSTICS, result.diagnostics)
            stored.write_json(draft / stored.MANIFEST, {**result.manifest, "status": GATE_FAILED})
        lines.append(f"The diagnostics and the manifest are in {result.folder}")
    raise GateError("\n".join(lines))


def _publish(result: Result, target: Path, boundaries: Any) -> Result:
    start = time.perf_counter()
    with whole_folder(target) as draft:
        with (draft / stored.ESTIMATES).open("wb") as file:
            result.estimates.write_parquet(file)
        with (draft / "estimates.csv").open("wb") as file:
            result.estimates.write_csv(file)
        stored.write_json(draft / stored.MODEL, result.model)
        stored.write_json(draft / stored.DIAGNOSTICS, result.diagnostics)
        publish.write_for_people(result, draft, boundaries)
        timings = {**result.manifest["timings"], "publish": round(time.perf_counter() - start, 3)}
        result = replace(result, manifest={**result.manifest, "timings": timings})
        stored.write_json(draft / stored.MANIFEST, result.manifest)
    return result
