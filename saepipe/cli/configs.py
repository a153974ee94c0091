"""The commands that help to write a config: `init`, `validate` and `select`."""

import argparse
import re
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from saepipe import progress
from saepipe.cli.options import NewCommand
from saepipe.cli.terminal import print_config
from saepipe.errors import GateError, InputError
from saepipe.faults import refusing
from saepipe.wording import counted, listed

if TYPE_CHECKING:
    from saepipe.inputs import AreaData, Inputs


def add_commands(new: NewCommand) -> None:
    add = new(init, "print a config, filled in from two files' columns", "--set").add_argument
    add("survey", metavar="SURVEY", help="the survey's file, or a table of published estimates")
    add("census", metavar="CENSUS", nargs="?", help="its file, folder or pattern, or a table of areas or villages")
    add("grid", metavar="RASTER", nargs="*", help="in its place, GeoTIFFs and a file of boundaries")
    add("--out", type=Path, metavar="FILE", help="write the config to this new file")
    add("--response", nargs="+", default=(), metavar="COLUMN", help="the column to estimate, or several deprivations")

    new(validate, "check a config and its tables, without fitting", "config", "--set", "--quiet")

    parser = new(select, "choose terms, transformation and error model, and print a config", "--set", "--quiet")
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a run's TOML file, with every candidate term")


def init(options: argparse.Namespace) -> None:
    from saepipe.config.loading import apply_changes, parse
    from saepipe.config.sections import Section, TableFile
    from saepipe.tables.drafting.draft import draft_config
    from saepipe.tables.drafting.subareas import RASTERS

    class Files(Section):
        survey: TableFile
        census: TableFile | None = None

    grid = []
    if options.grid or (options.census or "").lower().endswith(RASTERS):
        grid, options.census = [Path(name).absolute() for name in (options.census, *options.grid)], None
    given = {name: {"path": path} for name in Files.model_fields if (path := getattr(options, name))}
    changes = (re.sub(r"^(sub)?areas\.", "census.", re.sub(r"^direct\.", "survey.", one)) for one in options.changes)
    keys = apply_changes(given, changes)
    if set(keys) != set(given):
        raise InputError(
            "With init, --set says how to read the files, as in --set survey.sheet=2. "
            "Make other changes in the config that it prints."
        )
    files = parse(Files, keys)
    if options.out is None:
        folder = _folder_of_output(Path(options.survey))
        print_config(draft_config(files.survey, files.census, folder, grid, options.response))
        return
    if options.out.exists():
        raise InputError(f"{options.out} already exists. Remove it, or choose another name.")
    draft = draft_config(files.survey, files.census, options.out.parent, grid, options.response)
    with refusing(f"{options.out} cannot be written"):
        options.out.write_text(draft, encoding="utf-8")
    answer = "Answer the lines marked ANSWER. " if "# ANSWER: " in draft else ""
    print(f"Wrote {options.out}. {answer}Check the lines marked CONFIRM.")


def _folder_of_output(survey: Path) -> Path | None:
    """The current folder; or None, if the survey's full path suggests that the work is elsewhere."""
    return None if survey.is_absolute() and not survey.is_relative_to(Path.cwd()) else Path.cwd()


def validate(options: argparse.Namespace) -> None:
    from saepipe.config import load_config

    config = load_config(options.config, options.changes)

    from saepipe import pipeline

    inputs, refusal = pipeline.validate(config)
    verdict = "can be read, but a run would stop at a gate" if refusal else "is valid"
    print(f"{options.config} {verdict}.", *_findings(inputs), sep="\n", flush=True)
    if refusal:
        raise GateError(refusal)


def _findings(inputs: "Inputs") -> Iterator[str]:
    for name, record in inputs.records.items():
        if name == "boundaries":
            continue
        dropped = f", {record['dropped']['rows']:,} left out" if record["dropped"]["rows"] else ""
        detected = ", ".join(f"{key} {value!r}" for key, value in record["detected"].items())
        files = counted(len(record["files"]), "file")
        yield f"  {name + ' table':<13} {counted(record['rows'], 'row')} in {files}{dropped}; {detected}"
    domains, census = inputs.domains, inputs.census
    sampled = int(inputs.is_sampled.sum())
    where = " in the census" if "census" in inputs.records else ""
    yield f"  {'areas':<13} {len(domains.areas.codes):,}{where}, {sampled:,} of them sampled"
    if names := [period.name for period in inputs.periods]:
        yield f"  {'periods':<13} {len(names)}, in this order: {listed(names, shown=20)}"
    for level in domains.levels[1:-1]:
        yield f"  {'level':<13} {level.name}, with {counted(len(level.codes), 'group')}"
    if data := domains.area_data:
        yield f"  {'area model':<13} {_covariates(data, inputs)}"
        if data.neighbours is not None:
            islands = len(domains.areas.codes) - len(set(data.neighbours.ravel().tolist()))
            yield f"  {'neighbours':<13} {counted(islands, 'area')} without any"
    if census:
        yield f"  {'model':<13} {counted(len(census.columns), 'column')}: {listed(census.columns, shown=20)}"


def _covariates(data: "AreaData", inputs: "Inputs") -> str:
    names = list(data.columns)
    if not data.is_formula and inputs.census:
        names += [name for name in inputs.census.columns if name != "Intercept" and name not in names]
    if not data.is_formula and (inputs.census or inputs.domains.people is not None):
        names.append("log(population)")
    noun = "column" if data.is_formula else "candidate"
    return f"{counted(len(names), noun)}: {listed(names, shown=20)}".rstrip(": ")


def select(options: argparse.Namespace) -> None:
    from saepipe.config import load_config

    config = load_config(options.config, options.changes)
    from saepipe.selection.choice import choose_model
    from saepipe.selection.printing import config_text

    choice = choose_model(config)
    progress.current().warn(map(asdict, choice.notices))
    print_config(config_text(config, choice))
