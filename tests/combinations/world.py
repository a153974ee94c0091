"""A small country in which every outcome of every unit is known, and slow, obvious values of every indicator."""

import numpy as np
import polars as pl
from scipy.special import xlogy

ACROSS, DOWN, STEP = 18, 8, 0.02  # each village is a pixel, and a district is three by two of them
DISTRICTS, VILLAGES = 24, ACROSS * DOWN
TINY, UNSAMPLED = 3, 10  # districts
STATUSES = ("employed", "idle", "unemployed")
DEPRIVATIONS = {"floor": 1.0, "water": 2.0, "fuel": 1.0, "school": 1.5}
RATIO = {"of": ["unemployed"], "among": ["employed", "unemployed"]}


def villages(rng, fewest):
    row, column = np.indices((DOWN, ACROSS)).reshape(2, -1)
    place = row // 2 * 6 + column // 3
    return pl.DataFrame(
        {
            "village": np.arange(VILLAGES) + 100,
            "place": place,
            "district": [f"D{one:02}" for one in place],
            "region": np.array(["North", "Hills", "Lakes", "South"])[place // 6],
            "number": place % 6 + 1,
            "remote": rng.normal(size=DISTRICTS).round(2)[place],
            "lights": rng.normal(size=VILLAGES).round(2),
            "urban": rng.binomial(1, 0.4, VILLAGES),
            "lon": -25 + STEP * (column + 0.5),
            "lat": 12 - STEP * (row + 0.5),
            "households": np.where(place == TINY, fewest, rng.integers(10, 22, VILLAGES)),
        }
    )


def units(rng, places, persons):
    """A row for each household, or for each person."""
    homes = places[np.repeat(np.arange(VILLAGES), places["households"])].with_row_index("home")
    count = len(homes)
    homes = homes.with_columns(
        size=rng.integers(1, 4 if persons else 7, count),
        rooms=rng.integers(1, 5, count),
        educ=rng.choice(["low", "middle", "upper"], count),
    )
    rows = homes[np.repeat(np.arange(count), homes["size"])] if persons else homes
    return rows.with_row_index("unit").with_columns(
        age=rng.integers(5, 80, len(rows)), sex=rng.choice(["F", "M"], len(rows)), line=500.0 + 100 * pl.col("urban")
    )


def with_outcomes(rng, rows, periods, is_shared, quirks):
    """The rows once for each period. Members of a household share half of their error's variance, or all of it."""
    place, village, home = rows["place"].to_numpy(), rows["village"].to_numpy() - 100, rows["home"].to_numpy()
    lasting = rng.normal(0, 0.15, DISTRICTS)[place] + rng.normal(0, 0.08, VILLAGES)[village]
    known = 0.15 * pl.col("rooms") + 0.15 * pl.col("lights") + 0.2 * pl.col("urban") - 0.1 * pl.col("remote")
    known += pl.col("educ").replace_strict({"low": -0.7, "middle": -0.45, "upper": -0.2})

    def noise():
        common = rng.normal(size=home.max() + 1)[home]
        return common if is_shared else (common + rng.normal(size=len(rows))) / 2**0.5

    parts = []
    for step, period in enumerate(periods):
        level = rows.select(known).to_series().to_numpy() + lasting + rng.normal(0.03 * step, 0.04, DISTRICTS)[place]
        income, rarer = np.exp(6.6 + level + 0.5 * noise()).round(2), 1.3 * ("rare outcomes" in quirks)
        if "zeros" in quirks or "losses" in quirks:
            income = np.where(noise() + level < -2, -income / 5 if "losses" in quirks else 0, income)
        parts.append(
            rows.with_columns(
                year=pl.lit(period, pl.String),
                income=income,
                stunted=(level + 0.8 * noise() < -0.4 - rarer).astype(int),
                status=np.array(STATUSES)[np.digitize(0.8 * noise() - level, [0.1, 0.8 + rarer])],
                **{name: (level + 0.7 * noise() < -0.3 - rarer / 2).astype(int) for name in DEPRIVATIONS},
            )
        )
    return pl.concat(parts)


def quantile(y, weight, share):
    order = np.argsort(y)
    y, reached = y[order], np.cumsum(weight[order]) / weight.sum()
    first = np.searchsorted(reached, share - 1e-12)
    return y[first : first + 2].mean() if abs(reached[first] - share) < 1e-12 else y[first]


def value(rows, indicator, category, line):
    """An indicator, but no count, of the `rows`: a dict of arrays, whose "people" are their weights."""
    weight = rows["people"]

    def mean(values):
        return np.sum(weight * values) / weight.sum()

    if indicator in ("share", "ratio"):
        if indicator == "ratio":
            return mean(np.isin(rows["status"], RATIO["of"])) / mean(np.isin(rows["status"], RATIO["among"]))
        return mean(rows["status"] == category if category in STATUSES else rows[category or "stunted"])
    if indicator.startswith("mpi_") or indicator == "contribution":
        parts = {name: rows[name] * own / sum(DEPRIVATIONS.values()) for name, own in DEPRIVATIONS.items()}
        score = sum(parts.values())
        is_poor = score >= float(line) - 1e-9
        rate, index = mean(is_poor), mean(is_poor * score)
        if category:
            return mean(is_poor * parts[category]) / index
        return {"mpi_h": rate, "mpi_a": index / rate, "mpi_m0": index}[indicator]
    y = rows["income"]
    if line is not None:
        z = rows[line] if line in rows else float(line)
        return mean((y < z) * (np.log(z / y) if indicator == "watts" else (1 - y / z) ** int(indicator[3])))
    relative = y / mean(y)
    match indicator:
        case "mean":
            return mean(y)
        case "ge0":
            return mean(-np.log(relative))
        case "ge1":
            return mean(xlogy(relative, relative))
        case "ge2":
            return mean(relative**2 - 1) / 2
        case "gini":
            order = np.argsort(y)
            ranks = (2 * np.cumsum(weight[order]) - weight[order]) / weight.sum()
            return np.sum((weight * relative)[order] * ranks) / weight.sum() - 1
        case "qsr":
            return mean(y * (y > quantile(y, weight, 0.8))) / mean(y * (y <= quantile(y, weight, 0.2)))
    return quantile(y, weight, 0.5 if indicator == "median" else float(indicator[1:]) / 100)
