"""Small surveys in closed form, so that R can be given the same ones."""

import warnings

import numpy as np
import polars as pl
from scipy.linalg import hadamard

import saepipe


def survey():
    """7 strata of 2 clusters of 10 rows, in 3 areas that cross them."""
    i = np.arange(140)
    return pl.DataFrame(
        {
            "stratum": i // 20,
            "psu": i // 10,
            "area": np.where(i < 30, 0, 1 + (i * 7 % 5 > 1)),
            "w": 10.0 + i * 13 % 7 + i // 20,
            "y": 20.0 + i * 37 % 101 + 9 * (i // 10 * 5 % 7),
            "sex": i * 3 % 7 % 2,
            "age": 18.5 + i * 11 % 53,
        }
    )


def with_replicates(rows, kind):
    """The rows with the columns rep1, rep2 and so on, and the keys that declare them."""
    stratum, psu = rows["stratum"].to_numpy(), rows["psu"].to_numpy()
    signs, dropped = hadamard(8)[1 + stratum] * (1 - 2 * (psu % 2))[:, None], psu[:, None] == np.arange(14)
    factors, keys = {
        "brr": (1 + signs, {}),
        "fay": (1 + 0.7 * signs, {"fay": 0.3}),
        "sdr": (1 + (hadamard(16)[1 + psu] - hadamard(16)[1 + (psu + 1) % 14]) / 8**0.5, {}),
        "bootstrap": (2 * ((psu % 2)[:, None] == ((stratum[:, None] + 2) * np.arange(3, 23) ** 2 % 23 % 2)), {}),
        "jk1": (~dropped * 14 / 13, {}),
        "jkn": (1 + (stratum[:, None] == np.arange(14) // 2) - 2 * dropped, {"replicate_scales": [0.5] * 13 + [0.4]}),
    }[kind]
    columns = {f"rep{place + 1}": rows["w"] * one for place, one in enumerate(factors.T.astype(float))}
    return rows.with_columns(**columns), {"replicate_weights": "rep*", "replicate_type": kind, **keys}


def run(rows, census=None, *, keys=(), **given):
    usual = {"formula": "y ~ 1", "area": "area", "weight": "w", "poverty_line": 70, "indicators": ["mean", "fgt0"]}
    with warnings.catch_warnings(action="ignore", category=saepipe.QualityWarning):
        return saepipe.estimate({"path": rows, **dict(keys)}, census, **usual | given)


def errors(result, indicator="mean"):
    """The standard errors of the areas, and then of the total."""
    return result.estimates.filter(indicator=indicator, method="direct")["mse"].sqrt().to_list()
