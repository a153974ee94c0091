"""`missing-value-code`: a value such as -9 or 999 that stands apart at one end of a column of numbers."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.inputs import Floats
from saepipe.wording import counted, phrase, sentences

_CODE = re.compile(r"-[1-9]|[789]|-?(9+[6-9]|99+[05]|88+|77+|(\d)\2{3,})(\.9+)?")
_LEAST_GAP = 0.1  # of the other values' range, below a heap of equal values
_LEAST_HEAP, _LEAST_HEAP_SHARE = 5, 0.005
_LONGEST_SCALE = 5  # of answers, beside which 8 or 9 is a code


@dataclass
class Ends:
    """The values at a column's two ends that are written like codes, and the range of all others."""

    rows: int = 0
    low: float = np.inf
    high: float = -np.inf
    candidates: Counter[float] = field(default_factory=Counter)

    @classmethod
    def of(cls, values: Floats, counts: Floats | None = None) -> "Ends":
        """Each value stands for its count of rows."""

        def rows(value: float) -> int:
            return int((whole == value).sum() if counts is None else np.ceil(counts[whole == value].sum()))

        ends, whole = cls(len(values) if counts is None else int(np.ceil(counts.sum()))), values
        while len(values):
            low, high = float(values.min()), float(values.max())
            if not np.isfinite(low + high):
                values = values[np.isfinite(values)]
                continue
            found = {end for end in (min(low, 0), max(high, 0)) if _CODE.fullmatch(f"{end:.12g}")}
            if not found:
                ends.low, ends.high = low, high
                break
            for end in found:
                ends.candidates[end], values = rows(end), values[values != end]
        return ends

    def __add__(self, other: "Ends") -> "Ends":
        low, high = min(self.low, other.low), max(self.high, other.high)
        return Ends(self.rows + other.rows, low, high, self.candidates + other.candidates)

    def codes(self, beside: "Ends | None" = None) -> list[float]:
        """A value is no code if the same column of the table `beside` this one has others near it."""
        both = self + (beside or Ends())
        if not both.high > both.low:
            return []
        above = sorted(value for value in both.candidates if value > both.high)
        below = sorted((value for value in both.candidates if value < both.low), reverse=True)
        return [*self._beyond(above, both.high, both.low), *self._beyond(below, both.low, both.high)]

    def _beyond(self, values: list[float], edge: float, far_edge: float) -> list[float]:
        """`values` lead away from `edge`. The codes are those after the first gap that is too wide for true values."""
        for place, value in enumerate(values):
            rows = sum(self.candidates[one] for one in values[place:])
            gap, span = abs(value - edge), abs(edge - far_edge)
            if value < 0 <= edge:  # in a column that is otherwise never negative, and is not a scale around zero
                is_apart = len(values) <= 3 and values[-1] != -far_edge
                is_apart &= gap > 1 or (len(values) == 1 and far_edge > _LONGEST_SCALE)
                is_apart &= rows > 1 or gap >= _LEAST_GAP * span
            elif 0 < value < 10:
                is_apart = rows > 1 and gap >= 3 and far_edge >= 0 and edge <= _LONGEST_SCALE
            else:
                is_heap = rows >= max(_LEAST_HEAP, _LEAST_HEAP_SHARE * self.rows) and gap >= max(_LEAST_GAP * span, 3)
                is_apart = is_heap or (gap > span and (rows > 1 or abs(value) >= 99))
            if is_apart and 0 < 2 * rows < self.rows:
                return [one for one in values[place:] if self.candidates[one]]
            edge = value
        return []


def code_notices(table: str, columns: Mapping[str, Ends], beside: Mapping[str, Ends] | None = None) -> Iterator[Notice]:
    """The values are not shown, since one that is no code would be a household's."""
    for name, ends in columns.items():
        if not (found := ends.codes((beside or {}).get(name))):
            continue
        finding = phrase(
            "In [{table}], column {column} seems to hold a code for a missing value, such as -9 or 99, in {rows}. "
            "It would be used as a number.",
            table=table,
            column=repr(name),
            rows=counted(sum(ends.candidates[value] for value in found), "row"),
        )
        advice = phrase(
            "Look at the column's lowest and highest values. Correct them, or list the code for this column, as in "
            '{example}, and set model.missing = "drop".',
            example=f"{table}.missing_values = {{ {json.dumps(name, ensure_ascii=False)} = [-9] }}",
        )
        if table in ("areas", "grid"):
            advice = phrase("Look at the column's lowest and highest values. Correct them, or leave the column out.")
        yield Notice(Code.MISSING_VALUE_CODE, sentences(finding, advice), (table,), name)
