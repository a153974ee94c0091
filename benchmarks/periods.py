"""How good the changes between periods are, and how honest their intervals.

    python benchmarks/periods.py [--methods direct eb hb composite fh] [--repetitions 40] [--only panel still]

Each repetition draws five periods of a population of 80 areas in 8 regions. An area has 300 to 900 households in
clusters of 20, and a sample of 10 to 60; a tenth of the areas are missed in each period. On the log scale, errors have
a standard deviation of 0.55 and lasting area effects one of 0.22. Real change is a national trend of 0.03 a period,
and an AR(1) for each area with a standard deviation of 0.08 and a correlation of 0.6. The line is 1,800.

"fresh" draws new simple random samples. "clustered" draws new clusters of five, which have effects of their own.
"panel" keeps its clusters and households, whose errors have a correlation of 0.6. "lively" has twice the real
change, and in "brief" it has no autocorrelation. "still" and "still panel" have no real change in the model, although
the households' errors are new.
"published" gives fh only the rates of the "fresh" samples, with their standard errors and sizes, and a table of areas.

Coverage is of the 95% intervals, in the areas, and in the regions and the total. The RMSE is set against that of the
differences between separate runs. "Changed" is the share of areas whose interval excludes zero.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

import saepipe

AREAS, REGIONS, PERIODS, CLUSTER, TAKEN, LINE = 80, 8, 5, 20, 5, 1800.0
KEY = ["level", "area", "indicator"]


@dataclass(frozen=True)
class Case:
    change: float = 1.0
    autocorrelation: float = 0.6
    is_clustered: bool = False
    is_panel: bool = False
    is_published: bool = False


CASES = {
    "fresh": Case(),
    "clustered": Case(is_clustered=True),
    "panel": Case(is_clustered=True, is_panel=True),
    "lively": Case(change=2),
    "brief": Case(autocorrelation=0),
    "published": Case(is_published=True),
    "still": Case(change=0),
    "still panel": Case(change=0, is_clustered=True, is_panel=True),
}


def populations(case: Case, rng: np.random.Generator) -> Iterator[pl.DataFrame]:
    area = np.repeat(np.arange(AREAS), CLUSTER * rng.integers(15, 46, AREAS))
    row = np.arange(len(area))
    x = rng.normal(size=len(row)) + rng.normal(0, 0.4, AREAS)[area]
    census = pl.DataFrame({"area": area, "region": area % REGIONS, "psu": row // CLUSTER, "id": row, "x": x})
    lasting = 8 + 0.4 * x + rng.normal(0, 0.2, AREAS)[area] + rng.normal(0, 0.1, REGIONS)[area % REGIONS]
    lasting += case.is_clustered * rng.normal(0, 0.15, len(row))[row // CLUSTER]
    kept, own, passing = 0.6 * case.is_panel, rng.normal(size=len(row)), rng.normal(size=AREAS)
    for period in range(PERIODS):
        passing = case.autocorrelation * passing + np.sqrt(1 - case.autocorrelation**2) * rng.normal(size=AREAS)
        errors = 0.55 * (np.sqrt(kept) * own + np.sqrt(1 - kept) * rng.normal(size=len(row)))
        y = np.exp(lasting + case.change * (0.03 * period + 0.08 * passing[area]) + errors)
        yield census.with_columns(y=y, period=pl.lit(str(period + 1)))


def sampled(case: Case, census: pl.DataFrame, sizes: np.ndarray, rng: np.random.Generator) -> pl.DataFrame:
    """The rows' ids and weights."""
    census = census.with_columns(wanted=sizes[census["area"]], lot=rng.random(census.height))
    wanted, lot = pl.col("wanted"), pl.col("lot")
    is_drawn = lot.rank().over("area") <= wanted
    if case.is_clustered:
        census = census.with_columns(first=lot.first().over("psu"))
        is_drawn = (pl.col("first").rank("dense").over("area") <= wanted // TAKEN) & (pl.col("id") % CLUSTER < TAKEN)
    return census.select("id", weight=pl.len().over("area") / wanted, drawn=is_drawn).filter("drawn").drop("drawn")


def truths(population: pl.DataFrame) -> pl.DataFrame:
    values = {"mean": pl.col("y").mean(), "fgt0": (pl.col("y") < LINE).mean()}
    places = {"area": pl.col("area"), "region": pl.col("region"), "total": pl.lit("total")}
    parts = (
        population.with_columns(level=pl.lit(level), area=place.cast(str))
        .group_by("level", "area", "period")
        .agg(**values)
        for level, place in places.items()
    )
    return pl.concat(parts).unpivot(index=["level", "area", "period"], variable_name="indicator", value_name="value")


def with_difference(rows: pl.DataFrame, values: pl.DataFrame, key: list[str], name: str) -> pl.DataFrame:
    for end in ("from", "to"):
        own = values.select(*key, pl.col("period").alias(end), pl.col("value").alias(f"at_{end}"))
        rows = rows.join(own, on=[*key, end], how="left")
    return rows.with_columns((pl.col("at_to") - pl.col("at_from")).alias(name)).drop("at_to", "at_from")


def from_published(survey: pl.DataFrame, census: pl.DataFrame, seed: int) -> saepipe.Result:
    is_poor = pl.col("y") < LINE
    rates = survey.group_by("period", "area", maintain_order=True).agg(
        rate=is_poor.mean(), se=is_poor.cast(float).std() / pl.len().sqrt(), n=pl.len()
    )
    areas = census.group_by("area", "region", maintain_order=True).agg(x=pl.col("x").mean(), people=pl.len())
    direct = {"path": rates, "indicator": "fgt0", "estimate": "rate", "se": "se", "n": "n"}
    keys = {"area": "area", "levels": "region", "period": "period", "draws": 400, "seed": seed, "workers": 1}
    return saepipe.estimate(None, direct=direct, areas={"path": areas, "population": "people"}, methods="fh", **keys)


def repetition(case: Case, methods: list[str], seed: int) -> pl.DataFrame:
    rng, surveys = np.random.default_rng(seed), []
    drawn, sizes = list(populations(case, rng)), TAKEN * rng.integers(2, 13, AREAS)
    census = drawn[0].drop("y", "period")
    rows = sampled(case, census, sizes, rng)
    for population in drawn:
        rows = rows if case.is_panel else sampled(case, census, sizes, rng)
        missed = rng.choice(AREAS, AREAS // 10, replace=False).tolist()
        surveys.append(population.join(rows, on="id", maintain_order="left").filter(~pl.col("area").is_in(missed)))
    keys = {"formula": "y ~ x", "area": "area", "levels": "region", "weight": "weight", "period": "period"}
    keys |= {"psu": "psu" if case.is_clustered else None, "poverty_line": LINE, "indicators": ["mean", "fgt0"]}
    keys |= {"shift": 0, "errors": "normal", "weighted": False}
    keys |= {"replicates": 100, "draws": 400, "seed": seed, "workers": 1}

    def estimate(survey: pl.DataFrame, methods: list[str]) -> saepipe.Result:
        if case.is_published:
            return from_published(survey, census, seed)
        return saepipe.estimate(survey, census, methods=methods, **keys)

    result = estimate(pl.concat(surveys), methods)
    apart = result.estimates.clear()
    if case.change and (joint := [name for name in methods if name in ("composite", "fh")]):
        apart = pl.concat(estimate(one, joint).estimates for one in surveys)
    changes = with_difference(result.changes, truths(pl.concat(drawn)), KEY, "truth")
    return with_difference(changes, apart.rename({"estimate": "value"}), [*KEY, "method"], "apart")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", nargs="+", default=["direct", "eb", "hb", "composite", "fh"])
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--repetitions", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", saepipe.QualityWarning)

    truth, is_area = pl.col("truth"), pl.col("level") == "area"
    covered, squares = truth.is_between("lower", "upper"), (pl.col("change") - truth) ** 2
    figures = {
        "Coverage": covered.filter(is_area).mean(),
        "Regions": covered.filter(level="region").mean(),
        "Total": covered.filter(level="total").mean(),
        "MSE over true": pl.col("mse").filter(is_area).mean() / squares.filter(is_area).mean(),
        "RMSE over separate": (
            squares.filter(is_area).mean() / ((pl.col("apart") - truth) ** 2).filter(is_area).mean()
        ).sqrt(),
        "Changed": ((pl.col("lower") > 0) | (pl.col("upper") < 0)).filter(is_area).mean(),
    }
    print(f"| Case | Method | Indicator | {' | '.join(figures)} |\n" + "|---" * (3 + len(figures)) + "|")
    for name in (name for name in options.only if "fh" in options.methods or not CASES[name].is_published):
        seeds = range(1000 * options.seed, 1000 * options.seed + options.repetitions)
        rows = pl.concat(repetition(CASES[name], options.methods, seed) for seed in seeds)
        for row in rows.group_by("method", "indicator").agg(**figures).sort("method", "indicator").iter_rows():
            cells = ("" if value is None else f"{value:.3f}" for value in row[2:])
            print(f"| {name} | {row[0]} | {row[1]} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
