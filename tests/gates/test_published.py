"""The gates on published estimates and tables of areas."""

import numpy as np
import polars as pl
import pytest

from saepipe import QualityWarning
from tests.area_level.countries import country, estimate
from tests.gates.country import stops

AREAS, DIRECT, TRUTH = country(sizes=(60, 120))
MEANS = DIRECT.with_columns(rate=(1e5 * pl.col("rate")).round() + 20_000, se=3000.0)


def first(column, value):
    return pl.when(district=1).then(value).otherwise(column).alias(column)


@pytest.mark.parametrize("code", [-1, -9, -999, -666666666, 0, 9999999, 5e7])
def test_a_mean_that_is_a_code(code):
    assert stops(estimate, AREAS, MEANS, {"indicator": "mean"}) == {}
    coded = MEANS.with_columns(first("rate", code), first("se", None))
    assert "in the areas '1'." in stops(estimate, AREAS, coded, {"indicator": "mean"})["extreme-income"]
    assert stops(estimate, AREAS, coded, {"indicator": "mean", "missing_values": code}) == {}


@pytest.mark.parametrize(("errors", "keys"), [(pl.col("se") ** 2, {}), ("se", {"se": None, "variance": "se"})])
def test_a_means_variance_and_error_confused(errors, keys):
    assert "doubtful-unit" in stops(estimate, AREAS, MEANS.with_columns(se=errors), {"indicator": "mean"} | keys)


@pytest.mark.parametrize("formula", [None, "~ lights"])
def test_a_code_among_area_covariates(formula):
    found = stops(estimate, AREAS.with_columns(first("lights", -999)), DIRECT, area_model={"formula": formula})
    assert "'lights'" in found["missing-value-code"]


def with_totals(district, region, nation=None):
    """The codes' expressions, for the districts and for the regions' rows, which come after them."""
    regions = AREAS.group_by("region", maintain_order=True).agg(pl.col("people").sum()).with_columns(district=region)
    parts = [AREAS.with_columns(district=district), regions]
    parts += [pl.DataFrame({"district": nation, "people": AREAS["people"].sum(), "region": 9})] if nation else []
    return pl.concat(part.select("district", "region", "people") for part in parts)


REGION, PLACE = pl.col("region") + 1, pl.col("district") % 16 + 10
NAMED = with_totals(pl.format("Town {}", "district"), pl.format("Land {}", REGION))


@pytest.mark.parametrize(
    ("areas", "population"),
    [
        (with_totals(pl.format("X{}{}", REGION, PLACE), pl.format("X{}", REGION), "X").sort("people"), "people"),
        (with_totals(pl.format("X{}{}", REGION, PLACE), pl.format("X{}", REGION)), None),
        (with_totals(pl.format("{}{}", REGION, PLACE), pl.format("{}00", REGION)).sort("people"), "people"),
        (NAMED, "people"),
        (NAMED.sort("region", maintain_order=True), "people"),
        (NAMED.sort("region", "district"), "people"),
    ],
    ids=["prefixes", "codes alone", "zeros", "at the end", "below their parts", "above their parts"],
)
def test_regions_among_the_areas(areas, population):
    def run(areas):
        direct = areas.select("district", rate=0.3, se=0.05)
        return stops(estimate, areas, direct, {"n": None}, population=population)

    assert "contain other areas" in run(areas)["nested-areas"]
    assert run(areas.filter(pl.col("people") < 9000)) == {}


@pytest.mark.parametrize("count", [12, 99, 400])
def test_plain_areas_are_not_nested(count):
    rng = np.random.default_rng(count)
    for people in (None, np.full(count, 1000), *rng.lognormal(9, 1.2, (3, count)).round()):
        areas = pl.DataFrame({"district": [f"D{k + 1}" for k in range(count)], "people": people})
        direct, population = areas.select("district", rate=0.3, se=0.05), None if people is None else "people"
        assert stops(estimate, areas, direct, {"n": None}, population=population) == {}


def in_periods(names, shared=0.0):
    rng = np.random.default_rng(1)
    errors = np.sqrt(shared) * rng.normal(size=60) + np.sqrt(1 - shared) * rng.normal(size=(len(names), 60))
    return pl.concat(
        DIRECT.with_columns(rate=0.2 + TRUTH[:60] / 2 + 0.04 * own, se=0.04, when=pl.lit(name))
        for name, own in zip(names, errors, strict=True)
    )


@pytest.mark.parametrize(
    ("names", "overlap"),
    [
        (["2013-2017", "2014-2018"], True),
        (["2005-09", "2006-10"], True),
        (["ACS 2013\u201317", "ACS 2016\u201320"], True),
        (["2013-2017", "2016"], True),
        (["Jan-Mar 2020", "Feb-Apr 2020"], True),
        (["2008-2012", "2013-2017"], False),
        (["2019-20", "2020-21"], False),
        (["2019/2020", "2020/2021"], False),
        (["2001-03", "2001-06"], False),
        (["2010-12-01", "2011-12-01"], False),
    ],
)
def test_periods_whose_names_overlap(names, overlap):
    assert ("overlapping-periods" in stops(estimate, AREAS, in_periods(names), period="when")) == overlap


def test_an_overlap_that_only_the_estimates_show():
    assert stops(estimate, AREAS, in_periods(["2017", "2018"]), period="when") == {}
    assert (
        "much less" in stops(estimate, AREAS, in_periods(["2017", "2018"], 0.8), period="when")["overlapping-periods"]
    )


def test_an_outlying_area_is_not_ok():
    direct = DIRECT.with_columns(first("rate", 0.97), first("se", 0.02))
    with pytest.warns(QualityWarning, match="outlying-area"):
        rows = estimate(AREAS, direct, area_model={"formula": "~ lights", "smooth": True}).estimates.filter(method="fh")
    assert rows.filter(area="1")["flag"].to_list() == ["caution"]
    assert "ok" in rows["flag"]
