"""The area-level model's covariates and neighbours."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError, reworded
from saepipe.inputs import AreaData, Floats, Inputs
from saepipe.models.area_level.problem import AreaCovariates
from saepipe.schemas.rows import Columns, code, number, whole_areas_schema
from saepipe.tables import codes
from saepipe.tables.areas import AreaTable
from saepipe.tables.by_area.candidates import candidates, cleaned, unused_terms
from saepipe.tables.by_area.census_means import CensusMeans, census_means
from saepipe.tables.by_area.neighbours import read_neighbours
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.formula.design import build_design
from saepipe.tables.formula.expressions import Factor
from saepipe.tables.formula.parsing import Formula, parse_formula
from saepipe.tables.intake import Intake
from saepipe.tables.plausibility.missing_codes import Ends, code_notices
from saepipe.tables.plausibility.spellings import category_notices
from saepipe.tables.problems import Problems, examples, quoted
from saepipe.tables.roles import Demand, Kind, Roles
from saepipe.wording import named, phrase

_KEY = "area_model.formula"
_READ_AS: dict[str, Kind] = {"bare": "bare", "computed": "number", "category": "code"}
_FEWEST_VALUES = 10
_WIDEST_GAP = 10.0  # between one value and the rest, over the range of the rest


def with_area_data(inputs: Inputs, is_sampled: np.ndarray, listed: pl.DataFrame, intake: Intake) -> Inputs:
    """With what an area-level model needs, if the run has one. `listed` holds the areas' code columns.

    It refuses what the fit would, so that `validate` does too.
    """
    roles, areas, census, problems = intake.roles, intake.areas, intake.cleaners.get("census"), Problems()
    if not roles.settings.estimate.needs(Need.AREA_COVARIATES):
        return inputs
    section, names, records = roles.settings.area_model, inputs.domains.areas.codes, dict(inputs.records)
    data, notices = AreaData(np.empty((len(names), 0)), ()), list[Notice]()
    with problems.collecting():
        if section.formula is not None:
            data, notices = _of_formula(_parsed(section.formula), listed, areas, census, roles)
        elif areas:
            data, notices = candidates(areas, listed, roles, is_sampled)
    if isinstance(path := section.neighbours, Path):
        with problems.collecting():
            pairs, records["neighbours"] = read_neighbours(path, intake.frames.get("area_model"), names)
            data = replace(data, neighbours=pairs)
    problems.stop_if_any()
    x, columns = (data.x, data.columns) if data.is_formula else (np.ones((len(names), 1)), ("",))
    AreaCovariates(x[:, None], columns, len(columns)).check_identified(is_sampled[:, None])
    if data.is_formula and inputs.published:
        _refuse_the_estimates(data, inputs.published.estimate)
    inputs = inputs.with_notices(*notices, *unused_terms(areas, roles), *_extreme_covariates(data, names))
    return replace(inputs, records=records).with_domains(replace(inputs.domains, area_data=data))


def _as_area_model() -> AbstractContextManager[None]:
    return reworded(lambda problem: problem.replace("model.formula", _KEY, 1))


def _parsed(text: str) -> Formula:
    """Whatever stands before the tilde is the direct estimate."""
    with _as_area_model():
        return parse_formula(f"`(direct estimate)` ~ {text.split('~', 1)[-1]}")


def _own_columns(
    areas: AreaTable, listed: pl.DataFrame, demands: Sequence[Demand], problems: Problems
) -> tuple[pl.DataFrame, list[Notice]]:
    table, names = areas.cleaner.table, list(dict.fromkeys(one.name for one in demands))
    rows, cleaner, case = cleaned(areas, listed, demands, list(table.pieces(names)))
    problems.absorb(cleaner.problems)
    for rule, mask in whole_areas_schema(Columns(cleaner.coded, cleaner.numeric)).failures(rows):
        fault = f"{rule.fault} for the areas {examples(listed.filter(mask))},"
        problems.add_rows(table, fault, rule.advice, rows.filter(mask))
    return rows, list(category_notices(rows, case, names))


def _of_formula(
    formula: Formula, listed: pl.DataFrame, areas: AreaTable | None, census: Cleaner | None, roles: Roles
) -> tuple[AreaData, list[Notice]]:
    problems = Problems()
    demands = [Demand(name, kind, _KEY) for written, kind in _READ_AS.items() for name in formula.columns(written)]
    own = [demand for demand in demands if areas and (areas.cleaner.table.has(demand.name) or not census)]
    averaged = [demand for demand in demands if demand not in own]
    for cleaner, asked in ((areas and areas.cleaner, own), (census, averaged)):
        problems.add(*filter(None, (cleaner.table.lacking(demand.name, _KEY) for demand in asked if cleaner)))
    problems.stop_if_any()

    means = census_means(census, averaged, listed, roles, problems) if census and averaged else CensusMeans({}, {})
    rows, notices = _own_columns(areas, listed, own, problems) if areas and own else (pl.DataFrame(), [])
    problems.stop_if_any()
    numbers = {name: rows[number(name)].to_numpy() for name in formula.columns() if number(name) in rows}
    notices += code_notices("areas", {name: Ends.of(values) for name, values in numbers.items()})
    numbers = means.numbers | numbers
    levels = {name: list(shares) for name, shares in means.shares.items()}
    categories = (name for name in formula.columns() if code(name) in rows)
    levels |= {name: codes.in_order(rows.select(code(name))).to_series().to_list() for name in categories}

    def share(name: str, level: int) -> Floats:
        label = levels[name][level]
        return means.shares[name][label] if name in means.shares else (rows[code(name)] == label).to_numpy()

    def is_category(factor: Factor) -> bool:
        return factor.kind == "category" or (factor.kind == "bare" and factor.columns[0] not in numbers)

    with _as_area_model():
        design = build_design(formula, {one: levels[one.columns[0]] for one in formula.factors if is_category(one)})
    x = np.ones((listed.height, len(design.columns)), order="F")
    for column, values in zip(design.columns, x.T, strict=True):
        for part in (*(factor.evaluate(numbers) for factor in column.numbers), *(share(*one) for one in column.levels)):
            values *= part
        if (undefined := listed.filter(~np.isfinite(values))).height:
            problems.add(
                f"{_KEY}: {column.term} is missing, undefined or infinite for the areas "
                f"{examples(undefined)}. Every area needs it, sampled or not. "
                "A logarithm needs a positive number."
            )
    problems.stop_if_any()
    return AreaData(x, design.names, is_formula=True), notices


def _refuse_the_estimates(data: AreaData, estimate: Floats) -> None:
    known = np.isfinite(estimate)
    for name, values in zip(data.columns, data.x[known].T, strict=True):
        if np.ptp(values) > 0 and any(np.allclose(values, unit * estimate[known], 1e-9, 0) for unit in (1, 100)):
            raise InputError(f"area_model.formula: {name!r} is the direct estimate, and cannot also be a covariate.")


def _extreme_covariates(data: AreaData, names: Sequence[str]) -> Iterator[Notice]:
    """One wild value, such as a code of -999, takes all the predictive power from its column."""
    found = {name: far for name, values in zip(data.columns, data.x.T, strict=True) if (far := _is_far(values)).any()}
    if found:
        areas = np.flatnonzero(np.any(list(found.values()), axis=0))
        message = phrase(
            "In {areas}, a value of {columns} lies very far from those of all other areas. It may be an error or a "
            "code, and can make the covariate useless.",
            areas=named([names[area] for area in areas.tolist()], "area"),
            columns=quoted(found),
        )
        yield Notice(Code.EXTREME_COVARIATE, message)


def _is_far(values: Floats) -> np.ndarray:
    """A share may well be near zero in all areas but one."""
    distinct = np.unique(values)
    if len(distinct) < _FEWEST_VALUES or (distinct[0] >= 0 and distinct[-1] <= 1):
        return np.zeros(len(values), bool)
    low, high = distinct[1], distinct[-2]
    return (values < low - _WIDEST_GAP * (high - low)) | (values > high + _WIDEST_GAP * (high - low))
