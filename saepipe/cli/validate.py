"""`saepipe validate`: everything that a run checks before it fits."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from saepipe.cli.options import add_shared
from saepipe.errors import GateError
from saepipe.wording import counted, listed

if TYPE_CHECKING:
    from saepipe.inputs import AreaData, Inputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the run's TOML file")
    add_shared(parser, "--set", "--quiet")


def main(options: argparse.Namespace) -> None:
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
