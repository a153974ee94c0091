"""`where`: a condition in a formula's arithmetic, which may also compare a column with a text. It is never run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import polars as pl

from saepipe.errors import InputError, reworded
from saepipe.inputs import Floats
from saepipe.schemas.rows import code, number
from saepipe.tables import codes
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.formula.expressions import BINARY, Factor, Step
from saepipe.tables.formula.parsing import Parser

Text = tuple[str, str]  # a column, and the text that it is compared with

# One false side decides an "and", and one true side an "or", even if the other is missing (Kleene's logic).
OPERATORS = BINARY | {
    "&": lambda a, b: np.where((a == 0) | (b == 0), 0, BINARY["&"](a, b)),
    "|": lambda a, b: np.where((np.abs(a) > 0) | (np.abs(b) > 0), 1, BINARY["|"](a, b)),
}


@dataclass(frozen=True)
class Condition:
    key: str  # in the config
    factor: Factor
    texts: Mapping[str, Text]  # by the name that the comparison has among the factor's columns

    @property
    def numbers(self) -> tuple[str, ...]:
        return tuple(name for name in self.factor.columns if name not in self.texts)

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for name, _ in self.texts.values()))


def parse_condition(text: str, key: str) -> Condition:
    with reworded(lambda problem: problem.replace("model.formula", key, 1)):
        parser = _ConditionParser(text)
        factor = Factor(key, "computed", tuple(parser.expression()))
        if parser.next.kind != "end":
            parser.unexpected("&, | or the end")
    if not factor.columns:
        raise InputError(f"{key} uses no column.")
    return Condition(key, factor, parser.texts)


class _ConditionParser(Parser):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.texts: dict[str, Text] = {}

    def comparison(self) -> list[Step]:
        ahead = self.tokens[self.place : self.place + 3]
        if [token.kind for token in ahead] != ["name", "symbol", "text"] or ahead[1].text not in ("==", "!="):
            return super().comparison()
        name, symbol, text = (self.advance() for _ in ahead)
        self.texts[f"`{name}`{text}"] = name, text[1:-1]
        return [("column", f"`{name}`{text}"), ("constant", "1.0"), ("binary", symbol)]

    def unexpected(self, wanted: str, hint: str = "") -> NoReturn:
        super().unexpected(wanted, """ Write it as in age >= 15 & age < 65 & (sex == "female" | head == 1).""")


class Studied:
    """Which of a table's rows the condition chooses."""

    def __init__(self, condition: Condition, cleaner: Cleaner) -> None:
        self.condition, self._cleaner = condition, cleaner
        self.others = 0  # the rows that it does not choose
        self._met: set[str] = set()  # the comparisons with a text that some row has

    def absorb(self, later: "Studied") -> None:
        self.others += later.others
        self._met |= later._met

    def of(self, frame: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
        """The rows that are not studied, and those of which a missing value leaves it open."""
        condition = self.condition
        values = {name: frame[number(name)].cast(pl.Float64).to_numpy() for name in condition.numbers}
        values |= {key: self._equals(key, frame) for key in condition.texts}
        found, is_complete = condition.factor.evaluate(values, OPERATORS), ~np.isnan(list(values.values())).any(axis=0)
        is_faulty = ~np.isin(found, (0, 1)) & (is_complete | ~np.isnan(found))
        fault = f"{condition.key} is neither true nor false"
        self._cleaner.refuse(fault, 'Give a comparison, such as "age >= 15".', frame.filter(is_faulty))
        return pl.Series(found == 0), pl.Series(np.isnan(found))

    def _equals(self, key: str, frame: pl.DataFrame) -> Floats:
        """A text may be a code, or its value label."""
        name, text = self.condition.texts[key]
        column, labels = frame[code(name)], self._cleaner.labels.get(name, {})
        found = column.drop_nulls().unique()
        named = pl.Series([labels.get(one, one) for one in found], dtype=pl.String)
        wanted = codes.key(codes.spell(pl.Series([text])))[0]
        same = found.filter((codes.key(found) == wanted) | (codes.key(named) == wanted)) if wanted else found.clear()
        self._met |= {key} if len(same) else set()
        return column.is_in(same.implode()).cast(pl.Float64).to_numpy()

    def faults(self) -> Iterator[str]:
        """After the last row. A misspelt text would choose nobody, or everybody."""
        for name, text in (one for key, one in self.condition.texts.items() if key not in self._met):
            yield (
                f"{self._cleaner.table.label}: column {name!r} is {text!r} in no row, but {self.condition.key} "
                "compares them. Check the spelling. If the tables differ, give survey.where and census.where."
            )
