"""Further columns of the areas table, which only the area-level model reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from saepipe.catalogue.notices import Notice
from saepipe.tables.areas import AreaTable
from saepipe.tables.cleaning.cleaner import Cleaner, code_columns
from saepipe.tables.cleaning.letter_case import LetterCase
from saepipe.tables.cleaning.sources import Source, judge_columns
from saepipe.tables.plausibility.spellings import category_notices
from saepipe.tables.problems import PART, ROW
from saepipe.tables.reading.table import Piece
from saepipe.tables.roles import Demand


@dataclass(frozen=True)
class CleanedColumns:
    rows: pl.DataFrame  # cleaned, one for each area
    cleaner: Cleaner
    case: LetterCase

    def notices(self, categories: Sequence[str]) -> tuple[Notice, ...]:
        return tuple(category_notices(self.rows, self.case, categories))


def cleaned(
    areas: AreaTable, listed: pl.DataFrame, demands: Sequence[Demand], pieces: Sequence[Piece]
) -> CleanedColumns:
    """For the `listed` areas, in their order."""
    source = Source(areas.cleaner.table, list(demands))
    cleaner = judge_columns({"areas": source}, {"areas": pieces}).cleaner(source)
    places = areas.look_up(listed, ())[0].select(PART, ROW)
    rows = places.join(cleaner.whole(pieces), on=[PART, ROW], how="left", maintain_order="left")
    case = LetterCase(code_columns(cleaner.coded))
    return CleanedColumns(case.of_whole(rows), cleaner, case)
