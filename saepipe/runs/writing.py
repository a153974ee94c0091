"""Filling a run's folder. Exact values go into private files, and all the others are made from `shared`."""

import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from saepipe import methods
from saepipe.estimates.derived_tables import DERIVED_TABLES
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.sharing import Shared, shared
from saepipe.publish import export
from saepipe.publish.boundaries import Boundaries, store_boundaries, stored_boundaries
from saepipe.publish.edition import Edition
from saepipe.publish.note import methods_note
from saepipe.runs import access, stored
from saepipe.runs.checksums import sha256
from saepipe.runs.folder import move, whole_folder
from saepipe.runs.manifest import FORMAT_VERSION, GATE_FAILED
from saepipe.spreadsheets import spreadsheet_csv
from saepipe.wording import Paragraph, with_texts

Kind = TypeVar("Kind", bound=Outputs)


def write_run(result: Kind, target: Path, boundaries: Boundaries | None, enclosures: tuple[Path, ...]) -> Kind:
    """Write everything, and return the result with its final manifest."""
    start = time.perf_counter()
    manifest = _relocated(result.manifest, enclosures[0].parent, target) if enclosures else result.manifest
    result = replace(result, manifest=manifest, folder=target)
    with whole_folder(target) as draft:
        rounded = _write_both(result, draft)
        if result.area_names:
            stored.write_json(draft / stored.AREA_NAMES, result.area_names)
        if result.subareas is not None:
            _write_table(result.subareas, draft / stored.SUBAREAS, with_csv=False)
        write_for_people(rounded, draft, boundaries)
        timings = {**manifest["timings"], "publish": round(time.perf_counter() - start, 3)}
        manifest = _write_manifest({**manifest, "timings": timings}, draft, target)
        for path in enclosures:
            shutil.copyfile(path, draft / path.name)
    return replace(result, manifest=manifest)


def write_for_people(result: Outputs, folder: Path, boundaries: Boundaries | None) -> None:
    """Write report.html, estimates.xlsx and, for exports and notebooks to use later, the map."""
    from saepipe.publish import report, workbook

    note = note_of(edition := Edition(result))
    report.write_report(edition, note, boundaries, folder / "report.html")
    workbook.write_workbook(edition, note, folder / "estimates.xlsx")
    if boundaries is not None:
        store_boundaries(boundaries, folder)


def write_export(result: Outputs, kind: str, path: Path) -> None:
    from saepipe.publish import report, workbook

    edition = Edition(result)
    if kind == "report":
        report.write_report(edition, note_of(edition), stored_boundaries(result.folder), path)
    elif kind == "workbook":
        workbook.write_workbook(edition, note_of(edition), path)
    else:
        export.WRITERS[kind](edition, path)


def note_of(edition: Edition) -> list[Paragraph]:
    """The methods note. Each method writes its own paragraphs, from the rounded records."""
    used = methods.methods_of(edition.config["estimate"]["methods"])
    return methods_note(edition, [one for method in used for one in method.note(edition.config, edition.run.model)])


def write_failed_run(result: Outputs, target: Path) -> None:
    """Keep what explains a failed gate, and no estimates."""
    with whole_folder(target) as draft:
        _write_both(result, draft, with_tables=False)
        _write_manifest({**result.manifest, "status": GATE_FAILED}, draft, target)


def _write_both(result: Outputs, draft: Path, with_tables: bool = True) -> Shared:
    rounded, exact = shared(result), draft / stored.EXACT
    readers = result.manifest["config"]["publish"].get("exact_files", "owner")
    access.make_private(exact, readers)
    for run, folder in ((result, exact), (rounded, draft)):
        stored.write_json(folder / stored.MODEL, run.model)
        stored.write_json(folder / stored.DIAGNOSTICS, run.diagnostics)
        for table in DERIVED_TABLES if with_tables else ():
            if (rows := run.derived_table(table)).height:
                _write_table(rows, folder / table.name, with_csv=table.is_for_people)
    if with_tables:
        _write_table(result.estimates, exact / stored.ESTIMATES, with_csv=True)
    access.close(exact, readers)
    for name in (stored.ESTIMATES, stored.ESTIMATES_CSV) if with_tables else ():
        move(exact / name, draft / name)
    return rounded


def _write_table(rows: pl.DataFrame, path: Path, with_csv: bool) -> None:
    with path.with_suffix(".parquet").open("wb") as parquet:
        rows.write_parquet(parquet)
    if with_csv:
        path.with_suffix(".csv").write_bytes(spreadsheet_csv(rows))


def _write_manifest(manifest: dict[str, Any], draft: Path, target: Path) -> dict[str, Any]:
    files = sorted(path for path in draft.rglob("*") if path.is_file())
    outputs = {path.relative_to(draft).as_posix(): sha256(path) for path in files}
    manifest = {**manifest, "format_version": FORMAT_VERSION, "folder": str(target), "outputs": outputs}
    stored.write_json(draft / stored.MANIFEST, manifest)
    return manifest


def _relocated(value: Any, source: Path, target: Path) -> Any:
    """`value` with every path inside `source` moved to `target`."""

    def moved(text: str) -> str:
        return str(target / Path(text).relative_to(source)) if Path(text).is_relative_to(source) else text

    return with_texts(value, moved)
