"""A study, ready to repeat: its populations prepared once, and its variants with their designs."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from saepipe.catalogue.notices import Notice
from saepipe.config import Settings
from saepipe.estimates.columns import key_without
from saepipe.inputs import Floats, Population
from saepipe.simulation.census import Census, older_rows
from saepipe.simulation.config import StudyConfig
from saepipe.simulation.designs import Design
from saepipe.simulation.fitted import FittedModel
from saepipe.simulation.superpopulation import IncomeModel, generate_census
from saepipe.tables.formula.design import model_matrix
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
    fixed_truth: pl.DataFrame | None  # where it is the same in every repetition
    design: Design  # the same object for the variants that share their samples

    @property
    def methods(self) -> tuple[str, ...]:
        estimate = self.settings.estimate
        benchmarked = [kind.benchmarked.name for kind in estimate.method_kinds if not kind.is_direct]
        return (*estimate.methods, *(benchmarked if estimate.benchmark else ()))


@dataclass(frozen=True)
class Study:
    config: StudyConfig  # its own [model] generates model-based populations
    censuses: tuple[Census, ...]  # that of the study's own settings first
    variants: tuple[Variant, ...]
    incomes: Floats | IncomeModel | FittedModel  # fixed ones in the file's order, or their model
    redrawn: tuple[Formula, ...]  # for each census, if covariates are drawn again in each repetition
    records: Mapping[str, Any]
    notices: tuple[Notice, ...]

    def as_counted(self, censuses: tuple[Census, ...], incomes: Floats, repetition: int) -> list[Population]:
        """What the methods are given of each census, which may be older than the population."""
        drift = self.config.simulation.census_drift, self.config.simulation.census_drift_sd
        if not any(drift):
            return [census.population for census in censuses]
        rows = older_rows(censuses[0], incomes, *drift, random_for(self.config.seed, Randomness.AGEING, repetition))
        return [census.of_rows(rows) for census in censuses]

    def population(self, repetition: int) -> tuple[tuple[Census, ...], list[Floats]]:
        """A repetition's censuses, and each period's true incomes."""
        config, censuses = self.config, self.censuses
        random = random_for(config.seed, Randomness.INCOMES, repetition)
        if isinstance(self.incomes, FittedModel):
            return censuses, [self.incomes.draw(repetition, random)]
        if not isinstance(self.incomes, IncomeModel):
            return censuses, [self.incomes] * config.simulation.periods
        if self.redrawn:
            of_covariates = random_for(config.seed, Randomness.COVARIATES, repetition)
            frame = generate_census(self.incomes.choices, config.model, of_covariates)
            matrices = (model_matrix(formula, frame)[1] for formula in self.redrawn)
            censuses = tuple(census.with_covariates(x) for census, x in zip(censuses, matrices, strict=True))
        return censuses, self.incomes.draw(censuses[0], random, config.simulation.periods)
