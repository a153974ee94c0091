"""Which deliveries stop a production run."""

import os

import polars as pl
import pytest

from saepipe import tables
from saepipe.config import load_config
from saepipe.errors import GateError
from saepipe.runs import deliveries
from tests.production.office import manifest_of
from tests.production.years import CENSUS, corrected, deliver, make_years, survey_of

FIRST, SECOND = survey_of(2021), survey_of(2022)
HALF = pl.col("region").is_in(["east", "north"])


def check(config, before, *changes):
    config = load_config(config, changes)
    inputs, record = deliveries.checked(tables.prepare(config, None), config, before)
    return " ".join(one.message for one in inputs.notices if one.code == "delivery-changed"), record["received"]


@pytest.fixture
def config(tmp_path):
    return make_years(tmp_path / "office", 2021)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({2021: corrected(FIRST)}, ""),
        ({2021: FIRST[4:]}, ""),
        ({2021: FIRST, 2022: SECOND}, ""),
        ({2021: FIRST, 2022: survey_of(2022, 0.3)}, ""),
        ({2022: SECOND}, ""),
        ({"renamed": corrected(FIRST)}, ""),
        ({2021: FIRST, 2022: SECOND.filter(HALF)}, "No row has arrived for region south, west"),
        ({2021: FIRST, 2022: SECOND.filter(pl.col("region") != "west").with_columns(weight=6.7)}, "for region west"),
        ({2021: FIRST, 2022: SECOND[70:]}, "half or more in region east"),
        ({2021: FIRST, 2022: SECOND.with_columns(weight=7.0)}, "2022: The sum of the weights"),
        ({2021: FIRST, 2022: pl.concat([SECOND, SECOND[:20]])}, "duplicated rows went from 0 to 20"),
        ({2021: FIRST, "2021-revised": corrected(FIRST)}, "added, but no period: 2021-revised.csv"),
        ({2021: FIRST, 2022: SECOND, "revised": corrected(FIRST)}, f"from {FIRST.height} to {2 * FIRST.height}"),
        ({2021: FIRST.filter(pl.col("district") != "002")}, "No row has arrived for area 002"),
        ({2021: FIRST.with_columns(pl.col("district").replace("002", "001"))}, "half or more in area 001"),
    ],
)
def test_a_round_or_a_correction_passes_and_nothing_else(config, files, expected):
    message, before = check(config, {})
    assert not message
    (config.parent / "survey" / "2021.csv").unlink()
    for name, rows in files.items():
        deliver(config, name, rows)
    message, _ = check(config, before)
    assert expected in message
    assert bool(message) == bool(expected)


def test_a_lost_year_and_a_cut_census_are_named(config):
    deliver(config, 2022, SECOND)
    _, before = check(config, {})
    (config.parent / "survey" / "2022.csv").unlink()
    CENSUS[120:].write_csv(config.parent / "census.csv")
    message, _ = check(config, before)
    for part in ("files are gone: 2022.csv", "periods are gone: 2022", "from 1,804 to 1,684", "more in area 001"):
        assert part in message


def test_without_periods_a_new_sample_is_told_from_a_cut_one(config):
    _, before = check(config, {}, "survey.period=")
    deliver(config, 2021, survey_of(2022, 0.17))
    assert not check(config, before, "survey.period=")[0]
    deliver(config, 2021, FIRST[:-40])
    assert "The number of rows" in check(config, before, "survey.period=")[0]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([], "region south, west"),
        (["estimate.levels=", "model.area=[region, district]"], "region south, west"),
        (["estimate.levels="], "weights add up to only"),
    ],
)
def test_the_first_delivery_is_set_against_the_census(config, changes, expected):
    deliver(config, 2021, FIRST.filter(HALF))
    assert expected in check(config, {}, *changes)[0]


def test_a_stopped_delivery_is_not_forgotten_until_it_is_accepted(using_prefect, config, saepipe):
    from saepipe.flows.runs import production

    def token(changes=()):
        with pytest.raises(GateError, match="The number of rows") as stop:
            production(str(config), [*quick, *changes])
        return str(stop.value).split('"')[1]

    quick, runs = ["estimate.methods=direct"], config.parent / "runs"
    production(str(config), quick)
    deliver(config, 2021, FIRST[:-40])
    first = token()
    stopped, folders = max(runs.glob("2*")), os.listdir(runs)
    assert (token(), os.listdir(runs)) == (first, folders)
    assert saepipe("rerun", stopped).code == 3

    production(str(config), [*quick, "publish.gates=[]"])
    assert "delivery-changed" in saepipe("release", runs / "latest", "--to", runs.parent / "www", "--name", "a").err
    accept = [f'publish.accept=["{first}"]']
    production(str(config), [*quick, *accept])
    assert manifest_of(runs / "latest")["warnings"][0]["accepted"]
    deliver(config, 2021, FIRST[:-80])
    assert token(accept) != first
