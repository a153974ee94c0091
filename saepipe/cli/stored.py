"""The commands that read stored runs: `compare`, `release` and `export`."""

import argparse
from pathlib import Path
from typing import Any

from saepipe.cli.options import NewCommand, positive
from saepipe.errors import InputError
from saepipe.faults import refusing
from saepipe.wording import languages

FOR_PROGRAMS = {"stata": ".dta", "csv": ".csv", "geojson": ".geojson"}
FOR_PEOPLE = {"report": ".html", "workbook": ".xlsx"}
SUFFIXES = FOR_PROGRAMS | FOR_PEOPLE | {"subareas": "-subareas.csv"}


def add_commands(new: NewCommand) -> None:
    add = new(compare, "show what differs between two runs").add_argument
    add("run_a", type=Path, metavar="RUN_A", help="a run's folder")
    add("run_b", type=Path, metavar="RUN_B", help="the folder of the run to set against it")
    add("--top", type=positive, default=10, metavar="N", help="how many areas to list (default: 10)")

    add = new(release, "make a run public, as a version that is never changed").add_argument
    add("run", type=Path, metavar="RUN_DIR", help="a run's folder, or latest")
    add("--to", type=Path, required=True, metavar="FOLDER", help="the public folder of releases")
    add("--name", required=True, help="the release's name; its versions go in FOLDER/NAME/v1, v2, ...")
    add("--method", metavar="M", help="by default the run's headline, benchmarked if the run is")
    add("--period", metavar="P", help="release this period alone; the others stay as published")
    add("--reason", metavar="TEXT", help="why there is a new version, for the public to read")

    add = new(export, "write a run's estimates for Stata, a spreadsheet or a GIS").add_argument
    add("run", metavar="RUN_DIR", help="a run's folder")
    add("--format", choices=SUFFIXES, help="by default the one that --out ends in, or else all that the run allows")
    target = "a .dta, .csv or .geojson file, or a folder for files named after the run (default: this folder)"
    add("--out", type=Path, default=Path(), metavar="PATH", help=target)
    add("--language", choices=languages(), help="write the report and the workbook in this language")
    add("--overwrite", action="store_true", help="replace files that exist")


def compare(options: argparse.Namespace) -> None:
    from saepipe.runs.compare import compare

    print(compare(options.run_a, options.run_b, options.top))


def release(options: argparse.Namespace) -> None:
    from saepipe.publish.public import revisions
    from saepipe.runs.releases import release

    folder, version = release(options.run, options.to, options.name, options.method, options.period, options.reason)
    print(f"Released version {version.record['version']} of {options.name}, by {version.record['method']}.")
    if version.revisions is not None:
        print(*revisions.summary(version))
    print(f"Release: {folder}\nReport:  {folder / 'report.html'}")


def export(options: argparse.Namespace) -> None:
    from saepipe.estimates.sharing import shared
    from saepipe.runs.folder import move
    from saepipe.runs.locks import drafting
    from saepipe.runs.stored import EXACT, load
    from saepipe.runs.writing import write_export

    result = shared(load(options.run))
    if options.language:
        result.manifest["config"].setdefault("report", {})["language"] = options.language
    run = Path(result.folder or "")
    targets = _targets(result.manifest, run, options.out, options.format, options.language)
    for path in targets.values():
        if path.exists() and path.resolve().parent in (run, run / EXACT):
            raise InputError(f"{path} is in the run's own folder, and is never replaced. Choose another --out.")
        if path.exists() and not options.overwrite:
            raise InputError(f"{path} exists. Choose another --out, or add --overwrite.")
    for kind, path in targets.items():
        with refusing(f"cannot write {path}", "Choose another --out."):
            path.parent.mkdir(parents=True, exist_ok=True)
            with drafting(path.parent) as folder:
                write_export(result, kind, folder / path.name)
                move(folder / path.name, path)
        print(path)


def _targets(manifest: dict[str, Any], run: Path, out: Path, kind: str | None, language: str | None) -> dict[str, Path]:
    """The file to write for each format."""
    if language and kind in FOR_PROGRAMS:
        raise InputError(f"--language is for the report and the workbook, and does not go with --format {kind}.")
    usual = FOR_PEOPLE if language else FOR_PROGRAMS
    if out.is_dir() or not out.suffix:
        has_map = "boundaries" in manifest["inputs"]
        kinds = [kind] if kind else [kind for kind in usual if has_map or kind != "geojson"]
        stem = run.name + (f"-{language}" if language else "")
        return {kind: out / f"{stem}{SUFFIXES[kind]}" for kind in kinds}
    implied = next((kind for kind, suffix in SUFFIXES.items() if suffix == out.suffix.lower()), None)
    if kind and implied and not SUFFIXES[kind].endswith(SUFFIXES[implied]):
        raise InputError(f"--format {kind} does not go with {out}. Leave one out, or end the name in {SUFFIXES[kind]}.")
    if kind or implied in usual:
        return {kind or str(implied): out}
    if language:
        raise InputError(f"with --language, --out {out} should end in .html or .xlsx.")
    raise InputError(
        f"--out {out} should end in .dta, .csv or .geojson. For Excel, open the run's estimates.xlsx. "
        "To write the report or the workbook again, add --language."
    )
