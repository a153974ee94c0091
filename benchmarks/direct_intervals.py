"""The coverage of direct intervals, and the reported gain over direct estimates, in samples of known populations.

    python benchmarks/direct_intervals.py FOLDER [--repetitions 30]

FOLDER holds formulas.json and NAME.parquet, as for accuracy.py. The line is 60% of the median. Each cell of coverage
lists mean, fgt0, fgt1 and fgt2, for the areas whose rows are not suppressed.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import saepipe

INDICATORS = ("mean", "fgt0", "fgt1", "fgt2")
RUNS_WITH_A_MODEL = 5


def study(population: pl.DataFrame, formula: str, is_clustered: bool, repetitions: int) -> list[str]:
    line = 0.6 * population["y"].median() * (1 + 1e-4)
    gap = (1 - pl.col("y") / line).clip(lower_bound=0)
    truth = (
        population.group_by(pl.col("area").cast(pl.String))
        .agg(mean=pl.mean("y"), fgt0=(gap > 0).mean(), fgt1=gap.mean(), fgt2=(gap**2).mean())
        .unpivot(index="area", variable_name="indicator", value_name="truth")
    )
    fraction = min(0.1, max(3000, 20 * population["area"].n_unique()) / population.height)
    keys = {"formula": formula, "area": "area", "poverty_line": line, "shift": "auto", "errors": "empirical"}
    tables, gains = [], []
    for seed in range(repetitions):
        rng = np.random.default_rng(seed)
        chosen = rng.random(population.height) < (fraction**0.5 if is_clustered else fraction)
        if is_clustered:
            cluster = population["cluster"].rank("dense").to_numpy()
            chosen &= (rng.random(cluster.max() + 1) < fraction**0.5)[cluster]
        design = {"psu": ["area", "cluster"]} if is_clustered else {}
        if seed < RUNS_WITH_A_MODEL:
            design |= {"census": population.drop("y"), "methods": ["direct", "eb"], "replicates": 20, **keys}
        else:
            design |= {"formula": "y ~ 1", "area": "area", "poverty_line": line, "methods": "direct"}
        result = saepipe.estimate(population.filter(chosen), **design)
        tables.append(result.estimates.filter(pl.col("n_survey") > 0, level="area"))
        gains += [row["rmse_ratio"] for row in result.diagnostics["precision"] if row["indicator"] == "fgt0"]

    rows = pl.concat(tables).join(truth, on=["area", "indicator"])
    shown = rows.filter(pl.col("flag") != "suppress", method="direct")
    covered = pl.col("truth").is_between(pl.col("lower"), pl.col("upper")).mean()
    coverage = [shown.filter(indicator=name).select(covered).item() for name in INDICATORS]
    counts = [shown.filter(indicator=name).height / repetitions for name in INDICATORS[:2]]
    squares = (
        rows.filter(indicator="fgt0")
        .group_by("method", "area")
        .agg(mse=((pl.col("estimate") - pl.col("truth")) ** 2).mean())
    )
    rmse = dict(squares.group_by("method").agg(pl.col("mse").sqrt().mean()).rows())
    return [
        " ".join("-" if value is None else f"{value:.2f}" for value in coverage),
        " ".join(f"{count:.0f}" for count in counts),
        f"{np.mean(gains):.2f}",
        f"{rmse['eb'] / rmse['direct']:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repetitions", type=int, default=30)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Population | Design | Coverage | Areas shown: mean, fgt0 | Reported error ratio | True error ratio |")
    print("|---|---|---|---|---|---|")
    for name, formula in json.loads((options.folder / "formulas.json").read_text("utf-8")).items():
        population = pl.read_parquet(options.folder / f"{name}.parquet")
        for design in ("unclustered", "clustered") if "cluster" in population.columns else ("unclustered",):
            cells = study(population, formula, design == "clustered", options.repetitions)
            print(f"| {name} | {design} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
