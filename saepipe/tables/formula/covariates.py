"""Gives the formula's categories their levels, and so fixes the model's columns."""

from collections.abc import Mapping

import polars as pl

from saepipe.schemas.rows import code
from saepipe.tables import codes
from saepipe.tables.census.scan import CensusScan
from saepipe.tables.census.shards import Recipe
from saepipe.tables.cleaning.sources import Kinds
from saepipe.tables.formula.design import build_design, check_width
from saepipe.tables.formula.expressions import Factor
from saepipe.tables.linking import own_codes
from saepipe.tables.problems import Problems, examples
from saepipe.tables.roles import Roles


class Covariates:
    def __init__(self, roles: Roles, kinds: Kinds) -> None:
        self._roles = roles
        factors = roles.formula.factors
        self._categorical = [factor for factor in factors if kinds.is_code(factor.columns[0], factor.kind)]
        self.categories = tuple(dict.fromkeys(factor.columns[0] for factor in self._categorical))
        numeric = (factor for factor in factors if factor not in self._categorical)
        self.numbers = tuple(dict.fromkeys(name for factor in numeric for name in factor.columns))
        others = (*roles.weights("census"), *roles.census_lines)
        self.stored = tuple(dict.fromkeys([*self.numbers, *others]))  # the numeric columns of a shard

    def is_category(self, factor: Factor) -> bool:
        return factor in self._categorical

    def check_width(self, rows: pl.DataFrame) -> None:
        counts = {factor: rows[code(factor.columns[0])].n_unique() for factor in self._categorical}
        check_width(self._roles.formula, counts)

    def levels_in_survey(self, rows: pl.DataFrame, census: CensusScan, problems: Problems) -> dict[str, pl.DataFrame]:
        """Each category's levels, in order. The census may have no others."""
        levels = {name: codes.in_order(own_codes(rows, name)) for name in self.categories}
        for name, seen in census.levels.items():
            if (unseen := seen.known.filter(codes.places(seen.known, levels[name]) < 0)).height:
                problems.add(
                    f"{census.label}: column {name!r} has a category that the survey lacks: "
                    f"{examples(codes.in_order(unseen))}. The survey has {examples(levels[name])}. The model has no "
                    "coefficient for it. Code both tables alike, or merge it with another level."
                )
        return levels

    def references(self, levels: Mapping[str, pl.DataFrame]) -> dict[str, str]:
        """For each term that is one category, its first level, named as a column would be."""
        return {factor.text: f"{factor.text}[{names[0]}]" for factor, names in self._names(levels).items()}

    def _names(self, levels: Mapping[str, pl.DataFrame]) -> dict[Factor, list[str]]:
        return {factor: _level_names(levels[factor.columns[0]].to_series()) for factor in self._categorical}

    def recipe(self, levels: Mapping[str, pl.DataFrame], problems: Problems) -> Recipe:
        roles, names = self._roles, self._names(levels)
        for factor, found in names.items():
            if len(found) == 1:
                problems.add(f"model.formula: {factor.text} is constant, with the one level {found[0]!r}. Remove it.")
        with problems.stopping():
            design = build_design(roles.formula, names)
        size, weight, count = roles.size("census"), roles.census_weight, roles.count("census")
        return Recipe(design, self.numbers, self.categories, size, weight, roles.census_lines, count)


def _level_names(spellings: pl.Series) -> list[str]:
    """Coefficients keep their names when a file is saved with 12.0 for 12."""
    whole = spellings.str.replace(r"^(-?[0-9]+)[.,]0$", "${1}")
    return (whole if whole.is_unique().all() else spellings).to_list()
