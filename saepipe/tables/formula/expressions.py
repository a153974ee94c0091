"""The arithmetic that a formula may do: a fixed list of operations, applied to whole columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from saepipe.inputs import Floats


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A test that gives 1 or 0, and does not hide an undefined operand."""
    return lambda left, right: np.where(np.isfinite(left) & np.isfinite(right), test(left, right), np.nan)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "asinh": np.arcsinh,
    "floor": np.floor,
}
FUNCTIONS_OF_TWO: dict[str, Callable[..., Any]] = {"min": np.minimum, "max": np.maximum}
COMPARISONS = {
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
}
_UNARY: dict[str, Callable[..., Any]] = {**FUNCTIONS, "-": np.negative}
BINARY: dict[str, Callable[..., Any]] = {
    **FUNCTIONS_OF_TWO,
    **COMPARISONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "&": _truth(np.logical_and),
    "|": _truth(np.logical_or),
}

Step = tuple[Literal["column", "constant", "unary", "binary"], str]


@dataclass(frozen=True)
class Factor:
    """One operand of a term. A bare column is a number or a category, as its values decide."""

    text: str = field(compare=False)
    kind: Literal["bare", "category", "computed"]
    steps: tuple[Step, ...]  # in postfix order

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for action, name in self.steps if action == "column"))

    def evaluate(self, numbers: Mapping[str, Any], binary: Mapping[str, Callable[..., Any]] = BINARY) -> Floats:
        """The factor's value in each row; NaN or infinite where it is undefined."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for action, name in self.steps:
                if action == "column":
                    stack.append(np.asarray(numbers[name], dtype=np.float64))
                elif action == "constant":
                    stack.append(np.float64(name))
                elif action == "unary":
                    stack.append(_UNARY[name](stack.pop()))
                else:
                    right = stack.pop()
                    stack.append(binary[name](stack.pop(), right))
        return stack.pop()
