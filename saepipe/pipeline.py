"""The order of a run's stages, written once for plain runs, Prefect flows and the Python interface."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from saepipe import diagnostics, methods, progress, schemas, tables
from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice, across_periods
from saepipe.census.profile import CensusProfile, census_profile
from saepipe.config import Config
from saepipe.derived.decisions import derive
from saepipe.errors import GateError
from saepipe.estimates import sharing
from saepipe.estimates.derived_tables import CHANGES, EVALUATION, STEPS
from saepipe.estimates.headline import headline_of
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.records import latest_and_all, without_rare
from saepipe.execution.cluster import ClusterExecutor, open_executor
from saepipe.execution.executor import Executor, Stages
from saepipe.inputs import Inputs
from saepipe.methods import stages as estimation
from saepipe.methods.context import Context
from saepipe.methods.memory import refuse_too_large
from saepipe.methods.protocol import MethodResult
from saepipe.methods.stages import table_of_steps
from saepipe.publish.boundaries import Boundaries, read_boundaries
from saepipe.result import Result
from saepipe.runs import archive, deliveries
from saepipe.runs.cache import Cache
from saepipe.runs.folder import reserve
from saepipe.runs.gates import Gates
from saepipe.runs.job import Job
from saepipe.runs.locks import scratch_folder
from saepipe.runs.manifest import new_manifest, written_keys
from saepipe.runs.rerun import lineage
from saepipe.runs.stored import phrases_in, plain
from saepipe.runs.writing import write_failed_run, write_run
from saepipe.tables.plausibility.rare import withheld_columns


def run(job: Job, stages: Stages | None = None) -> Result:
    """From the job's files to its run folder. What can be refused is refused before the fit."""
    config, stages = job.config, stages or Stages()
    methods.refuse(config)
    with (
        reserve(job.out, config.output) as target,
        open_executor(job.workers, job.scheduler) as executor,
        scratch_folder() as scratch,
    ):
        parent, readable, originals = job.parent, config, dict[str, str]()
        if parent and parent.archive:
            readable, originals = archive.restored(config, parent, scratch)
        cache = Cache.open(job.cache, target) if job.cache and not originals else None
        cluster = executor if isinstance(executor, ClusterExecutor) else None
        inputs = stages.run(
            "prepare", lambda: cache.prepare(config) if cache else tables.prepare(readable, scratch, cluster=cluster)
        )
        inputs, boundaries = stages.run("boundaries", lambda: _with_boundaries(readable, inputs))
        inputs = replace(inputs, records=archive.with_paths(inputs.records, originals))
        origin = {"parent": lineage(parent, config, inputs.records)} if parent else {}
        if (baseline := deliveries.unresolved(parent.manifest) if parent else job.baseline) is not None:
            inputs, origin["delivery"] = deliveries.checked(inputs, config, baseline)
        result = _gated_analysis(config, inputs, executor, stages, origin, target, {})
        return stages.run("publish", lambda: write_run(result, target, boundaries, job.enclosures))


def run_in_memory(config: Config, frames: Mapping[str, Any], workers: int | None) -> Result:
    """The same estimates, with nothing written. `frames` stand in for the files of the config's sections."""
    methods.refuse(config)
    stages = Stages()
    inputs = stages.run("prepare", lambda: tables.prepare(config, None, frames))
    inputs, boundaries = stages.run("boundaries", lambda: _with_boundaries(config, inputs, frames.get("report")))
    result = _gated_analysis(config, inputs, Executor(workers), stages, {}, None, frames)
    return replace(result, _boundaries=boundaries)


def validate(config: Config) -> tuple[Inputs, str | None]:
    """All that a run does before it predicts. Gives the tables, and the refusal with which a run would stop."""
    methods.refuse(config)
    with scratch_folder() as scratch:
        inputs = tables.prepare(config, scratch)
        inputs, _ = _with_boundaries(config, inputs)
        gates, executor = Gates(config.publish, inputs.records), Executor()
        notices, census = _review(config, inputs, executor, gates)
        if not (refusal := gates.refusal(notices)):
            estimation.foresee(inputs, config, executor, census)
        return inputs, refusal


def _with_boundaries(config: Config, inputs: Inputs, features: Any = None) -> tuple[Inputs, Boundaries | None]:
    boundaries = read_boundaries(config, config.report, inputs.domains, features)
    if boundaries is None:
        return inputs, None
    records = {**inputs.records, "boundaries": boundaries.records}
    inputs = replace(inputs, domains=inputs.domains.with_borders(boundaries.borders))
    return replace(inputs, notices=(*inputs.notices, *boundaries.notices), records=records), boundaries


