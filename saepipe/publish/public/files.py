"""A release's report, workbook and CSV files."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import xlsxwriter

from saepipe.estimates.outputs import Outputs
from saepipe.publish import labels, page, workbook
from saepipe.publish.boundaries import stored_boundaries
from saepipe.publish.chart_data import chart_data
from saepipe.publish.edition import Edition
from saepipe.publish.public import note, revisions
from saepipe.publish.public.table import KEY, Version
from saepipe.publish.sheets import Column, Sheets, stacked
from saepipe.spreadsheets import spreadsheet_csv
from saepipe.wording import Paragraph, joined, phrase, sentences

ESTIMATES = "estimates.csv"

# What the page's scripts get. The rest of a run's chart data names other methods.
_PUBLIC_DATA = ("confidence", "flags", "flagNames", "mostNamedAreas", "methods", "period", "measures", "start")
_PUBLIC_SERIES = ("levels", "changes")


def write_files(version: Version, run: Outputs, folder: Path) -> None:
    paragraphs = note.public_note(version, run)
    (folder / ESTIMATES).write_bytes(spreadsheet_csv(version.table))
    if version.revisions is not None:
        (folder / "revisions.csv").write_bytes(spreadsheet_csv(version.revisions.select(revisions.COLUMNS)))
    (folder / "estimates.xlsx").write_bytes(_workbook(version, paragraphs))
    page.save(_report(version, run, paragraphs), folder)


def _report(version: Version, run: Outputs, paragraphs: Sequence[Paragraph]) -> str:
    latest, boundaries = version.editions[-1], stored_boundaries(run.folder)
    data = chart_data(version.as_run, latest, boundaries)
    is_revised = version.revisions is not None
    return page.render(
        "public.html",
        "public.js",
        {name: data[name] for name in (*_PUBLIC_DATA, *_PUBLIC_SERIES)},
        latest.language.code,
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


def _workbook(version: Version, paragraphs: Sequence[Paragraph]) -> bytes:
    latest, content = version.editions[-1], io.BytesIO()
    notes = [
        Paragraph(latest.title, note.dateline(version)),
        Paragraph(phrase("What the intervals mean"), note.intervals_meaning(version)),
        *(Paragraph(labels.FLAG_TITLES[flag], meaning) for flag, meaning in note.FLAG_MEANINGS.items()),
        *paragraphs,
    ]
    colours: dict[str, str] = {labels.FLAG_TITLES[flag]: colour for flag, colour in workbook.FLAG_COLOURS.items()}
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheets = Sheets(book, latest.language, colours, reserved=[phrase("Notes")])
        for level in dict.fromkeys(level for edition in version.editions[::-1] for level in edition.levels):
            own = [edition for edition in version.editions if level in edition.levels]
            parts = [workbook.with_periods(list(_columns(version, one, level)), one, None) for one in own]
            sheets.add_table(latest.names.level(level), stacked(parts))
        if version.revisions is not None:
            notes.insert(1, Paragraph(phrase("Reason"), version.record["reason"]))
            notes.insert(2, Paragraph.of(phrase("What has changed"), revisions.summary(version)))
            sheets.add_table(phrase("Revisions"), list(_revision_columns(version.revisions.to_dict(as_series=False))))
        sheets.add_notes(phrase("Notes"), notes)
    return content.getvalue()


def _columns(version: Version, edition: Edition, level: str) -> Iterator[Column]:
    places = edition.places(level)
    yield from workbook.place_columns(edition, level, places)
    titles = workbook.limits(edition) | {"se": phrase("Standard error")}
    own = version.table.filter(level=level).select(*KEY, "se")
    for band, measure in enumerate(edition.measures, start=1):
        rows = edition.series(level, measure, version.record["method"]).join(own, on=KEY, nulls_equal=True)
        rows = places.select("area").join(rows, on="area", how="left", maintain_order="left")
        for name, part in titles.items():
            heading = joined("\n", (measure.title, part))
            yield Column(heading, rows[name].to_list(), workbook.number_format(measure), width=14, band=band)
        flags = [labels.FLAG_TITLES.get(flag) for flag in rows["flag"]]
        yield Column(joined("\n", (measure.title, phrase("Status"))), flags, width=14, band=band)


def _revision_columns(rows: dict[str, list[Any]]) -> Iterator[Column]:
    """The key is that of the CSV files."""
    yield from (Column(name, rows[name]) for name in KEY if any(rows[name]))
    yield Column(phrase("Before"), rows["before"], "General", band=1)
    yield Column(phrase("After"), rows["after"], "General", band=1)
