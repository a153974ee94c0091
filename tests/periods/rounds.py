"""A small population that is surveyed in several years, with its true values."""

import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl

import saepipe
from tests.worlds import TEXTBOOK

LINE = 2000.0
KEYS = {"formula": "y ~ x", "area": "area", "poverty_line": LINE, "indicators": ["mean", "fgt0"], "workers": 1}
KEYS |= TEXTBOOK
CLUSTERS, CLUSTER_SIZE = 20, 10  # in each area


@dataclass(frozen=True)
class Rounds:
    census: pl.DataFrame
    survey: pl.DataFrame
    truth: pl.DataFrame  # area, period, indicator, truth

    def estimate(self, methods, survey=None, census=None, **keywords):
        survey, census = (self.survey if survey is None else survey), (self.census if census is None else census)
        keys = {**KEYS, "methods": methods, "period": "year", "weight": "w", "replicates": 60, "draws": 200}
        return quietly(survey, census, **keys | keywords)

    def scored(self, result) -> pl.DataFrame:
        """The areas' changes, beside the true ones."""
        rows = result.changes.filter(level="area")
        for end in ("from", "to"):
            rows = rows.join(self.truth.rename({"period": end, "truth": f"truth_{end}"}), on=["area", "indicator", end])
        truth = pl.col("truth_to") - pl.col("truth_from")
        return rows.with_columns(error=pl.col("change") - truth, covered=truth.is_between("lower", "upper"))


def quietly(*tables, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", saepipe.QualityWarning)
        return saepipe.estimate(*tables, **keywords)


def rounds(seed=1, areas=30, years=(2019, 2020, 2021), *, panel=0.0, moving=0.06) -> Rounds:
    """Four clusters of five households in each area. With `panel`, the same ones, with errors so correlated."""
    rng, size = np.random.default_rng(seed), CLUSTERS * CLUSTER_SIZE
    row = np.arange(areas * size)
    area = row // size
    census = pl.DataFrame(
        {"area": area + 1, "region": area % 3, "id": row, "psu": row // CLUSTER_SIZE, "x": rng.normal(size=len(row))}
    )
    lasting, own = rng.normal(0, 0.25, areas)[area], rng.normal(size=len(row))
    surveys, truths, chosen = [], [], None
    for step, year in enumerate(years):
        errors = 0.5 * (np.sqrt(panel) * own + np.sqrt(1 - panel) * rng.normal(size=len(row)))
        effects = lasting + moving * (step + rng.normal(size=areas)[area])
        people = census.with_columns(y=(8 + 0.4 * pl.col("x") + effects + errors).exp(), year=year, w=10.0)
        if chosen is None or not panel:
            clusters = rng.random((areas, CLUSTERS)).argsort(axis=1)[:, :4] + CLUSTERS * np.arange(areas)[:, None]
            members = rng.random((clusters.size, CLUSTER_SIZE)).argsort(axis=1)[:, :5]
            chosen = (clusters.reshape(-1, 1) * CLUSTER_SIZE + members).ravel()
        surveys.append(people[chosen])
        values = people.group_by(pl.col("area").cast(str)).agg(
            mean=pl.col("y").mean(), fgt0=(pl.col("y") < LINE).mean()
        )
        truths.append(
            values.unpivot(index="area", variable_name="indicator", value_name="truth").with_columns(
                period=pl.lit(str(year))
            )
        )
    return Rounds(census, pl.concat(surveys), pl.concat(truths))
