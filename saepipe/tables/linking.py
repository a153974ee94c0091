"""Places the survey's rows in the census: their areas, sub-areas, units, groups, lines and categories."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from saepipe.catalogue.methods import DIRECT
from saepipe.inputs import Integers
from saepipe.schemas.rows import code, links_schema, name_of, number, own
from saepipe.tables import codes
from saepipe.tables.areas import rows_at
from saepipe.tables.census.identifiers import RepeatedIds
from saepipe.tables.census.scan import ORDINAL, CensusScan
from saepipe.tables.census.spill import Spill
from saepipe.tables.cleaning.screening import Screen
from saepipe.tables.problems import Origin, Problems, column_names, examples, quoted
from saepipe.tables.roles import Roles

INSIDE = "inside"  # whether the row's area is one of the population's
LOST = "lost"  # whether its census row was left out


class Linker:
    """Rewrites the survey's codes as the census spells them, so that all later matching is exact."""

    def __init__(self, rows: pl.DataFrame, screen: Screen, census: CensusScan, problems: Problems) -> None:
        self.rows, self._census, self._roles, self._problems = rows, census, census.roles, problems
        self._table = screen.cleaner.table
        self._unspelled = set(screen.cleaner.unspelled)

    def link(self) -> pl.DataFrame:
        """The survey with INSIDE, LOST, every level's column, the lines it can have and, if linked, ORDINAL."""
        roles = self._roles
        self.rows = self._census.screen.case.as_usual(self.rows).with_columns(pl.lit(False).alias(LOST))
        for name in () if roles.subareas else self._census.levels:  # sub-areas lend theirs later
            if code(name) not in roles.subarea_key:
                self._respell([code(name)], self._census.levels[name].known)
        overlaps = self._place_in_areas()
        if overlaps and roles.subarea:
            self._place_in_subareas()
        coded = [name_of(column) for column in self.rows.columns if column.startswith(code(""))]
        self.rows = self.rows.with_columns(self.rows[code(name)].alias(own(name)) for name in coded)
        if not overlaps:
            return self.rows
        if roles.settings.model.id and roles.subareas:  # it follows a panel
            refuse_repeated_ids(self.rows, self._table, roles, self._problems)
        elif roles.settings.model.id:
            self._find_units()
        for name in roles.settings.estimate.level_columns:
            self._place_in_level(name)
        for name in roles.lines:
            self._find_line(name)
        return self.rows

    def _respell(self, columns: Sequence[str], known: pl.DataFrame) -> Integers:
        ours = self.rows.select(columns)
        found = codes.match_rows(ours, known, self._unspelled)
        if (found == codes.AMBIGUOUS).any():
            unclear = ours.filter(found == codes.AMBIGUOUS)
            rivals = known.filter(codes.places(codes.keys(known), codes.keys(unclear).unique()) >= 0)
            self._problems.add(
                f"{self._table.label}: the codes {examples(unclear)} of {column_names(columns)} are ambiguous, because "
                f"{self._census.label} tells {examples(codes.in_order(rivals))} apart. "
                "Store the column as text, spelled as in the census."
            )
        self.rows = self.rows.with_columns(theirs.fill_null(ours[theirs.name]) for theirs in rows_at(known, found))
        self._unspelled -= set(columns)
        return found

    def _place_in_areas(self) -> bool:
        key, known = self._roles.area_key, self._census.areas
        found = self._respell(key, known)
        self.rows = self.rows.with_columns(pl.Series(INSIDE, (found >= 0) | self._roles.excludes_survey))
        if (found == codes.ABSENT).all():
            self._refuse_disjoint("area", key, known)
        return bool((found >= 0).any())

    def _place_in_subareas(self) -> None:
        key = self._roles.subarea_key
        known = self._census.cells.known.select(key).unique()
        is_disjoint = (self._respell(key, known) == codes.ABSENT).all()
        if is_disjoint and not self._roles.excludes_survey and not self._roles.coordinates:  # cells are confidential
            self._refuse_disjoint("sub-area", key, known)

    def _refuse_disjoint(self, noun: str, key: Sequence[str], known: pl.DataFrame) -> None:
        self._problems.add(
            f"The survey and the census have no {noun} in common. In {column_names(key)}, {self._table.label} has "
            f"codes such as {examples(codes.in_order(self.rows.select(key)))}, and {self._census.label} has "
            f"{examples(codes.in_order(known))}. Use the same codes in both."
        )

    def _find_units(self) -> None:
        roles, key = self._roles, self._roles.unit_key
        candidates = pl.concat(self._census.candidates).sort(ORDINAL, nulls_last=True)
        candidates = candidates.unique(key, keep="first", maintain_order=True)
        found = codes.match_rows(self.rows.select(key), candidates.select(key), self._unspelled)
        units = rows_at(candidates, found)
        self.rows = self.rows.with_columns(units[name].fill_null(self.rows[name]) for name in key)
        refuse_repeated_ids(self.rows, self._table, roles, self._problems)

        inside = self.rows[INSIDE].to_numpy()
        lost = self._lost_in_census(found, units) if roles.is_linked else np.zeros(len(found), dtype=bool)
        matches = np.select([found == codes.ABSENT, found == codes.AMBIGUOUS], [0, 2], 1).astype(np.int8)
        links = self.rows.with_columns(matches=matches).filter(inside & ~lost)
        for rule, mask in links_schema(excludes_survey=roles.excludes_survey).failures(links):
            fault = f"the id {quoted(roles.settings.model.id)} {rule.fault}"
            self._problems.add_rows(self._table, fault, rule.advice, links.filter(mask))
        if roles.is_linked:
            self._take_from_units(units)
            self.rows = self.rows.with_columns(pl.Series(LOST, lost & roles.drops))

    def _lost_in_census(self, found: Integers, units: pl.DataFrame) -> np.ndarray:
        """Rows whose census row was left out. They are no part of the population that the model describes."""
        absent = (found == codes.ABSENT) & self.rows[INSIDE].to_numpy()
        left_out = (found >= 0) & units[ORDINAL].is_null().to_numpy()
        return left_out | (absent & (absent.sum() <= self._census.unidentified))

    def _take_from_units(self, units: pl.DataFrame) -> None:
        roles = self._roles
        if roles.subarea:
            same = np.all([(self.rows[name] == units[name]).fill_null(True) for name in roles.subarea_key], axis=0)
            fault = f"the sub-area {quoted(roles.subarea)} is not that of the census row with the same id"
            moved = self.rows.filter(~same & units[ORDINAL].is_not_null().to_numpy())
            self._problems.add_rows(self._table, fault, "Correct it in one of the tables.", moved)
        taken = [name for name in (*roles.cell_key, *map(number, roles.lines)) if name not in self.rows.columns]
        self.rows = self.rows.with_columns(units.select(ORDINAL, *taken))
        for name in set(roles.cell_key) - set(taken):
            self.rows = self.rows.with_columns(units[name].fill_null(self.rows[name]))

    def _by_place(self, per_cell: pl.Series) -> tuple[pl.Series, bool]:
        """Each row's value where its area or sub-area has only one, and whether every area has only one."""
        cells = self._census.cells.known.with_columns(value=per_cell)
        found, always = [], []
        for key in (self._roles.area_key, self._roles.subarea_key):
            groups = cells.group_by(key).agg(pl.when(pl.col("value").n_unique() == 1).then(pl.col("value").first()))
            found.append(rows_at(groups, codes.places(self.rows.select(key), groups.select(key)))["value"])
            always.append(not groups["value"].has_nulls())
        return found[0].fill_null(found[1]), always[0]

    def _place_in_level(self, name: str) -> None:
        roles, column, cells = self._roles, code(name), self._census.cells.known
        by_place, contains_areas = self._by_place(cells[column])
        if roles.is_linked or column in roles.subarea_key:
            return
        if column not in self.rows.columns:
            self.rows = self.rows.with_columns(by_place.alias(column))
            if (unknown := self.rows.filter(pl.col(INSIDE) & pl.col(column).is_null())).height:
                self._refuse_undetermined(name, "estimate.levels", unknown)
            return
        found = self._respell([column], cells.select(column).unique())
        if contains_areas:
            self.rows = self.rows.with_columns(by_place.fill_null(self.rows[column]).alias(column))
        elif not roles.excludes_survey:
            strangers = self.rows.filter(pl.col(INSIDE) & pl.Series(found == codes.ABSENT))
            fault = f"column {name!r} has groups that the census lacks ({examples(strangers.select(column))})"
            self._problems.add_rows(self._table, fault, "Code both tables alike.", strangers)

    def _find_line(self, name: str) -> None:
        roles, column = self._roles, number(name)
        if column in self.rows.columns:
            return
        least, most = self._census.line_ranges[name]
        by_place, _ = self._by_place(pl.Series(np.where(least == most, least, np.nan)).fill_nan(None))
        unknown = self.rows.filter(self.rows[INSIDE] & by_place.is_null())
        estimate = roles.settings.estimate
        is_needed = estimate.has(DIRECT) or estimate.benchmark or roles.excludes_survey
        if unknown.is_empty() or is_needed:
            self.rows = self.rows.with_columns(by_place.alias(column))
        if unknown.height and is_needed:
            self._refuse_undetermined(name, "estimate.poverty_line", unknown)

    def _refuse_undetermined(self, name: str, purpose: str, rows: pl.DataFrame) -> None:
        through_id = "" if self._roles.excludes_survey else ", or link the tables with model.id"
        self._problems.add(
            f"{self._table.label} has no column {name!r} ({purpose}), and the census gives no single value of it for "
            f"the areas {examples(codes.in_order(rows.select(self._roles.area_key)))}. Add the column{through_id}."
        )


def refuse_repeated_ids(rows: pl.DataFrame, table: Origin, roles: Roles, problems: Problems) -> None:
    """A panel has a household once in each period."""
    if roles.id_is_household("survey"):
        return
    repeats = RepeatedIds([*roles.unit_key, *roles.sample_key], Spill(None))
    repeats.add(rows)
    repeats.report(table, roles.settings.model.id, problems)


def without_lost(rows: pl.DataFrame, screen: Screen, problems: Problems) -> pl.DataFrame:
    """The linked rows that the model can use."""
    if (lost := rows.filter(LOST)).is_empty():
        return rows
    screen.count_dropped(lost)
    screen.dropped_for["(its census row)"] += lost.height
    if lost.height == rows.height:
        problems.add(f"{screen.cleaner.table.label}: the census rows of all its units have missing values.")
    return rows.filter(~pl.col(LOST))
