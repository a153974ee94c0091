"""A small population, and studies of it."""

import numpy as np
import polars as pl

import saepipe

STUDY = """
[census]
path = "population.csv"

[model]
formula = "income ~ x + C(kind)"
area = "area"
shift = 0
errors = "normal"
weighted = false

[estimate]
methods = ["direct", "eb"]
indicators = ["mean", "fgt0"]
poverty_line = 2.5
mse = "none"

[simulation]
repetitions = 6
fraction = 0.2
"""

GENERATED = """
[model]
formula = "y ~ x"
area = "area"
id = "id"
shift = 0
errors = "normal"
weighted = false

[estimate]
methods = ["direct", "eb"]
mse = "none"

[simulation]
kind = "model"
repetitions = 6
fraction = 0.1

[simulation.population]
area_sizes = [30, 30, 30, 60, 60, 60, 120, 120]
covariates.x = { mean = 1, sd = 0.5 }
coefficients = { Intercept = 1, x = 0.4 }
sigma2 = 0.25
tau2 = 0.09
"""


def population(rows=720):
    random = np.random.default_rng(5)
    area, x = random.integers(12, size=rows), random.normal(size=rows)
    logs = 1 + 0.5 * x + random.normal(0, 0.3, 12)[area] + random.normal(0, 0.4, rows)
    return pl.DataFrame(
        {
            "id": np.arange(rows),
            "area": [f"{code:03d}" for code in area],
            "village": area * 4 + random.integers(4, size=rows),
            "region": area // 4,
            "x": x,
            "kind": random.choice(["a", "b"], rows),
            "members": random.integers(1, 6, rows),
            "income": np.exp(logs),
        }
    )


def write_study(folder, text=STUDY, frame=None):
    (population() if frame is None else frame).write_csv(folder / "population.csv")
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def simulate(folder, *changes, text=STUDY, frame=None, workers=1):
    return saepipe.simulate(write_study(folder, text, frame), changes=changes, workers=workers)


def rows_of(table, **values):
    return table.filter(**{"level": "area", "indicator": "mean", **values})
