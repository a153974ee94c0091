"""Are the MSEs and intervals honest when the model is true? Populations are drawn from it, for each option.

    python benchmarks/calibration.py [NAME ...] [--repetitions 400]

Each has 60 areas of 50 to 150 households in 6 regions; 50 areas have 15 sampled households each. The table
gives the range, over the indicators, of the mean estimated MSE over the true one, and of the coverage.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.worlds import World, run, settings, true_values

CASES = {
    "linked": {},
    "unlinked": {},
    "weighted": {"model": {"weighted": True}, "methods": ["eb"]},
    "jackknife": {"mse": "jackknife", "methods": ["eb"], "indicators": ["mean", "fgt0"]},
    "two-fold": {"model": {"subarea": "sub"}},
    "census-weight": {},
    "ranked": {"indicators": ["gini", "median", "q10", "qsr"], "replicates": 60, "draws": 200},
    "benchmarked": {"benchmark": "region", "levels": ["region", "urban"]},
    "box-cox": {"model": {"transform": "box-cox"}},
    "both-cures": {"model": {"shift": "auto", "errors": "empirical"}},
    "weighted-hb": {"model": {"weighted": True}, "methods": ["hb"]},
    "local-and-area-means": {"model": {"errors": "local", "area_means": True}, "replicates": 100},
}


def repetition(name: str, seed: int) -> pl.DataFrame:
    threadpool_limits(1)
    world, rng = World.make(np.random.default_rng(0), areas=60, rows=100), np.random.default_rng([1, seed])
    world.labels["region"] = world.labels["area"] % 6
    two_fold = name == "two-fold"
    chosen = settings(seed, **{"methods": ["eb", "hb"], "replicates": 200, "draws": 400, **CASES[name]})
    y, rows = world.incomes(rng, tau2_subarea=0.03 * two_fold), world.choose(rng, 15, unsampled=10)
    truth = true_values(y, None, world.population(), chosen)

    weight = np.bincount(world.labels["area"])[world.labels["area"][rows]] * rng.uniform(0.5, 1.5, len(rows))
    if name == "unlinked":  # the survey's households share the census's area effects, but have errors of their own
        area_effects = np.random.default_rng([1, seed]).normal(0, 0.05**0.5, 60)[world.labels["area"]]
        y = world.incomes(rng, tau2=0) * np.exp(area_effects)
    if name == "census-weight":  # the surveyed households, and a quarter of the others
        is_surveyed = np.isin(np.arange(len(y)), rows)
        kept = np.flatnonzero(is_surveyed | (rng.random(len(y)) < 0.25))
        world, y, rows = world.part(kept), y[kept], np.searchsorted(kept, rows)
        population = world.population(weight=np.where(is_surveyed[kept], 1.0, 4.0))
    else:
        population = world.population(two_fold=two_fold)
    table = run(world.sample(y, rows, name != "unlinked", two_fold, weight), population, chosen).estimates
    return table.join(truth, on=["level", "area", "indicator"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--repetitions", type=int, default=400)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print(
        "| Option | Method | Areas: MSE ratio | Coverage | Larger groups: MSE ratio | Coverage |\n" + "|---" * 6 + "|"
    )
    with ProcessPoolExecutor(options.workers, mp_context=get_context("spawn")) as pool:
        for name in options.names:
            rows = pl.concat(pool.map(partial(repetition, name), range(options.repetitions), chunksize=10))
            if name == "benchmarked":
                rows = rows.filter(pl.col("method").str.ends_with("benchmarked"))
            scores = rows.group_by("method", "indicator", is_area=pl.col("level") == "area").agg(
                ratio=pl.col("mse").mean() / ((pl.col("estimate") - pl.col("truth")) ** 2).mean(),
                coverage=pl.col("truth").is_between(pl.col("lower"), pl.col("upper")).mean(),
            )
            for method in scores["method"].unique().sort():
                columns = [
                    scores.filter(method=method, is_area=is_area)[score]
                    for is_area in (True, False)
                    for score in ("ratio", "coverage")
                ]
                spans = [
                    f"{values.min():.{2 + place % 2}f} to {values.max():.{2 + place % 2}f}"
                    for place, values in enumerate(columns)
                ]
                print(f"| {name} | {method} | {' | '.join(spans)} |", flush=True)


if __name__ == "__main__":
    main()
