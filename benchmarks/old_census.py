"""`composite` with an old census, on known populations whose censuses are aged in several ways.

    python benchmarks/old_census.py FOLDER [--only NAME ...] [--ways growth boom ...] [--repetitions 10]

FOLDER is as for accuracy.py. The samples are clustered, and every method gets today's population of each area. The line
is 60% of the median. A cell has the mean over mean, fgt0, fgt1 and fgt2, and the worst in brackets. The bias is the
areas' mean error over their mean truth, after subtracting the samples' own national error. RMSEs and widths are means
over areas.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import saepipe

INDICATORS = ["mean", "fgt0", "fgt1", "fgt2"]
LEVELS = ("area", "region", "total")
RUNS = {"corrected": ("composite", "auto"), "as it is": ("composite", False), "fh": ("fh", "auto")}


def uneven(people: pl.DataFrame, rng: np.random.Generator, mean: float) -> np.ndarray:
    """For each row, a share that differs between areas and between regions."""
    area, region = (people[name].rank("dense").to_numpy() - 1 for name in ("area", "region"))
    logs = 0.4 * rng.normal(size=area.max() + 1)[area] + 0.3 * rng.normal(size=region.max() + 1)[region]
    return np.minimum(mean * np.exp(logs - 0.125), 1)


def amenities(people: pl.DataFrame, rng: np.random.Generator, share: float = 0.2) -> pl.DataFrame:
    """In each column of 0 and 1, some rows get the value that goes with lower incomes."""
    rank, changed = people["y"].rank().to_numpy(), {}
    for column in people.select(pl.selectors.numeric()):
        if column.n_unique() == 2:
            worse = float(np.corrcoef(column, rank)[0, 1] < 0)
            is_changed = rng.random(len(rank)) < uneven(people, rng, share) * (0.3 if worse else 1)
            changed[column.name] = np.where(is_changed, worse, column)
    return people.with_columns(**changed)


def poorer(people: pl.DataFrame, rng: np.random.Generator, share: np.ndarray) -> pl.DataFrame:
    """A `share` of the rows are compared with another of their area, and replaced by it if it is poorer."""
    rows, y = people.with_row_index().with_columns(luck=rng.random(people.height)), people["y"].to_numpy()
    other = rows.select(pl.col("index").sort_by("luck").over("area"))["index"].to_numpy()
    return people[np.where((y[other] < y) & (rng.random(len(y)) < share), other, np.arange(len(y)))]


def migration(people: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Urban, small and young households were rarer."""
    score = pl.col("urban") - pl.col("size").log() / 2 - pl.col("age") / 50
    rows = people.with_columns(odds=(-score * uneven(people, rng, 0.5)).exp(), luck=rng.random(people.height))
    return rows.filter(pl.col("luck") * pl.col("odds").max().over("area") < pl.col("odds")).select(people.columns)


