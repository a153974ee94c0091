"""Processor time and peak memory of a small job, and of the same job with ten times one of its sizes.

    python -m benchmarks.growth [SIZE ...]

The job has 100 areas, a census of 10,000 rows and a survey of 2,000. It reads files, estimates with 200 draws and 50
replicates, writes the report and the workbook, and releases them. Each size has a process of its own, in which a first
run is not counted. The peak includes the memory of the libraries. Linux only.
"""

import contextlib
import json
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import saepipe
from saepipe.runs.releases import release

Keys = dict[str, Any]  # of `saepipe.estimate`, with frames as the tables' paths
AREAS, ROWS, SAMPLED = 100, 100, 20
PAIR = ["direct", "composite"]
RNG = np.random.default_rng(1)


def population(areas: int = AREAS, rows: int = ROWS) -> pl.DataFrame:
    area = np.repeat(np.arange(areas), rows)
    x = RNG.normal(size=len(area))
    income = np.exp(7 + 0.4 * x + RNG.normal(0, 0.2, areas)[area] + RNG.normal(0, 0.5, len(area)))
    return pl.DataFrame({"area": area, "row": np.tile(np.arange(rows), areas), "x": x, "income": income})


def job(people: pl.DataFrame, sampled: int = SAMPLED, **keys: Any) -> Keys:
    """With the default methods. The census lacks the income, and the answers, whose names begin with y."""
    survey, census = people.filter(pl.col("row") < sampled).drop("row"), people.drop("row", "income", "^y.*$")
    usual = {"survey": {"path": survey}, "census": {"path": census}, "formula": "income ~ x", "poverty_line": 800}
    return usual | keys


def with_survey(keys: Keys, change: Callable[[pl.DataFrame], pl.DataFrame], **own: Any) -> Keys:
    return keys | {"survey": {"path": change(keys["survey"]["path"]), **own}}


def with_labels(count: int, names: list[str]) -> pl.DataFrame:
    return population().with_columns(**{name: RNG.integers(count, size=AREAS * ROWS) for name in names})


def covariates(count: int) -> Keys:
    columns = {f"z{j}": RNG.normal(size=AREAS * ROWS) for j in range(count - 1)}
    return job(population().with_columns(**columns), formula=" + ".join(["income ~ x", *columns]))


def factor_levels(count: int) -> Keys:
    return job(with_labels(count, ["f"]), formula="income ~ x + C(f)")


