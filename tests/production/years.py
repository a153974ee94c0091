"""An office that receives a survey each year: four regions of three districts, and one district of four households."""

import numpy as np
import polars as pl

from tests.publish import made_up

CONFIG = """\
survey = { path = "survey", weight = "weight", period = "year" }
census = { path = "census.csv" }
model = { formula = "income ~ floor", area = "district" }
report = { boundaries = "map.geojson", title = "Poverty by district" }

[estimate]
methods = ["direct", "composite"]
indicators = ["mean", "fgt0"]
poverty_line = 4000
levels = "region"
draws = 50
"""
REGIONS = ("east", "north", "south", "west")
DISTRICT = np.repeat(np.arange(13), [150] * 12 + [4])
CENSUS = pl.DataFrame(
    {
        "district": [f"{code + 1:03}" for code in DISTRICT],
        "region": [REGIONS[min(code // 3, 3)] for code in DISTRICT],
        "floor": np.random.default_rng(1).normal(80, 15, DISTRICT.size).round(1),
    }
)


def survey_of(year, fraction=0.2):
    random, effects = np.random.default_rng(year), np.random.default_rng(2).normal(0, 0.2, 13)
    logs = 7.6 + 0.01 * CENSUS["floor"].to_numpy() + effects[DISTRICT] + random.normal(0, 0.4, DISTRICT.size)
    rows = CENSUS.with_columns(year=year, income=np.exp(logs).round(2), weight=1 / fraction)
    return rows.filter(random.random(DISTRICT.size) < fraction)


def deliver(config, name, rows):
    rows.write_csv(config.parent / "survey" / f"{name}.csv")


def corrected(rows):
    """Three incomes of the first district were too low."""
    return rows.with_columns(pl.when(pl.int_range(pl.len()) < 3).then(pl.col("income") * 3).otherwise("income"))


def make_years(folder, *years):
    (folder / "survey").mkdir(parents=True)
    CENSUS.write_csv(folder / "census.csv")
    codes = [{"district": code} for code in CENSUS["district"].unique(maintain_order=True)]
    made_up.write_map(folder / "map.geojson", codes, made_up.grid(13, 4))
    (config := folder / "run.toml").write_text(CONFIG)
    for year in years:
        deliver(config, year, survey_of(year))
    return config


def published(version, name="estimates"):
    return pl.read_csv(version / f"{name}.csv", schema_overrides=dict.fromkeys(("area", "period"), pl.String))
