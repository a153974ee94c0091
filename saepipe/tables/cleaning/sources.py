"""Opens the tables, and settles which table supplies each column and how it is to be read."""

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from saepipe.catalogue.notices import Notice
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.judging import ColumnView, coding_of, label_notices
from saepipe.tables.cleaning.labels import Coding
from saepipe.tables.problems import Problems
from saepipe.tables.reading.table import Piece, Table
from saepipe.tables.roles import Demand, Requests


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
    for source in sources.values():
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
    categories: frozenset[str]  # the formula's bare columns that are not numbers
    codings: Mapping[str, Coding]
    notices: tuple[Notice, ...]

    def split(self, demands: Sequence[Demand]) -> tuple[list[str], list[str]]:
        """The columns to read as numbers, and those to read as codes."""
        numeric: dict[str, None] = {}
        coded: dict[str, None] = {}
        for demand in demands:
            is_code = demand.kind == "code" or (demand.kind == "bare" and demand.name in self.categories)
            (coded if is_code else numeric)[demand.name] = None
        return list(numeric), list(coded)

    def cleaner(self, source: Source) -> Cleaner:
        described = [demand.name for demand in source.own if demand.purpose.endswith((".formula", ".levels"))]
        return Cleaner(source.table, *self.split(source.own), self.codings, described)


def judge_columns(sources: Mapping[str, Source], samples: Mapping[str, Sequence[Piece]]) -> Kinds:
    """Decide from `samples` of each table's rows. For a bare column, the first table that has it decides."""
    demands = [demand for source in sources.values() for demand in source.own]
    categories, codings = set(), {}
    notices: list[Notice] = []
    for name in dict.fromkeys(demand.name for demand in demands):
        views = [
            ColumnView(name, samples[key], source.table.file.missing_values)
            for key, source in sources.items()
            if name in source.names
        ]
        is_bare = any(demand.name == name and demand.kind == "bare" for demand in demands)
        if is_bare or any(view.labels for view in views):
            codings[name] = coding_of(views)
            notices += label_notices(name, codings[name], views[0], is_bare=is_bare)
        if is_bare and codings[name].is_category:
            categories.add(name)
    return Kinds(frozenset(categories), codings, tuple(notices))
