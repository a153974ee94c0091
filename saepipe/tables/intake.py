"""Reads and screens each table on its own. Nothing here sets the survey against the census."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import polars as pl

from saepipe import progress
from saepipe.config.sections import AreasFile, SurveyFile
from saepipe.errors import InputError
from saepipe.schemas.rows import Columns, census_schema, survey_schema
from saepipe.schemas.rules import Schema
from saepipe.tables.areas import AreaTable, cleaned_names
from saepipe.tables.census import CensusScan
from saepipe.tables.cleaning import Cleaner
from saepipe.tables.covariates import Covariates
from saepipe.tables.problems import Problems
from saepipe.tables.roles import Roles
from saepipe.tables.screening import KEPT, Loan, Screen
from saepipe.tables.sources import Source, judge_columns
from saepipe.tables.spill import Spill
from saepipe.tables.survey import weight_faults
from saepipe.tables.table import Piece


class Intake:
    """Faults go to `problems`. It stops early only where the next step would make no sense."""

    def __init__(self, sources: Mapping[str, Source], roles: Roles, areas: AreasFile | None) -> None:
        self._sources, self._roles = sources, roles
        self.problems = Problems()
        self._pieces = {name: self._sample(name) for name in sources}
        if not all(self._pieces.values()):
            raise self.problems.error()
        self._kinds = judge_columns(sources, self._pieces)
        self.covariates = Covariates(roles, self._kinds)
        self.areas = None
        if areas:
            self.areas = AreaTable(self._kinds.cleaner(sources["areas"]), self._pieces["areas"], roles, areas.name)
            self.problems.absorb(self.areas.cleaner.problems)

    def _sample(self, name: str) -> list[Piece]:
        """The census's first rows; all rows of another table."""
        source, pieces = self._sources[name], []
        with self.problems.collecting():
            if name == "census":
                return [source.table.head(source.names)]
            for piece in source.table.pieces(source.names):
                pieces.append(piece)  # those before a fault are kept
            source.table.check_for_copies()
        return pieces

    def survey(self, file: SurveyFile) -> tuple[pl.DataFrame, Screen]:
        """The survey's usable rows."""
        roles, model = self._roles, self._roles.settings.model
        shift = model.shift if roles.has_model and model.shift != "auto" else None
        cleaner = self._kinds.cleaner(self._sources["survey"])
        cleaned = cleaner.whole(self._pieces.pop("survey"))
        weights = [name for name in (file.weight, model.size) if name]
        screen = self._screen(cleaner, weights, partial(survey_schema, response=roles.formula.response, shift=shift))
        rows = screen.apply(cleaned).filter(KEPT)
        self.problems.absorb(cleaner.problems)
        if self.areas:
            self.areas.refuse_lacking(screen.lacking, "survey", self.problems)
        if rows.height:
            self.problems.add(*weight_faults(rows, cleaner.table.label, weights))
            with self.problems.stopping():
                self.covariates.check_width(rows)
        elif not self.problems:
            self.problems.add(_nothing_left(screen))
        return rows, screen

    def census(self, folder: Path | None, sampled: pl.DataFrame | None, *, note_left_out: bool = False) -> CensusScan:
        roles, covariates = self._roles, self.covariates
        cleaner = self._kinds.cleaner(self._sources["census"])
        weights = [name for name in (roles.census.weight, roles.settings.model.size) if name]

        def attempt() -> CensusScan:
            screen = self._screen(cleaner, weights, census_schema)
            scan = CensusScan(screen, roles, Spill(folder), covariates.stored, covariates.categories, sampled)
            with progress.current().step("Reading the census") as advance:
                scan.read(advance, note_left_out=note_left_out)
            return scan

        with self.problems.stopping():
            try:
                scan = cleaner.run(attempt)
                cleaner.table.check_for_copies()
            finally:
                self.problems.absorb(cleaner.problems)
        if self.areas:
            self.areas.check(pl.concat([scan.areas, scan.screen.lacking]), cleaner.unspelled, self.problems)
        if not scan.sorter.rows:
            self.problems.stop_if_any()
            raise InputError(_nothing_left(scan.screen))
        return scan

    def _screen(self, cleaner: Cleaner, weights: list[str], schema: Callable[[Columns], Schema]) -> Screen:
        source, loan = self._sources[cleaner.table.name], None
        if self.areas:
            lent = {demand for other in self._sources.values() for demand in other.borrowed}
            shared = [demand for demand in source.own if demand in lent and demand.purpose == "model.formula"]
            loan = Loan(self.areas, *self._kinds.split(source.borrowed), cleaned_names(*self._kinds.split(shared)))
        return Screen(cleaner, self._roles, loan, weights, schema)


def _nothing_left(screen: Screen) -> str:
    counts = ", ".join(f"{name!r} in {count:,}" for name, count in screen.dropped_for.most_common(5))
    return f'{screen.cleaner.table.label}: missing = "drop" leaves none of its rows. Values are missing from {counts}.'
