"""What the rounding of shared files costs, and how well it hides the income of an area's only sampled household.

    python benchmarks/rounding.py [--folder FOLDER] [--repetitions 3]

FOLDER is as for accuracy.py. Without it, the population is that of rankings.py. The cost is the areas' RMSE with
rounded estimates over that with exact ones. Then a reader solves EB's rounded mean for the one income behind it.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from rankings import Draw, from_file, under_the_model

import saepipe
from saepipe.estimates.sharing import shared

KEYS = {"area": "area", "draws": 200, "replicates": 30, "workers": 1, "publish": {"gates": []}}


def cost(draw: Draw, formula: str, repetitions: int) -> pl.DataFrame:
    parts = []
    for seed in range(repetitions):
        population, survey = draw(np.random.default_rng(seed))
        line = 0.6 * population["y"].median()
        gap = (1 - pl.col("y") / line).clip(0)
        values = {"mean": pl.col("y"), "fgt0": gap > 0, "fgt1": gap, "fgt2": gap**2}
        truth = population.group_by(pl.col("area").cast(pl.String)).agg(**{k: v.mean() for k, v in values.items()})
        keys = KEYS | {"formula": formula, "weight": "weight", "poverty_line": line}
        result = saepipe.estimate(survey, population.drop("y"), methods=["direct", "composite", "eb", "fh"], **keys)
        rows = result.estimates.with_columns(rounded=shared(result).estimates["estimate"]).filter(level="area")
        parts.append(rows.join(truth.unpivot(index="area", variable_name="indicator"), on=["area", "indicator"]))
    exact, rounded = (((pl.col(name) - pl.col("value")) ** 2).mean().sqrt() for name in ("estimate", "rounded"))
    rows = pl.concat(parts).drop_nulls("rounded").group_by("method", "indicator", maintain_order=True)
    return rows.agg(ratio=rounded / exact).pivot("indicator", index="method")


def lone_incomes(seed: int) -> np.ndarray:
    """The log of the solved income over the true one, in ten areas. Log incomes have a spread of 0.5 within areas."""
    rng, area = np.random.default_rng(seed), np.repeat(np.arange(50), 200)
    people = pl.DataFrame({"area": area, "y": np.exp(rng.normal(7, 0.3, 50)[area] + rng.normal(0, 0.5, len(area)))})
    survey = people.filter(pl.int_range(pl.len()).over("area") < pl.when(pl.col("area") < 10).then(1).otherwise(25))
    model = {"formula": "y ~ 1", "methods": "eb", "indicators": "mean", "shift": 0, "errors": "normal"}
    run = shared(saepipe.estimate(survey, people.drop("y"), **model, **KEYS))
    fit, means = run.model["eb"], run.estimates["estimate"].to_numpy()[:10]
    centre, gamma = fit["coefficients"]["Intercept"], fit["tau2"] / (fit["tau2"] + fit["sigma2"])
    solved = centre + (np.log(means) - centre - (fit["sigma2"] + fit["tau2"] * (1 - gamma)) / 2) / gamma
    return solved - np.log(survey["y"].to_numpy()[:10])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--repetitions", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", saepipe.QualityWarning)
    formulas = json.loads((options.folder / "formulas.json").read_text()) if options.folder else {"model": "y ~ x"}
    for name, formula in formulas.items():
        draw = from_file(options.folder / f"{name}.parquet") if options.folder else under_the_model(0)
        with pl.Config(float_precision=3):
            print(name, cost(draw, formula, options.repetitions))
    errors = np.abs(np.concatenate([lone_incomes(seed) for seed in range(20)]))
    print(f"A lone income: median error {np.expm1(np.median(errors)):.0%}, within 3% for {np.mean(errors < 0.03):.0%}")


if __name__ == "__main__":
    main()
