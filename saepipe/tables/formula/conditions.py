"""`where`: a condition in a formula's arithmetic, which may also compare a column with a text. It is never run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from saepipe.errors import InputError, reworded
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
