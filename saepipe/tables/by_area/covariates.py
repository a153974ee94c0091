"""The area-level model's covariates and neighbours."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe.catalogue.methods import Need
from saepipe.errors import reworded
from saepipe.inputs import AreaData, Domains, Floats, Inputs
from saepipe.models.area_level.problem import AreaCovariates, check_identified
from saepipe.schemas.rows import Columns, code, number, whole_areas_schema
from saepipe.tables import codes
from saepipe.tables.areas import AreaTable
from saepipe.tables.by_area.candidates import CleanedColumns, candidates, cleaned, unused_terms
from saepipe.tables.by_area.census_means import CensusMeans, census_means
from saepipe.tables.by_area.neighbours import read_neighbours
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.formula.design import build_design
from saepipe.tables.formula.expressions import Factor
from saepipe.tables.formula.parsing import Formula, parse_formula
from saepipe.tables.plausibility import area_covariates
from saepipe.tables.plausibility.missing_codes import Ends, code_notices
from saepipe.tables.problems import Problems, examples, quoted
from saepipe.tables.roles import Demand, Kind, Roles

_KEY = "area_model.formula"
_READ_AS: dict[str, Kind] = {"bare": "bare", "computed": "number", "category": "code"}


def with_area_data(
    domains: Domains,
    listed: pl.DataFrame,
    areas: AreaTable | None,
    census: Cleaner | None,
    roles: Roles,
    frames: Mapping[str, Any],
) -> Domains:
    """`domains` with what an area-level model needs, if the run has one. `listed` holds the areas' code columns."""
    if not roles.settings.estimate.needs(Need.AREA_COVARIATES):
        return domains
    section, names, problems = roles.settings.area_model, domains.areas.codes, Problems()
    data = AreaData(np.empty((len(names), 0)), ())
    with problems.collecting():
        if section.formula is not None:
            data = _of_formula(_parsed(section.formula), listed, names, areas, census, roles)
        elif areas:
            data = candidates(areas, listed, roles)
    if isinstance(path := section.neighbours, Path):
        with problems.collecting():
            pairs, record = read_neighbours(path, frames.get("area_model"), names)
            data = replace(data, neighbours=pairs, records={"neighbours": record})
    problems.stop_if_any()
    return replace(domains, area_data=replace(data, notices=(*data.notices, *unused_terms(areas, roles))))


def checked_for_area_model(inputs: Inputs) -> Inputs:
    """With the area data's warnings and records. It refuses what the fit would, so that `validate` does too."""
    if (data := inputs.domains.area_data) is None:
        return inputs
    x, names = (data.x, data.columns) if data.is_formula else (np.ones((len(data.x), 1)), ("",))
    check_identified(AreaCovariates(x[:, None], names, len(names)), inputs.is_sampled[:, None])
    area_covariates.refuse_gaps(data, inputs)
    area_covariates.refuse_the_estimates(data, inputs)
    notices = (*inputs.notices, *data.notices, *area_covariates.extreme_covariates(data, inputs))
    return replace(inputs, notices=notices, records={**inputs.records, **data.records})


def _as_area_model() -> AbstractContextManager[None]:
    return reworded(lambda problem: problem.replace("model.formula", _KEY, 1))


def _parsed(text: str) -> Formula:
    """Whatever stands before the tilde is the direct estimate."""
    with _as_area_model():
        return parse_formula(f"`(direct estimate)` ~ {text.split('~', 1)[-1]}")


def _own_columns(
    areas: AreaTable, listed: pl.DataFrame, demands: Sequence[Demand], problems: Problems
) -> CleanedColumns:
    table = areas.cleaner.table
    columns = cleaned(areas, listed, demands, list(table.pieces(list(dict.fromkeys(one.name for one in demands)))))
    problems.absorb(columns.cleaner.problems)
    for rule, mask in whole_areas_schema(Columns(columns.cleaner.coded, columns.cleaner.numeric)).failures(
        columns.rows
    ):
        fault = f"{rule.fault} for the areas {examples(listed.filter(mask))},"
        problems.add_rows(table, fault, rule.advice, columns.rows.filter(mask))
    return columns


def _of_formula(
    formula: Formula,
    listed: pl.DataFrame,
    names: Sequence[str],
    areas: AreaTable | None,
    census: Cleaner | None,
    roles: Roles,
) -> AreaData:
    problems = Problems()
    demands = [Demand(name, kind, _KEY) for written, kind in _READ_AS.items() for name in formula.columns(written)]
    own = [demand for demand in demands if areas and (areas.cleaner.table.has(demand.name) or not census)]
    averaged = [demand for demand in demands if demand not in own]
    for cleaner, asked in ((areas and areas.cleaner, own), (census, averaged)):
        problems.add(*filter(None, (cleaner.table.lacking(demand.name, _KEY) for demand in asked if cleaner)))
    problems.stop_if_any()

    means = census_means(census, averaged, listed, roles, problems) if census and averaged else CensusMeans({}, {})
    columns = _own_columns(areas, listed, own, problems) if areas and own else None
    rows, notices = (columns.rows, columns.notices(formula.columns())) if columns else (pl.DataFrame(), ())
    problems.stop_if_any()
    numbers = {name: rows[number(name)].to_numpy() for name in formula.columns() if number(name) in rows}
    notices += tuple(code_notices("areas", {name: Ends.of(values) for name, values in numbers.items()}))
    numbers = means.numbers | numbers
    levels = {name: list(shares) for name, shares in means.shares.items()}
    levels |= {
        name: codes.in_order(rows.select(code(name))).to_series().to_list()
        for name in formula.columns()
        if code(name) in rows
    }

    def share(name: str, level: int) -> Floats:
        label = levels[name][level]
        return means.shares[name][label] if name in means.shares else (rows[code(name)] == label).to_numpy()

    def is_category(factor: Factor) -> bool:
        return factor.kind == "category" or (factor.kind == "bare" and factor.columns[0] not in numbers)

    with _as_area_model():
        design = build_design(formula, {one: levels[one.columns[0]] for one in formula.factors if is_category(one)})
    x = np.ones((len(names), len(design.columns)), order="F")
    for column, values in zip(design.columns, x.T, strict=True):
        for part in (*(factor.evaluate(numbers) for factor in column.numbers), *(share(*one) for one in column.levels)):
            values *= part
        if len(undefined := np.flatnonzero(~np.isfinite(values))):
            problems.add(
                f"{_KEY}: {column.term} is missing, undefined or infinite for the areas "
                f"{quoted(names[area] for area in undefined.tolist())}. Every area needs it, sampled or not. "
                "A logarithm needs a positive number."
            )
    problems.stop_if_any()
    return AreaData(x, design.names, is_formula=True, notices=notices)
