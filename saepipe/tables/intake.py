"""Reads and screens each table on its own. Nothing here sets the survey against the census."""

import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from saepipe.catalogue.notices import Code
from saepipe.config.sections import GRID
from saepipe.errors import InputError
from saepipe.schemas.rows import cleaned_names
from saepipe.tables.answers import with_category
from saepipe.tables.areas import AreaTable
from saepipe.tables.census.on_cluster import scan_on_cluster
from saepipe.tables.census.scan import CensusScan
from saepipe.tables.census.spill import Spill
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.screening import KEPT, OBSERVED, AreaColumns, Screen
from saepipe.tables.cleaning.sources import judge_columns, open_sources
from saepipe.tables.design import check_design, replicate_columns
from saepipe.tables.formula.covariates import Covariates
from saepipe.tables.households import split_faults, survey_faults
from saepipe.tables.inexact import copies, implicate_faults
from saepipe.tables.plausibility.incomes import income_notices
from saepipe.tables.plausibility.persons import person_notices
from saepipe.tables.plausibility.releases import release_notices
from saepipe.tables.problems import Problems
from saepipe.tables.reading.table import Piece
from saepipe.tables.roles import Demand, Roles
from saepipe.tables.survey import weight_faults

if TYPE_CHECKING:
    from saepipe.execution.cluster import ClusterExecutor


