"""Populations that resemble the office's own: its census, with outcomes from `composite` fitted to its survey."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from saepipe import tables
from saepipe.catalogue.methods import COMPOSITE, Need
from saepipe.config import Config, Settings
from saepipe.errors import GateError, InputError
from saepipe.execution.executor import Executor
from saepipe.inputs import Inputs, Integers, Survey
from saepipe.methods import composite, stages
from saepipe.methods.composite.synthesis import Synthesis
from saepipe.runs.gates import Gates
from saepipe.simulation.census import Census

# Enough to show what the survey leaves uncertain. Their mean stays too far from a run's estimate to reveal its digits.
POPULATIONS = 20
_DRAWS = 200  # of the fit, from which they are taken


def run_of(run: Config, variant: Settings) -> Config:
    """The run that prepares a variant's census, and can fit `composite` to the survey."""
    of_areas = (kind.name for kind in variant.estimate.method_kinds if Need.AREA_COVARIATES in kind.needs)
    estimate = {"methods": (COMPOSITE.name, *of_areas), "draws": _DRAWS, "benchmark": None}
    sections = {"model": variant.model.model_copy(update={"id": ()}), "area_model": variant.area_model}
    return run.model_copy(update=sections | {"estimate": variant.estimate.model_copy(update=estimate)})


def read_inputs(config: Config) -> Inputs:
    """As a run reads them, with the latest period's survey. The population is the census as it was counted."""
    inputs = tables.prepare(config, None, with_file_rows=True)
    gates = Gates(config.publish, inputs.records)
    notices = gates.judged(inputs.notices)
    if refusal := gates.refusal(notices):
        raise GateError(refusal)
    latest = inputs.by_period()[-1]
    if latest.population.line_factors:
        raise InputError("With several periods, a study needs poverty lines that are numbers. Give it one period.")
    counted, sample = replace(latest.domains, people=None), (*latest.sample.imputations, latest.sample)[0]
    return replace(latest.with_domains(counted), source=Survey(sample, sample), notices=tuple(notices))


@dataclass(frozen=True)
class FittedModel:
    synthesis: Synthesis
    rows: Integers  # each unit's, among the population's; the units are in the file's order
    cluster: Integers | None

    @classmethod
    def of(cls, inputs: Inputs, config: Config, census: Census, cluster: Integers | None) -> Self:
        executor, sample, area = Executor(1), inputs.sample, census.groups(census.population.areas)
        # A run must guess how much of an area a cluster holds, and that biases the variance between areas.
        if cluster is not None and cluster.max() > area.max():
            held = np.bincount(area, np.bincount(cluster)[cluster], sample.area.max() + 1)
            share = held / np.maximum(np.bincount(area, minlength=len(held)), 1) ** 2
            sample = replace(sample, design=replace(sample.design, cluster_share=share[sample.area]))
            inputs = replace(inputs, source=Survey(sample, sample))
        with executor.steady():
            synthesis = composite.synthesis(stages.fit(inputs, config, executor)[0])
        return cls(synthesis, census.stored_row[census.sorted_row], cluster)

    def draw(self, repetition: int, random: Generator) -> np.ndarray:
        """Neighbouring draws mirror each other, so every second one is taken."""
        return self.synthesis.draw(2 * (repetition % POPULATIONS), self.rows, self.cluster, random)
