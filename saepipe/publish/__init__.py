"""Results for people: the report, its maps, the workbook, exports and summaries."""

from pathlib import Path
from typing import Any

import polars as pl

from saepipe.estimates.sharing import Shared
from saepipe.publish.boundaries import Boundaries, read_boundaries, store_boundaries
from saepipe.publish.edition import Edition
from saepipe.publish.note import methods_note
from saepipe.publish.summary import summary_text

__all__ = ["Boundaries", "read_boundaries", "summary_text", "write_for_people", "write_simulation_report"]


def write_for_people(result: Shared, folder: Path, boundaries: Boundaries | None) -> None:
    """Write report.html, estimates.xlsx and, for exports and notebooks to use later, the map."""
    from saepipe.publish import page, report, workbook

    edition = Edition.of(result)
    note = methods_note(result, edition)
    page.save(report.report_page(result, edition, note, boundaries), folder)
    workbook.write_workbook(result, edition, note, folder / "estimates.xlsx")
    if boundaries is not None:
        store_boundaries(boundaries, folder)


def write_simulation_report(
    table: pl.DataFrame,
    summary: pl.DataFrame,
    manifest: dict[str, Any],
    folder: Path,
    changes: pl.DataFrame | None = None,
) -> None:
    from saepipe.publish import page, study

    page.save(study.study_page(table, summary, manifest, changes), folder)
