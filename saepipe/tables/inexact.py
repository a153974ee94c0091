"""Incomes that are not exact: from brackets, top codes and implicates to a `Sample` with its imputations."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from saepipe.arrays import Floats, renumbered
from saepipe.errors import in_period
from saepipe.inputs import Inputs, Sample, Survey
from saepipe.schemas.rows import code_columns, number
from saepipe.survey.outcome import Amount
from saepipe.survey.ranges import Ranges, imputed
from saepipe.tables import codes
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.problems import Origin
from saepipe.tables.roles import Roles

LOWER, UPPER = "range:lower", "range:upper"
_SAME = 1e-6  # a top code may have been stored in four bytes
_STREAM = 30  # of random numbers, beside the methods' own


def with_ranges(rows: pl.DataFrame, cleaner: Cleaner, roles: Roles) -> pl.DataFrame:
    """The survey's cleaned rows with LOWER and UPPER. A value in that range stands in for the response.

    An empty limit or top code is no missing value, so it is filled for the schema.
    """
    file, response = roles.survey, number(roles.formula.response)
    if file is None or not (file.brackets or file.top_code) or not set(file.limits) <= set(cleaner.numeric):
        return rows

    def limit(name: str) -> pl.Expr:
        return pl.when(~pl.col(number(name)).is_infinite()).then(number(name))

    def refuse(is_faulty: pl.Expr, fault: str, advice: str) -> None:
        cleaner.refuse(fault, advice, rows.filter(is_faulty))

    y = pl.col(response) if response in rows.columns else pl.lit(None, pl.Float64)
    exact, lower, upper = y.fill_nan(None), y, y
    filled = {number(name): limit(name).fill_null(0) for name in file.limits}
    if file.brackets:
        low, high = (limit(name).fill_nan(None) for name in (file.brackets.lower, file.brackets.upper))
        refuse(low > high, "the lower limit of survey.brackets is above the upper", "Leave an open limit empty.")
        advice = "Give each row an income or a bracket."
        refuse((exact < low) | (exact > high), "the income lies outside its range in survey.brackets", advice)
        lower, upper = pl.coalesce(y, low, -np.inf), pl.coalesce(y, high, np.inf)
        if response not in rows.columns:  # a row without limits then lacks its income
            filled[number(file.brackets.lower)] = pl.coalesce(limit(file.brackets.lower), high * 0)
        y = pl.coalesce(y, (low + high) / 2, low, high - high.abs() / 2)
    if file.top_code:
        top = limit(file.top_code).fill_nan(None) if isinstance(file.top_code, str) else pl.lit(file.top_code)
        advice = "Give the top code in the response's unit, or a column if it differs between rows."
        refuse(exact > top + _SAME * top.abs(), "the income is above survey.top_code", advice)
        upper = pl.when(exact >= top - _SAME * top.abs()).then(np.inf).otherwise(upper)
    rows = rows.with_columns(**filled | {response: y, LOWER: lower, UPPER: upper})
    return rows if (rows[LOWER] < rows[UPPER]).any() else rows.drop(LOWER, UPPER)


def exact_rows(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col(LOWER) == pl.col(UPPER)) if LOWER in rows.columns else rows


def amount_of(rows: pl.DataFrame, y: Floats, lines: Mapping[str, Floats]) -> Amount:
    if LOWER not in rows.columns:
        return Amount(y, lines)
    return Ranges(y, lines, lower=rows[LOWER].to_numpy(), upper=rows[UPPER].to_numpy())


def implicates_of(rows: pl.DataFrame, roles: Roles) -> np.ndarray | None:
    """Each row's, numbered from 0."""
    if not roles.implicate_key:
        return None
    return renumbered(codes.places(own := rows.select(roles.implicate_key), codes.in_order(own)))


def copies(rows: pl.DataFrame, roles: Roles) -> list[pl.DataFrame]:
    """For checks that take every row as a unit of its own."""
    return rows.partition_by(roles.implicate_key) if roles.implicate_key and rows.height else [rows]


def implicate_faults(rows: pl.DataFrame, table: Origin, roles: Roles) -> Iterator[str]:
    if not roles.implicate_key:
        return
    assert roles.survey is not None
    start = f"{table.label}: column {roles.survey.implicate!r} (survey.implicate)"
    key = {*roles.area_key, *roles.period_key, *code_columns(roles.design_columns)} - {*roles.implicate_key}
    if (response := number(roles.formula.response)) in rows.columns:
        rows, key = rows.with_columns(is_missing=pl.col(response).is_null()), {*key, "is_missing"}
    sizes, count = rows.group_by(*key, *roles.implicate_key).len(), rows.n_unique(roles.implicate_key)
    if count < 2:
        yield f"{start} has one value, so the imputations' errors cannot be measured. Give all of them."
    elif not sizes.group_by(*key).agg(is_even=(pl.len() == count) & (pl.col("len").n_unique() == 1))["is_even"].all():
        yield (
            f"{start} does not have the same rows for each of its values. Every row must come once for each "
            "imputation, in the same area, stratum, cluster and household, and with the same missing incomes."
        )


def with_imputations(inputs: Inputs, roles: Roles) -> Inputs:
    """Until here, the samples hold the rows of all implicates."""
    if roles.survey is None or not any(getattr(roles.survey, key) for key in roles.survey.INEXACT):
        return inputs

    def completed(own: Inputs, place: int) -> Survey:
        """Direct estimates get imputations without the model's covariates, so that no other method changes them."""
        seeds = np.random.SeedSequence((roles.settings.seed, place), spawn_key=(_STREAM,))
        with in_period(own.period):
            whole = _imputed(own.survey, np.random.default_rng(seeds), uses_covariates=False)
            if roles.has_model:
                return Survey(_imputed(own.sample, np.random.default_rng(seeds), uses_covariates=True), whole)
        return Survey(whole if own.sample is own.survey else _split(own.sample), whole)

    surveys = [completed(own, place) for place, own in enumerate(inputs.by_period())]
    if not inputs.periods:
        return replace(inputs, source=surveys[0])
    periods = tuple(replace(period, source=one) for period, one in zip(inputs.periods, surveys, strict=True))
    return replace(inputs, source=Survey(inputs.sample, inputs.survey).each(_split), periods=periods)


def _split(sample: Sample) -> Sample:
    if sample.implicate is None:
        return sample
    # In one order of the areas, clusters, weights and covariates, the implicates' rows correspond.
    order = np.lexsort((*sample.x.T, sample.people, sample.design.keys[sample.design.clusters], sample.area))
    rows = (order[sample.implicate[order] == place] for place in np.unique(sample.implicate))
    parts = tuple(replace(sample.take(own), implicate=None) for own in rows)
    return replace(parts[0], imputations=parts)


def _imputed(sample: Sample, rng: np.random.Generator, *, uses_covariates: bool) -> Sample:
    """Implicates that have ranges too take turns, and each gets as many imputations."""
    sample = _split(sample)
    if not isinstance(sample.outcome, Ranges):
        return sample
    parts = [imputed(one, rng, uses_covariates=uses_covariates) for one in sample.imputations or [sample]]
    each = len(parts[0].imputations)
    turns = range(-(-each // len(parts)) * len(parts))
    return replace(parts[0], imputations=tuple(parts[turn % len(parts)].imputations[turn % each] for turn in turns))