def _gated_analysis(
    config: Config,
    inputs: Inputs,
    executor: Executor,
    stages: Stages,
    origin: dict[str, Any],
    target: Path | None,
    frames: Mapping[str, Any],
) -> Result:
    """The gates are applied twice: to what the tables show, and then to what the fit shows."""
    gates = Gates(config.publish, inputs.records, frames)

    def manifest_with(notices: Sequence[Notice], *records: Any) -> dict[str, Any]:
        manifest = new_manifest(config.resolved(), inputs.records, notices, stages.timings) | origin
        phrases = phrases_in(manifest["warnings"], *records)
        return plain(manifest | {"written": written_keys(config), "phrases": phrases})

    def apply_gates(notices: Sequence[Notice], outputs: Outputs | None = None) -> Sequence[Notice]:
        if not (refusal := gates.refusal(notices)):
            return notices
        if target is not None:
            write_failed_run(outputs or Outputs(pl.DataFrame(), {}, manifest_with(notices)), target)
            refusal += f"\nThe record of this run is in {target}"
        raise GateError(refusal)

    def review() -> tuple[Sequence[Notice], CensusProfile | None]:
        notices, census = _review(config, inputs, executor, gates)
        return apply_gates(notices), census

    early, census = stages.run("review", review)
    contexts = stages.run("fit", lambda: estimation.fit(inputs, config, executor, census))
    result, late = _analyse(config, inputs, contexts, stages, early)
    notices = [*early, *gates.judged(late)]
    manifest = manifest_with(notices, result.model, result.diagnostics)
    for_readers = {"headline": _headline(result, config), "regions": inputs.domains.regions()}
    result = replace(result, manifest=manifest | for_readers)
    stages.run("gates", lambda: apply_gates(notices, result))
    return result


def _headline(result: Outputs, config: Config) -> dict[str, Any] | None:
    """The manifest may leave the office, so its line is written as in the report."""
    labels = result.estimates["poverty_line"].unique(maintain_order=True)
    lines = sharing.shared_lines(labels, config.estimate.poverty_line)
    headline = headline_of(*(sharing.with_shared_lines(one, lines) for one in (result.estimates, result.comparisons)))
    return headline._asdict() if headline else None


def _review(
    config: Config, inputs: Inputs, executor: Executor, gates: Gates
) -> tuple[list[Notice], CensusProfile | None]:
    refuse_too_large(inputs, config, executor)
    census = census_profile(inputs.census, executor) if inputs.census else None
    notices = gates.judged(diagnostics.review(inputs, config, census, executor))
    progress.current().warn(notice.record() for notice in notices if not gates.stops(notice))
    return notices, census


def _analyse(
    config: Config, inputs: Inputs, contexts: Sequence[Context], stages: Stages, doubts: Sequence[Notice]
) -> tuple[Result, list[Notice]]:
    """The result without its manifest, and the warnings of the fit."""
    predicted = stages.run("predict", lambda: [estimation.predict(context) for context in contexts])
    summaries, derived = stages.run("summarise", lambda: _summarise(config, contexts, predicted))
    if config.estimate.evaluate:
        from saepipe.simulation.evaluation import evaluation

        latest = contexts[-1], summaries[-1].comparisons
        derived[EVALUATION.name] = stages.run("evaluate", lambda: evaluation(inputs, *latest))

    periods = list(zip((context.inputs for context in contexts), summaries, strict=True))
    diagnoses = stages.run(
        "diagnose", lambda: [diagnostics.diagnose(own, _to_quote(summary, config), config) for own, summary in periods]
    )
    records, findings, flagged = {}, {}, []
    for (own, summary), (checks, found) in zip(periods, diagnoses, strict=True):
        records[own.period] = _without_rare([summary.model, checks], own, config, doubts)
        findings[own.period] = (*summary.notices, *found)
        flagged.append(diagnostics.cautioned(summary.estimates, findings[own.period], summary.model))
    model, checks = (latest_and_all({period: one[part] for period, one in records.items()}) for part in (0, 1))
    domains, estimates = inputs.domains, pl.concat(flagged)
    names = dict(zip(domains.areas.codes, domains.area_names, strict=True)) if domains.area_names else {}
    result = Result(
        estimates, plain(model), {}, plain(checks), area_names=names, derived=derived, subareas=inputs.grid_table
    )
    return result, across_periods(findings)


def _summarise(
    config: Config, contexts: Sequence[Context], predicted: Sequence[Sequence[MethodResult]]
) -> tuple[list[estimation.Estimation], dict[str, pl.DataFrame]]:
    summaries = [estimation.summarise(*one) for one in zip(contexts, predicted, strict=True)]
    for summary in summaries:
        schemas.validate_estimates(summary.estimates, has_lines=config.has_incomes)
    groups, workers = contexts[0].groups, contexts[0].executor.workers
    parts = [derive(one.values, groups, one.uncontradicted, config.estimate.confidence, workers) for one in summaries]
    derived = {name: pl.concat(part[name] for part in parts) for name in parts[0]}
    keys = config.resolved()
    derived[STEPS.name] = pl.concat(table_of_steps(*one, keys) for one in zip(contexts, summaries, strict=True))
    if len(contexts) > 1:
        from saepipe.methods.changes import table_of_changes

        derived[CHANGES.name] = table_of_changes(contexts, summaries)
    return summaries, derived


def _to_quote(summary: estimation.Estimation, config: Config) -> estimation.Estimation:
    """The checks quote poverty lines in files that may leave the office."""
    lines = sharing.shared_lines(summary.direct["poverty_line"], config.estimate.poverty_line)
    tables = (summary.estimates, summary.direct, summary.comparisons)
    estimates, direct, comparisons = (sharing.with_shared_lines(table, lines) for table in tables)
    return replace(summary, estimates=estimates, direct=direct, comparisons=comparisons)


def _without_rare(records: list[Any], inputs: Inputs, config: Config, doubts: Sequence[Notice]) -> list[Any]:
    has_rare = any(notice.code is Code.RARE_CATEGORY for notice in doubts)
    if not inputs.has_survey or not config.estimate.needs(Need.UNIT_COVARIATES) or not has_rare:
        return records
    return without_rare(records, withheld_columns(inputs, config.publish.min_survey))
