"""Accuracy on known populations, from `saepipe simulate`, in three designs.

    python benchmarks/accuracy.py FOLDER --methods eb hb [--repetitions 30] [--only NAME] [--design clustered]

FOLDER holds formulas.json (a formula for each name) and NAME.parquet, with the columns y, area, region, the
covariates and, for the clustered design, cluster. The line is 60% of the median. The yardstick is EB with
shift = "auto" and errors = "empirical", weighted in the informative design. EB and HB run with those settings too,
unless --set changes them.

Each cell lists mean, fgt0, fgt1 and fgt2. The bias is the areas' mean error over their mean truth, after subtracting
the samples' own national error. RMSEs and widths are means over areas. The last five columns are the coverage of
95% intervals: in all areas, the largest fifth, unsampled areas, regions and the total.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import polars as pl
import tomli_w

import saepipe
from saepipe.catalogue.methods import DIRECT, EB

DESIGNS = {
    "stratified": {"design": "stratified"},
    "clustered": {"design": "two-stage", "psu": ["area", "cluster"]},
    "informative": {"design": "informative"},
}
YARDSTICK = "yardstick"
RATIOS = ("RMSE over direct's", "RMSE over EB's", "Width over EB's")
COVERAGES = ("Areas", "Largest", "Unsampled", "Regions", "Total")
FEWEST_UNSAMPLED = 100  # cases of an area that a sample missed, for their coverage to mean something


def study_config(path: Path, formula: str, design: str, options: argparse.Namespace) -> dict:
    population = pl.read_parquet(path, columns=["y", "area"])
    rows = max(3000, 20 * population["area"].n_unique())
    model = {"formula": formula, "area": "area"}
    # Incomes heap at round figures, and a line on a heap would make the truth arbitrary.
    line = 0.6 * population["y"].median() * (1 + 1e-4)
    simulation = {"repetitions": options.repetitions, "fraction": min(0.1, rows / population.height)}
    return {
        "seed": options.seed,
        "census": {"path": str(path.absolute())},
        "model": model | {"weighted": design == "informative"},
        "estimate": {"poverty_line": line, "levels": "region", "replicates": 60, "draws": 300},
        "simulation": simulation | DESIGNS[design],
        "variants": {
            YARDSTICK: {"estimate": {"methods": [DIRECT.name, EB.name]}},
            "studied": {"estimate": {"methods": options.methods}},
        },
    }


def run_study(config: dict, options: argparse.Namespace, folder: Path) -> tuple[pl.DataFrame, pl.DataFrame]:
    (folder / "study.toml").write_text(tomli_w.dumps(config), "utf-8")
    changes = [f"variants.studied.{change}" for change in options.set]
    study = saepipe.simulate(folder / "study.toml", changes=changes, out=folder / "study", workers=options.workers)
    return study.summary, study.table


def scores(summary: pl.DataFrame, table: pl.DataFrame, method: str, repetitions: int) -> pl.DataFrame:
    """A row for each indicator."""
    indicators = summary.select("indicator").unique(maintain_order=True)

    def column(
        name: str, level: str = "area", size: str = "all", of: tuple[str, str] = ("studied", method)
    ) -> pl.Series:
        rows = summary.filter(variant=of[0], method=of[1], level=level, sample_size=size)
        return indicators.join(rows, on="indicator", how="left", maintain_order="left")[name]

    eb, direct = (YARDSTICK, EB.name), (YARDSTICK, DIRECT.name)
    areas = table.filter(variant=YARDSTICK, level="area", indicator=indicators.item(0, 0))
    missed = areas.filter(method=EB.name).height * repetitions - areas.filter(method=DIRECT.name)["repetitions"].sum()
    values = (
        (column("bias") - column("bias", "total", of=direct)) / column("truth"),
        column("rmse_over_direct"),
        column("rmse") / column("rmse", of=eb),
        column("width") / column("width", of=eb),
        column("coverage"),
        column("largest_coverage"),
        column("coverage", size="0") if missed >= FEWEST_UNSAMPLED else pl.lit(None, pl.Float64),
        column("coverage", "region"),
        column("coverage", "total"),
    )
    return indicators.with_columns(**dict(zip(("Bias", *RATIOS, *COVERAGES), values, strict=True)))


def print_row(label: str, method: str, by_indicator: pl.DataFrame) -> None:
    def cell(name: str) -> str:
        form = "+.1%" if name == "Bias" else ".2f"
        return " ".join(format(value, form) for value in by_indicator[name].drop_nulls())

    print(f"| {label} | {method} | {' | '.join(map(cell, ('Bias', *RATIOS, *COVERAGES)))} |", flush=True)


def print_overall(method: str, cells: pl.DataFrame) -> None:
    by_indicator, bias = cells.group_by("indicator", maintain_order=True), pl.col("Bias")
    means = by_indicator.agg(bias.mean(), pl.col(RATIOS).log().mean().exp(), pl.col(COVERAGES).mean())
    print_row("Mean (geometric for ratios)", method, means)
    worst = by_indicator.agg(bias.sort_by(bias.abs()).last(), pl.col(RATIOS).max(), pl.col(COVERAGES).min())
    print_row("Worst", method, worst)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="+", required=True)
    parser.add_argument("--repetitions", type=int, default=30)
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--design", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="not for the yardstick")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    warnings.simplefilter("always", saepipe.QualityWarning)  # of failed repetitions

    header = ("Population, design", "Method", "Bias", *RATIOS, *COVERAGES)
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    cells: dict[str, list[pl.DataFrame]] = {method: [] for method in options.methods}
    formulas = json.loads((options.folder / "formulas.json").read_text("utf-8"))
    for name in options.only or formulas:
        path = options.folder / f"{name}.parquet"
        for design in options.design:
            if design == "clustered" and "cluster" not in pl.read_parquet_schema(path):
                continue
            with tempfile.TemporaryDirectory() as scratch:
                tables = run_study(study_config(path, formulas[name], design, options), options, Path(scratch))
            for method, found in cells.items():
                found.append(scores(*tables, method, options.repetitions))
                print_row(f"{name}, {design}", method, found[-1])
    for method, found in cells.items():
        if found:
            print_overall(method, pl.concat(found))


if __name__ == "__main__":
    main()
