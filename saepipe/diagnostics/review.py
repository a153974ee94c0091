"""All that can be found before the fit: the tables' own warnings, and what the survey shows beside the census.

Preparation does not read the settings that are judged here, so cached tables can serve any.
"""

from collections.abc import Iterator

import numpy as np

from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice, across_periods
from saepipe.census.profile import CensusProfile
from saepipe.config import Config
from saepipe.config.sections import PLACES
from saepipe.diagnostics import covariates
from saepipe.diagnostics.coding import mismatch_notices
from saepipe.execution.executor import Executor
from saepipe.inputs import AREA, Floats, Inputs
from saepipe.tables.formula.parsing import parse_formula
from saepipe.tables.plausibility.lines import line_notices
from saepipe.tables.plausibility.rare import rare_notices
from saepipe.tables.problems import quoted
from saepipe.wording import phrase, sentences

_MOST_DROPPED = 0.25
_GROWTH = 1.6  # more than that of any country in ten years
_LEAST_GROWTH = 0.95
_MOST_STUDIED = 0.8  # with a larger share, the growth of the studied units could explain the difference
_PEOPLE_PER_ROW = 10.0  # a table of areas may count people where the survey counts households
_ERRORS = 3
_RELATIVE_BELOW, _RELATIVE_ABOVE = 1.5, 1e5  # weights that average 1, or a million, give no total


def review(inputs: Inputs, config: Config, census: CensusProfile | None, executor: Executor) -> list[Notice]:
    if not inputs.has_survey:
        return list(inputs.notices)
    with executor.steady():
        found = {one.period: list(_of_period(one, census, config)) for one in inputs.by_period()}
    return [*inputs.notices, *_many_dropped(inputs), *across_periods(found)]


def _many_dropped(inputs: Inputs) -> Iterator[Notice]:
    for table in filter(inputs.records.get, ("survey", "census", "subareas")):
        record = inputs.records[table]
        if (share := record["dropped"]["rows"] / (record["rows"] - record.get("not_studied", 0))) > _MOST_DROPPED:
            message = phrase(
                "In [{table}], {share:.0%} of the rows are left out, for missing values in {columns}. The rest may not "
                "represent the population. Fill the values in, or take such a covariate out of model.formula.",
                table=table,
                share=share,
                columns=quoted(record["dropped"]["by_column"]),
            )
            yield Notice(Code.MANY_ROWS_DROPPED, message, (table,), " ".join(sorted(record["dropped"]["by_column"])))


def _of_period(inputs: Inputs, census: CensusProfile | None, config: Config) -> Iterator[Notice]:
    yield from line_notices(inputs, config.estimate, parse_formula(config.model.formula).response)
    yield from _against_census(inputs, census, config) or _against_weights(inputs, census, config)
    # With sub-areas, composite gives no covariate a coefficient.
    if census and (covariates.applies(inputs, config) or config.estimate.needs(Need.NESTED_ERROR_FIT)):
        yield from rare_notices(inputs, config.publish.min_survey)
    if census and covariates.applies(inputs, config):
        compared = covariates.compare(inputs, census)
        yield from mismatch_notices(inputs, census, compared)
        if (verdict := covariates.check(compared, inputs.sample)).outcome == "failed":
            yield Notice(Code.COVARIATE_SHIFT, verdict.detail)


def _section(config: Config) -> str:
    """The census, or what takes its place."""
    return next((name for name in PLACES if getattr(config, name)), "census")


def _against_census(inputs: Inputs, census: CensusProfile | None, config: Config) -> list[Notice]:
    """`population-mismatch`. The other way round, the census may count households, or be a sample without weights."""
    if census is None or (today := inputs.domains.people) is None:
        return []
    growth = today.sum() / census.people[-1]
    if config.census and (found := _counts_everybody(inputs, "census", growth)):
        return found
    if growth * _PEOPLE_PER_ROW >= 1:
        return []
    message = phrase(
        "The areas' population adds up to {today:,.0f}, but [{table}] has {then:,.0f}. Check that areas.population "
        "is not in thousands, or in shares.",
        today=float(f"{today.sum():.2g}"),
        table=_section(config),
        then=float(f"{census.people[-1]:.2g}"),
    )
    return [Notice(Code.POPULATION_MISMATCH, message, (_section(config), "areas"))]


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
        table, allowed = "areas", _PEOPLE_PER_ROW
        people: Floats = np.bincount(areas.of_cell, inputs.domains.people).astype(float)
    elif census is not None:
        table, people, allowed = _section(config), census.people[: len(areas.codes)], _GROWTH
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
    yield Notice(Code.POPULATION_MISMATCH, sentences(finding, _advice(table)), ("survey", table))


def _advice(table: str) -> str:
    if table == "census":
        return phrase(
            "If the census is a sample, name its weights in census.weight. Check both tables' weights for implied "
            "decimals, that the census is complete, and that both have a row for the same kind of unit. With "
            "model.size, survey.weight must be the household's weight."
        )
    return phrase(
        "Check that {key} counts the same units as the survey and is not in thousands, and that the weights have no "
        "implied decimals.",
        key=f"{table}.population",
    )
