"""A study's stages, from its plan to its folder."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from saepipe import progress
from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.execution.cluster import open_executor
from saepipe.execution.executor import Executor, Stages
from saepipe.publish.study import write_report
from saepipe.runs import stored
from saepipe.runs.folder import reserve, whole_folder
from saepipe.runs.manifest import new_manifest, versions
from saepipe.simulation.config import Plan
from saepipe.simulation.journal import Journal, open_journal
from saepipe.simulation.preparation import prepare_study, require_repetitions
from saepipe.simulation.processes import can_spawn, in_processes
from saepipe.simulation.repetition import Repetition, repeat
from saepipe.simulation.result import StudyResult
from saepipe.simulation.study import Study
from saepipe.simulation.superpopulation import IncomeModel
from saepipe.simulation.tally import collect

# A variant that fails in every one of this many first repetitions is taken to be badly set.
_TRIAL_REPETITIONS = 20
# On more rows the compiled kernels take most of the time, and threads run those at once without copying the rows.
_SMALL_POPULATION = 200_000
_WORTH_SPAWNING = 100


def run_study(
    plan: Plan, out: Path | None, workers: int | None, scheduler: str | None, stages: Stages | None = None
) -> StudyResult:
    stages, count = stages or Stages(), plan.config.simulation.repetitions
    with reserve(out, plan.config.output) as target, open_executor(workers, scheduler) as executor:
        study = stages.run("prepare", lambda: prepare_study(plan))
        require_repetitions(study, 1 if scheduler else executor.workers)
        with open_journal(target, _identity(study)) as journal:
            resumed = stages.run("repeat", lambda: _repeat_all(study, count, journal, executor, scheduler is None))
            found = stages.run("summarise", lambda: collect(study, map(journal.load, range(count)), target))
            notices = (*study.notices, *_notices(found, count))
            manifest = new_manifest(plan.config.resolved(), study.records, notices, stages.timings)
            manifest |= found.manifest | {"resumed_repetitions": resumed}
            if isinstance(study.incomes, IncomeModel):
                manifest["population"] = study.incomes.parameters
            return stages.run("publish", lambda: _publish(replace(found, manifest=stored.plain(manifest))))


def _identity(study: Study) -> dict[str, Any]:
    """All that a repetition depends on, which the number of repetitions is not."""
    config = study.config.resolved()
    del config["output"], config["simulation"]["repetitions"]
    return {"config": config, "inputs": study.records, "versions": versions()}


def _repeat_all(study: Study, count: int, journal: Journal, executor: Executor, is_local: bool) -> int:
    """Fill the journal, and return how many repetitions it held already."""
    waiting = [number for number in range(count) if not journal.holds(number)]
    if resumed := count - len(waiting):
        progress.current().say(f"Resuming: {resumed:,} of {count:,} repetitions are done already")
    task, trial = partial(repeat, study), min(count, _TRIAL_REPETITIONS)
    with progress.current().step("Repetitions", len(waiting)) as advance, progress.reporting_to(progress.Reporter()):

        def keep(repetition: Repetition) -> None:
            journal.save(repetition)
            advance(1)

        executor.map(task, [(number,) for number in waiting if number < trial], "trial", keep)
        _refuse_hopeless(study, journal, trial)
        rest = [(number,) for number in waiting if number >= trial]
        is_lock_bound = is_local and len(study.censuses[0].cell) <= _SMALL_POPULATION and executor.workers > 1
        spawns = is_lock_bound and len(rest) >= _WORTH_SPAWNING and can_spawn()
        with in_processes(task, executor.workers) if spawns else nullcontext(task) as perform:
            executor.map(perform, rest, "repetition", keep)
    return resumed


def _refuse_hopeless(study: Study, journal: Journal, trial: int) -> None:
    by_variant = zip(*(journal.load(number).outcomes for number in range(trial)), strict=True)
    problems = [
        f"variant {variant.name} failed in each of the first {trial} repetitions: {outcomes[0].failure}"
        for variant, outcomes in zip(study.variants, by_variant, strict=True)
        if all(outcome.failure for outcome in outcomes)
    ]
    if problems:
        journal.discard()
        raise InputError(*problems)


def _notices(result: StudyResult, count: int) -> Iterator[Notice]:
    for variant in result.manifest["variants"]:
        if variant["failed"]:
            yield Notice(
                Code.REPETITIONS_FAILED,
                f"{variant['failed']:,} of {count:,} repetitions of variant {variant['name']} failed, and its figures "
                f"describe only the others. The commonest cause: {variant['failures'][0]['message']}",
            )


def _publish(result: StudyResult) -> StudyResult:
    with whole_folder(result.folder) as draft:
        result.write(draft)
        write_report(result.table, result.summary, result.manifest, result.changes, draft / "report.html")
    return result
