"""Decides from a sample of each table whether a column is a category, and what its value labels stand for."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.tables import codes
from saepipe.tables.cleaning import labels, numbers
from saepipe.tables.cleaning.labels import Coding
from saepipe.tables.cleaning.missing import MissingValues
from saepipe.tables.reading.table import Piece
from saepipe.wording import phrase


class ColumnView:
    """One column in a sample of one table."""

    def __init__(self, name: str, pieces: Sequence[Piece], missing: Collection[Any]) -> None:
        self.columns = [piece.columns[name] for piece in pieces]
        self.labels = dict(pieces[0].labels.get(name, {}))
        self._is_categorical = any(name in piece.categorical for piece in pieces)
        self._missing = MissingValues(missing)

    @cached_property
    def values(self) -> set[str]:
        """The spellings that occur, without the declared missing values."""
        found: set[str] = set()
        for column in filter(_is_plain, self.columns):
            distinct = column.unique() if column.dtype.is_numeric() else codes.spell(column.unique())
            kept = self._missing.remove(self._missing.remove_labelled(distinct, self.labels))
            found.update(codes.spell(kept).drop_nulls())
        return found

    def is_text(self) -> bool:
        if all(column.dtype.is_numeric() or column.dtype == pl.Boolean for column in self.columns):
            return False
        texts = [column.cast(pl.String) for column in self.columns if _is_plain(column)]
        values = codes.trim(pl.concat(texts)) if texts else pl.Series(dtype=pl.String)
        return numbers.share_numeric(self._missing.remove(values)) < 0.5

    def is_labelled(self) -> bool:
        """At least half of the codes have a label. One for 99 alone does not make ages into codes."""
        return bool(self.labels) and 2 * len(self.values & set(self.labels)) >= max(1, len(self.values))

    def is_category(self) -> bool:
        """Text, a categorical type, or codes that all have labels. A labelled 0 or 1 is the same either way."""
        has_type = any(isinstance(column.dtype, pl.Categorical | pl.Enum) for column in self.columns)
        if self._is_categorical or has_type or self.is_text():
            return True
        return bool(self.labels) and self.values <= set(self.labels) and not self.values <= {"0", "1"}


def _is_plain(column: pl.Series) -> bool:
    return not (column.dtype.is_nested() or column.dtype.is_temporal() or column.dtype in (pl.Object, pl.Binary))


def coding_of(views: Sequence[ColumnView]) -> Coding:
    """Labelled codes are matched as codes, unless the codes themselves are an accident of the export.

    The survey's view comes first: it decides what a bare column is. The next one decides how labels are spelled.
    """
    labelled = [view for view in views if view.labels]
    if not labelled:
        return Coding(views[0].is_category())
    coded = [view for view in labelled if view.is_labelled()]
    texts = frozenset(text for view in views if not view.labels and view.is_text() for text in view.values)
    if texts and all(
        labels.overlap(view.labels, texts) > labels.overlap(view.labels.values(), texts) for view in labelled
    ):
        texts = frozenset()  # the codes themselves are text
    pairings = [(one, other, labels.pair(one.labels, other.labels)) for one, other in combinations(labelled, 2)]
    conflict = any(found.moved and (one in coded) == (other in coded) for one, other, found in pairings)
    by_label = bool(texts) or conflict or any(labels.numerals(view.labels) for view in coded)
    unlike = tuple(
        (code, one.labels[code], other.labels[code])
        for one, other, found in pairings
        for code in sorted(found.unlike & (one.values | other.values), key=codes.natural)
        if not by_label and (one in coded or other in coded)
    )
    return Coding(
        is_category=views[0].is_category() or (by_label and views[0] in coded),
        by_label=by_label,
        usual_labels=next((view for view in labelled if view is not views[0]), labelled[0]).labels,
        usual_texts=texts,
        numbering=coded[0].labels if coded else {},
        unlike=unlike,
    )


def label_notices(name: str, coding: Coding, first: ColumnView, *, is_bare: bool) -> Iterator[Notice]:
    for code, one, other in coding.unlike[:1]:
        message = phrase(
            "The column {column} is matched by its codes, but the tables label them differently: code {code} is "
            "{one} in one table and {other} in another. Check that each code means the same in all tables.",
            column=repr(name),
            code=code,
            one=repr(one),
            other=repr(other),
        )
        yield Notice(Code.VALUE_LABELS, message)
    if is_bare and not coding.is_category and first.is_labelled() and len(first.values) > 2:
        message = phrase(
            "The column {column} has labels for most of its values, but not for all, so it is used as a number. "
            "Write it inside C() if it is a category, or inside I() if it is a number.",
            column=repr(name),
        )
        yield Notice(Code.VALUE_LABELS, message)
