"""New populations from a nested-error model: `log(y + shift) = x'b + u_area + v_subarea + e`."""

import difflib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.random import Generator

from saepipe.config.sections import Model
from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers
from saepipe.methods.nested_error.model import form_of
from saepipe.models.eb import fit_model
from saepipe.simulation.census import Census
from saepipe.simulation.config import Covariate, Superpopulation

_VARIANCES = ("sigma2", "tau2", "tau2_subarea")


@dataclass(frozen=True)
class IncomeModel:
    choices: Superpopulation
    parameters: dict[str, Any]  # as the manifest records them

    @classmethod
    def of(cls, choices: Superpopulation, model: Model, census: Census, incomes: Floats | None) -> Self:
        """The given parameters. Any others come from REML on all of `incomes`, always on the log scale."""
        columns, shift = census.population.columns, model.shift if choices.shift is None else choices.shift
        found: dict[str, Any] = {"tau2_subarea": 0.0, "shift": 0.0 if shift == "auto" else shift}
        if incomes is not None:
            form = form_of(model.model_copy(update={"transform": "log", "shift": shift, "errors": "normal"}))
            area = census.groups(census.population.areas)
            fit = fit_model(incomes, census.block.x[census.sorted_row], area, form, census.subareas())
            found |= {name: getattr(fit, name) or 0.0 for name in (*_VARIANCES, "shift")}
        found |= choices.model_dump(include={*_VARIANCES}, exclude_none=True)
        coefficients = fit.coefficients if choices.coefficients is None else _in_order(choices.coefficients, columns)
        named = {"coefficients": dict(zip(columns, coefficients, strict=True))}
        return cls(choices, named | {name: found[name] for name in (*_VARIANCES, "shift")})

    def draw(self, census: Census, random: Generator, periods: int = 1) -> list[Floats]:
        """Each period's incomes, in the file's order."""
        choices, given = self.choices, self.parameters
        logs = np.tile((census.block.x @ [*given["coefficients"].values()])[census.sorted_row], (periods, 1))
        for group, name in ((census.groups(census.population.areas), "tau2"), (census.subareas(), "tau2_subarea")):
            if group is not None:
                logs += np.sqrt(given[name]) * _effects(choices, periods, group.max() + 1, random)[:, group]
        errors = unit_errors(choices, logs.shape[1], random)
        for period in range(periods):
            if period:  # an error is kept or drawn again, which leaves its distribution as it is
                is_kept = random.random(len(errors)) < choices.error_correlation
                errors = np.where(is_kept, errors, unit_errors(choices, len(errors), random))
            logs[period] += np.sqrt(given["sigma2"]) * errors + choices.trend * period
        with np.errstate(over="ignore"):
            return list(np.exp(logs) - given["shift"])


def _effects(choices: Superpopulation, periods: int, count: int, random: Generator) -> Floats:
    """(periods, count), of variance 1: a part that lasts, and a stationary AR(1)."""
    lasting = random.standard_normal((1, count))
    if periods == 1:
        return lasting
    passing, kept = random.standard_normal((periods, count)), choices.autocorrelation
    for period in range(1, periods):
        passing[period] = kept * passing[period - 1] + np.sqrt(1 - kept**2) * passing[period]
    return np.sqrt(choices.persistence) * lasting + np.sqrt(1 - choices.persistence) * passing


def unit_errors(choices: Superpopulation, count: int, random: Generator) -> Floats:
    """Unit errors with mean 0 and variance 1. Skewed ones are gamma, whose skewness is `2 / sqrt(shape)`."""
    if choices.errors == "student":
        freedom = choices.degrees_of_freedom
        return random.standard_t(freedom, count) * np.sqrt(1 - 2 / freedom)
    if choices.errors == "skewed" and abs(choices.skewness) > 1e-6:
        shape = 4 / choices.skewness**2
        return (random.standard_gamma(shape, count) - shape) * choices.skewness / 2
    return random.standard_normal(count)


def generate_census(choices: Superpopulation, model: Model, random: Generator) -> pl.DataFrame:
    """Areas numbered from 1, rows numbered for linking, and the covariates."""
    area = np.repeat(np.arange(len(choices.area_sizes)), choices.area_sizes)
    columns: dict[str, Any] = {name: np.arange(len(area)) + 1 for name in model.id}
    columns[model.area[0]] = area + 1
    columns |= {name: _generate(covariate, area, random) for name, covariate in choices.covariates.items()}
    return pl.DataFrame(columns)


def _generate(covariate: Covariate, area: Integers, random: Generator) -> Floats:
    if covariate.distribution == "bernoulli":
        return (random.random(len(area)) < covariate.mean).astype(float)
    is_normal = covariate.distribution == "normal"
    standard = random.standard_normal(len(area)) if is_normal else random.uniform(-1, 1, len(area)) * np.sqrt(3)
    return random.normal(covariate.mean, covariate.area_sd, area[-1] + 1)[area] + covariate.sd * standard


def _in_order(coefficients: dict[str, float], columns: tuple[str, ...]) -> Floats:
    key = "simulation.population.coefficients"
    problems = [
        f"{key}: the model has no column {name!r}. Did you mean {difflib.get_close_matches(name, columns, 1, 0)[0]!r}?"
        for name in coefficients
        if name not in columns
    ]
    if missing := [column for column in columns if column not in coefficients]:
        problems.append(f"{key} needs a value for {', '.join(map(repr, missing))}.")
    if problems:
        raise InputError(*problems)
    return np.array([coefficients[column] for column in columns])
