"""Pandera schemas made of rules that can say which rows break them, without quoting a cell."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

PRESENT, NUMERIC, FINITE, DEFINED, SIGN, RANGE = "present", "numeric", "finite", "defined", "sign", "range"  # kinds

# Pandera keeps its settings in a global, and registers its backends on first use.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Rule:
    kind: str  # rules of one kind make one Pandera check
    holds: pl.Expr  # for each row; null passes
    fault: str
    advice: str = ""
    column: str = ""
    floats_only: bool = False  # integers cannot break it, so they are not looked at


@cache
def _pandera() -> Any:
    import pandera.polars as pa

    # Its backends are registered by the first validation.
    pa.DataFrameSchema({"a": pa.Column(pl.Int64, pa.Check(lambda _: True))}).validate(pl.DataFrame({"a": [1]}))
    return pa


class Schema:
    """Column types (None for any) and rules.

    Pandera's own account of a failure copies the offending cells, which are confidential and may be
    millions. So each check gives it one verdict, and only the rules of a failed check are traced to rows.
    """

    def __init__(self, name: str, columns: Mapping[str, Any], rules: Iterable[Rule]) -> None:
        self._rules: dict[str, list[Rule]] = defaultdict(list)
        for rule in rules:
            self._rules[rule.kind].append(rule)
        with _ONE_AT_A_TIME:
            pa = _pandera()
            self.pandera = pa.DataFrameSchema(
                {column: pa.Column(kind, nullable=True) for column, kind in columns.items()},
                checks=[pa.Check(_verdict(group), name=kind) for kind, group in self._rules.items()],
                name=name,
            )

    def failures(self, frame: pl.DataFrame) -> list[tuple[Rule, pl.Series]]:
        """Each broken rule with the mask of its rows. A frame of the wrong shape is our fault: a TypeError."""
        failed = self._failed_checks(frame)
        if foreign := [str(check) for check in failed if check not in self._rules]:
            raise TypeError(f"The {self.pandera.name} table has the wrong columns or types: {', '.join(foreign)}")
        suspects = [rule for kind in failed for rule in self._rules[kind]]
        masks = [(rule, frame.select(~rule.holds.fill_null(True)).to_series()) for rule in suspects]
        return [(rule, mask) for rule, mask in masks if mask.any()]

    def _failed_checks(self, frame: pl.DataFrame) -> list[str]:
        from pandera.config import ValidationDepth, config_context
        from pandera.errors import SchemaErrors

        # The environment must not be able to switch these checks off.
        with _ONE_AT_A_TIME, config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            try:
                self.pandera.validate(frame, lazy=True)
            except SchemaErrors as errors:
                return [getattr(error.check, "name", None) or error.check for error in errors.schema_errors]
        return []


def _verdict(rules: list[Rule]) -> Callable[[Any], bool]:
    def all_hold(data: Any) -> bool:
        types = data.lazyframe.collect_schema()
        needed = [rule for rule in rules if not (rule.floats_only and types[rule.column].is_integer())]
        verdicts = (rule.holds.all().alias(str(place)) for place, rule in enumerate(needed))
        return not needed or all(data.lazyframe.select(verdicts).collect().row(0))

    return all_hold
