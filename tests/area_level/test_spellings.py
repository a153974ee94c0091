"""Without a census too, codes that differ in letter case are one code, and codes that look alike are reported."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import saepipe
from tests.area_level.countries import country, estimate, households
from tests.tables.example import prepared

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.errors.QualityWarning")

NUMBERED, DIRECT, _ = country()
AREAS = NUMBERED.with_columns(region=pl.format("Zone {}", pl.col("region")))
SURVEY = households(count=56).select("district", "y").gather_every(4)


def published(areas, **keys):
    return estimate(areas, DIRECT, population="people", **keys)


def surveyed(areas, **keys):
    return saepipe.estimate(SURVEY, areas=areas, formula="y ~ 1", area="district", population="people", **keys)


def said(result):
    return [warning["message"] for warning in result.warnings if warning["code"] in ("similar-codes", "split-group")]


def respelled(row, spelling):
    return AREAS.with_columns(AREAS["region"].clone().scatter(row, spelling))


USES = [{"levels": "region"}, {"area_model": {"formula": "~ C(region)"}}, {}]


@pytest.mark.parametrize("keys", USES)
@pytest.mark.parametrize("run", [published, surveyed])
@pytest.mark.parametrize(("row", "spelling"), [(0, "ZONE 0"), (63, "zone 3")])
def test_letter_case_makes_no_further_group(run, keys, row, spelling):
    clean, mixed = run(AREAS, **keys), run(respelled(row, spelling), **keys)
    assert_frame_equal(mixed.estimates, clean.estimates)
    assert not said(clean)
    (message,) = said(mixed)
    assert f"taken as one code: ('Zone {spelling[-1]}', '{spelling}')" in message


@pytest.mark.parametrize("keys", USES)
@pytest.mark.parametrize("run", [published, surveyed])
def test_codes_that_look_alike_are_reported(run, keys):
    (message,) = said(run(respelled(0, "Zone 0."), publish={"gates": []}, **keys))
    assert "kept apart: ('Zone 0', 'Zone 0.')" in message


def test_letter_case_makes_no_further_period():
    rounds = pl.concat(DIRECT.with_columns(wave=pl.lit(name)) for name in ("Wave 1", "Wave 2"))
    mixed = rounds.with_columns(rounds["wave"].clone().scatter(0, "WAVE 1"))
    result = estimate(AREAS, mixed, period="wave", publish={"gates": []})
    assert result.estimates["period"].unique(maintain_order=True).to_list() == ["Wave 1", "Wave 2"]
    assert len(said(result)) == 1
    assert {type(warning["code"]) for warning in result.warnings} == {str}


def test_an_area_whose_number_lost_its_zeros_keeps_its_covariates():
    """The provinces 01 and 1 differ, so spellings decide. But the census stores the districts as numbers."""
    rng = np.random.default_rng(0)
    areas = pl.DataFrame({"province": ["01", "1"] * 6, "district": np.arange(12) // 2, "lights": rng.normal(size=12)})
    census = areas.drop("lights")[np.arange(120) % 12]
    survey = census.with_columns(income=rng.lognormal(size=120))
    padded = areas.with_columns(pl.format("00{}", "district").alias("district"))
    keys = {"formula": "income ~ 1", "area": ["province", "district"], "estimate__methods": ["fh"]}
    plain, found = (prepared(survey, census, one, **keys).domains.area_data for one in (areas, padded))
    assert found.columns == ("lights",) and np.array_equal(found.x, plain.x)
