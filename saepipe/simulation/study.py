"""A study, ready to repeat: its populations prepared once, and its variants with their designs."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from saepipe.catalogue.methods import DIRECT
from saepipe.catalogue.notices import Notice
from saepipe.config import Settings
from saepipe.config.sections import Model
from saepipe.estimates.columns import key_without
from saepipe.inputs import Floats, Integers, Population
from saepipe.simulation.ageing import older_rows
from saepipe.simulation.census import Census
from saepipe.simulation.designs import Design
from saepipe.simulation.fitted import FittedModel
from saepipe.simulation.superpopulation import IncomeModel, generate_census
from saepipe.tables import model_matrix
from saepipe.tables.formula.parsing import Formula

ROW_KEYS = key_without("method", "period")


class Randomness(IntEnum):
    COVARIATES = 0
    INCOMES = 1
    SAMPLE = 2
    ESTIMATION = 3
    AGEING = 4


def random_for(seed: int, stream: Randomness, repetition: int) -> Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, repetition)))


@dataclass(frozen=True)
class Variant:
    name: str
    settings: Settings
    census: int  # its place in `Study.censuses`
    rows: pl.DataFrame  # ROW_KEYS and n_census, in the order of `Census.truth`
    row_group: Integers  # each row's place among the groups of all levels, one level after another
    fixed_truth: pl.DataFrame | None  # where it is the same in every repetition
    design: Design  # the same object for the variants that share their samples

    @property
    def methods(self) -> tuple[str, ...]:
        estimate = self.settings.estimate
        benchmarked = [kind.benchmarked.name for kind in estimate.method_kinds if not kind.is_direct]
        return (*estimate.methods, *(benchmarked if estimate.benchmark else ()))

    @property
    def scored_methods(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.methods, DIRECT.name]))


@dataclass(frozen=True)
class Study:
    seed: int
    model: Model  # the study's own, which generates model-based populations
    censuses: tuple[Census, ...]  # that of the study's own settings first
    variants: tuple[Variant, ...]
    incomes: Floats | IncomeModel | FittedModel  # fixed ones in the file's order, or their model
    redrawn: tuple[Formula, ...]  # for each census, if covariates are drawn again in each repetition
    records: Mapping[str, Any]
    notices: tuple[Notice, ...]
    periods: int = 1
    is_panel: bool = False
    drift: tuple[float, float] = (0.0, 0.0)  # the mean and the sd of the areas' drift since the census

    def as_counted(self, censuses: tuple[Census, ...], incomes: Floats, repetition: int) -> list[Population]:
        """What the methods are given of each census, which may be older than the population."""
        if not any(self.drift):
            return [census.population for census in censuses]
        rows = older_rows(censuses[0], incomes, *self.drift, random_for(self.seed, Randomness.AGEING, repetition))
        return [census.of_rows(rows) for census in censuses]

    def population(self, repetition: int) -> tuple[tuple[Census, ...], list[Floats]]:
        """A repetition's censuses, and each period's true incomes."""
        if isinstance(self.incomes, FittedModel):
            return self.censuses, [self.incomes.draw(repetition, random_for(self.seed, Randomness.INCOMES, repetition))]
        if not isinstance(self.incomes, IncomeModel):
            return self.censuses, [self.incomes] * self.periods
        censuses = self.censuses
        if self.redrawn:
            random = random_for(self.seed, Randomness.COVARIATES, repetition)
            frame = generate_census(self.incomes.choices, self.model, random)
            matrices = (model_matrix(formula, frame)[1] for formula in self.redrawn)
            censuses = tuple(census.with_covariates(x) for census, x in zip(censuses, matrices, strict=True))
        random = random_for(self.seed, Randomness.INCOMES, repetition)
        return censuses, self.incomes.draw(censuses[0], random, self.periods)
