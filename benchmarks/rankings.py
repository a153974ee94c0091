"""How often rank intervals cover, and how well the probabilities are calibrated.

    python benchmarks/rankings.py --methods eb hb [--repetitions 200] [--set mse=jackknife]
    python benchmarks/rankings.py --methods eb hb --folder FOLDER [--only NAME]

Without a folder, each repetition draws a population from the log-normal model: 100 areas of 100 to 300 households,
with samples of 3 to 30 in nine tenths of them. FOLDER is as for accuracy.py. Its populations are fixed, samples are
proportional within areas, and EB and HB use shift = "auto" and errors = "empirical". The line is 60% of the median.

Ranks: the coverage of the 95% rank intervals, and their mean width as a share of the areas. Differences: the coverage
of `Result.difference`, for random pairs. A gap is the observed share minus the mean probability, in a tenth of the
probabilities. The mean absolute gap over all cases is given, and then the largest of the ten with its binomial standard
error. In a fixed population the same few areas fill a tenth, so that error is too small. Wrong calls: the share of all
areas that are called clearly above or below the total, and lie on its other side.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

import saepipe

Draw = Callable[[np.random.Generator], tuple[pl.DataFrame, pl.DataFrame]]  # a population and a survey
AREAS = 100
PAIRS = 5


def under_the_model(seed: int) -> Draw:
    fixed = np.random.default_rng(seed)
    area = np.repeat(np.arange(AREAS), fixed.integers(100, 301, AREAS))
    x = fixed.normal(size=len(area)) + fixed.normal(0, 0.4, AREAS)[area]
    sizes = fixed.integers(3, 31, AREAS) * (np.arange(AREAS) % 10 > 0)

    def draw(rng: np.random.Generator) -> tuple[pl.DataFrame, pl.DataFrame]:
        y = np.exp(8 + 0.4 * x + rng.normal(0, 0.2, AREAS)[area] + rng.normal(0, 0.55, len(area)))
        population = pl.DataFrame({"area": area, "x": x, "y": y}).with_row_index("row")
        return population, sample(population, pl.Series(sizes[area]), rng)

    return draw


def from_file(path: Path) -> Draw:
    population = pl.read_parquet(path).with_row_index("row")
    fraction = min(0.1, max(3000, 20 * population["area"].n_unique()) / population.height)
    sizes = population.select((pl.len().over("area") * fraction).round().clip(2)).to_series()
    return lambda rng: (population, sample(population, sizes, rng))


def sample(population: pl.DataFrame, sizes: pl.Series, rng: np.random.Generator) -> pl.DataFrame:
    """`sizes` gives each row its area's sample size."""
    rows = population.with_columns(wanted=sizes, lot=rng.random(population.height))
    rows = rows.with_columns(weight=pl.len().over("area") / pl.col("wanted"))
    return rows.filter(pl.col("lot").rank().over("area") <= pl.col("wanted")).drop("wanted", "lot")


def truths(population: pl.DataFrame, line: float) -> pl.DataFrame:
    y = pl.col("y")
    values = {"mean": y.mean(), "fgt0": (y < line).mean(), "fgt1": (1 - y / line).clip(0).mean()}
    total = population.select(**values).unpivot(variable_name="indicator", value_name="total")
    areas = population.group_by(pl.col("area").cast(pl.String)).agg(**values, poor=(y < line).sum().cast(pl.Float64))
    truth = pl.col("truth")
    return (
        areas.unpivot(index="area", variable_name="indicator", value_name="truth")
        .join(total, on="indicator", how="left")
        .sort("area", "indicator")
        .with_columns(
            true_rank=truth.rank("random", descending=True, seed=1).over("indicator"),
            areas=pl.len().over("indicator"),
            above_total=truth > pl.col("total"),
        )
        .with_columns(top_fifth=pl.col("true_rank") <= (pl.col("areas") / 5).ceil())
    )