def boom(people: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """One area in ten was much poorer, and the others have not changed."""
    area = people["area"].rank("dense").to_numpy() - 1
    share = (rng.random(area.max() + 1) < 0.1)[area]
    return poorer(poorer(people, rng, share), rng, share)


def catching_up(people: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """The poorer an area is, the more it has grown."""
    rank = people.select(pl.col("y").median().over("area").rank())["y"].to_numpy() / people.height
    return poorer(people, rng, 1 - rank)


def definition(people: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """The census counted absent members, and more often in larger households."""
    return people.with_columns(pl.col("size") + rng.poisson(0.15 * people["size"].to_numpy()))


WAYS = {
    "amenities": amenities,
    "slight": lambda people, rng: amenities(people, rng, 0.2 / 3),
    "growth": lambda people, rng: poorer(people, rng, uneven(people, rng, 0.5)),
    "migration": migration,
    "boom": boom,
    "catching-up": catching_up,
    "definition": definition,
}


def values(rows: pl.DataFrame, line: float, level: str) -> pl.DataFrame:
    gap = (1 - pl.col("y") / line).clip(0)
    terms = dict(zip(INDICATORS, [pl.col("y"), (pl.col("y") < line).cast(float), gap, gap**2], strict=True))
    groups = rows.group_by(area=pl.lit(level) if level == "total" else pl.col(level))
    means = groups.agg(**{name: term.mean() for name, term in terms.items()})
    return means.unpivot(index="area", variable_name="indicator", value_name="truth").with_columns(level=pl.lit(level))


def repetition(people: pl.DataFrame, formula: str, way: str, seed: int) -> pl.DataFrame:
    """Each has its own census and its own sample."""
    rng, line = np.random.default_rng(seed), 0.6 * people["y"].median() * 1.00013
    stage = min(0.1, max(3000, 20 * people["area"].n_unique()) / people.height) ** 0.5
    cluster = people["cluster"].rank("dense").to_numpy()
    survey = people.filter((rng.random(cluster.max() + 1) < stage)[cluster] & (rng.random(people.height) < stage))
    keys = {"formula": formula, "area": "area", "levels": "region", "psu": ["area", "cluster"], "poverty_line": line}
    keys |= {"areas": people.group_by("area").len("people"), "population": "people", "publish": {"gates": []}}
    census, found = WAYS[way](people, rng).drop("y"), []
    for run, (method, drift) in RUNS.items():
        result = saepipe.estimate(
            survey, census, methods=method, composite={"census_drift": drift}, draws=300, seed=seed, **keys
        )
        found.append(
            result.estimates.select("level", "area", "indicator", "estimate", "lower", "upper", run=pl.lit(run))
        )
    truth = pl.concat(values(people, line, level) for level in LEVELS)
    direct = values(survey, line, "total").join(truth, on=["level", "indicator"])
    luck = direct.select("indicator", luck=pl.col("truth") - pl.col("truth_right"))
    return pl.concat(found).join(truth, on=["level", "area", "indicator"]).join(luck, on="indicator")


def scores(rows: pl.DataFrame) -> pl.DataFrame:
    """By run and indicator."""
    c, by = pl.col, ["run", "indicator"]
    groups = rows.group_by(*by, "level", "area").agg(
        c("truth").mean(),
        bias=(c("estimate") - c("truth") - c("luck")).mean(),
        rmse=((c("estimate") - c("truth")) ** 2).mean().sqrt(),
        width=(c("upper") - c("lower")).mean(),
        covered=c("truth").is_between(c("lower") - 1e-9, c("upper") + 1e-9).mean(),
    )
    of_areas = [c(name).filter(level="area").mean() for name in ("truth", "bias", "rmse", "width")]
    found = groups.group_by(by).agg(*of_areas, **{one: c("covered").filter(level=one).mean() for one in LEVELS})
    over_fh = [c(name) / c(name).filter(run="fh").first().over("indicator") for name in ("rmse", "width")]
    return found.with_columns(*over_fh, bias=100 * (c("bias") / c("truth")).abs())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=["pakistan", "chile"])
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=list(WAYS))
    parser.add_argument("--repetitions", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    formulas = json.loads((options.folder / "formulas.json").read_text())
    print("| Census | Run | Bias, % | RMSE over fh's | Width over fh's | Areas covered | Regions | Total |")
    for name in options.only:
        people = pl.read_parquet(options.folder / f"{name}.parquet")
        for way in options.ways:
            found = scores(
                pl.concat(repetition(people, formulas[name], way, one) for one in range(options.repetitions))
            )
            for run in RUNS:
                own = found.filter(run=run)
                cells = [f"{own[one].mean():.2f} ({own[one].max():.2f})" for one in ("bias", "rmse", "width")]
                cells += [f"{own[one].mean():.2f} ({own[one].min():.2f})" for one in LEVELS]
                print(f"| {name}, {way} | {run} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
