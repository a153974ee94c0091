"""Which of a table's rows `where` chooses."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from saepipe.inputs import Floats
from saepipe.schemas.rows import code, number
from saepipe.tables import codes
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.formula.conditions import OPERATORS, Condition


class Studied:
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
