"""What every method starts from: the settings, the inputs, and what another method has computed already."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from saepipe.census.profile import CensusProfile
from saepipe.config import Settings
from saepipe.derived.benchmark import DirectBenchmark
from saepipe.derived.official import OfficialBenchmark
from saepipe.execution.executor import Executor
from saepipe.indicators.definitions import Indicators, published_indicators
from saepipe.indicators.groups import Groups
from saepipe.indicators.of_answers import survey_indicators
from saepipe.inputs import Floats, Inputs, Population, Sample

Computed = TypeVar("Computed")
_FEWEST_DRAWS = 50  # of an imputation
_LONGEST_STEP = 5  # between periods, over the usual one


class Purpose(IntEnum):
    """Each has random numbers of its own, so that asking for one more method changes no other's result."""

    DIRECT = 1
    EB_DRAWS = 2
    REPLICATES = 3
    REPLICATE_ERRORS = 4
    POSTERIOR = 5
    POSTERIOR_ERRORS = 6
    REPLICATE_VARIANCES = 7
    COMPOSITE = 8
    AREA_MODEL = 9
    FOLDS = 10
    POPULATIONS = 11
    TARGETS = 20
    PERIODS = 21
    BREAKDOWNS = 40
    PART_ERRORS = 41


@dataclass
class Context:
    """Of one period. A method that shares strength finds the others in `periods`."""

    settings: Settings
    inputs: Inputs
    executor: Executor
    profile: CensusProfile | None  # None without a census
    benchmark: DirectBenchmark | OfficialBenchmark | None = None
    place: int = 0  # among the periods
    siblings: Sequence["Context"] = field(default=(), repr=False, compare=False)  # of all periods, if there are several
    _computed: dict[Callable[..., Any], Any] = field(default_factory=dict)

    def once(self, compute: Callable[["Context"], Computed]) -> Computed:
        """`compute(self)`, computed for the first method that asks: the direct estimates, or a fit."""
        if compute not in self._computed:
            self._computed[compute] = compute(self)
        return self._computed[compute]

    def once_for_all(self, compute: Callable[["Context"], Computed]) -> Computed:
        """The same for all periods. `compute` is given the first."""
        return self.periods[0].once(compute)

    @property
    def periods(self) -> Sequence["Context"]:
        return self.siblings or (self,)

    @property
    def imputations(self) -> Sequence["Context"]:
        """The same run with each imputation as its survey; none if the incomes are exact."""
        if not (self.inputs.has_survey and self.survey.imputations):
            return ()
        return [periods[self.place] for periods in self.once_for_all(_imputations)]

    @property
    def times(self) -> Floats:
        """(periods,), in steps of about 1. Periods that are years keep their distances."""
        names = [context.inputs.period or "" for context in self.periods]
        if len(names) < 2 or not all(re.fullmatch("[0-9]{4}", name) for name in names):
            return np.arange(len(names), dtype=float)
        steps = np.diff(np.array(names, float))
        return np.r_[0, np.cumsum(np.clip(steps / np.median(steps), 1 / _LONGEST_STEP, _LONGEST_STEP))]

    @property
    def paired_draws(self) -> int:
        """For a method whose draws are mirror images of each other."""
        return self.settings.estimate.draws + self.settings.estimate.draws % 2

    def with_inputs(self, inputs: Sequence[Inputs], **changes: Any) -> list["Context"]:
        """All periods again, with these `inputs`, the same indicators and nothing computed."""
        periods = [replace(one, inputs=inputs[one.place], _computed={}, **changes) for one in self.periods]
        for copy, context in zip(periods, self.periods, strict=True):
            copy.siblings, copy.indicators = periods if len(periods) > 1 else (), context.indicators
        return periods

    @property
    def survey(self) -> Sample:
        """The rows for direct estimates."""
        return self.inputs.survey

    @property
    def sample(self) -> Sample:
        """The rows for a unit-level model."""
        return self.inputs.sample

    @property
    def population(self) -> Population:
        return self.inputs.population

    @cached_property
    def groups(self) -> Groups:
        return Groups.of(self.inputs.domains.levels)

    @cached_property
    def indicators(self) -> Indicators:
        if self.inputs.published:
            return published_indicators(self.settings.estimate)
        return survey_indicators(self.settings, self.survey)

    @property
    def census(self) -> CensusProfile:
        """For code that cannot run without one."""
        assert self.profile is not None
        return self.profile

    @cached_property
    def people(self) -> Floats:
        """(groups,), from `areas.population` or else from the census; NaN with neither."""
        if (people := self.inputs.domains.people) is not None:
            return self.groups.totals(people)
        return self.profile.people if self.profile else np.full(len(self.groups), np.nan)

    @cached_property
    def census_rows(self) -> Floats:
        """(groups,), with a household as one; NaN without a census."""
        census = self.inputs.census
        return self.groups.census_households(census).astype(float) if census else np.full(len(self.groups), np.nan)

    @cached_property
    def groups_and_parts(self) -> Groups:
        """With a benchmark, the groups are followed by their parts, which it scales."""
        parts = () if self.benchmark is None else self.benchmark.parts.groups.levels
        return Groups.of(self.groups.levels + parts)

    def seeds(self, purpose: Purpose, *place: int) -> np.random.SeedSequence:
        seed = (self.settings.seed, self.place) if self.place else self.settings.seed
        return np.random.SeedSequence(seed, spawn_key=(int(purpose), *place))

    def generator(self, purpose: Purpose, *place: int) -> np.random.Generator:
        return np.random.default_rng(self.seeds(purpose, *place))


def _imputations(first: Context) -> list[list[Context]]:
    """For each imputation, its periods. They share the run's draws among them, and its poverty lines."""
    count, settings, found = len(first.survey.imputations), first.settings, []
    draws = min(max(-(-settings.estimate.draws // count), _FEWEST_DRAWS), settings.estimate.draws)
    estimate = settings.estimate.model_copy(update={"draws": draws})
    for place in range(count):
        own = settings.model_copy(update={"seed": settings.seed * count + place, "estimate": estimate})
        found.append(first.with_inputs([one.inputs.imputation(place) for one in first.periods], settings=own))
    return found
