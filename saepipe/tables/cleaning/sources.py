"""Opens the tables, and settles which table supplies each column and how it is to be read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import EVERY_COLUMN
from saepipe.tables import codes
from saepipe.tables.cleaning import labels, numbers
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.labels import Coding
from saepipe.tables.cleaning.missing import MissingValues
from saepipe.tables.problems import Problems
from saepipe.tables.reading.table import Piece, Table, is_plain
from saepipe.tables.roles import Demand, Requests
from saepipe.wording import phrase


@dataclass
class Source:
    table: Table
    own: list[Demand] = field(default_factory=list)
    borrowed: list[Demand] = field(default_factory=list)  # from the areas table

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(demand.name for demand in self.own))


def open_sources(
    requests: Requests, frames: Mapping[str, Any], stack: ExitStack, problems: Problems
) -> dict[str, Source]:
    """The tables that can be opened, with the columns that they have. What is missing goes to `problems`."""
    sources: dict[str, Source] = {}
    lendable = [demand.name for _, demands in requests.values() for demand in demands if demand.lendable]
    for name, (file, demands) in requests.items():
        wanted = [demand.name for demand in demands] + (lendable if name == "areas" else [])
        with problems.collecting():
            sources[name] = Source(stack.enter_context(Table(name, file, frames.get(name), wanted)))
    lender = sources.get("areas")
    for name, source in sources.items():
        for demand in requests[name][1]:
            if source.table.has(demand.name):
                source.own.append(demand)
            elif demand.lendable and lender and lender.table.has(demand.name):
                source.borrowed.append(demand)
                lender.own.append(demand)
            elif not demand.optional and (not demand.lendable or lender or "areas" not in requests):
                source.own.append(demand)
    for name, source in sources.items():
        if isinstance(declared := source.table.file.missing_values, dict):
            columns = (column for column in declared if column != EVERY_COLUMN)
            problems.add(*(source.table.lacking(one, f"{name}.missing_values") for one in columns))
        purposes = {demand.name: demand.purpose for demand in reversed(source.own)}
        lacking = {name: why for name in source.names if (why := source.table.lacking(name, purposes[name]))}
        problems.add(*(why + _hint(name, purposes[name]) for name, why in lacking.items()))
        source.own = [demand for demand in source.own if demand.name not in lacking]
    return {name: source for name, source in sources.items() if source.own}


def _hint(name: str, purpose: str) -> str:
    """For a column that is missing because something else was meant."""
    if purpose == "estimate.poverty_line" and re.fullmatch(r"[0-9][0-9., ]*", name):
        return " Write an amount without quotes or separators, as in poverty_line = 1250.5."
    if purpose == "model.formula" and name.startswith(("i.", "c.")):
        return " For Stata's i.x write C(x), and for c.x plain x."
    return ""


@dataclass(frozen=True)
class Kinds:
    codings: Mapping[str, Coding]
    notices: tuple[Notice, ...]

    def is_code(self, name: str, kind: str) -> bool:
        """A bare column is one if its values show it to be a category."""
        return kind in ("code", "category") or (kind == "bare" and self.codings.get(name, Coding()).is_category)

    def split(self, demands: Sequence[Demand]) -> tuple[list[str], list[str]]:
        """The columns to read as numbers, and those to read as codes."""
        uses = dict.fromkeys((demand.name, self.is_code(demand.name, demand.kind)) for demand in demands)
        return [name for name, is_code in uses if not is_code], [name for name, is_code in uses if is_code]

    def cleaner(self, source: Source) -> Cleaner:
        described = [demand.name for demand in source.own if demand.purpose.endswith((".formula", ".levels"))]
        counts = [demand.name for demand in source.own if demand.purpose.endswith((".population", ".count", ".n"))]
        return Cleaner(source.table, *self.split(source.own), self.codings, described, counts)


def judge_columns(sources: Mapping[str, Source], samples: Mapping[str, Sequence[Piece]]) -> Kinds:
    """Decide from `samples` of each table's rows. For a bare column, the first table that has it decides."""
    demands = [demand for source in sources.values() for demand in source.own]
    codings, notices = {}, list[Notice]()
    for name in dict.fromkeys(demand.name for demand in demands):
        views = [ColumnView(name, samples[key], one.table) for key, one in sources.items() if name in one.names]
        is_bare = any(demand.name == name and demand.kind == "bare" for demand in demands)
        if is_bare or any(view.labels for view in views):
            codings[name] = coding_of(views)
            notices += label_notices(name, codings[name], views[0], is_bare=is_bare)
    return Kinds(codings, tuple(notices))


class ColumnView:
    """One column in a sample of one table."""

    def __init__(self, name: str, pieces: Sequence[Piece], table: Table) -> None:
        self.columns = [piece.columns[name] for piece in pieces]
        self.labels = dict(pieces[0].labels.get(name, {}))
        self._is_categorical = any(name in piece.categorical for piece in pieces)
        self._missing = MissingValues(table.file.missing_in(name))

    @cached_property
    def values(self) -> set[str]:
        """The spellings that occur, without the declared missing values."""
        found: set[str] = set()
        for column in filter(is_plain, self.columns):
            distinct = column.unique() if column.dtype.is_numeric() else codes.spell(column.unique())
            kept = self._missing.remove(self._missing.remove_labelled(distinct, self.labels))
            found.update(codes.spell(kept).drop_nulls())
        return found

    def is_text(self) -> bool:
        if all(column.dtype.is_numeric() or column.dtype == pl.Boolean for column in self.columns):
            return False
        texts = [column.cast(pl.String) for column in self.columns if is_plain(column)]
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
