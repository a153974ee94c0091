"""A release's report, workbook and CSV files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from saepipe.estimates.outputs import Outputs
from saepipe.publish import labels, page, workbook
from saepipe.publish.boundaries import stored_boundaries
from saepipe.publish.chart_data import chart_data
from saepipe.publish.edition import Edition
from saepipe.publish.public import note, revisions
from saepipe.publish.public.table import KEY, Version
from saepipe.publish.sheets import TEXT, Column
from saepipe.spreadsheets import spreadsheet_csv
from saepipe.wording import Paragraph, phrase, sentences

ESTIMATES = "estimates.csv"


def write_files(version: Version, run: Outputs, folder: Path) -> None:
    paragraphs = note.public_note(version, run)
    (folder / ESTIMATES).write_bytes(spreadsheet_csv(version.table))
    if version.revisions is not None:
        (folder / "revisions.csv").write_bytes(spreadsheet_csv(version.revisions.select(revisions.COLUMNS)))
    _write_workbook(version, paragraphs, folder / "estimates.xlsx")
    (folder / "report.html").write_bytes(_report(version, run, paragraphs).encode())


def _report(version: Version, run: Outputs, paragraphs: Sequence[Paragraph]) -> str:
    latest, boundaries, is_revised = version.edition, stored_boundaries(run.folder), version.revisions is not None
    return page.render(
        "public",
        chart_data(latest, boundaries),
        latest.language,
        title=latest.title,
        record=version.record,
        dateline=note.dateline(version),
        has_map=boundaries is not None,
        intervals_meaning=note.intervals_meaning(version),
        flag_meanings=note.FLAG_MEANINGS,
        revised=sentences(*revisions.summary(version)) if is_revised else None,
        largest=revisions.largest(version) if is_revised else [],
        note=paragraphs,
    )


def _write_workbook(version: Version, paragraphs: Sequence[Paragraph], path: Path) -> None:
    latest = version.edition
    notes = [
        Paragraph(latest.title, note.dateline(version)),
        Paragraph(phrase("What the intervals mean"), note.intervals_meaning(version)),
        *(Paragraph(labels.FLAG_TITLES[flag], meaning) for flag, meaning in note.FLAG_MEANINGS.items()),
        *paragraphs,
    ]
    with workbook.new_workbook(path, latest.language) as sheets:
        for level in dict.fromkeys(level for edition in latest.by_period[::-1] for level in edition.levels):
            sheets.add_table(latest.names.level(level), workbook.level_table(latest, level, _columns))
        if version.revisions is not None:
            notes.insert(1, Paragraph(phrase("Reason"), version.record["reason"]))
            notes.insert(2, Paragraph.of(phrase("What has changed"), revisions.summary(version)))
            sheets.add_table(phrase("Revisions"), list(_revision_columns(version.revisions)))
        sheets.add_notes(workbook.NOTES, notes)


def _columns(edition: Edition, level: str) -> Iterator[Column]:
    for band, (measure, method) in enumerate(edition.series(), start=1):
        rows = edition.printed(level, measure, method)
        for name, title in (workbook.limits(edition) | {"se": phrase("Standard error")}).items():
            yield workbook.figure_column(measure, [title], rows[name], band, workbook.number_format(measure, name))
        yield workbook.figure_column(measure, [phrase("Status")], map(labels.FLAG_TITLES.get, rows["flag"]), band, TEXT)


def _revision_columns(rows: pl.DataFrame) -> Iterator[Column]:
    """The key is that of the CSV files."""
    yield from (Column(name, rows[name].to_list()) for name in KEY if rows[name].count())
    yield Column(phrase("Before"), rows["before"].to_list(), "General", band=1)
    yield Column(phrase("After"), rows["after"].to_list(), "General", band=1)
