"""What a study gives back."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import polars as pl

from saepipe.estimates.columns import KEY
from saepipe.runs.stored import MANIFEST, write_json
from saepipe.spreadsheets import spreadsheet_csv, without_apostrophes

_FILES = {"table": "simulation.csv", "summary": "summary.csv", "changes": "change_summary.csv"}
_TEXTS = dict.fromkeys(("variant", *KEY, "sample_size"), pl.String)


@dataclass(frozen=True)
class StudyResult:
    """The contents of simulation.csv, summary.csv, change_summary.csv and manifest.json."""

    table: pl.DataFrame
    summary: pl.DataFrame
    changes: pl.DataFrame  # without periods it has no rows, and no file
    manifest: dict[str, Any]
    folder: Path

    @property
    def warnings(self) -> list[dict[str, str]]:
        return self.manifest["warnings"]

    @classmethod
    def read(cls, folder: Path) -> Self:
        tables = (_read_csv(folder / name) for name in _FILES.values())
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
        return cls(**dict(zip(_FILES, tables, strict=True)), manifest=manifest, folder=folder)

    def write(self, folder: Path) -> None:
        for field, name in _FILES.items():
            if field != "changes" or self.changes.height:
                (folder / name).write_bytes(spreadsheet_csv(getattr(self, field)))
        write_json(folder / MANIFEST, self.manifest)


def _read_csv(path: Path) -> pl.DataFrame:
    if not path.exists():
        return pl.DataFrame()
    return without_apostrophes(pl.read_csv(path.read_bytes(), schema_overrides=_TEXTS, infer_schema_length=None))
