"""A table, whatever its format and however many files it has, as a stream of raw pieces."""

import difflib
import threading
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import polars as pl

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.execution.parcels import sees
from saepipe.tables import codes
from saepipe.tables.cleaning.labels import informative
from saepipe.tables.formats import open_reader
from saepipe.tables.formats.base import Reader
from saepipe.tables.formats.columnar import FrameReader, to_polars
from saepipe.tables.problems import PART, ROW, quoted
from saepipe.tables.reading import files, headers

PIECE_ROWS = 250_000
PIECE_CELLS = 9_000_000
HEAD_ROWS = 10_000
_FULL_SHEETS = {"text": [1 << 20], "excel": [1 << 20, 1 << 16]}  # the last rows of .xlsx and .xls


@dataclass(frozen=True)
class Piece:
    columns: Mapping[str, pl.Series]  # under the names that were asked for
    places: pl.DataFrame  # PART and ROW
    labels: Mapping[str, Mapping[str, str]]  # value labels by column, from code to label
    categorical: frozenset[str]  # columns that the file declares to be categories
    exact_below: Mapping[str, float]  # as in Reader

    def can_join(self, other: "Piece") -> bool:
        same_types = all(column.dtype == other.columns[name].dtype for name, column in self.columns.items())
        described = [(piece.labels, piece.categorical, piece.exact_below) for piece in (self, other)]
        return same_types and described[0] == described[1]