def study(draw: Draw, keywords: dict, options: argparse.Namespace) -> tuple[pl.DataFrame, pl.DataFrame]:
    rng, ranks, differences = np.random.default_rng(options.seed), [], []
    for repetition in range(options.repetitions):
        population, survey = draw(rng)
        line = 0.6 * population["y"].median() * (1 + 1e-4)
        keys = {"area": "area", "weight": "weight", "poverty_line": line, "seed": repetition, "workers": 1}
        keys |= {"methods": options.methods, "indicators": ["mean", "fgt0", "fgt1", "poor"], "draws": 400}
        result = saepipe.estimate(survey, population.drop("y"), **keys | keywords | dict(options.set))
        truth = truths(population, line)
        ranks.append(result.rankings.join(truth, on=["area", "indicator"]))
        for pair in rng.choice(truth["area"].unique(maintain_order=True), (PAIRS, 2), replace=False):
            first, second = (truth.filter(area=str(area)) for area in pair)
            real = first.select("indicator", truth=first["truth"] - second["truth"])
            differences.append(result.difference(*map(str, pair)).join(real, on="indicator"))
    return pl.concat(ranks), pl.concat(differences)


def gaps_of(rows: pl.DataFrame, event: str) -> str:
    chance = pl.col(f"p_{event}")
    tenths = (
        rows.drop_nulls(event)
        .group_by((10 * chance).floor().clip(0, 9).alias("tenth"))
        .agg(
            gap=pl.col(event).mean() - chance.mean(),
            error=(chance * (1 - chance)).sum().sqrt() / pl.len(),
            cases=pl.len(),
        )
    )
    if tenths.is_empty():
        return ""
    worst = tenths.sort(pl.col("gap").abs()).row(-1, named=True)
    return f"{np.average(tenths['gap'].abs(), weights=tenths['cases']):.3f}, {worst['gap']:+.3f} ({worst['error']:.3f})"


def lines(name: str, ranks: pl.DataFrame, differences: pl.DataFrame) -> Iterator[str]:
    for (method, indicator), rows in ranks.sort("method", maintain_order=True).group_by(
        "method", "indicator", maintain_order=True
    ):
        covered = rows["true_rank"].is_between(rows["rank_lower"], rows["rank_upper"]).mean()
        width = ((rows["rank_upper"] - rows["rank_lower"]) / rows["areas"]).mean()
        pairs = differences.filter(method=method, indicator=indicator)
        apart = pairs["truth"].is_between(pairs["lower"], pairs["upper"]).mean()
        gaps = " | ".join(gaps_of(rows, event) for event in ("above_total", "top_fifth"))
        wrong = ((rows["p_above_total"] - rows["above_total"].cast(float)).abs() >= 0.975).mean()
        calls = "" if wrong is None else f"{wrong:.3f}"
        yield f"| {name} | {method} | {indicator} | {covered:.3f} | {width:.2f} | {gaps} | {calls} | {apart:.3f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", nargs="+", required=True)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--repetitions", type=int, default=200)
    parser.add_argument("--set", action="append", default=[], type=lambda text: text.split("="), metavar="KEYWORD=TEXT")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", saepipe.QualityWarning)

    cases = {
        "model": (under_the_model(options.seed), {"formula": "y ~ x", "id": "row", "shift": 0, "errors": "normal"})
    }
    if options.folder:
        formulas = json.loads((options.folder / "formulas.json").read_text("utf-8"))
        keywords = {"replicates": 100}
        cases = {
            name: (from_file(options.folder / f"{name}.parquet"), {"formula": formulas[name], **keywords})
            for name in options.only or formulas
        }
    header = "Population|Method|Indicator|Ranks|Width|Gaps, above total|Gaps, top fifth|Wrong calls|Differences"
    print(f"| {header.replace('|', ' | ')} |\n{'|---' * 9}|")
    for name, (draw, keywords) in cases.items():
        print(*lines(name, *study(draw, keywords, options)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
