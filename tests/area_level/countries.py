"""Made-up areas with known true values."""

import numpy as np
import polars as pl
from scipy.special import expit

import saepipe


def grid_pairs(side):
    place = np.arange(side * side).reshape(side, side)
    across, down = (np.column_stack([a[:, :-1].ravel(), a[:, 1:].ravel()]) for a in (place, place.T))
    return np.vstack([across, down])


def weight_matrix(pairs, count):
    w = np.zeros((count, count))
    w[pairs[:, 0], pairs[:, 1]] = w[pairs[:, 1], pairs[:, 0]] = 1
    return w / np.maximum(w.sum(axis=1, keepdims=True), 1)


def country(seed=0, count=64, level=-1.0, spread=0.3, noise=3, sizes=(10, 80)):
    """An areas table, and binomial direct estimates for all but its last four areas. `truth` is not for the model."""
    rng = np.random.default_rng(seed)
    lights, n = rng.normal(size=count), rng.integers(*sizes, count)
    truth = expit(level - 0.6 * lights + rng.normal(0, spread, count))
    rate = rng.binomial(n, truth) / n
    areas = pl.DataFrame(
        {
            "district": np.arange(1, count + 1),
            "region": np.arange(count) // 16,
            "people": rng.integers(1000, 9000, count),
            "lights": lights,
            **{f"noise{k}": rng.normal(size=count) for k in range(noise)},
        }
    )
    direct = pl.DataFrame(
        {"district": areas["district"], "rate": rate, "se": np.sqrt(rate * (1 - rate) / (n - 1)), "n": n}
    )
    return areas, direct[:-4], truth


def estimate(areas, table, direct=None, **keys):
    section = {"path": table, "indicator": "fgt0", "estimate": "rate", "se": "se", "n": "n"} | (direct or {})
    return saepipe.estimate(None, None, area="district", areas=areas, direct=section, **keys)


def column(result, name="estimate", method="fh", level="area", **filters):
    return result.estimates.filter(method=method, level=level, **filters)[name].to_numpy()


def households(seed=0, count=30, each=60):
    """A census with incomes, in villages of ten."""
    rng = np.random.default_rng(seed)
    district = np.repeat(np.arange(count), each)
    rooms = rng.poisson(3 + np.sin(district)) + 1
    return pl.DataFrame(
        {
            "district": district + 1,
            "region": district // 10,
            "village": np.arange(count * each) // 10,
            "rooms": rooms,
            "roof": np.where(rng.random(len(rooms)) < (district + 1) / (count + 1), "tin", "straw"),
            "size": rng.integers(1, 6, len(rooms)),
            "y": np.exp(2 + 0.2 * rooms + rng.normal(0, 0.1, count)[district] + rng.normal(0, 0.5, len(rooms))),
        }
    )