class Table:
    """Use it as a context manager: that runs the checksums, and refuses files that change meanwhile."""

    def __init__(self, name: str, file: TableFile, frame: Any = None, wanted: Collection[str] = ()) -> None:
        self.name, self.file, self._wanted = name, file, wanted
        self.parts = files.list_parts(file.path) if frame is None else []
        self.label = str(file.path) if frame is None else f"the {name} frame"
        self.part_names = [part.name for part in self.parts]
        self._to_read = slice(0, max(1, len(self.parts)))
        if frame is not None:
            self._first = FrameReader(to_polars(frame))
        self.header = self._header_of(self._first, 0)
        self.detected = self._first.detected
        self._cancelled = threading.Event()
        self._checksums: Future[list[dict[str, Any]]] | None = None
        self.records: list[dict[str, Any]] | None = None  # the checksums, once they are known

    @cached_property
    def _first(self) -> Reader:
        return self._open(0)

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another machine opens the files again."""
        kept = {name: value for name, value in vars(self).items() if name not in ("_first", "_cancelled")}
        return kept | {"_checksums": None}

    def restrict_to(self, parts: range) -> None:
        """Make a worker's copy read these parts alone. They may have no rows."""
        self._to_read, self.records = slice(parts.start, parts.stop), None
        if 0 in parts and sees(self.stamps):
            self.detected = self._first.detected

    @property
    def stamps(self) -> dict[str, tuple[int, int]]:
        """What another machine can compare of the files to be read. It numbers a shared disk's files in its own way."""
        return {str(part.path): (part.size, part.modified) for part in self.parts[self._to_read]}

    def absorb(self, copy: "Table") -> None:
        """The first part's encoding is known only when it has been read."""
        if copy._to_read.start == 0:
            self.detected.update(copy.detected)

    def stop_checksums(self) -> None:
        self._cancelled.set()
        self._checksums = None

    def __enter__(self) -> Self:
        pool = ThreadPoolExecutor(1)
        self._checksums = pool.submit(files.checksums, self.parts, self._cancelled)
        pool.shutdown(wait=False)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._cancelled.set()
        if self.parts and kind in (None, InputError):
            files.check_unchanged(self.file.path, self.parts)

    def file_records(self) -> list[dict[str, Any]]:
        if self.records is None:
            self.records = self._checksums.result() if self._checksums else files.checksums(self.parts[self._to_read])
        return self.records

    def check_for_copies(self) -> None:
        seen: dict[tuple[str, str], str] = {}
        for place, (part, record) in enumerate(zip(self.parts, self.file_records(), strict=True)):
            original = seen.setdefault((record["sha256"], str(part.partition)), part.name)
            if original != part.name and any(len(rows.numbers) for rows in self._open(place).read([0], (), HEAD_ROWS)):
                raise InputError(f"{self.label}: {part.name} is a copy of {original}, so its rows would count twice.")

    def _open(self, part: int) -> Reader:
        path = self.parts[part].path
        with files.opening(path):
            return open_reader(path, self.file, self._wanted)

    def _partition(self, reader: Reader, part: int) -> dict[str, str | None]:
        folders = self.parts[part].partition if self.parts else {}
        return {name: value for name, value in folders.items() if not headers.candidates(name, reader.header)}

    def _header_of(self, reader: Reader, part: int) -> list[str]:
        header = [headers.tidy(name) for name in (*reader.header, *self._partition(reader, part))]
        where = self.parts[part].path if self.parts else self.label
        is_guessed = "header_row" in reader.detected and not headers.hits(header, self._wanted)
        if is_guessed and self.file.header_row is None and headers.is_record(reader.header):
            raise InputError(f"{where}: no row of column names was found. Add one, or set header_row.")
        if repeated := [name for name, uses in Counter(header).items() if name and uses > 1]:
            named = quoted(repeated) if self._may_show(header, reader) else "a name"
            raise InputError(f"{where}: the header repeats {named}. Give each column a name of its own.")
        return header

    @property
    def point_is_usual(self) -> bool:
        """Whether the format makes it safe to read the text 1.234 as a fraction."""
        return self.detected.get("delimiter", ",") == "," and self.detected["format"] != "excel"

    def has(self, name: str) -> bool:
        return bool(headers.candidates(name, self.header))

    def spelling(self, name: str) -> str:
        return self.header[headers.candidates(name, self.header)[0]]

    def variable_label(self, name: str) -> str | None:
        """What the first file says that the column holds."""
        places = headers.candidates(name, self.header)
        label = self._first.variable_labels.get(places[0]) if places else None
        return headers.tidy(label) or None if isinstance(label, str) else None

    def _may_show(self, header: Sequence[str], reader: Reader) -> bool:
        """A supposed header may be a household's record, also in a frame that was read from a file without one."""
        hits = headers.hits(header, self._wanted)
        is_guessed = "header_row" in reader.detected
        return not headers.has_values(header) and (not is_guessed or hits >= min(2, len(self._wanted)))

    def lacking(self, name: str, purpose: str = "") -> str | None:
        """Why the column cannot be read, if it cannot."""
        found = headers.candidates(name, self.header)
        if len(found) == 1:
            return None
        what = f"{name!r} ({purpose})" if purpose else repr(name)
        if found:
            return f"{self.label}: {what} could mean {quoted(self.header[place] for place in found)}. Spell it exactly."
        named = {headers.fold(column): column for column in self.header if column}
        words = [key for key in named if not headers.has_values([key])]
        is_header = not headers.has_values(self.header) or headers.hits(self.header, self._wanted) > 1
        if is_header and (nearest := difflib.get_close_matches(headers.fold(name), words, n=1, cutoff=0.7)):
            return f"{self.label} has no column {what}. Did you mean {named[nearest[0]]!r}?"
        if not self._may_show(self.header, self._first):
            settings = ", and the file's header_row and delimiter" if "header_row" in self.detected else ""
            return f"{self.label} has no column {what}. Check the name, that there is a row of column names{settings}."
        return f"{self.label} has no column {what}. Its columns are {quoted(named.values(), shown=20)}."

    def require(self, names: Iterable[str], purpose: str = "") -> None:
        if lacking := [why for name in dict.fromkeys(names) if (why := self.lacking(name, purpose))]:
            raise InputError(*lacking)

    def head(self, names: Sequence[str]) -> Piece:
        """The first rows, to judge the columns by."""
        for piece in self._raw_pieces(names, (), HEAD_ROWS):
            return piece
        raise self._no_rows()

    def pieces(self, names: Sequence[str], numeric: Collection[str] = ()) -> Iterator[Piece]:
        """Every row, once. Small parts are put together, since each piece has a fixed cost."""
        rows = max(1, min(PIECE_ROWS, PIECE_CELLS // len(names)))
        waiting: list[Piece] = []
        count, is_empty = 0, True
        try:
            for piece in self._raw_pieces(names, numeric, rows):
                if waiting and not waiting[0].can_join(piece):
                    yield _joined(waiting)
                    waiting, count = [], 0
                waiting.append(piece)
                count, is_empty = count + piece.places.height, False
                if 2 * count >= rows:
                    yield _joined(waiting)
                    waiting, count = [], 0
        except InputError:
            if waiting:  # their own faults belong in the same report
                yield _joined(waiting)
            raise
        if is_empty and self.parts[self._to_read] == self.parts:
            raise self._no_rows()
        if waiting:
            yield _joined(waiting)

    def _no_rows(self) -> InputError:
        return InputError(f"{self.label} is empty: it has column names, but no rows.")

    def _raw_pieces(self, names: Sequence[str], numeric: Collection[str], rows: int) -> Iterator[Piece]:
        for part in range(self._to_read.start, self._to_read.stop):
            with files.opening(self.parts[part].path if self.parts else self.file.path):
                yield from self._pieces_of(part, names, numeric, rows)

    def _pieces_of(self, part: int, names: Sequence[str], numeric: Collection[str], rows: int) -> Iterator[Piece]:
        reader = self._open(part) if part else self._first
        header = self._header_of(reader, part)
        self._check_like_first(header, part, reader)
        place_of = {name: self._place(name, header, part) for name in names}
        stored = sorted({place for place in place_of.values() if place < len(reader.header)}) or [0]
        as_text = {place_of[name] for name in names if name not in numeric}
        labels = {name: _spelled(reader.labels[place]) for name, place in place_of.items() if place in reader.labels}
        categorical = frozenset(name for name, place in place_of.items() if place in reader.categorical)
        labels = {name: kept for name, own in labels.items() if (kept := informative(own))}
        exact = {name: reader.exact_below[place] for name, place in place_of.items() if place in reader.exact_below}
        last = 0
        folders = dict(enumerate(self._partition(reader, part).values(), len(reader.header)))
        for read in reader.read(stored, set(stored) - as_text, rows):
            if count := len(read.numbers):
                columns = dict(zip(stored, read.columns, strict=True))
                columns |= {at: pl.repeat(value, count, dtype=pl.String, eager=True) for at, value in folders.items()}
                places = pl.DataFrame({ROW: read.numbers}).select(pl.lit(part, pl.UInt32).alias(PART), ROW)
                # Unnamed, because polars reads some names as patterns.
                named = {name: columns[place].alias("") for name, place in place_of.items()}
                yield Piece(named, places, labels, categorical, exact)
                last = read.numbers[-1]
        if last in _FULL_SHEETS.get(reader.detected["format"], ()):
            raise InputError(
                f"{self.parts[part].path} ends on row {last:,}, where Excel cuts a longer table off. "
                "Export it again from its source, without Excel. If it is complete, save it as Parquet."
            )

    def _place(self, name: str, header: list[str], part: int) -> int:
        found = headers.candidates(name, header)
        if len(found) != 1:
            raise InputError(self.lacking(name) or f"{self.parts[part].path}: several columns could be {name!r}.")
        return found[0]

    def _check_like_first(self, header: list[str], part: int, reader: Reader) -> None:
        ours, first = ({headers.fold(name) for name in names if name} for names in (header, self.header))
        if ours != first:
            differences = []
            if first - ours and self._may_show(self.header, self._first):
                differences.append(f"lacks {quoted(sorted(first - ours))}")
            if ours - first and len(ours & first) > 1 and self._may_show(header, reader):
                differences.append(f"adds {quoted(sorted(ours - first))}")
            differences = differences or ["has other names, or one of the two has no row of names"]
            raise InputError(
                f"{self.label}: {self.part_names[part]} has other columns than {self.part_names[0]}: "
                f"it {' and '.join(differences)}. Make the parts alike, or choose files with a pattern such as *.csv."
            )


def _spelled(labels: Mapping[Any, str]) -> dict[str, str]:
    values = codes.spell(pl.Series([str(code).removesuffix(".0") for code in labels], dtype=pl.String))
    texts = codes.spell(pl.Series(list(labels.values()), dtype=pl.String))
    return {value: text for value, text in zip(values, texts, strict=True) if value and text}


def _joined(pieces: list[Piece]) -> Piece:
    columns = {name: pl.concat([piece.columns[name] for piece in pieces], rechunk=True) for name in pieces[0].columns}
    return replace(pieces[0], columns=columns, places=pl.concat([piece.places for piece in pieces], rechunk=True))


def is_plain(column: pl.Series) -> bool:
    return not (column.dtype.is_nested() or column.dtype.is_temporal() or column.dtype in (pl.Object, pl.Binary))
