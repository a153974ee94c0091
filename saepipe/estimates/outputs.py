"""A run's tables and records, apart from the ways to show them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from saepipe.estimates.derived_tables import CHANGES, EVALUATION, RANKINGS, DerivedTable


@dataclass(frozen=True, repr=False)
class Outputs:
    estimates: pl.DataFrame
    model: dict[str, Any]
    manifest: dict[str, Any]
    diagnostics: dict[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    area_names: dict[str, str] = field(default_factory=dict)  # by code; empty without `areas.name`
    derived: dict[str, pl.DataFrame] = field(default_factory=dict)  # by name; see `derived_tables.py`
    subareas: pl.DataFrame | None = None  # the table that `[grid]` made. Nothing in it comes from a household

    def derived_table(self, table: DerivedTable) -> pl.DataFrame:
        return self.derived[table.name] if table.name in self.derived else table.of([])

    @property
    def rankings(self) -> pl.DataFrame:
        """The content of rankings.csv. It has no rows without a model, nor in a run of format 1."""
        return self.derived_table(RANKINGS)

    @property
    def changes(self) -> pl.DataFrame:
        """The content of changes.csv. It has no rows unless the run has several periods."""
        return self.derived_table(CHANGES)

    @property
    def comparisons(self) -> pl.DataFrame:
        """The content of evaluation.csv. It has no rows unless the models were evaluated."""
        return self.derived_table(EVALUATION)

    @property
    def warnings(self) -> list[dict[str, str]]:
        return self.manifest["warnings"]
