"""Results for people: the report, its maps, the workbook, exports and summaries."""

import html
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from saepipe.config import Config
from saepipe.errors import Notice
from saepipe.inputs import Population
from saepipe.publish.summary import summary_text
from saepipe.result import Result

__all__ = ["Boundaries", "read_boundaries", "summary_text", "write_for_people", "write_simulation_report"]


@dataclass(frozen=True)
class Boundaries:
    notices: tuple[Notice, ...] = ()
    records: dict[str, Any] = field(default_factory=dict)


def read_boundaries(config: Config, population: Population) -> Boundaries | None:
    return None


def write_for_people(result: Result, folder: Path, boundaries: Boundaries | None) -> None:
    from saepipe.publish.release import Release, without_suppressed

    (folder / "report.html").write_text(f"<pre>{html.escape(summary_text(result))}</pre>", encoding="utf-8")
    without_suppressed(Release.of(result).table).write_excel(folder / "estimates.xlsx")


def write_simulation_report(table: pl.DataFrame, summary: pl.DataFrame, manifest: dict[str, Any], folder: Path) -> None:
    (folder / "report.html").write_text(f"<pre>{html.escape(str(summary))}</pre>", encoding="utf-8")
