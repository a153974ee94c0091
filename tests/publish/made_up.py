"""Results and maps of any size, made without running a model."""

import json
import math

import numpy as np
import polars as pl

from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.inputs import Domains, Level
from saepipe.publish.boundaries import read_boundaries
from saepipe.result import Result
from tests.worlds import TEXTBOOK

AWKWARD = ("=1+1", "007", "</script><img src=x>", '<a href="x">Córdoba</a> & %{x}')
# The digits of every figure in a withheld row.
SECRET = 0.7654321


def config(folder=".", **sections):
    keys = {
        "survey": {"path": "survey.csv"},
        "census": {"path": "census.csv"},
        "model": {"formula": "income ~ age", "area": "district", **TEXTBOOK},
        "estimate": {"poverty_line": 6000, "methods": ["direct", "eb", "hb"]},
    }
    for name, own in sections.items():
        keys[name] = {**keys.get(name, {}), **own}
    return parse(Config, keys, base=folder)


def domains(codes):
    areas = Level("area", tuple(codes), np.arange(len(codes)))
    return Domains((areas,))


def boundaries(settings, known, features=None):
    return read_boundaries(settings, settings.report, known, features)


def result(codes=(*AWKWARD, "noisy", "tiny", "unsampled"), names=None, warnings=(), **sections):
    """Three codes are special: "noisy" is suppressed, "tiny" is withheld, and "unsampled" has no direct rows."""
    settings = config(**sections)
    estimate = settings.estimate
    rng = np.random.default_rng(1)
    levels = {"area": list(codes), **{level: ["north", "south"] for level in estimate.levels}, "total": ["total"]}
    methods = [
        *estimate.methods,
        *(f"{m}-benchmarked" for m in ("eb", "hb") if estimate.benchmark and m in estimate.methods),
    ]
    parts = []
    for level, areas in levels.items():
        n_survey = np.where(np.array(areas) == "unsampled", 0, rng.integers(5, 60, len(areas)))
        n_census = np.where(np.array(areas) == "tiny", 2, 1000)
        places = pl.DataFrame({"level": level, "area": areas, "n_survey": n_survey, "n_census": n_census})
        for indicator in settings.resolved()["estimate"]["indicators"]:
            for line in estimate.poverty_line if indicator.startswith("fgt") else [None]:
                truth = rng.lognormal(0, 0.25, len(areas)) * (12_000 if indicator == "mean" else 0.2)
                for method in methods:
                    if indicator == "mean" or not method.startswith("direct-"):
                        parts.append(_rows(places, indicator, line, method, truth, estimate.mse, rng))
    fit = {"shift": 0.0, "lambda": 0.25, "prior": {"lambda": 1.0, "delta": 0.01, "gamma": 3.2}}
    fit |= {"r_hat": {"sigma2": 1.0, "tau2": 1.02}, "effective_size": {"sigma2": 900.0, "tau2": 600.0}}
    manifest = {
        "format_version": 2,
        "created": "2026-01-31T12:00:00+00:00",
        "config": settings.resolved(),
        "inputs": {},
        "versions": {"saepipe": "0.1.0"},
        "warnings": list(warnings),
    }
    model = {method: fit | {"weighted": bool(settings.model.weighted)} for method in ("eb", "hb") if method in methods}
    return Result(pl.concat(parts), model, manifest, area_names=names or {})


def _rows(places, indicator, line, method, truth, mse, rng):
    cv = rng.uniform(0.05, 0.2, places.height)
    cv[places["area"] == "noisy"] = 0.5
    value = truth * rng.lognormal(0, cv / 3)
    figures = {
        "estimate": value,
        "mse": (cv * value) ** 2,
        "cv": cv,
        "lower": value * (1 - cv),
        "upper": value * (1 + cv),
    }
    is_tiny = (places["area"] == "tiny").to_numpy()
    rows = places.with_columns(
        indicator=pl.lit(indicator),
        category=pl.lit(None, pl.String),
        method=pl.lit(method),
        poverty_line=pl.lit(
            line if line is None or isinstance(line, str) else f"{getattr(line, 'median_share', line):g}", pl.String
        ),
        **{name: np.where(is_tiny, SECRET, values) for name, values in figures.items()},
        flag=pl.Series(np.select([is_tiny | (cv > 0.333), cv > 0.166], ["suppress", "caution"], "ok")),
    )
    rows = rows.with_columns(period=pl.lit(None, pl.String), population=3.0 * pl.col("n_census"), withheld=is_tiny)
    if mse == "none" and method.startswith("eb"):
        rows = rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in ("mse", "cv", "lower", "upper"))
    return rows.filter(pl.col("n_survey") > 0) if method.startswith("direct") else rows


def limits(measure, lower, upper):
    """As text, rounded outwards."""
    return [measure.format(one) for one in measure.outwards(pl.DataFrame({"lower": lower, "upper": upper})).row(0)]


def grid(count, points_per_side=1, west=20.0, south=40.0, span=8.0):
    """Closed anticlockwise rings that tile a square, with wavy borders that neighbours share exactly."""
    across = math.ceil(math.sqrt(count))
    steps = np.arange(points_per_side)
    full, none = np.full_like(steps, points_per_side), np.zeros_like(steps)
    x = np.concatenate([steps, full, full - steps, none, [0]])
    y = np.concatenate([none, steps, full, full - steps, [0]])
    rings = []
    for cell in range(count):
        u, v = (
            (cell % across * points_per_side + x) / points_per_side,
            (cell // across * points_per_side + y) / points_per_side,
        )
        u, v = u + 0.15 * np.sin(2.3 * v) + 0.03 * np.sin(17 * v), v + 0.15 * np.sin(1.9 * u) + 0.03 * np.sin(13 * u)
        rings.append(np.column_stack([west + u * span / across, south + v * span / across]).tolist())
    return rings


def write_map(path, properties, rings=None, **members):
    """A GeoJSON file with a feature for each of `properties`, or for each code as the property "district"."""
    features = [
        {
            "type": "Feature",
            "properties": own if isinstance(own, dict) else {"district": own},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for own, ring in zip(properties, rings or grid(len(properties)), strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **members}))
    return path
