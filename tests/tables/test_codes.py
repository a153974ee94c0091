import unicodedata

import polars as pl
import pytest

from saepipe.tables import codes
from tests.tables.example import census, changed, content, prepared, refusal, row_codes, survey


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("7", "007"),
        ("7.0", "7"),
        (7.0, "007"),
        ("7,0", "7"),
        ("0", "000"),
        ("1e+05", "100000"),
        ("1,234", "1234"),
        ("1.230", "1230"),
        ("1.50", "1.5"),
        (" Faro\u00a0", "Faro"),
        ("New\u00a0York", "New York"),
        ("E\u0301vora", "Évora"),
        ("FARO", "Faro"),
        ("TRUE", "1"),
    ],
)
def test_codes_that_plainly_mean_the_same(ours, theirs):
    assert codes.match([ours], ["other", theirs]).tolist() == [1]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("70", "7"), ("-7", "7"), ("1E5", "100000"), ("Evora", "Évora"), ("123456789012345678", "123456789012345679")],
)
def test_codes_that_differ(ours, theirs):
    assert codes.match([ours], [theirs]).tolist() == [codes.ABSENT]


def test_spelling_decides_between_rivals():
    assert codes.match(["1", "01", "001", "1.10"], ["01", "1", "1.1", "1.10"]).tolist() == [1, 0, codes.AMBIGUOUS, 3]
    assert codes.match([1], ["01", "1"]).tolist() == [codes.AMBIGUOUS]
    assert codes.match(["1.1", "1.10"], ["1.1"]).tolist() == [0, codes.ABSENT]


def test_natural_order():
    ordered = ["-3", "01", "1", "2", "010", "a2", "A10", "b"]
    assert codes.in_order(pl.DataFrame({"c": ordered[::-1]}))["c"].to_list() == ordered


def test_output_spells_codes_as_the_census_does():
    padded = census().with_columns(pl.col("number", "id", "educ").cast(pl.String).str.zfill(5))
    inputs = prepared(survey().cast({"number": pl.Float64, "id": pl.Float64}), padded, area="number", id="id")
    assert inputs.population.areas.codes == ("00001", "00004", "00007", "00010", "00013", "00016")
    assert content(inputs)[0] == content(prepared(area="number", id="id"))[0]

    inputs = prepared(None, census().with_columns(pl.col("district").str.normalize("NFD")))
    assert unicodedata.normalize("NFD", "Évora") in inputs.population.areas.codes
    assert content(inputs)[0] == content(prepared())[0]


def test_stray_spaces_do_not_split_a_census_area():
    row = census()["district"].index_of("São João")
    assert content(prepared(None, changed(census(), "district", [row], " São\u00a0João "))) == content(prepared())


def test_different_census_codes_never_merge():
    spellings = {1: "01", 4: "1", 7: "1.1", 10: "1.10", 13: "5", 16: "6"}
    tables = [table.with_columns(pl.col("number").replace_strict(spellings)) for table in (survey(), census())]
    inputs = prepared(*tables, area="number")
    assert content(inputs)[0] == content(prepared(area="number"))[0]
    assert "ambiguous" in refusal(tables[0].cast({"number": pl.Float64}), tables[1], area="number")


def test_composite_codes_never_merge():
    first = pl.col("number").replace_strict({1: "a/b", 4: "a"}, default="z")
    second = pl.col("number").replace_strict({1: "c", 4: "b/c"}, default=pl.col("number").cast(pl.String))
    inputs = prepared(*(table.with_columns(p=first, q=second) for table in (survey(), census())), area=["p", "q"])
    assert inputs.population.areas.codes == ('a/"b/c"', '"a/b"/c', "z/7", "z/10", "z/13", "z/16")


def test_eighteen_digit_codes(tmp_path):
    long_survey, long_census = (table.with_columns(pl.col("id", "number") + 10**17) for table in (survey(), census()))
    long_census.write_csv(tmp_path / "c.csv")
    inputs = prepared(long_survey, tmp_path / "c.csv", area="number", id="id")
    assert inputs.population.areas.codes[1] == "100000000000000004"
    assert content(inputs)[0] == content(prepared(area="number", id="id"))[0]
    assert "lost digits" in refusal(long_survey, long_census.cast({"number": pl.Float64}), area="number")
    assert "lost digits" in refusal(None, changed(census(), "number", [0], "1.23457E+17"), area="number")


def test_ids_with_thousands_points(tmp_path):
    dotted = pl.Series("id", [f"{value:,}".replace(",", ".") for value in census()["id"]])
    census().with_columns(dotted).write_csv(tmp_path / "c.csv", separator=";", decimal_comma=True)
    sample = (
        pl.concat([survey(), census().filter(id=1000)], how="diagonal").fill_null(1).unique("id", maintain_order=True)
    )
    assert content(prepared(sample, tmp_path / "c.csv", id="id")) == content(prepared(sample, id="id"))


def test_na_among_numbers_is_missing(small_pieces):
    table = changed(census(), "number", [3], "NA")
    assert "'number' has a missing value in 1 row (row 4)" in refusal(None, table, area="number")


def test_na_is_an_area_once_any_code_is_a_word(small_pieces):
    table = changed(changed(census(), "number", [3], "NA"), "number", [299], "2A")
    inputs = prepared(None, table, area="number")
    assert row_codes(inputs)[-2:] == ["2A", "NA"]
    assert inputs.records["census"]["rows"] == 300


def test_no_area_in_common():
    message = refusal(survey().with_columns(district=pl.col("number")))
    assert all(part in message for part in ("no area in common", "'1', '4'", "'Braga', 'Faro'"))
