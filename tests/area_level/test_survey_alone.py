"""A survey without a census gives the direct estimates that it gives with one."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import saepipe
from saepipe.cli import main
from saepipe.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.errors.QualityWarning")

FIGURES = ["level", "area", "indicator", "method", "estimate", "mse", "lower", "upper", "n_survey"]
DESIGN = {"formula": "y ~ 1", "area": "district", "weight": "w", "strata": "region", "psu": "village"}


def survey():
    rng = np.random.default_rng(3)
    village = np.repeat(np.arange(48), 10)
    return pl.DataFrame(
        {
            "y": rng.lognormal(3, 0.6, 480),
            "w": rng.uniform(1, 3, 480),
            "village": village,
            "district": village // 4 + 1,
            "region": village // 16,
            "sex": rng.choice(["f", "m"], 480),
        }
    )


@pytest.mark.parametrize("lacking", [0, 7])
def test_it_matches_a_run_with_a_census(lacking):
    rows = survey().with_columns(y=pl.when(pl.int_range(pl.len()) >= lacking).then("y"))
    keys = DESIGN | {"poverty_line": 18, "levels": ["region", "sex"], "missing": "drop"}
    keys |= {"indicators": ["mean", "fgt0", "gini"]}
    alone = saepipe.estimate(rows, None, **keys).estimates
    beside = saepipe.estimate(rows, survey(), methods="direct", **keys).estimates
    assert_frame_equal(alone.select(FIGURES), beside.select(FIGURES))
    assert alone["n_census"].is_null().all()


def test_the_areas_table_gives_names_levels_and_people():
    areas = pl.DataFrame({"district": [f"{d:02}" for d in range(1, 14)], "zone": ["a"] * 6 + ["b"] * 7})
    areas = areas.with_columns(name="D" + pl.col("district"), people=100)
    keys = DESIGN | {"methods": "direct", "area_name": "name", "population": "people"}
    result = saepipe.estimate(survey(), None, areas=areas, levels="zone", **keys)
    zones = result.estimates.filter(level="zone")
    first = survey().filter(pl.col("district") <= 6)
    assert zones["estimate"][0] == pytest.approx(np.average(first["y"], weights=first["w"]))
    assert (zones["population"].to_list(), result.area_names["01"]) == ([600, 700], "D01")
    with pytest.raises(InputError, match="lacks areas of the survey: '1'"):
        saepipe.estimate(survey(), None, areas=areas[1:], **keys)
    with pytest.raises(InputError, match="must be made of whole areas"):
        saepipe.estimate(survey(), None, areas=areas, levels="sex", **keys)


def test_a_unit_level_model_asks_for_the_census():
    with pytest.raises(InputError, match=r"`census` is required for eb"):
        saepipe.estimate(survey(), None, methods=["direct", "eb"], **DESIGN)


def test_every_command_takes_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey().write_csv("survey.csv")
    Path("run.toml").write_text('[survey]\npath = "survey.csv"\n[model]\nformula = "y ~ 1"\narea = "district"\n')
    for command in (
        "validate run.toml",
        "run run.toml --out a --cache cache",
        "run run.toml --out b --cache cache",
        "rerun a --out c",
        "compare b c",
        "export a --format stata --out a.dta",
    ):
        assert main(command.split()) == 0, command
    assert_frame_equal(pl.read_parquet("a/estimates.parquet"), pl.read_parquet("c/estimates.parquet"))
    assert "census records" not in Path("a/report.html").read_text("utf-8").split("</header>")[0].split("<header>")[1]
