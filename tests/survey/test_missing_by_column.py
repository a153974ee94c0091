"""`missing_values` as a table by column."""

import polars as pl
import pytest

from saepipe.errors import GateError, InputError
from tests.survey.releases import run, survey

ROWS = survey().with_columns(area=pl.col("area") + 7, y=pl.when(pl.col("psu") == 5).then(9).otherwise("y"))


@pytest.mark.parametrize("declared", [{"y": 9}, {"Y": [9], "*": ["refused"]}])
def test_a_code_of_one_column_stays_a_value_in_another(declared, tmp_path):
    ROWS.write_csv(tmp_path / "survey.csv")
    expected = run(ROWS.with_columns(pl.col("y").replace(9, None)), missing="drop").estimates
    assert "9" in expected["area"]
    for source in (ROWS, tmp_path / "survey.csv"):
        assert run(source, keys={"missing_values": declared}, missing="drop").estimates.equals(expected)


def test_a_misspelt_column_is_refused():
    with pytest.raises(InputError, match="no column 'agee'"):
        run(ROWS, keys={"missing_values": {"agee": [9]}})


def test_the_gate_advises_that_form():
    rows = survey().with_columns(age=pl.when(pl.col("psu") == 5).then(999).otherwise("age"))
    with pytest.raises(GateError, match=r'"missing_values": \{"age": \[-9\]\}'):
        run(rows, pl.concat([survey()] * 16).drop("y"), formula="y ~ age", methods="composite")
