"""Write the standard benchmark workload: a census, a survey drawn from it, the true area values.

    python benchmarks/workload.py OUT --households 2500000 [--areas 1000] [--survey 20000] [--seed 1]

Needs numpy and polars. The census is a folder of Parquet files whose rows are in no area order.
Incomes follow the nested-error log-normal model (sigma^2 = 0.30, tau^2 = 0.04) in 16 covariates,
four of them continuous, so almost no two households share a covariate pattern. The survey
reaches 70% of the areas. `run.toml` is the saepipe configuration for these files. The columns
`members`, `village`, `province`, `urban` and `tenure` serve the options' benchmarks and do not affect incomes.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

SIGMA2, TAU2, LINE = 0.30, 0.04, 6000.0
CONTINUOUS, BINARY = 4, 12
ROWS_PER_FILE = 1_000_000
COVARIATES = [f"x{j}" for j in range(1, CONTINUOUS + BINARY + 1)]
CONFIG = f"""seed = 1

[survey]
path = "survey.parquet"

[census]
path = "census"

[model]
formula = "income ~ {" + ".join(COVARIATES)}"
area = "area"
shift = 0
errors = "normal"

[estimate]
methods = ["eb", "hb"]
indicators = ["mean", "fgt0", "fgt1", "fgt2"]
poverty_line = {LINE}
replicates = 200
draws = 1000
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--households", type=int, default=2_500_000)
    parser.add_argument("--areas", type=int, default=1000)
    parser.add_argument("--survey", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--largest", type=float, help="the share of all households in one area")
    args = parser.parse_args()

    rng = np.random.default_rng(args.seed)
    options_rng = np.random.default_rng([args.seed, 1])
    share = rng.lognormal(0, 0.8, args.areas)
    if args.largest:
        share[0] = args.largest / (1 - args.largest) * share[1:].sum()
    share /= share.sum()
    effect = rng.normal(0, np.sqrt(TAU2), args.areas)
    wealth = rng.normal(0, 0.4, args.areas)
    surveyed = rng.random(args.areas) < 0.7
    rate = args.survey / (args.households * share[surveyed].sum())
    beta = np.r_[np.linspace(0.25, -0.10, CONTINUOUS), np.linspace(0.30, -0.25, BINARY)]
    prevalence = np.linspace(0.1, 0.7, BINARY)

    (args.out / "census").mkdir(parents=True, exist_ok=True)
    samples, totals = [], []
    for start in range(0, args.households, ROWS_PER_FILE):
        rows = min(ROWS_PER_FILE, args.households - start)
        area = rng.choice(args.areas, rows, p=share)
        x = np.c_[
            np.round(rng.normal(size=(rows, CONTINUOUS)) + wealth[area, None], 3),
            rng.random((rows, BINARY)) < prevalence,
        ]
        income = np.exp(9 + x @ beta + effect[area] + rng.normal(0, np.sqrt(SIGMA2), rows))
        part = pl.DataFrame(
            {"id": np.arange(start, start + rows), "area": (area + 1).astype(np.int32)}
            | {n: x[:, j] if j < CONTINUOUS else x[:, j].astype(np.int8) for j, n in enumerate(COVARIATES)}
        )
        part = part.with_columns(
            members=options_rng.integers(1, 8, rows, dtype=np.int8),
            village=options_rng.integers(20, size=rows, dtype=np.int8),
            province=pl.col("area") // 40,
            urban=pl.col("x10"),
            tenure=options_rng.integers(3, size=rows, dtype=np.int8),
        )
        part.write_parquet(args.out / "census" / f"part-{start // ROWS_PER_FILE:04d}.parquet")
        part = part.with_columns(income=income)
        samples.append(part.filter(surveyed[area] & (rng.random(rows) < rate)))
        gap = (1 - pl.col("income") / LINE).clip(lower_bound=0)
        totals.append(
            part.group_by("area").agg(
                n=pl.len(), mean=pl.col("income").sum(), fgt0=(gap > 0).sum(), fgt1=gap.sum(), fgt2=(gap**2).sum()
            )
        )

    pl.concat(samples).write_parquet(args.out / "survey.parquet")
    truth = pl.concat(totals).group_by("area").sum().sort("area")
    truth.with_columns(pl.col("mean", "fgt0", "fgt1", "fgt2") / pl.col("n")).write_csv(args.out / "truth.csv")
    (args.out / "run.toml").write_text(CONFIG)


if __name__ == "__main__":
    main()
