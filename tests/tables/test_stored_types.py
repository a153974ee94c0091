"""Labels, short floats and stored types: a table gives what its plain CSV gives, or a refusal that names the cause."""

import bz2
import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from tests.tables.example import AREAS, census, changed, content, prepared, read, refusal, survey

WRITERS = {".dta": pyreadstat.write_dta, ".sav": pyreadstat.write_sav}


def labelled(table, path, **labels):
    WRITERS[path.suffix](table, str(path), variable_value_labels=labels)
    return path


def encoded(table, path, names, spelling=lambda code, name: name):
    """As Stata's `encode` leaves the districts, if it meets them in the order of `names`."""
    codes = {name: code for code, name in enumerate(names, start=1)}
    table = table.with_columns(pl.col("district").replace_strict(codes))
    return labelled(table, path, district={code: spelling(code, name) for name, code in codes.items()})


def areas_of_rows(inputs):
    return np.array(inputs.population.areas.codes)[inputs.sample.area].tolist()


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    "spelling",
    [
        lambda code, name: name.upper(),
        lambda code, name: f"{code}. {name}",
        lambda code, name: f"[{code:02}] {name.lower()}",
        lambda code, name: f"{code} - {name} ",
        lambda code, name: f"District of {name}",
        lambda code, name: name.replace("É", "E").replace("ã", "a"),
    ],
)
def test_labels_that_are_numbered_differently_match_however_they_are_spelled(tmp_path, suffix, spelling):
    ours = encoded(survey(), tmp_path / f"s{suffix}", AREAS[::-1], spelling)
    inputs = prepared(ours, encoded(census(), tmp_path / "c.dta", AREAS))
    assert areas_of_rows(inputs) == survey()["district"].to_list()


@pytest.mark.parametrize("term", ["I(educ > 1)", "log(educ)", "educ**2"])
def test_arithmetic_on_labels_that_are_numbered_differently_is_refused(tmp_path, term):
    paths = []
    for table, name, years in ((survey(), "s.dta", [8, 10, 12]), (census(), "c.dta", [12, 10, 8])):
        labels = {code: {8: "low", 10: "middle", 12: "high"}[one] for code, one in enumerate(years, start=1)}
        paths.append(
            labelled(table.with_columns(pl.col("educ").replace(years, [1, 2, 3])), tmp_path / name, educ=labels)
        )
    assert "other codes in another file" in refusal(*paths, formula=f"income ~ {term}")


def test_a_stray_label_leaves_a_number_a_number(tmp_path):
    path = labelled(changed(survey(), "age", [3], 99.0), tmp_path / "s.dta", age={99: "Not stated"})
    inputs = prepared(path)
    assert inputs.population.columns == prepared().population.columns
    assert [notice.code for notice in inputs.notices] == ["missing-value-code"]


def short(table, path):
    table = table.with_columns(pl.col(pl.Float64).cast(pl.Float32))
    if path.suffix == ".parquet":
        table.write_parquet(path)
    else:
        pd.DataFrame({column.name: column.to_numpy() for column in table}).to_stata(
            path, write_index=False, version=118
        )
    return path


@pytest.mark.parametrize("suffix", [".dta", ".parquet"])
def test_four_byte_floats_are_their_decimals(tmp_path, suffix):
    ours, theirs = (
        table.with_columns(share=pl.col("rooms") / 10).with_columns(pl.col("share").round(1))
        for table in (survey(), census())
    )
    formula = "income ~ age + I(share > 0.2)"
    stored = prepared(short(ours, tmp_path / f"s{suffix}"), theirs, formula=formula)
    assert content(stored) == content(prepared(ours, theirs, formula=formula))


