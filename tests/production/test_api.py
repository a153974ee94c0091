import inspect
import os
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import saepipe
from saepipe.config.sections import EstimateSection, Model, Report
from tests.production.office import make_tables, table_of
from tests.worlds import TEXTBOOK

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")

KEYS = {
    "formula": "income ~ floor + C(tenure)",
    "area": "district",
    "id": "household",
    **TEXTBOOK,
    "weight": "weight",
    "methods": ["direct", "eb"],
    "poverty_line": 4000,
    "replicates": 20,
    "draws": 50,
}


def as_pandas(table):
    frame = pd.DataFrame(table.to_dict(as_series=False)).astype({"tenure": "category", "floor": "Float64"})
    frame["notes"] = [{"unused": row} if row % 2 else None for row in range(len(frame))]
    return frame.set_index("household")


def test_run_returns_what_it_wrote_and_load_reads_it_back(config, first_run, tmp_path):
    result = saepipe.run(str(config), out=tmp_path / "again")
    loaded = saepipe.load(str(tmp_path / "again"))
    assert result.estimates.equals(table_of(first_run))
    assert result.estimates.equals(loaded.estimates)
    for part in ("model", "manifest", "diagnostics", "folder"):
        assert getattr(result, part) == getattr(loaded, part)


@pytest.mark.parametrize("form", ["path", "polars", "lazy", "pandas"])
def test_estimate_gives_a_runs_table_and_writes_nothing(temporary, config, first_run, monkeypatch, form):
    tables = {
        "path": [config.parent / "survey.csv", str(config.parent / "census.csv")],
        "polars": make_tables(),
        "lazy": [table.lazy() for table in make_tables()],
        "pandas": map(as_pandas, make_tables()),
    }
    monkeypatch.chdir(temporary)
    result = saepipe.estimate(*tables[form], **KEYS)
    assert result.estimates.equals(table_of(first_run))
    assert pickle.loads(pickle.dumps(result)).estimates.equals(result.estimates)
    assert os.listdir(temporary) == []


def test_every_key_of_the_model_the_estimate_and_the_report_is_a_keyword():
    keys = {*Model.model_fields, *EstimateSection.model_fields, *Report.model_fields}
    assert keys <= set(inspect.signature(saepipe.estimate).parameters)


def test_an_indicator_may_be_a_function():
    def average(incomes, sizes):
        return np.average(incomes, weights=sizes)

    keys = KEYS | {"indicators": ["mean", average], "methods": "eb", "mse": "none", "draws": np.int64(2000)}
    table = saepipe.estimate(*make_tables(), **keys).estimates
    closed_form, simulated = (table.filter(indicator=name)["estimate"].to_numpy() for name in ("mean", "average"))
    np.testing.assert_allclose(simulated, closed_form, rtol=0.02)


def test_an_areas_table_gives_levels_and_names():
    codes = [f"{code:03}" for code in range(1, 14)]
    areas = pd.DataFrame({"district": codes, "region": ["north"] * 6 + ["south"] * 7, "title": list("ABCDEFGHIJKLM")})
    result = saepipe.estimate(*make_tables(), **KEYS, areas=areas, area_name="title", levels=["region"])
    assert set(result.estimates.filter(level="region")["area"]) == {"north", "south"}
    assert result.area_names["002"] == "B"


def test_warnings_reach_the_caller_and_gates_raise():
    survey, census = make_tables()
    census = census.filter(pl.col("district") != "002")
    with pytest.warns(saepipe.QualityWarning, match="^survey-area-not-in-census: ") as caught:
        saepipe.estimate(survey, census, **KEYS, publish={"gates": []})
    assert {warning.filename for warning in caught if warning.category is saepipe.QualityWarning} == {__file__}
    with pytest.raises(saepipe.GateError, match="survey-area-not-in-census"):
        saepipe.estimate(survey, census, **KEYS)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [({"workers": 0}, "workers"), ({"mse": "boot"}, "^`mse` should be"), ({"areas": [1, 2]}, "polars or pandas")],
)
def test_a_bad_argument_is_an_input_error(mistake, cause):
    with pytest.raises(saepipe.InputError, match=cause):
        saepipe.estimate(*make_tables(), **KEYS | mistake)


@pytest.mark.parametrize(("column", "dtype"), [("floor", "float64"), ("floor", "Float64"), ("tenure", "category")])
def test_a_missing_value_in_pandas_stays_missing(column, dtype):
    survey, census = make_tables()
    census = as_pandas(census)
    census[column] = census[column].astype(object).mask(census.index == "HH-3").astype(dtype)
    with pytest.raises(saepipe.InputError, match=f"(?s){column}.*missing|missing.*{column}"):
        saepipe.estimate(survey, census, **KEYS)
