"""Parses a model formula in the notation of Wilkinson and Rogers (1973). Nothing in it is ever run as code."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple, NoReturn

from saepipe.errors import InputError
from saepipe.tables import limits
from saepipe.tables.formula.expressions import COMPARISONS, FUNCTIONS, FUNCTIONS_OF_TWO, Factor, Step

Term = tuple[Factor, ...]

_WORD = r"[^\s\x00-\x2d/:-@\[-^`{-\x7f\u2018-\u201f\u2212\u2013]"  # anything but spaces, ASCII punctuation and quotes
_NAME = rf"(?![0-9.]){_WORD}+"
_TOKEN = re.compile(
    rf"""\s*(?:
        `(?P<quoted>[^`]+)`
      | Q\(\s*(?:"(?P<double>[^"]+)"|'(?P<single>[^']+)')\s*\)
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>{_NAME}(?:[ ]+{_WORD}+)*)
      | (?P<symbol>\*\*|[<>=!]=|\S)
    )""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Formula:
    response: str  # empty with deprivations
    intercept: bool
    terms: tuple[Term, ...]  # main effects first, and otherwise as written
    repeated: tuple[Factor, ...] = field(default=(), compare=False)  # multiplied by themselves, to no effect

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    def columns(self, *kinds: str) -> tuple[str, ...]:
        """The columns behind the factors of these kinds; of all kinds, if none is given."""
        chosen = [factor for factor in self.factors if not kinds or factor.kind in kinds]
        return tuple(dict.fromkeys(name for factor in chosen for name in factor.columns))

    def with_numbers(self, names: Iterable[str]) -> "Formula":
        """With a term for each of these columns of numbers. Those that it lacked come last."""
        numbers = {name: Factor(quote(name), "computed", (("column", name),)) for name in names}
        terms = [
            tuple(numbers.get(one.columns[0], one) if one.kind == "bare" else one for one in term)
            for term in self.terms
        ]
        written = set(map(term_text, terms))
        return replace(self, terms=(*terms, *((one,) for one in numbers.values() if one.text not in written)))


def term_text(term: Term) -> str:
    return ":".join(factor.text for factor in term)


def quote(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if re.fullmatch(_NAME, name) else f"`{name}`"


def parse_formula(text: str) -> Formula:
    return Parser(text).formula()


def _refuse(reason: str) -> NoReturn:
    raise InputError(f"model.formula: {reason}")


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def _tokens(text: str) -> Iterator[_Token]:
    for found in _TOKEN.finditer(text):
        group = str(found.lastgroup)
        kind = group if group in ("number", "symbol", "text") else "name"
        spelled = "**" if found[group] == "^" and kind == "symbol" else found[group]
        yield _Token(kind, spelled, found.start(group))
    yield _Token("end", "", len(text))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    kept: dict[frozenset[Factor], Term] = {}
    for term in terms:
        kept.setdefault(frozenset(term), term)
        if len(kept) > limits.MODEL_COLUMNS:
            _refuse(f"it expands to more than the limit of {limits.MODEL_COLUMNS:,} model columns. Use fewer terms.")
        if len(term) > limits.INTERACTION_ORDER:
            _refuse(f"an interaction joins more than the limit of {limits.INTERACTION_ORDER} factors.")
    return list(kept.values())


def _interact(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys(one + other)) for one in left for other in right)


class Parser:
    """Recursive descent. Outside a function the operators combine terms; inside one they are arithmetic."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.FORMULA_CHARACTERS:
            _refuse(f"it is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters.")
        self.tokens = list(_tokens(unicodedata.normalize("NFC", text).strip()))
        self.place = 0
        self.depth = 0
        self.intercept = True
        self.repeated: dict[Factor, None] = {}

    def formula(self) -> Formula:
        if not any(token[:2] == ("symbol", "~") for token in self.tokens):
            _refuse('it needs a response and a tilde, as in "income ~ age + C(education)".')
        if self.next[:2] == ("symbol", "~"):
            self.tokens.insert(0, _Token("name", "", 0))
        response = self.tokens[0]
        if response.kind != "name" or self.tokens[1][:2] != ("symbol", "~"):
            _refuse(
                'the response must be a bare column on its own scale, as in "income ~ ...", not log(income). '
                "The logarithm is taken for you (see model.transform and model.shift), and results are transformed "
                "back. Put a name with unusual characters between backticks."
            )
        self.place = 2
        terms = self.sum_of_terms()
        if self.next.kind != "end":
            self.unexpected("+ or the end")
        formula = Formula(response.text, self.intercept, tuple(sorted(terms, key=len)), tuple(self.repeated))
        if not terms and not self.intercept:
            _refuse("it has neither a term nor an intercept.")
        if response.text in formula.columns():
            _refuse(f"the response {response.text!r} cannot also be a covariate.")
        return formula

    @property
    def next(self) -> _Token:
        return self.tokens[self.place]

    def take(self, *symbols: str) -> str | None:
        if self.next.kind != "symbol" or self.next.text not in symbols:
            return None
        return self.advance()

    def advance(self) -> str:
        self.place += 1
        return self.tokens[self.place - 1].text

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self.unexpected(repr(symbol))

    def unexpected(self, wanted: str, hint: str = "") -> NoReturn:
        found = "the end" if self.next.kind == "end" else repr(self.next.text[:40])
        hint = hint or {
            "|": " Random effects are set by model.area and model.subarea.",
            "/": " Arithmetic goes inside I(), as in I(a / b).",
            ".": " List the covariates by name.",
            **dict.fromkeys("\"'", " Put an unusual name between backticks; for a category use C()."),
        }.get(self.next.text[:1], " Arithmetic goes inside I(), and an unusual name between backticks.")
        _refuse(f"expected {wanted} at character {self.next.start + 1}, but found {found}.{hint}")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.FORMULA_NESTING:
            _refuse(f"it is nested deeper than the limit of {limits.FORMULA_NESTING} levels.")
        yield
        self.depth -= 1

    def sum_of_terms(self) -> list[Term]:
        terms: list[Term] = []
        sign = self.take("+", "-") or "+"
        while True:
            if self.next[:2] in (("number", "0"), ("number", "1")):
                constant = self.advance()
                if self.next.text == "|":
                    self.unexpected("a term")
                if self.depth:
                    self.unexpected("0 or 1 outside brackets only")
                self.intercept = (constant == "1") == (sign == "+")
            elif sign == "+":
                terms = _distinct(terms + self.crossing())
            else:
                removed = {frozenset(term) for term in self.crossing()}
                if not removed & {frozenset(term) for term in terms}:
                    _refuse("a minus removes a term that is not there. For a difference write I(a - b).")
                terms = [term for term in terms if frozenset(term) not in removed]
            if not (following := self.take("+", "-")):
                return terms
            sign = following

    def crossing(self) -> list[Term]:
        terms = self.interaction()
        while self.take("*"):
            other = self.interaction()
            terms = _distinct(terms + other + self.product(terms, other))
        return terms

    def interaction(self) -> list[Term]:
        terms = self.power_of_terms()
        while self.take(":"):
            terms = self.product(terms, self.power_of_terms())
        return terms

    def product(self, left: list[Term], right: list[Term]) -> list[Term]:
        on_right = {factor for term in right for factor in term if factor.kind != "category"}
        self.repeated |= dict.fromkeys(factor for term in left for factor in term if factor in on_right)
        return _interact(left, right)

    def power_of_terms(self) -> list[Term]:
        """`(a + b)**2` gives interactions up to that order. `x**2` is the square, since it can mean nothing else."""
        terms = self.group()
        if not self.take("**"):
            return terms
        if self.next.kind != "number":
            self.unexpected("a number")
        power = self.advance()
        if len(terms) == 1 and len(terms[0]) == 1 and terms[0][0].kind != "category":
            base = terms[0][0]
            steps: tuple[Step, ...] = (*base.steps, ("constant", repr(float(power))), ("binary", "**"))
            return [(Factor(f"I({base.text}**{power})", "computed", steps),)]
        if len(terms) < 2 or power not in map(str, range(1, limits.INTERACTION_ORDER + 1)):
            _refuse(f"a power applies to a number, or to a sum of terms as an order up to {limits.INTERACTION_ORDER}.")
        crossed = terms
        for _ in range(int(power) - 1):
            crossed = _distinct(crossed + _interact(crossed, terms))
        return crossed

    def group(self) -> list[Term]:
        if self.take("("):
            with self.nested():
                terms = self.sum_of_terms()
            self.expect(")")
            return terms
        if self.next.kind != "name":
            self.unexpected("a column")
        return [(self.factor(),)]

    def factor(self) -> Factor:
        first = self.place
        if self.tokens[first + 1][:2] != ("symbol", "("):
            name = self.advance()
            return Factor(quote(name), "bare", (("column", name),))
        if self.next.text == "C":
            self.place += 2
            if self.next.kind != "name" or self.tokens[self.place + 1][:2] != ("symbol", ")"):
                _refuse("C() takes one column and nothing else, as in C(education).")
            name = self.advance()
            self.advance()
            return Factor(f"C({quote(name)})", "category", (("column", name),))
        steps = tuple(self.operand())
        text = "".join(quote(t.text) if t.kind == "name" else t.text for t in self.tokens[first : self.place])
        factor = Factor(text, "computed", steps)
        if not factor.columns:
            _refuse(f"{text} uses no column.")
        return factor

    def chain(self, symbols: Collection[str], operand: Callable[[], list[Step]]) -> list[Step]:
        steps = operand()
        while symbol := self.take(*symbols):
            steps += [*operand(), ("binary", symbol)]
        return steps

    def expression(self) -> list[Step]:
        with self.nested():
            return self.chain(["|"], lambda: self.chain(["&"], self.comparison))

    def comparison(self) -> list[Step]:
        steps = self.arithmetic()
        if symbol := self.take(*COMPARISONS):
            steps += [*self.arithmetic(), ("binary", symbol)]
        return steps

    def arithmetic(self) -> list[Step]:
        return self.chain(["+", "-"], lambda: self.chain(["*", "/"], self.signed))

    def signed(self) -> list[Step]:
        if sign := self.take("+", "-"):
            with self.nested():
                return [*self.signed(), ("unary", "-")] if sign == "-" else self.signed()
        steps = self.operand()
        if self.take("**"):
            with self.nested():
                steps += [*self.signed(), ("binary", "**")]
        return steps

    def operand(self) -> list[Step]:
        if self.next.kind == "number":
            return [("constant", repr(float(self.advance())))]
        if self.take("("):
            steps = self.expression()
        elif self.next.kind != "name":
            self.unexpected("a column or a number")
        else:
            name = self.advance()
            if not self.take("("):
                return [("column", name)]
            steps = self.call(name.removeprefix("np."))
        self.expect(")")
        return steps

    def call(self, function: str) -> list[Step]:
        if function == "I":
            return self.expression()
        if function in FUNCTIONS:
            return [*self.expression(), ("unary", function)]
        if function in FUNCTIONS_OF_TWO:
            first = self.expression()
            self.expect(",")
            return [*first, *self.expression(), ("binary", function)]
        allowed = ", ".join(["I", *FUNCTIONS, *FUNCTIONS_OF_TWO])
        _refuse(f"{function[:40]}() is not allowed here. The functions are {allowed}, and C() around a column.")