@pytest.mark.parametrize("suffix", [".dta", ".parquet"])
@pytest.mark.parametrize("code", [99999999, 9999.99, -9.9])
def test_a_missing_code_is_found_in_four_bytes(tmp_path, suffix, code):
    path = short(changed(survey(), "income", [2, 5], float(code)), tmp_path / f"s{suffix}")
    inputs = prepared(path, missing="drop", survey__missing_values=[code])
    assert len(inputs.sample.y) == survey().height - 2


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["8", "10", "12"])])
@pytest.mark.parametrize("suffix", [".parquet", ".arrow"])
def test_a_categorical_of_numbers_is_a_category(tmp_path, kind, suffix):
    table, path = survey().with_columns(pl.col("educ").cast(pl.String).cast(kind)), tmp_path / f"s{suffix}"
    (table.write_parquet if suffix == ".parquet" else table.write_ipc)(path)
    columns = prepared(path, formula="income ~ educ").population.columns
    assert columns == ("Intercept", "educ[T.10]", "educ[T.12]")


def test_a_pandas_categorical_of_integers_is_a_category():
    frame = pd.DataFrame(survey().to_dict(as_series=False)).astype({"educ": "category"})
    assert len(prepared(frame, formula="income ~ educ").population.columns) == 3


@pytest.mark.parametrize("suffix", [".dta", ".sav", ".parquet"])
def test_a_date_is_not_taken_for_a_category(tmp_path, suffix):
    paths = []
    for table, path in ((survey(), tmp_path / f"s{suffix}"), (census(), tmp_path / f"c{suffix}")):
        table = table.with_columns(day=pl.lit(datetime.date(2020, 1, 1)) + pl.duration(days="rooms"))
        paths.append(table.write_parquet(path) or path if suffix == ".parquet" else labelled(table, path))
    assert "date" in refusal(*paths, formula="income ~ day")


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#REF!"])
def test_a_failed_formula_is_not_a_missing_value(tmp_path, error):
    with xlsxwriter.Workbook(tmp_path / "s.xlsx") as book:
        sheet = book.add_worksheet()
        for row, values in enumerate([survey().columns, *survey().rows()]):
            sheet.write_row(row, 0, values)
        sheet.write_formula(4, survey().columns.index("income"), "=1/0", None, error)
    message = refusal(tmp_path / "s.xlsx", missing="drop")
    assert error in message
    assert "row 5" in message


def test_havens_labels_are_read_from_an_extension_column(tmp_path):
    # serialize(structure(double(), labels = c(f = 1, m = 2)), NULL, ascii = TRUE, version = 2)
    labels = "1026 1 262153 6 labels 526 2 1 2 1026 1 262153 5 names 16 2 262153 1 f 262153 1 m 254 254"
    kind = pl.Extension("arrow.r.vctrs", pl.Float64, "\n".join(f"A 2 262658 131840 526 0 {labels}".split()) + "\n")
    table = survey().with_columns(pl.col("sex").replace_strict({"f": 1.0, "m": 2.0}).ext.to(kind))
    table.write_parquet(tmp_path / "s.parquet")
    assert content(prepared(tmp_path / "s.parquet"))[0] == content(prepared())[0]


@pytest.mark.parametrize("encoding", ["latin-1", "latin1", "ISO-8859-1", "cp1252"])
def test_an_old_stata_file_takes_pythons_names_of_encodings(tmp_path, encoding):
    pd.DataFrame(survey().to_dict(as_series=False)).to_stata(tmp_path / "s.dta", write_index=False, version=114)
    assert content(prepared(tmp_path / "s.dta", survey__encoding=encoding)) == content(prepared())


@pytest.mark.parametrize("level", [1, 5])
def test_bzip2_of_any_level(tmp_path, level):
    (tmp_path / "s.csv.bz2").write_bytes(bz2.compress(survey().write_csv().encode(), level))
    assert content(prepared(tmp_path / "s.csv.bz2")) == content(prepared())


def test_a_very_long_field_and_a_blank_last_line(tmp_path):
    table = read(tmp_path / "t.csv", f'a,note\n1,"{"x" * 200_000}"\n2,y\n\n', ["a"], ["a"])
    assert table["a"].to_list() == [1, 2]


def test_a_column_given_in_place_of_its_name_is_not_printed():
    weights = pd.Series([1234.5678, 8765.4321])
    for value in (weights, weights.to_numpy(), weights.tolist(), pl.Series(weights.tolist())):
        assert "1234" not in refusal(survey__weight=value)
