"""Gives the formula's categories their levels, and so fixes the model's columns."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.execution.memory import require
from saepipe.inputs import Floats
from saepipe.schemas.rows import code, number, own_codes
from saepipe.tables import codes
from saepipe.tables.census.scan import CensusScan
from saepipe.tables.census.shards import Recipe
from saepipe.tables.cleaning.sources import Kinds
from saepipe.tables.formula.design import build_design, check_width
from saepipe.tables.problems import Problems, examples
from saepipe.tables.roles import Roles
from saepipe.wording import phrase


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

    def check_width(self, rows: pl.DataFrame) -> None:
        counts = {factor: rows[code(factor.columns[0])].n_unique() for factor in self._categorical}
        check_width(self._roles.formula, counts)

    def settle(self, survey: pl.DataFrame | None, census: CensusScan, problems: Problems) -> None:
        """Fix each category's `levels`, in order, and the `recipe`. The census may have none that the survey lacks."""
        roles, self.levels = self._roles, dict[str, pl.DataFrame]()
        for name, seen in census.levels.items():
            levels = self.levels[name] = codes.in_order(seen.known if survey is None else own_codes(survey, name))
            if (unseen := seen.known.filter(codes.places(seen.known, levels) < 0)).height:
                problems.add(
                    f"{census.label}: column {name!r} has a category that the survey lacks: "
                    f"{examples(codes.in_order(unseen))}. The survey has {examples(levels)}. The model has no "
                    "coefficient for it. Code both tables alike, or merge it with another level."
                )
        names = {factor: _level_names(self.levels[factor.columns[0]].to_series()) for factor in self._categorical}
        for factor, found in names.items():
            if len(found) == 1:
                problems.add(f"model.formula: {factor.text} is constant, with the one level {found[0]!r}. Remove it.")
        with problems.stopping():
            design = build_design(roles.formula, names)
        size, weight, count = roles.size("census"), roles.census_weight, roles.count("census")
        self.recipe = Recipe(design, self.numbers, self.categories, size, weight, roles.census_lines, count)
        self.references = {factor.text: f"{factor.text}[{one}]" for factor, own in names.items() for one in own[:1]}

    def matrix(self, rows: pl.DataFrame) -> Floats:
        """(n, p), of the survey."""
        width = len(self.recipe.design.columns)  # the matrix is copied, and then factorised
        require(32 * rows.height * width, f"the survey's rows ({rows.height:,}) times the model's columns ({width:,})")
        numbers = {name: rows[number(name)].to_numpy() for name in self.numbers}
        levels = {name: codes.places(own_codes(rows, name), known) for name, known in self.levels.items()}
        return np.ascontiguousarray(self.recipe.design.matrix(rows.height, numbers, levels))

    def notices(self) -> Iterator[Notice]:
        """A category times itself is that category, so only numbers are in doubt."""
        for factor in (one for one in self._roles.formula.repeated if one not in self._categorical):
            message = phrase(
                "The formula multiplies {factor} by itself with : or *. In a formula that gives {factor} and not its "
                "square. For the square, write I({factor}**2).",
                factor=factor.text,
            )
            yield Notice(Code.REPEATED_FACTOR, message)


def _level_names(spellings: pl.Series) -> list[str]:
    """Coefficients keep their names when a file is saved with 12.0 for 12."""
    whole = spellings.str.replace(r"^(-?[0-9]+)[.,]0$", "${1}")
    return (whole if whole.is_unique().all() else spellings).to_list()
