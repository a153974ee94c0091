"""Codes of one table that differ only in letter case, such as `Nord` and `NORD`, are one code."""

from collections.abc import Iterator, Sequence

import polars as pl

_SPELLING, _ROWS = pl.col("spelling"), pl.col("rows")
_LOWER = _SPELLING.str.to_lowercase()


class LetterCase:
    """Counts each spelling in a stream of pieces. Which is the usual one is known only after the last piece."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._counts = {column: pl.DataFrame(schema={"spelling": pl.String, "rows": pl.Int64}) for column in columns}

    @property
    def columns(self) -> list[str]:
        return list(self._counts)

    def absorb(self, later: "LetterCase") -> None:
        for column, counts in later._counts.items():
            self._count(column, counts)

    def _count(self, column: str, counts: pl.DataFrame) -> pl.DataFrame:
        both = pl.concat([self._counts[column], counts], how="vertical_relaxed")
        self._counts[column] = both.group_by("spelling", maintain_order=True).sum()
        return self._counts[column]

    def as_first_seen(self, piece: pl.DataFrame) -> pl.DataFrame:
        """Count the piece's spellings, and give every code the first one that it had."""
        for column in self._counts:
            counts = piece[column].rename("spelling").value_counts(name="rows").filter(_SPELLING.str.contains(r"\p{L}"))
            if counts.height:
                seen = self._count(column, counts)
                others = seen.with_columns(first=_SPELLING.first().over(_LOWER)).filter(pl.col("first") != _SPELLING)
                if others.height:
                    piece = piece.with_columns(pl.col(column).replace(others["spelling"], others["first"]))
        return piece

    def as_usual(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give every code its most frequent spelling in this table. `rows` may come from another."""
        for column in self._counts:
            if column in rows.columns and (usual := self._spellings(column).list.first()).len():
                found = pl.col(column).str.to_lowercase().replace_strict(usual.str.to_lowercase(), usual, default=None)
                rows = rows.with_columns(found.fill_null(pl.col(column)))
        return rows

    def of_whole(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Both steps, for a table in one piece."""
        return self.as_usual(self.as_first_seen(rows))

    def seen(self, column: str) -> pl.DataFrame:
        """The usual spellings of the codes that have letters."""
        return self._spellings(column).list.first().to_frame(column)

    def merged(self) -> Iterator[tuple[str, list[list[str]]]]:
        """Each column in which a code has several spellings, and those spellings, the usual one first."""
        for column in self._counts:
            spellings = self._spellings(column)
            if several := spellings.filter(spellings.list.len() > 1).to_list():
                yield column, sorted(several)

    def _spellings(self, column: str) -> pl.Series:
        by_frequency = self._counts[column].sort(_ROWS, _SPELLING, descending=True)
        return by_frequency.group_by(_LOWER.alias("lower")).agg(_SPELLING)["spelling"]
