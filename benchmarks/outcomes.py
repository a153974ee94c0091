"""A binary outcome beside `lme4::glmer`, and the outcomes' cost beside an income's.

    python benchmarks/outcomes.py glmer [--repetitions 20] [--population FILE --formula "y ~ x" --area area]
    python benchmarks/outcomes.py speed FOLDER

`glmer` needs R with lme4. It samples a tenth of each area of a population, by default the Mexican demo's census, and
gives both programs the same samples. glmer's prediction is the plug-in: the areas' means of the fitted probabilities.
`speed` takes a folder that `workload.py` wrote, and runs `composite` in whole processes. Unix only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from workload import COVARIATES, LINE

import saepipe

MEXICO = Path(__file__).parents[1] / "data" / "mexico-census.parquet"
GLMER = """
suppressMessages(library(lme4))
given <- commandArgs(TRUE)
people <- read.csv("people.csv", colClasses = setNames("character", given[2]))
model <- as.formula(paste0(gsub("C\\\\(", "factor(", given[1]), " + (1 | ", given[2], ")"))
start <- proc.time()[["user.self"]]
means <- sapply(grep("^sample", names(people), value = TRUE), function(taken) {
  fit <- suppressMessages(suppressWarnings(glmer(model, people[people[[taken]] == 1, ], binomial)))
  tapply(predict(fit, people, type = "response", allow.new.levels = TRUE), people[[given[2]]], mean)
})
write.csv(data.frame(area = rownames(means), means), "means.csv", row.names = FALSE)
cat(proc.time()[["user.self"]] - start)
"""


def glmer(people: pl.DataFrame, formula: str, area: str, repetitions: int) -> None:
    response = formula.split("~")[0].strip()
    truth = people.group_by(area=pl.col(area)).agg(truth=pl.mean(response))
    places = (pl.int_range(pl.len()).shuffle(seed).over(area) for seed in range(repetitions))
    taken = {f"sample{seed}": (one < pl.len().over(area) / 10).cast(int) for seed, one in enumerate(places)}
    people, errors, covered, seconds = people.with_columns(**taken), [], [], []
    for name in taken:
        start, keys = time.process_time(), {"formula": formula, "area": area, "methods": "composite", "workers": 1}
        result = saepipe.estimate(people.filter(**{name: 1}), people, outcome="binary", publish={"gates": []}, **keys)
        seconds.append(time.process_time() - start)
        rows = truth.join(result.estimates.filter(level="area"), on="area", maintain_order="left")
        errors.append(rows["estimate"] - rows["truth"])
        covered.append(rows.select(pl.col("truth").is_between("lower", "upper").mean()).item())
    with tempfile.TemporaryDirectory() as folder:
        people.write_csv(Path(folder, "people.csv"))
        Path(folder, "glmer.R").write_text(GLMER)
        theirs = float(subprocess.check_output(["Rscript", "glmer.R", formula, area], cwd=folder)) / repetitions
        means = pl.read_csv(Path(folder, "means.csv"), schema_overrides={"area": pl.String})
    plug_in = truth.join(means, on="area", maintain_order="left").select(pl.col(list(taken)) - pl.col("truth"))
    squares = (np.mean(np.square(one), axis=0) for one in (np.array(errors), plug_in.to_numpy().T))
    rmse = [f"{np.sqrt(one).mean():.4f} (pooled {np.sqrt(one.mean()):.4f})" for one in squares]
    print(f"composite: RMSE {rmse[0]}, coverage {np.mean(covered):.3f}, {np.median(seconds):.2f} CPU s a sample")
    print(f"glmer:     RMSE {rmse[1]}, no intervals,   {theirs:.2f} CPU s a sample")


def speed(folder: Path) -> None:
    """The ten deprivations follow the income, and the census measures none of them."""
    survey, rng = pl.read_parquet(folder / "survey.parquet"), np.random.default_rng(0)
    names = [f"d{number}" for number in range(10)]
    noisy = (survey["income"] * rng.lognormal(0, 0.7, survey.height) < LINE for _ in names)
    survey.with_columns(**dict(zip(names, noisy, strict=True))).write_parquet(folder / "answers.parquet")
    terms, weights = " + ".join(COVARIATES), ", ".join(f"{name} = 1" for name in names)
    start = '[survey]\npath = "answers.parquet"\n[census]\npath = "census"\n[estimate]\nmethods = "composite"\n'
    for title, rest in {
        "income": f'poverty_line = {LINE}\n[model]\nformula = "income ~ {terms}"',
        "binary": f'[model]\noutcome = "binary"\nformula = "d0 ~ {terms}"',
        "ten deprivations": f'[deprivations]\nweights = {{ {weights} }}\ncutoff = 0.3\n[model]\nformula = "~ {terms}"',
    }.items():
        (config := folder / "outcome.toml").write_text(f'{start}{rest}\narea = "area"\n')
        process = subprocess.Popen([sys.executable, "-m", "saepipe", "run", config, "-q"], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        print(f"{title:18}{usage.ru_utime + usage.ru_stime:5.1f} CPU s {usage.ru_maxrss / 1024:6.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["glmer", "speed"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--population", type=Path, default=MEXICO)
    parser.add_argument("--formula", default="water ~ C(town) + log(size) + renter + car + washer + fridge")
    parser.add_argument("--area", default="municipality")
    parser.add_argument("--repetitions", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("ignore", saepipe.QualityWarning)
    if args.study == "speed":
        speed(args.folder)
    else:
        glmer(pl.read_parquet(args.population), args.formula, args.area, args.repetitions)


if __name__ == "__main__":
    main()
