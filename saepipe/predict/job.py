"""What the model-based methods share: the survey, the fitted model, and the engines that predict from it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from saepipe.config import Settings
from saepipe.derived.benchmark import Benchmark
from saepipe.engine.engine import Engine, Means
from saepipe.engine.groups import Groups
from saepipe.engine.indicators import Indicators
from saepipe.execution.executor import Executor
from saepipe.inputs import Floats, Population, Sample
from saepipe.models.eb import Estimator, Fit


class Purpose(IntEnum):
    """Each has random numbers of its own, so that asking for one more method changes no other's result."""

    DIRECT = 1
    EB_DRAWS = 2
    REPLICATES = 3
    REPLICATE_ERRORS = 4
    POSTERIOR = 5
    POSTERIOR_ERRORS = 6
    REPLICATE_VARIANCES = 7


def seeds(settings: Settings, purpose: Purpose, *place: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(settings.seed, spawn_key=(int(purpose), *place))


def generator(settings: Settings, purpose: Purpose) -> np.random.Generator:
    return np.random.default_rng(seeds(settings, purpose))


@dataclass(frozen=True)
class Job:
    settings: Settings
    sample: Sample
    population: Population
    groups: Groups
    indicators: Indicators
    estimator: Estimator
    fit: Fit
    benchmark: Benchmark | None

    def engine(self, executor: Executor, groups: Groups | None = None) -> Engine:
        return Engine(self.sample, self.population, groups or self.groups, self.indicators, executor)

    def additive_engine(self, executor: Executor) -> Engine:
        """With a benchmark it gives the groups' parts too, after the groups."""
        parts = () if self.benchmark is None else self.benchmark.parts.groups.levels
        return self.engine(executor, Groups.of(self.groups.levels + parts))

    def variants(self, method: str, means: Means, targets: Floats | None) -> dict[str, Floats]:
        """The groups' values by method: as they are, and benchmarked if that is asked for."""
        count = len(self.groups)
        values = {method: means.values[:count]}
        if self.benchmark is not None and targets is not None:
            values[f"{method}-benchmarked"] = self.benchmark.adjust(means.values[count:], means.people[count:], targets)
        return values

    @property
    def targets(self) -> Floats | None:
        return None if self.benchmark is None else self.benchmark.targets.values
