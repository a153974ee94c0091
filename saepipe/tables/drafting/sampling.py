"""Finds what a row stands for: its people, its weight and its place in the survey's design."""

import math
from dataclasses import dataclass

import polars as pl

from saepipe.tables.drafting import vocabulary as terms
from saepipe.tables.drafting.profiling import Profile

_MOST = 0.8
_MOST_PERIODS = 40


@dataclass(frozen=True)
class Size:
    column: str
    obstacle: str | None  # why `model.size` cannot be this column


def find_size(profile: Profile) -> str | None:
    names = [
        name for name in profile.named(terms.SIZE, profile.numeric) if profile.share(profile.values(name) > 0) > _MOST
    ]
    return min(names, key=lambda name: name not in profile.shared, default=None)


def judge_survey_size(profile: Profile, size: str, response: str) -> Size:
    """In a file of persons every member repeats the household's size, which must then not be used as a weight."""
    rows = pl.DataFrame({"size": profile.values(size), "y": profile.values(response)})
    return Size(
        size, "each row seems to be one person" if _comes_in_runs(rows) or _members_share_welfare(rows) else None
    )


def judge_size(profile: Profile, size: str, response: str) -> Size:
    if (in_survey := judge_survey_size(profile, size, response)).obstacle:
        return in_survey
    if size not in profile.shared:
        return Size(size, "the census has no column of that name")
    if _comes_in_runs(profile.census_head(size).alias("size").to_frame()):
        return Size(size, "the census seems to list persons and the survey households; give both the same unit")
    return in_survey


def _comes_in_runs(rows: pl.DataFrame) -> bool:
    """Whether a size of five comes five times in a row."""
    runs = rows.group_by(pl.struct(pl.all()).rle_id().alias("run")).agg(pl.col("size").first(), pl.len())
    fits = runs.filter(pl.col("size") > 1).select(pl.col("len") % pl.col("size") == 0).to_series()
    return len(fits) >= 10 and fits.sum() > _MOST * len(fits)


def _members_share_welfare(rows: pl.DataFrame) -> bool:
    """In any order. People who live alone show how often incomes are equal by rounding."""
    rows = rows.drop_nulls()
    has_twin, is_alone = rows.is_duplicated(), rows["size"] == 1
    together, alone = has_twin.filter(~is_alone), has_twin.filter(is_alone)
    return together.sum() > 0.95 * len(together) and alone.sum() < 0.2 * len(alone)


def find_weights(profile: Profile, size: str | None) -> list[str]:
    """The likeliest first. A household's weight comes before the same weight times its people."""
    names = [name for name in profile.named(terms.WEIGHT, profile.numeric) if (profile.values(name) >= 0).all()]
    names = [name for name in names if terms.WEIGHT.in_name(name) or not profile.says(terms.WELFARE, name)]

    def doubt(name: str) -> tuple[bool, ...]:
        is_product = any(size and profile.is_product(name, other, size) for other in names)
        return (is_product, profile.says(terms.OF_PEOPLE, name), name in profile.shared)

    return sorted(names, key=doubt)


def counts_people(profile: Profile, weight: str, size: str) -> bool:
    """Whether the weight seems to be multiplied by the size already."""
    return profile.rank_correlation(weight, size) > (0.2 if profile.says(terms.OF_PEOPLE, weight) else 0.6)


def find_strata(profile: Profile) -> str | None:
    return next((name for name in profile.named(terms.STRATA, profile.names) if profile.is_code(name)), None)


def find_cluster(profile: Profile) -> str | None:
    names = [name for name in profile.named(terms.CLUSTER, profile.names) if profile.is_code(name)]
    return next((name for name in names if profile.distinct(name) > 1), None)


def find_period(profile: Profile) -> str | None:
    names = [name for name in profile.named(terms.PERIOD, profile.names) if profile.is_code(name)]
    return next((name for name in names if 2 <= profile.distinct(name) <= _MOST_PERIODS), None)


def cluster_key(profile: Profile, cluster: str, area: list[str]) -> list[str]:
    """Clusters that are numbered afresh in each area are told apart by the area's columns."""
    key = list(dict.fromkeys([*area, cluster]))
    return key if profile.combinations(key) > 1.5 * profile.distinct(cluster) else [cluster]


def census_weights(profile: Profile) -> list[str]:
    names = profile.named(terms.WEIGHT, [*profile.shared, *profile.census_only])
    return sorted(filter(profile.is_positive, names), key=lambda name: profile.says(terms.OF_PEOPLE, name))


def expands_census(profile: Profile, census_total: float, weight: str | None) -> bool:
    """Whether the census's weights bring it nearer to the population that the survey's weights describe."""
    population = float(profile.values(weight).sum()) if weight else 0.0
    if not 1.5 * profile.height < population < math.inf or not 0 < census_total < math.inf:
        return True
    return abs(math.log(census_total / population)) < abs(math.log(profile.census_height / population))