class Intake:
    """Faults go to `problems`. It stops early only where the next step would make no sense."""

    def __init__(self, roles: Roles, frames: Mapping[str, Any], stack: ExitStack) -> None:
        self.frames, self._stack = frames, stack
        self.cleaners: dict[str, Cleaner] = {}  # of the tables that have been read
        self.problems = Problems()
        self._sources = open_sources(roles.requests(), frames, stack, self.problems)
        self.roles = roles
        for settle in (self._with_survey_lines, self._with_households, self._with_replicates, self._with_measured):
            self.roles = settle(self.roles)
        is_complete = not self.problems
        self._pieces = {name: pieces for name in self._sources if (pieces := self._sample(name))}
        self._kinds = judge_columns({name: self._sources[name] for name in self._pieces}, self._pieces)
        self.notices = self._kinds.notices
        self.areas = None
        if not is_complete or len(self._pieces) < len(self._sources):
            self._screen_what_there_is()
            raise self.problems.error()
        self.covariates = Covariates(self.roles, self._kinds)
        if roles.areas:
            cleaner = self._kinds.cleaner(self._sources["areas"])
            self.areas = AreaTable(cleaner, self._pieces["areas"], self.roles, roles.areas.name)
            self.problems.absorb(cleaner.problems)

    def _with_survey_lines(self, roles: Roles) -> Roles:
        """With periods, a line column may be the survey's alone."""
        if not roles.period or not {"survey", "census"} <= set(self._sources):
            return roles
        census = self._sources["census"]
        held = {demand.name for demand in (*census.own, *census.borrowed)}
        lacking = tuple(name for name in roles.lines if name not in held)
        self.problems.add(*(self._sources["survey"].table.lacking(name, "estimate.poverty_line") for name in lacking))
        return replace(roles, survey_lines=lacking)

    def _with_measured(self, roles: Roles) -> Roles:
        """The deprivations that the census has join the covariates. In a study, it has those of the formula."""
        if not (roles.has_model and roles.deprivations and "census" in self._sources) or roles.subareas:
            return roles
        census = self._sources["census"]
        if not roles.survey:
            census.own = [demand for demand in census.own if demand.purpose != "deprivations.weights"]
        formula = roles.formula.with_numbers(name for name in roles.deprivations if name in census.names)
        return replace(roles, formula=formula, added_terms=len(formula.terms) - len(roles.formula.terms))

    def _with_replicates(self, roles: Roles) -> Roles:
        if roles.survey is None or (survey := self._sources.get("survey")) is None:
            return roles
        names = replicate_columns(survey.table, roles.survey, self.problems)
        survey.own += [Demand(name, "number", "survey.replicate_weights") for name in names]
        return replace(roles, replicates=names)

    def _with_households(self, roles: Roles) -> Roles:
        """The census shares the survey's key if it has those columns. A table of persons needs no column of sizes."""
        if not {"survey", "census"} <= set(self._sources) or roles.subareas:
            return roles
        census, key = self._sources["census"], roles.household("survey")
        if roles.census and roles.census.household == () and not roles.census.count and set(key) <= set(census.names):
            roles = replace(roles, census_household=key)
        elif not roles.household("census"):
            census.own = [demand for demand in census.own if demand.purpose != "census.household"]
        size = roles.settings.model.size
        unsized = tuple(name for name in ("survey", "census") if size and not self._sources[name].table.has(size))
        if size and len(unsized) == 2 and roles.household("survey"):
            self.problems.add(self._sources["survey"].table.lacking(size, "model.size"))
        return replace(roles, unsized=unsized)

    def _screen_what_there_is(self) -> None:
        """A missing file or column hides no fault of the rows at hand. But nobody waits for a whole census."""
        for name in [name for name in self._pieces if name in ("survey", "census")]:
            cleaner = self._kinds.cleaner(self._sources[name])
            with self.problems.collecting():
                self._new_screen(name)(cleaner).apply(cleaner.whole(self._pieces[name]))
            self.problems.absorb(cleaner.problems)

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

    def survey(self) -> tuple[pl.DataFrame, Screen]:
        """All the survey's rows. Those that are usable are KEPT."""
        cleaned, cleaner = self.whole("survey")
        if self.roles.subareas == GRID:
            from saepipe.tables.places.coordinates import located

            cleaned = located(self.frames[GRID], self.roles, cleaned, cleaner)
        screen = self._new_screen("survey")(cleaner)
        screened = screen.case.as_usual(screen.apply(cleaned))
        if self.roles.has_categories:
            screened = with_category(screened, cleaner, self.roles, self.problems)
        rows = screened.filter(KEPT)
        self.problems.absorb(cleaner.problems)
        if screen.studied:
            is_studied = ~screen.studied.of(screened)[0].to_numpy()
            self.problems.add(*screen.studied.faults())
            self.problems.add(*split_faults(screened, is_studied, cleaner.table.label, self.roles))
        if self.areas:
            self.areas.refuse_lacking(screen.lacking, "survey", self.problems)
        if rows.height:
            self.problems.add(*weight_faults(rows, cleaner.table.label, self.roles.weights("survey")))
            self.problems.add(*survey_faults(rows, cleaner.table.label, self.roles))
            self.problems.add(*(() if self.problems else implicate_faults(screened, cleaner.table, self.roles)))
            check_design(rows, cleaner.table, self.roles, self.problems)
            self.notices += tuple(release_notices(rows, cleaner.table, self.roles))
            if Code.STACKED_IMPLICATES not in [one.code for one in self.notices]:  # they would pass for members
                self.notices += tuple(person_notices(copies(screened, self.roles)[0], cleaner.table, self.roles))
            with self.problems.stopping():
                if not self.roles.subareas:
                    self.covariates.check_width(rows)
            if not self.problems:
                self.notices += tuple(income_notices(screened.filter(OBSERVED), cleaner.table, self.roles))
        elif not self.problems:
            self.problems.add(_nothing_left(screen))
        return screened, screen

    def whole(self, table: str) -> tuple[pl.DataFrame, Cleaner]:
        cleaner = self.cleaners[table] = self._kinds.cleaner(self._sources[table])
        with self.problems.stopping():
            return cleaner.whole(self._pieces.pop(table)), cleaner

    def census(
        self, scratch: Path | None, sampled: pl.DataFrame | None, cluster: "ClusterExecutor | None" = None
    ) -> CensusScan:
        cleaner, covariates = self._kinds.cleaner(self._sources["census"]), self.covariates
        self.cleaners["census"], folder = cleaner, None
        if scratch is not None:
            scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="spill-", dir=scratch)))
        new_scan = partial(CensusScan, self._new_screen("census"), covariates.stored, covariates.categories, sampled)
        # Members must meet, and workers may hash their codes differently. Sub-areas are needed here, whole.
        if self.roles.household("census") or self.roles.subareas:
            cluster = None

        with self.problems.stopping():
            try:
                scan = scan_on_cluster(cluster, cleaner, new_scan) if cluster else None
                scan = scan or cleaner.run(lambda: new_scan(cleaner, Spill(folder)).read())
                cleaner.table.check_for_copies()
            finally:
                self.problems.absorb(cleaner.problems)
        self.notices += scan.notices
        self.problems.add(*(scan.screen.studied.faults() if scan.screen.studied else ()))
        if self.areas:
            self.areas.check(pl.concat([scan.areas, scan.screen.lacking]), cleaner.unspelled, self.problems)
        if not scan.sorter.rows:
            self.problems.stop_if_any()
            raise InputError(_nothing_left(scan.screen))
        return scan

    def _new_screen(self, table: str) -> Callable[[Cleaner], Screen]:
        """It travels to a cluster's workers, without the tables."""
        source, split = self._sources[table], self._kinds.split
        lent = {demand for other in self._sources.values() for demand in other.borrowed}
        shared = [demand for demand in source.own if demand in lent and demand.purpose == "model.formula"]
        columns = *split(source.borrowed), cleaned_names(*split(shared))
        return partial(Screen, self.roles, AreaColumns(self.areas, *columns) if self.areas else None)


def _nothing_left(screen: Screen) -> str:
    if screen.studied and not screen.dropped_for:
        return f"{screen.cleaner.table.label}: {screen.studied.condition.key} is true in none of its rows."
    counts = ", ".join(f"{name!r} in {count:,}" for name, count in screen.dropped_for.most_common(5))
    return f'{screen.cleaner.table.label}: missing = "drop" leaves none of its rows. Values are missing from {counts}.'
