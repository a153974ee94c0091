"""What someone who works only in Python needs: pandas, a saved report, and advice that can be followed there."""

import inspect
import json
import sys
from importlib import resources
from types import SimpleNamespace

import numpy as np
import polars as pl
import pyproj
import pytest

import saepipe
from saepipe.cli import main
from saepipe.config.keywords import Keywords
from tests.production.office import make_tables

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")

DATA = resources.files("saepipe.data")
DEMO = {"formula": "income ~ educ", "area": "state", "weight": "weight", "poverty_line": 460, "methods": "direct"}
KEYS = {"formula": "income ~ floor", "area": "district", "methods": ["direct", "eb"], "replicates": 5}


def demo(**keywords):
    return saepipe.estimate(pl.read_csv(DATA / "survey.csv"), DATA / "population.csv", **DEMO, **keywords)


def test_to_pandas_keeps_every_value_without_pyarrow(monkeypatch):
    result = saepipe.estimate(*make_tables(), **KEYS)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    frame = result.to_pandas()
    assert list(frame.columns) == result.estimates.columns
    for column in result.estimates:
        assert frame[column.name].isna().tolist() == column.is_null().to_list()
        assert frame[column.name].dropna().tolist() == column.drop_nulls().to_list()
    frame.loc[0, "estimate"] = -1.0
    assert result.estimates["estimate"][0] != -1.0


def test_save_writes_a_run_that_the_commands_can_open(tmp_path):
    result = demo(boundaries=DATA / "states.geojson", boundary_key="name", title="Low pay, 2000", unit="dollars")
    assert "Texas" in result.plot("map").html
    folder = result.save(tmp_path / "saved")
    assert (folder / "estimates.xlsx").is_file()
    assert (folder / "report.html").is_file()
    loaded = saepipe.load(folder)
    assert loaded.estimates.equals(result.estimates)
    assert loaded.manifest["config"]["report"]["title"] == "Low pay, 2000"
    assert main(["export", str(folder), "--out", str(tmp_path / "map.geojson")]) == 0
    assert (loaded.save(tmp_path / "copy") / "boundaries.geojson").is_file()
    with pytest.raises(saepipe.InputError, match=r"not empty.*Give save\(\) a new folder"):
        result.save(folder)


def test_boundaries_may_be_in_memory_and_projected(tmp_path):
    forward = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    squares = {"Texas": [(-100, 30), (-99, 30), (-99, 31), (-100, 31), (-100, 30)]}
    features = [
        {"properties": {"state": name}, "geometry": {"type": "Polygon", "coordinates": [[forward(*p) for p in ring]]}}
        for name, ring in squares.items()
    ]
    frame = SimpleNamespace(__geo_interface__={"type": "FeatureCollection", "features": features}, crs=pyproj.CRS(3857))
    folder = demo(boundaries=frame, boundary_key="state").save(tmp_path / "saved")
    (feature,) = json.loads((folder / "boundaries.geojson").read_bytes())["features"]
    np.testing.assert_allclose(np.ptp(feature["geometry"]["coordinates"][0][0], axis=0), [1, 1], atol=1e-3)
    assert main(["export", str(folder), "--out", str(tmp_path / "map.geojson")]) == 0
    with pytest.raises(saepipe.InputError, match="cannot be read as boundaries"):
        demo(boundaries=[1, 2])


def test_a_table_may_come_with_the_keys_that_say_how_to_read_it():
    survey, census = make_tables()
    coded = survey.with_columns(survey["floor"].clone().scatter(0, -9))
    given = saepipe.estimate({"path": coded, "missing_values": [-9]}, census, **KEYS, missing="drop")
    blank = saepipe.estimate(coded.with_columns(pl.col("floor").replace(-9, None)), census, **KEYS, missing="drop")
    assert given.estimates.equals(blank.estimates)
    with pytest.raises(saepipe.InputError, match="`weight` is given twice"):
        saepipe.estimate({"path": survey, "weight": "weight"}, census, **KEYS, weight="weight")


@pytest.mark.parametrize(
    ("message", "advice"),
    [
        ("model.weighted = true needs survey.weight, the column.", "weighted=True needs `weight`, the column."),
        ("Set census.weight or areas.name.", "Set `census_weight` or `area_name`."),
        ('Or set missing = "drop" in [model].', 'Or set missing="drop".'),
        ("prior.gamma = 0.5 is small; see publish.gates.", 'prior={"gamma": 0.5} is small; see `publish["gates"]`.'),
        ("a name or { median_share = 0.6 }, or", 'a name or {"median_share": 0.6}, or'),
        ("Write psu = [\"a\", 'b'].", 'Write psu=["a", "b"].'),
        ("prior should be a section, written [prior].", "`prior` should be a dict."),
        ("the section [census] is required.", "`census` is required."),
        (
            'Say which: set decimal = "," in [census].',
            'Say which: set "decimal": "," in `census`. '
            'Give such a setting with its table, as in census={"path": ..., "decimal": ","}.',
        ),
        ("/data/survey.weight and survey.csv lack 'model.size' in this area.", None),
    ],
)
def test_advice_is_given_in_keywords(message, advice):
    assert Keywords(inspect.signature(saepipe.estimate).parameters).advice(message) == (advice or message)


def test_real_errors_and_warnings_use_keywords():
    survey, census = make_tables()
    with pytest.raises(saepipe.InputError, match='missing="drop"') as caught:
        saepipe.estimate(survey.with_columns(survey["floor"].clone().scatter(0, None)), census, **KEYS)
    assert "[model]" not in str(caught.value)
    with pytest.warns(saepipe.QualityWarning) as issued:
        textbook = {"methods": ["direct", "eb"], "shift": 0, "errors": "normal", "publish": {"gates": []}}
        saepipe.estimate(DATA / "survey.csv", DATA / "population.csv", **DEMO | textbook, mse="none")
    messages = " ".join(str(warning.message) for warning in issued)
    assert 'errors="empirical"' in messages
    assert "model.errors" not in messages


def test_every_keyword_reaches_the_config():
    names = set(inspect.signature(saepipe.estimate).parameters) - {"workers"}
    for name in names:
        assert Keywords(names).as_config(dict.fromkeys(names) | {name: "x"})[0], name
