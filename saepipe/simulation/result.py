"""What a study gives back."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import polars as pl

from saepipe.runs.stored import MANIFEST, write_json

_TABLE = "simulation.csv"
_SUMMARY = "summary.csv"
_TEXT_COLUMNS = ("variant", "level", "area", "indicator", "method", "poverty_line", "sample_size")


@dataclass(frozen=True)
class StudyResult:
    """The contents of simulation.csv, summary.csv and manifest.json."""

    table: pl.DataFrame
    summary: pl.DataFrame
    manifest: dict[str, Any]
    folder: Path

    @property
    def warnings(self) -> list[dict[str, str]]:
        return self.manifest["warnings"]

    @classmethod
    def read(cls, folder: Path) -> Self:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
        return cls(_read_csv(folder / _TABLE), _read_csv(folder / _SUMMARY), manifest, folder)

    def write(self, folder: Path) -> None:
        for name, table in ((_TABLE, self.table), (_SUMMARY, self.summary)):
            with (folder / name).open("wb") as file:
                table.write_csv(file)
        write_json(folder / MANIFEST, self.manifest)


def _read_csv(path: Path) -> pl.DataFrame:
    texts = dict.fromkeys(_TEXT_COLUMNS, pl.String)
    header = pl.read_csv(path.read_bytes(), n_rows=0).columns
    return pl.read_csv(
        path.read_bytes(),
        schema_overrides={name: texts[name] for name in header if name in texts},
        infer_schema_length=None,
    )