def clusters(count: int, size: int = 0) -> Keys:
    """Strata hold `size` clusters each."""
    cluster = pl.int_range(pl.len()) * count // pl.len()
    design = {"cluster": cluster, "stratum": cluster // (size or count), "w": 2.0}
    keys = job(population(), 50)
    return with_survey(keys, lambda rows: rows.with_columns(**design), psu="cluster", strata="stratum", weight="w")


def replicate_weights(count: int) -> Keys:
    times = RNG.multinomial(499, np.full(500, 1 / 500), count) * 500 / 499
    weights = {f"rw{j}": np.repeat(5 * one, AREAS * SAMPLED // 500) for j, one in enumerate(times)}
    design = {"weight": "w", "replicate_weights": "rw*", "replicate_type": "bootstrap"}
    keys = job(population(), indicators=["mean", "fgt0", "median"], methods=PAIR)
    return with_survey(keys, lambda rows: rows.with_columns(w=5.0, **weights), **design)


def copies(count: int, share: float) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """A survey's rows `count` times, each time with other incomes in a `share` of them."""

    def copy(rows: pl.DataFrame, number: int) -> pl.DataFrame:
        noise = RNG.normal(0, 0.3, rows.height) * (np.arange(rows.height) % 10 < 10 * share)
        return rows.with_columns(pl.col("income") * np.exp(noise), copy=2000 + number)

    return lambda rows: pl.concat(copy(rows, number) for number in range(count))


def implicates(count: int) -> Keys:
    return with_survey(job(population(), methods=PAIR), copies(count, 0.2), implicate="copy")


def periods(count: int, method: str) -> Keys:
    keys = job(population(), methods=["direct", method], indicators=["mean", "fgt0"])
    return with_survey(keys, copies(count, 1), period="copy")


def brackets(count: int) -> Keys:
    def bracketed(rows: pl.DataFrame) -> pl.DataFrame:
        limits = np.r_[0, np.quantile(rows["income"], np.arange(1, count) / count).round(), np.nan]
        place = np.searchsorted(limits[1:-1], rows["income"])
        return rows.drop("income").with_columns(low=limits[place], high=limits[place + 1]).fill_nan(None)

    return with_survey(job(population(), methods=PAIR), bracketed, brackets={"lower": "low", "upper": "high"})


def categories(count: int) -> Keys:
    people = population()
    liking = RNG.gumbel(size=(people.height, count)) + np.outer(people["x"], RNG.normal(0, 0.3, count))
    return job(people.with_columns(y=liking.argmax(axis=1)), formula="y ~ x", outcome="categories", poverty_line=None)


def deprivations(count: int) -> Keys:
    people = population()
    answers = {f"y{j}": (people["x"] + RNG.logistic(size=people.height) > 0.8).cast(int) for j in range(count)}
    section = {"weights": dict.fromkeys(answers, 1), "cutoff": 0.333}
    return job(people.with_columns(**answers), formula="~ x", deprivations=section, poverty_line=None)


def levels(count: int) -> Keys:
    names = [f"g{j}" for j in range(count)]
    return job(with_labels(2, names), levels=names)


def groups(count: int) -> Keys:
    people = population(2000, 20).with_columns(region=pl.col("area") % count)
    return job(people, 5, levels=["region"], methods=PAIR, indicators=["mean"])


def breakdown(count: int) -> Keys:
    people = population(AREAS, 4 * ROWS).with_columns(g=RNG.integers(count, size=4 * AREAS * ROWS))
    return job(people, 4 * SAMPLED, levels=[["area", "g"]])


def subareas(count: int) -> Keys:
    """The survey visits four of each area's villages."""
    villages = population(AREAS, count // AREAS).rename({"row": "village"}).with_columns(people=100)
    survey = pl.concat([villages.filter(pl.col("village") < 4)] * 5).select("area", "village", "income")
    survey = survey.with_columns(pl.col("income") * RNG.lognormal(0, 0.5, survey.height))
    table = {"path": villages.drop("income"), "population": "people"}
    return {"survey": {"path": survey}, "subareas": table, "subarea": "village", "formula": "income ~ x"}


def grid_cells(count: int) -> Keys:
    import shapely
    from rasterio.transform import from_origin

    from tests.places.country import features, write_raster

    side, (east, north) = round(count**0.5), np.indices((10, 10)).reshape(2, -1) / 10
    for name in ("people", "lights"):
        write_raster(f"{name}.tif", 1 + 99 * RNG.random((side, side), "float32"), from_origin(0, 1, 1 / side, 1 / side))
    squares = shapely.box(east, north, east + 0.1, north + 0.1)
    Path("areas.geojson").write_text(json.dumps(features(squares, area=range(AREAS))))
    survey = population(AREAS, SAMPLED).select("area", "income", cluster=pl.int_range(pl.len()) // 5)
    lon, lat = (np.repeat(np.repeat(one, 4) + RNG.uniform(0.01, 0.09, 4 * AREAS), 5) for one in (east, north))
    design = {"psu": "cluster", "longitude": "lon", "latitude": "lat"}
    return {
        "survey": {"path": survey.with_columns(lon=lon, lat=lat), **design},
        "grid": {"population": "people.tif", "covariates": {"lights": "lights.tif"}},
        "boundaries": "areas.geojson",
        "formula": "income ~ lights",
    }


# What each is called, its usual count, and the job for a count.
SIZES: dict[str, tuple[str, int, Callable[[int], Keys]]] = {
    "areas": ("Areas, with their rows", 100, lambda count: job(population(count))),
    "evaluate": ("The same, with `evaluate`", 100, lambda count: job(population(count), evaluate=True)),
    "covariates": ("Covariates", 15, covariates),
    "factor": ("Levels of a factor", 20, factor_levels),
    "lines": ("Poverty lines", 2, lambda count: job(population(), poverty_line=np.linspace(600, 1400, count).round())),
    "strata": ("Strata", 50, lambda count: clusters(1000, 1000 // count)),
    "clusters": ("Clusters", 200, clusters),
    "replicates": ("Replicate weights", 80, replicate_weights),
    "implicates": ("Implicates", 5, implicates),
    "brackets": ("Brackets", 7, brackets),
    "periods": ("Periods, with `composite`", 3, lambda count: periods(count, "composite")),
    "eb-periods": ("Periods, with EB", 3, lambda count: periods(count, "eb")),
    "fh-periods": ("Periods, with `fh`", 3, lambda count: periods(count, "fh")),
    "categories": ("Categories", 3, categories),
    "deprivations": ("Deprivations", 3, deprivations),
    "levels": ("Levels that divide the areas", 2, levels),
    "groups": ("Groups of a level", 100, groups),
    "breakdown": ("Groups of a breakdown", 2, breakdown),
    "subareas": ("Sub-areas", 20_000, subareas),
    "grid": ("Grid cells", 40_000, grid_cells),
}


def cost(keys: Keys) -> tuple[float, float]:
    """The seconds, and this process's peak so far in GB."""
    folder = Path(tempfile.mkdtemp(dir="."))
    for name in keys.keys() & {"survey", "census", "subareas"}:
        keys[name]["path"].write_parquet(folder / f"{name}.parquet")
        keys[name]["path"] = folder / f"{name}.parquet"
    start = time.process_time()
    result = saepipe.estimate(**{"area": "area", "draws": 200, "replicates": 50, "workers": 1} | keys)
    release(result.save(folder / "run"), folder / "public", "growth", None, None, None)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def print_row(name: str) -> None:
    title, count, job_of = SIZES[name]
    warnings.simplefilter("ignore", saepipe.QualityWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _, (usual, peak), (large, large_peak) = [cost(job_of(one)) for one in (count, count, 10 * count)]
    cells = f"{count:,}", f"{usual:.1f}", f"{large / usual:.1f}", f"{peak:.2f}", f"{large_peak:.2f}"
    print("|", " | ".join([title, *cells]), "|", flush=True)


if __name__ == "__main__":
    print("| Size | Usual | Seconds | Ten times the size takes | Peak in GB | At ten times |", flush=True)
    print("|---|--:|--:|--:|--:|--:|", flush=True)
    for name in sys.argv[1:] or SIZES:
        process = multiprocessing.get_context("spawn").Process(target=print_row, args=[name])
        process.start()
        process.join()
