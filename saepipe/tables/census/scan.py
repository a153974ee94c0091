"""The single pass over the census: validate each piece, number its cells, and put its rows aside for sorting."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import polars as pl

from saepipe import progress
from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Notice
from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers
from saepipe.schemas.rows import code, number
from saepipe.tables import codes, limits
from saepipe.tables.census.identifiers import RepeatedIds
from saepipe.tables.census.sorting import Sorter
from saepipe.tables.census.spill import Spill
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.screening import KEPT, Screen
from saepipe.tables.plausibility.missing_codes import Ends
from saepipe.tables.plausibility.persons import size_notices
from saepipe.tables.problems import quoted
from saepipe.tables.reading.table import HEAD_ROWS

Item = TypeVar("Item")

ORDINAL = "ordinal"  # a row's place among the kept rows; null if it was left out
_FILE_ROW = "file row"
HOUSEHOLD = "household"  # a hash of its codes


class CensusScan:
    """What is known of the census after reading it. `sampled` holds the survey's unit keys, to look out for."""

    def __init__(
        self,
        new_screen: Callable[[Cleaner], Screen],
        numbers: Sequence[str],
        categories: Sequence[str],
        sampled: pl.DataFrame | None,
        cleaner: Cleaner,
        spill: Spill,
    ) -> None:
        self.screen, self._numbers = new_screen(cleaner), numbers
        self.roles = roles = self.screen.roles
        self.label = cleaner.table.label
        self._sampled = None if sampled is None else codes.keys(sampled)
        self.id_names = () if roles.subareas else roles.settings.model.id
        self.ids = RepeatedIds(roles.unit_key, spill)
        self.sorter = Sorter(spill)
        self.cells = codes.Numbering(roles.cell_key)
        self.levels = {name: codes.Numbering([code(name)]) for name in categories}
        self.totals: Floats = np.zeros((3, 0))  # of each cell: its rows, those with any counts expanded, and its people
        # The least and the most of each cell.
        self.line_ranges: dict[str, Floats] = {name: np.zeros((2, 0)) for name in roles.census_lines}
        modelled = roles.formula.columns() if roles.settings.estimate.needs(Need.UNIT_COVARIATES) else ()
        self.ends = {name: Ends() for name in numbers if name in (*modelled, roles.settings.model.size)}
        self.candidates: list[pl.DataFrame] = []  # rows that may be the survey's
        self.whole: list[pl.DataFrame] = []  # all the rows, if they are sub-areas
        self.unidentified = 0  # rows with no area or no id
        self.file_rows: list[Integers] = []  # with `with_file_rows`, each kept row's place among all
        self.notices: tuple[Notice, ...] = ()

    def read(self) -> "CensusScan":
        with progress.current().step("Reading the population") as advance:
            self._read_rows(advance)
        cleaner, as_usual = self.screen.cleaner, self.screen.case.as_usual
        self.ids.report(cleaner.table, self.id_names, cleaner.problems)
        self.candidates = [as_usual(rows) for rows in self.candidates]
        for numbering in (self.cells, *self.levels.values()):
            numbering.known = as_usual(numbering.known)
        return self

    def read_stretch(self) -> None:
        """Read some of the census's parts, for `absorb`. Others may spell an area in another letter case."""
        self.ids.caseless = self.screen.case.columns
        self._read_rows(lambda rows: None)

    def _read_rows(self, advance: Callable[[int], None]) -> None:
        for place, rows in enumerate(_read_ahead(self._screened())):
            if not place:
                self.notices = tuple(size_notices(rows.head(HEAD_ROWS), "census", self.roles))
            if self.id_names:
                self._note_ids(rows)
            if self.roles.with_file_rows:
                self.file_rows.append(rows[_FILE_ROW].filter(rows[KEPT]).cast(pl.Int64).to_numpy())
            self.add(rows if rows[KEPT].all() else rows.filter(KEPT))
            advance(rows.height)

    def _screened(self) -> Iterator[pl.DataFrame]:
        cleaner, first = self.screen.cleaner, 0
        for piece in _read_ahead(cleaner.pieces()):
            yield self.screen.apply(cleaner.clean(piece).with_row_index(_FILE_ROW, first))
            first += piece.places.height

    def absorb(self, later: "CensusScan") -> tuple[Integers, dict[str, Integers]]:
        """Count in the next stretch, once the screen has absorbed all. Gives our numbers of its cells and levels."""
        as_usual = self.screen.case.as_usual
        cells = self.cells.number(as_usual(later.cells.known))
        levels = {code(name): own.number(as_usual(later.levels[name].known)) for name, own in self.levels.items()}
        self._check_limits()
        self.candidates += [as_usual(one).with_columns(pl.col(ORDINAL) + self.sorter.rows) for one in later.candidates]
        self.unidentified += later.unidentified
        self.notices = self.notices or later.notices
        self.ends = {name: ends + later.ends[name] for name, ends in self.ends.items()}
        self._tally(cells, list(later.totals), later.line_ranges)
        return cells, levels

    def add(self, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            return
        self.whole += [rows] if self.roles.subareas else []
        cells = self.cells.number(rows)
        arrays = {number(name): rows[number(name)].to_numpy() for name in self._numbers}
        arrays |= {code(name): levels.number(rows) for name, levels in self.levels.items()}
        self._check_limits()
        units = rows[number(count)].to_numpy() if (count := self.roles.count("census")) else None
        self.ends = {name: ends + Ends.of(arrays[number(name)], units) for name, ends in self.ends.items()}
        if household := self.roles.household("census"):
            key = pl.struct(dict.fromkeys([*self.roles.subarea_key, *map(code, household)]).keys())
            hashes = rows[HOUSEHOLD] if HOUSEHOLD in rows else rows.select(key.hash(1).reinterpret(signed=True))
            arrays[HOUSEHOLD] = hashes.to_numpy().ravel()
        weights = [np.abs(rows[number(name)].to_numpy()) for name in self.roles.weights("census")]
        people = np.prod(weights, axis=0, dtype=float) if weights else None
        lines = {name: rows[number(name)].cast(pl.Float64).to_numpy() for name in self.line_ranges}
        self._tally(cells, [None, units, people], {name: (values, values) for name, values in lines.items()})
        self.sorter.add(cells, arrays)

    @property
    def areas(self) -> pl.DataFrame:
        return self.cells.known.select(self.roles.area_key).unique()

    def _tally(self, cells: Integers, totals: Sequence[Floats | None], lines: Mapping[str, Any]) -> None:
        """None counts one for each item of `cells`. `lines` holds the least and the most of each item."""
        count = self.cells.known.height
        new, items = count - self.totals.shape[1], np.bincount(cells, minlength=count)
        added = [items if own is None else np.bincount(cells, own, count) for own in totals]
        self.totals = np.pad(self.totals, ((0, 0), (0, new))) + added
        for name, known in self.line_ranges.items():
            least, most = self.line_ranges[name] = np.hstack([known, np.tile([[np.inf], [-np.inf]], new)])
            np.minimum.at(least, cells, lines[name][0])
            np.maximum.at(most, cells, lines[name][1])

    def _note_ids(self, rows: pl.DataFrame) -> None:
        key = self.roles.unit_key
        ordinal = pl.when(KEPT).then(pl.col(KEPT).cum_sum().cast(pl.Int64) + (self.sorter.rows - 1))
        carried = dict.fromkeys([*key, *self.roles.cell_key])
        lines = [pl.col(number(name)).cast(pl.Float64) for name in self.roles.census_lines]
        if not self.roles.id_is_household("census"):
            self.ids.add(rows.filter(KEPT))
        units = rows.select(*carried, *lines, ordinal.alias(ORDINAL)).drop_nulls(key)
        self.unidentified += rows.height - units.height
        if self._sampled is not None:
            units = units.filter(codes.key(units[key[-1]]).is_in(self._sampled[key[-1]].implode()))
            found = codes.keys(units.select(key)).with_row_index().join(self._sampled, on=key, how="semi")
            self.candidates.append(units[found["index"].sort()])

    def _check_limits(self) -> None:
        label, settings = self.label, self.roles.settings
        cells = self.cells.known.height
        if cells > limits.AREAS and self.areas.height > limits.AREAS:
            raise InputError(
                f"{label}: {quoted(settings.model.area)} gives more than the limit of {limits.AREAS:,} areas. "
                "Does model.area name an id?"
            )
        if cells > limits.CELLS:
            raise InputError(
                f"{label}: areas, sub-areas and levels form more than the limit of {limits.CELLS:,} combinations. "
                "Ask for fewer of estimate.levels."
            )
        for name, levels in self.levels.items():
            if levels.known.height > limits.MODEL_COLUMNS:
                raise InputError(
                    f"{label}: the category {name!r} has more levels than the limit of {limits.MODEL_COLUMNS:,} "
                    "model columns. Merge its levels, or remove it from the formula."
                )


def _read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, each fetched in a thread while the one before is being used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
