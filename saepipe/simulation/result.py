"""What a study gives back."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import polars as pl

from saepipe.estimates.columns import KEY
from saepipe.runs.stored import MANIFEST, write_json
from saepipe.spreadsheets import spreadsheet_csv, without_apostrophes

_TABLE = "simulation.csv"
_SUMMARY = "summary.csv"
_CHANGES = "change_summary.csv"
_TEXT_COLUMNS = ("variant", *KEY, "sample_size")


@dataclass(frozen=True)
class StudyResult:
    """The contents of simulation.csv, summary.csv and manifest.json."""

    table: pl.DataFrame
    summary: pl.DataFrame
    manifest: dict[str, Any]
    folder: Path
    changes: pl.DataFrame = field(default_factory=pl.DataFrame)  # change_summary.csv; no rows without periods

    @property
    def warnings(self) -> list[dict[str, str]]:
        return self.manifest["warnings"]

    @classmethod
    def read(cls, folder: Path) -> Self:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
        changes = _read_csv(folder / _CHANGES) if (folder / _CHANGES).exists() else pl.DataFrame()
        return cls(_read_csv(folder / _TABLE), _read_csv(folder / _SUMMARY), manifest, folder, changes)

    def write(self, folder: Path) -> None:
        tables = {_TABLE: self.table, _SUMMARY: self.summary} | (
            {_CHANGES: self.changes} if self.changes.height else {}
        )
        for name, table in tables.items():
            (folder / name).write_bytes(spreadsheet_csv(table))
        write_json(folder / MANIFEST, self.manifest)


def _read_csv(path: Path) -> pl.DataFrame:
    texts = dict.fromkeys(_TEXT_COLUMNS, pl.String)
    header = pl.read_csv(path.read_bytes(), n_rows=0).columns
    table = pl.read_csv(
        path.read_bytes(),
        schema_overrides={name: texts[name] for name in header if name in texts},
        infer_schema_length=None,
    )
    return without_apostrophes(table)
