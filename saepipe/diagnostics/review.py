"""All that can be found before the fit: the tables' own warnings, and what the survey shows beside the census."""

from collections.abc import Iterator

import numpy as np

from saepipe import tables
from saepipe.arrays import GroupSums
from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice, across_periods
from saepipe.census.profile import CensusProfile
from saepipe.config import Config
from saepipe.diagnostics import covariates
from saepipe.diagnostics.coding import mismatch_notices
from saepipe.execution.executor import Executor
from saepipe.inputs import AREA, Inputs
from saepipe.wording import phrase, sentences

_GROWTH = 1.6  # more than that of any country in ten years
_LEAST_GROWTH = 0.95
_MOST_STUDIED = 0.8  # with a larger share, the growth of the studied units could explain the difference
_PEOPLE_PER_ROW = 10  # a table of areas may count people where the survey counts households
_ERRORS = 3
_RELATIVE_BELOW, _RELATIVE_ABOVE = 1.5, 1e5  # weights that average 1, or a million, give no total


def review(inputs: Inputs, config: Config, census: CensusProfile | None, executor: Executor) -> list[Notice]:
    notices, periods = tables.input_notices(inputs, config), inputs.by_period()
    if not inputs.has_survey:
        return list(notices)
    with executor.steady():
        return [*notices, *across_periods({one.period: list(_of_period(one, census, config)) for one in periods})]


def _of_period(inputs: Inputs, census: CensusProfile | None, config: Config) -> Iterator[Notice]:
    yield from _against_census(inputs, census) or _against_weights(inputs, census, config)
    if census and config.estimate.needs(Need.UNIT_COVARIATES) and not inputs.population.of_subareas:
        verdict, compared = covariates.check(inputs.sample, inputs.population, census.column_means, census.column_sds)
        yield from mismatch_notices(inputs, census, compared)
        if verdict.outcome == "failed":
            yield Notice(Code.COVARIATE_SHIFT, verdict.detail)


def _against_census(inputs: Inputs, census: CensusProfile | None) -> list[Notice]:
    """`population-mismatch`. The other way round, the census may count households, or be a sample without weights."""
    if census is None or (today := inputs.domains.people) is None:
        return []
    growth = today.sum() / census.people[-1]
    if "census" in inputs.records and (found := _counts_everybody(inputs, "census", growth)):
        return found
    if growth * _PEOPLE_PER_ROW >= 1:
        return []
    message = phrase(
        "The areas' population adds up to {today:,.0f}, but the census has {then:,.0f}. Check that areas.population "
        "is not in thousands, or in shares.",
        today=float(f"{today.sum():.2g}"),
        then=float(f"{census.people[-1]:.2g}"),
    )
    return [Notice(Code.POPULATION_MISMATCH, message, ("census", "areas"))]


def _counts_everybody(inputs: Inputs, table: str, growth: float) -> list[Notice]:
    """`growth` is the areas' population over the people who are studied in that table."""
    studied = 1 - inputs.records[table].get("not_studied", 0) / inputs.records[table]["rows"]
    if studied >= _MOST_STUDIED or growth * studied <= _LEAST_GROWTH:
        return []
    message = phrase(
        "The areas' population seems to count everybody. With model.where, areas.population must count only the "
        "units that are studied."
    )
    return [Notice(Code.POPULATION_MISMATCH, message, (table, "areas"), "where")]


def _against_weights(inputs: Inputs, census: CensusProfile | None, config: Config) -> Iterator[Notice]:
    survey, areas = inputs.survey, inputs.domains.areas
    if config.survey is None or not config.survey.weight or survey.weight is None:
        return
    counts = (survey.groups[AREA] >= 0) & (survey.people > 0)
    if not (counts.any() and _RELATIVE_BELOW < survey.weight[counts].mean() < _RELATIVE_ABOVE):
        return
    if inputs.domains.people is not None:
        table, people, allowed = (
            "areas",
            GroupSums(areas.of_cell, len(areas.codes))(inputs.domains.people),
            _PEOPLE_PER_ROW * 1.0,
        )
    elif census is not None:
        table, people, allowed = "census", census.people[: len(areas.codes)], _GROWTH
    else:
        return
    allowed *= np.exp(_ERRORS / np.sqrt(survey.sizes(np.where(counts, 0, -1), 1).effective_clusters[0]))
    total = float(survey.people[counts].sum())
    # The weights may stand for the sampled areas alone, and for the rows that were not left out.
    is_low = total / counts.mean() * allowed < people[np.unique(survey.groups[AREA][counts])].sum()
    # Rates do not depend on the weights' scale, and an unweighted census does have that many rows.
    is_counted = any(kind.rate for kind in config.estimate.kinds) or bool(config.census and config.census.weight)
    if is_counted and not census:
        yield from _counts_everybody(inputs, "survey", people.sum() / total)
    if not (total > allowed * people.sum() or (is_low and is_counted)):
        return
    finding = phrase(
        "The weights in column {column} stand for a population of {survey:,.0f}, but [{table}] has {other:,.0f}.",
        column=repr(config.survey.weight),
        survey=float(f"{total:.2g}"),
        table=table,
        other=float(f"{people.sum():.2g}"),
    )
    advice = phrase(
        "If the census is a sample, name its weights in census.weight. Check both tables' weights for implied "
        "decimals, that the census is complete, and that both have a row for the same kind of unit. With "
        "model.size, survey.weight must be the household's weight."
    )
    if table == "areas":
        advice = phrase(
            "Check that areas.population is not in thousands, and that the weights have no implied decimals."
        )
    yield Notice(Code.POPULATION_MISMATCH, sentences(finding, advice), ("survey", table))
