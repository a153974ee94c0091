"""The area means of the census columns that `area_model.formula` names.

They are read apart from the unit-level model's columns, which the survey must have too and whose missing values
drop rows, so that the area-level model changes no other method's census.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from saepipe.inputs import Floats, Integers
from saepipe.schemas.rows import Columns, code, number, rows_schema
from saepipe.tables import codes, limits
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.sources import Source, judge_columns
from saepipe.tables.formula.conditions import Studied
from saepipe.tables.problems import Problems
from saepipe.tables.roles import Demand, Roles


@dataclass(frozen=True)
class CensusMeans:
    """Over each area's people; NaN where none has a value."""

    numbers: dict[str, Floats]  # (areas,)
    shares: dict[str, dict[str, Floats]]  # by column and category, in order


def census_means(
    main: Cleaner, demands: Sequence[Demand], listed: pl.DataFrame, roles: Roles, problems: Problems
) -> CensusMeans:
    """`main` read the census for the run, and `listed` holds the areas as it spelled them."""
    source = Source(main.table, list(demands))
    kinds = judge_columns({"census": source}, {"census": [main.table.head(source.names)]})
    numeric, coded = kinds.split(demands)
    weights, where = roles.weights("census"), roles.where("census")
    household = (*roles.settings.model.area, *roles.household("census"))
    keys = (*household, *(where.codes if where else ()))
    codings = {**kinds.codings, **{name: main.codings[name] for name in keys if name in main.codings}}
    amounts = (*numeric, *weights, *(where.numbers if where else ()))
    cleaner = Cleaner(main.table, list(dict.fromkeys(amounts)), list(dict.fromkeys([*keys, *coded])), codings)
    schema, size = rows_schema(Columns(coded, numeric)), roles.household("census") and roles.size("census")
    of_household = pl.struct(dict.fromkeys(map(code, household)).keys()).hash().alias("household")

    def studied() -> Iterator[pl.DataFrame]:
        for rows in map(cleaner.clean, cleaner.pieces()):
            yield rows.filter(~pl.any_horizontal(Studied(where, cleaner).of(rows))) if where else rows

    def attempt() -> CensusMeans:
        sums = {name: np.zeros((2, listed.height)) for name in numeric}
        people: dict[str, dict[str, Floats]] = {name: {} for name in coded}
        members = pl.concat(rows.select(of_household) for rows in studied())["household"].sort() if size else None
        for rows in studied():
            if size and members is not None:  # a household's rows share its size
                own = rows.select(of_household)["household"]
                count = members.search_sorted(own, "right") - members.search_sorted(own, "left")
                rows = rows.with_columns(pl.col(number(size)) / count)
            cleaner.problems.check(cleaner.table, schema, rows, drops=roles.drops)
            place = codes.match_rows(rows.select(roles.area_key), listed)
            weight = np.prod([np.ones(rows.height), *(rows[number(name)].to_numpy() for name in weights)], axis=0)
            place, weight = np.maximum(place, 0), np.where(place >= 0, np.nan_to_num(weight), 0)
            for name, total in sums.items():
                values = rows[number(name)].cast(pl.Float64).to_numpy()
                known = np.isfinite(values)
                total += [np.bincount(place[known], (weight * v)[known], listed.height) for v in (values, 1)]
            for name, by_level in people.items():
                _add_people(by_level, rows[code(name)], place, weight, listed.height)
        with np.errstate(invalid="ignore"):
            numbers: dict[str, Floats] = {name: total / count for name, (total, count) in sums.items()}
            return CensusMeans(numbers, {name: _shares(by_level) for name, by_level in people.items()})

    means = cleaner.run(attempt)
    problems.absorb(cleaner.problems)
    return means


def _add_people(by_level: dict[str, Floats], labels: pl.Series, place: Integers, weight: Floats, areas: int) -> None:
    """Past the limit, the categories are only enough to be refused."""
    spelled = {level.lower(): level for level in by_level}
    for level in labels.drop_nulls().unique().sort().head(limits.MODEL_COLUMNS + 2):
        if len(by_level) <= limits.MODEL_COLUMNS + 1:
            rows = (labels == level).fill_null(False).to_numpy()
            people = by_level.setdefault(spelled.setdefault(level.lower(), level), np.zeros(areas))
            people += np.bincount(place[rows], weight[rows], areas)


def _shares(by_level: dict[str, Floats]) -> dict[str, Floats]:
    total = sum(by_level.values())
    return {level: by_level[level] / total for level in sorted(by_level, key=codes.natural)}
