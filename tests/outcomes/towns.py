"""A small population with a status, four deprivations and a yes/no answer, and a clustered sample of it."""

import numpy as np
import polars as pl
from scipy.special import expit

import saepipe

WEIGHTS = {"water": 1, "floor": 1, "school": 2, "food": 2}
RATIOS = {"jobless": {"of": ["unemployed"], "among": ["employed", "unemployed"]}}
SCORE = sum(pl.col(name) * weight for name, weight in WEIGHTS.items()) / 6


def population(seed=0, areas=24, rows=400, growth=0.0):
    """A hidden trait ties the deprivations together, beyond the covariates."""
    rng, count = np.random.default_rng(seed), areas * rows
    area = np.arange(count) // rows
    x, trait = rng.normal(size=count) + rng.normal(0, 0.5, areas)[area] + growth, rng.normal(0, 1.5, count)

    def answer(odds):
        return (rng.random(count) < expit(odds + rng.normal(0, 0.3, areas)[area])).astype(int)

    is_active, is_jobless = answer(0.5 + x), answer(-1.5 - 0.5 * x)
    return pl.DataFrame(
        {
            "id": np.arange(count),
            "area": area,
            "region": area % 4,
            "cluster": np.arange(count) // 20,
            "sex": rng.choice(["female", "male"], count),
            "age": rng.integers(0, 80, count),
            "x": x,
            "ill": answer(-1 - x),
            "status": np.array(["inactive", "employed", "unemployed"])[is_active * (1 + is_jobless)],
            **{name: answer(-1 - 0.8 * x + trait) for name in WEIGHTS},
        }
    )


def sample_of(people, seed=0, share=0.15):
    """The last area has no sample."""
    rng = np.random.default_rng(seed)
    chance = share * rng.uniform(0.7, 1.3, people.height)
    is_taken = (rng.random(people.height) < chance) & (people["area"] < people["area"].max()).to_numpy()
    return people.with_columns(weight=1 / chance).filter(is_taken)


PEOPLE = population()
SURVEY, CENSUS = sample_of(PEOPLE), PEOPLE.drop("ill", "status", "school", "food")
BINARY = {"formula": "ill ~ x", "outcome": "binary"}
CATEGORIES = {"formula": "status ~ x", "outcome": "categories", "ratios": RATIOS}
DEPRIVATIONS = {"formula": "~ x", "deprivations": {"weights": WEIGHTS, "cutoff": [0.3, 0.5]}}
EVERY = {
    "binary": BINARY | {"indicators": ["share", "count"]},
    "categories": CATEGORIES | {"indicators": ["share", "count", "ratio"]},
    "deprivations": DEPRIVATIONS | {"indicators": ["mpi_h", "mpi_a", "mpi_m0", "poor", "share", "contribution"]},
}


def estimate(survey=SURVEY, census=CENSUS, **keys):
    keys = {"area": "area", "weight": "weight", "psu": "cluster", "draws": 100, "workers": 1} | keys
    return saepipe.estimate(survey, census, **keys)


def total(result, column="estimate", **key):
    return result.estimates.filter(level="total", **key)[column].item()
