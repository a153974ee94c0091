"""How often the default gates stop clean samples of real populations, and how often they find planted faults.

    python benchmarks/gates.py FOLDER [--samples 20] [--rows 500] [--faults]

FOLDER and its subfolders hold a NAME.parquet for each population, and formulas.json, as for accuracy.py. A population
without `y` gets the share of its `d_` columns, or whether its `status` is "employed". One with a `period` is sampled in
its last period, with that period and then the first as its census. Only what `validate` does is run, and no model.
"""

import argparse
import json
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe import diagnostics, tables
from saepipe.census.profile import census_profile
from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.errors import InputError
from saepipe.execution.executor import InlineExecutor
from saepipe.tables.formula.parsing import parse_formula

DESIGNS = ("stratified", "clustered", "informative")
Fault = Callable[[pl.DataFrame, pl.DataFrame], tuple[pl.DataFrame, pl.DataFrame]]


def populations(folder: Path) -> Iterator[tuple[str, pl.DataFrame, pl.DataFrame, str]]:
    """A name, the population, its census and the formula."""
    for listing in sorted(folder.rglob("formulas.json")):
        for name, formula in json.loads(listing.read_text()).items():
            path = listing.with_name(f"{name}.parquet")
            rows, formula = pl.read_parquet(path), "y ~" + formula.split("~")[1]
            name = path.relative_to(folder).with_suffix("").as_posix()
            if "y" not in rows:
                is_employed = (pl.col("status") == "employed").cast(float)
                rows = rows.with_columns(y=is_employed if "status" in rows else pl.mean_horizontal("^d_.*$"))
            if "period" in rows:
                first, rows = (rows.filter(period=end) for end in (rows["period"].min(), rows["period"].max()))
                yield f"{name}, old census", rows, first.drop("y"), formula
            yield name, rows, rows.drop("y"), formula


def draw(rows: pl.DataFrame, design: str, rng: np.random.Generator, size: int | None = None) -> pl.DataFrame:
    fraction = min(0.1, (size or max(3000, 20 * rows["area"].n_unique())) / rows.height)
    sizes = rows.select(pl.len().over("area")).to_series().to_numpy()
    chance = np.full(rows.height, fraction) if design == "clustered" else np.maximum(fraction, 2 / sizes)
    if design == "informative":
        chance *= 1.4 - 0.8 * rows["y"].rank().to_numpy() / rows.height
    is_drawn = rng.random(rows.height) < (np.sqrt(chance) if design == "clustered" else chance)
    if design == "clustered":
        cluster = rows["cluster"].rank("dense").to_numpy()
        is_drawn &= (rng.random(cluster.max() + 1) < np.sqrt(fraction))[cluster]
    return rows.with_columns(weight=1 / chance).filter(is_drawn)


def findings(survey: pl.DataFrame, census: pl.DataFrame, formula: str, line: float | None, design: str) -> set[Any]:
    keys = {
        "survey": {"path": "survey", "weight": "weight", "psu": ["area", "cluster"] if design == "clustered" else []},
        "census": {"path": "census"},
        "model": {"formula": formula, "area": "area"},
        "estimate": {"methods": ["direct", "composite"], "levels": "region", "indicators": "mean"},
    }
    if line:
        keys["estimate"] |= {"indicators": ["fgt0", "poor"], "poverty_line": line}
    config = parse(Config, keys)
    try:
        inputs = tables.prepare(config, None, {"survey": survey, "census": census})
    except InputError:
        return {"refused"}
    executor = InlineExecutor()
    census = census_profile(inputs.census, executor) if inputs.census else None
    return {notice.code.value for notice in diagnostics.review(inputs, config, census, executor) if notice.code.stops}


def faults(census: pl.DataFrame, formula: str) -> Iterator[tuple[str, Fault]]:
    """Each is planted in every column that can have it."""
    parsed = parse_formula(formula)
    for name in dict.fromkeys(parsed.columns("bare")):
        column = pl.col(name)
        if not census[name].dtype.is_numeric():
            continue
        changes = {"times 100 in the census": 100.0 * column}
        if census[name].n_unique() == 2:
            changes = {"1 and 2 for 1 and 0 in the census": 2 - column, "yes and no exchanged": 1 - column}
        for kind, change in changes.items():
            yield kind, lambda survey, census, new=change, name=name: (survey, census.with_columns(new.alias(name)))
        for code in (-9, 999):
            coded = pl.when(pl.int_range(pl.len()) % 50 == 0).then(code).otherwise(column.cast(float)).alias(name)
            yield f"{code} in 2% of the survey", lambda survey, census, new=coded: (survey.with_columns(new), census)
    yield "a tenth of the census", lambda survey, census: (survey, census.gather_every(10))
    numbers = census.select("region", "area").unique().with_columns(number=pl.col("area").rank().over("region"))

    def restart(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(numbers, on=["region", "area"]).with_columns(area=pl.col("number").cast(int))

    yield "areas numbered within regions", lambda survey, census: (restart(survey), restart(census))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--rows", type=int, help="about how many rows a clean sample has")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", action="store_true", help="plant faults in one sample of each population")
    options = parser.parse_args()
    tried, stopped = Counter[str](), Counter[str]()
    for name, rows, census, formula in populations(options.folder):
        line = 0.6 * rows["y"].median() if rows["y"].n_unique() > 100 else None
        rng = np.random.default_rng(options.seed)
        for design in (design for design in DESIGNS if design != "clustered" or "cluster" in rows):
            samples = (draw(rows, design, rng, options.rows) for _ in range(options.samples))
            found = [findings(sample, census, formula, line, design) for sample in samples]
            tried["clean"] += len(found)
            stopped["clean"] += sum(bool(codes - {"refused"}) for codes in found)
            print(f"{name:28}{design:13}", dict(Counter(code for codes in found for code in codes)), flush=True)
        sample = draw(rows, DESIGNS[0], rng)
        for kind, plant in faults(census, formula) if options.faults else ():
            tried[kind] += 1
            stopped[kind] += bool(findings(*plant(sample, census), formula, line, DESIGNS[0]))
    for kind, count in tried.items():
        print(f"{kind:36}{stopped[kind]:5} of {count} stopped")


if __name__ == "__main__":
    main()
