"""A re-saved file gives exactly what the clean table gives."""

import bz2
import gzip
import hashlib
import lzma
import re
import unicodedata
from functools import cache
from pathlib import Path

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables import fingerprint
from saepipe.tables.formats.columnar import to_polars
from tests.tables.example import AREAS, census, changed, content, prepared, read, refusal, survey

LINKED = {"id": "id", "survey__weight": "weight"}


@cache
def clean(area="district"):
    return content(prepared(area=area, **LINKED))


def german(frame):
    return frame.write_csv(separator=";", decimal_comma=True)


def grouped(frame, thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    names = [name for name in frame.columns if frame[name].dtype.is_float()]
    texts = [pl.Series(name, [f"{value:,}".translate(marks) for value in frame[name]]) for name in names]
    return frame.with_columns(texts)


TEXTS = {
    "semicolon": lambda f: f.write_csv(separator=";"),
    "tab": lambda f: f.write_csv(separator="\t"),
    "bar": lambda f: f.write_csv(separator="|"),
    "decimal comma": german,
    "quoted decimal comma": lambda f: grouped(f, "", ",").write_csv(),
    "thousands commas": lambda f: grouped(f, ",", ".").write_csv(),
    "thousands points": lambda f: grouped(f, ".", ",").write_csv(separator=";"),
    "thousands spaces": lambda f: grouped(f, "\u00a0", ",").write_csv(separator="\t"),
    "thousands apostrophes": lambda f: grouped(f, "'", ".").write_csv(),
    "all quoted": lambda f: f.write_csv(quote_style="always"),
    "byte-order mark": lambda f: f.write_csv().encode("utf-8-sig"),
    "utf-16": lambda f: f.write_csv(separator="\t", line_terminator="\r\n").encode("utf-16"),
    "cp1252": lambda f: german(f).encode("cp1252"),
    "crlf": lambda f: f.write_csv(line_terminator="\r\n"),
    "cr": lambda f: f.write_csv().replace("\n", "\r"),
    "no last line end": lambda f: f.write_csv().rstrip(),
    "title": lambda f: "Survey, final; 2020\n\n" + f.write_csv(),
    "sep line": lambda f: "sep=;\n" + german(f),
    "empty rows": lambda f: f.write_csv().replace("1\n", "1\n\n" + "," * (f.width - 1) + "\n") + "  \n\n",
    "trailing delimiter": lambda f: f.write_csv().replace("\n", ",\n"),
    "spaces": lambda f: f.write_csv().replace(",", " , "),
    "header case": lambda f: f.rename(lambda name: f" {name.upper()} ").write_csv(),
    "line break in a note": lambda f: f.with_columns(note=pl.lit('a "b",\nc')).write_csv(),
    "inch marks in a note": lambda f: f.with_columns(note=pl.lit('5" pipe')).write_csv(quote_style="never"),
    "gzip": lambda f: gzip.compress(f.write_csv().encode()),
    "bzip2": lambda f: bz2.compress(f.write_csv().encode()),
    "xz": lambda f: lzma.compress(f.write_csv().encode()),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(form, tmp_path, small_pieces):
    for name, frame in (("s.csv", survey()), ("c.csv", census())):
        data = TEXTS[form](frame)
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
    assert content(prepared(tmp_path / "s.csv", tmp_path / "c.csv", **LINKED)) == clean()


WRITERS = {
    "parquet": lambda f, path: f.write_parquet(path),
    "arrow": lambda f, path: f.write_ipc(path),
    "arrows": lambda f, path: f.write_ipc_stream(path),
    "dta": pyreadstat.write_dta,
    "old.dta": lambda f, path: pyreadstat.write_dta(f.with_columns(district=pl.col("number")), path, version=12),
    "sav": lambda f, path: pyreadstat.write_sav(f, path, row_compress=True),
    "zsav": lambda f, path: pyreadstat.write_sav(f, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "xlsx": lambda f, path: f.write_excel(path, position="B3"),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_formats(suffix, tmp_path, small_pieces):
    paths = [tmp_path / f"s[1].{suffix}", tmp_path / f"c.{suffix}"]
    for frame, path in zip((survey(), census()), paths, strict=True):
        WRITERS[suffix](frame, path)
    assert content(prepared(*paths, **LINKED)) == clean("number" if suffix == "old.dta" else "district")


@pytest.mark.parametrize("suffix", WRITERS)
def test_truncated_binary_files(suffix, tmp_path):
    path = tmp_path / f"c.{suffix}"
    WRITERS[suffix](census(), path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 | 1])
    assert re.search(rf"c\.{suffix} cannot be read as .* truncated", refusal(None, path))


def test_sas7bdat(tmp_path):
    """The file was made by the ReadStat command-line tool from the values below."""
    data = lzma.decompress(Path(__file__).with_name("small.sas7bdat.xz").read_bytes())
    assert read(tmp_path / "t.sas7bdat", data, numeric=["rooms", "income"]).to_dict(as_series=False) == {
        "district": ["Évora", "NA", "007", None],
        "rooms": [3, 0, None, 12],
        "income": [1234.5, 0.1, 99999999.25, -7],
    }


def test_what_was_detected_is_recorded(tmp_path):
    path = tmp_path / "s.txt"
    data = gzip.compress(("Title\n" + grouped(survey(), ".", ",").write_csv(separator=";")).encode("cp1252"))
    path.write_bytes(data)
    record = prepared(path).records["survey"]
    assert record["files"] == [{"path": str(path), "sha256": hashlib.sha256(data).hexdigest(), "bytes": len(data)}]
    assert record["files"] == fingerprint(TableFile(path=path))
    assert record["rows"] == survey().height
    assert record["detected"] == {
        "format": "text",
        "encoding": "cp1252",
        "delimiter": ";",
        "header_row": 2,
        "decimal": ",",
        "thousands": ".",
    }


def test_overrides(tmp_path):
    text = "a b\nname:v\nŁódź:1_234,5\nx:-9\n".encode("cp1250")
    options = {"encoding": "cp1250", "delimiter": ":", "header_row": 2, "decimal": ",", "thousands": "_"}
    table = read(tmp_path / "t", text, numeric=["v"], missing_values=[-9], **options)
    assert table.rows() == [("Łódź", 1234.5), ("x", None)]


@pytest.mark.parametrize("text", ['a,v\nx,"1,234"\ny,950\n', "a;v\nx;1,234\ny;950\n", "a;v\nx;1.234\ny;950\n"])
def test_an_ambiguous_number_is_asked_about(text, tmp_path):
    with pytest.raises(InputError, match=r"'v' has ambiguous .* \(row 2\).*decimal"):
        read(tmp_path / "t", text, numeric=["v"])
    readings = {read(tmp_path / "t", numeric=["v"], decimal=mark)["v"][0] for mark in ".,"}
    assert readings == {1.234, 1234}


@pytest.mark.parametrize(
    ("text", "value"),
    [("v;w\n1,234;0,5\n", 1.234), ("v;w\n1,234;0.5\n", 1234), ("v;w\n1.234;0,5\n", 1234), ("v,w\n1.234,5\n", 1.234)],
)
def test_other_cells_settle_an_ambiguous_number(text, value, tmp_path):
    assert read(tmp_path / "t", text, numeric=["v", "w"])["v"][0] == value


def test_mixed_decimal_marks_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"not a number in 1 row \(row 4\)"):
        read(tmp_path / "t", "a;v\nx;1,5\nx;2,5\nx;3.5\n", numeric=["v"])


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path / "t", "v\n1,5\n2\n3,25\n", numeric=["v"])["v"].to_list() == [1.5, 2, 3.25]


def test_missing_marks_in_numbers(tmp_path):
    text = "a,v\n" + "".join(f"x,{cell}\n" for cell in ("NA", ".", "", " ", ".a", "NaN", "#N/A", "\u22122", "TRUE"))
    assert read(tmp_path / "t", text, numeric=["v"])["v"].to_list() == [None] * 7 + [-2, 1]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("a,b\n", "no rows"),
        ("a,b,a\n1,2,3\n", "repeats 'a'"),
        ("a,b\n1,2\n3\n4,5\n6,7,8\n", r"2 rows \(rows 3, 5\)"),
        ('a,b\n1,2\n3,"4\n5,6\n', "row 3 has a quote"),
        ("1,2\n3,4\n", "no row of column names"),
        ("a,b\né,1\né,1\n".encode() + b"\xe9,2\n", "garbled ones in 2 rows"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 999, mtime=0)[:-9], "truncated"),
        ("a,b\n1,2\n".encode("utf-16")[:-1], "truncated"),
        (b"a,b\n1,2\n\0\0\0", "row 3 holds binary"),
    ],
)
def test_broken_text(data, message, tmp_path):
    with pytest.raises(InputError, match=rf"broken\.csv.*{message}"):
        read(tmp_path / "broken.csv", data, ["a"] if "repeats" in message else None)


def test_text_in_the_last_row_of_a_long_file(tmp_path, small_pieces):
    changed(census(), "age", [299], "secret").write_csv(tmp_path / "c.csv")
    message = refusal(None, tmp_path / "c.csv")
    assert "c.csv: column 'age' has text that is not a number in 1 row (row 301)" in message
    assert "secret" not in message


def test_a_late_fraction_in_a_column_of_integers(tmp_path, small_pieces):
    table = changed(census(), "rooms", [290], "2.5")
    table.write_csv(tmp_path / "c.csv")
    assert content(prepared(None, tmp_path / "c.csv")) == content(prepared(None, table.cast({"rooms": pl.Float64})))


def test_a_file_without_a_header_shows_no_record(tmp_path):
    survey().select("district", "sex", "province", "income").write_csv(tmp_path / "s.csv", include_header=False)
    assert str(survey()["income"][0]) not in refusal(tmp_path / "s.csv")


def test_folders_globs_and_hive_partitions(tmp_path):
    folder = tmp_path / "parts"
    folder.mkdir()
    census()[:100].write_parquet(folder / "p2.parquet")
    census()[100:].select(reversed(census().columns)).write_csv(folder / "p10.csv")
    for stray in ("_SUCCESS", ".p2.crc", "README.md"):
        (folder / stray).write_text("x")
    census().write_parquet(tmp_path / "hive", partition_by="district")
    for part in (tmp_path / "hive").glob("*/*"):
        pl.read_parquet(part, hive_partitioning=False).drop("district", strict=False).write_parquet(part)
    assert [Path(part["path"]) for part in fingerprint(TableFile(path=folder))] == [
        folder / "p2.parquet",
        folder / "p10.csv",
    ]
    for path in (folder, folder / "p*", tmp_path / "hive", tmp_path / "hive/**/*.parquet"):
        assert content(prepared(None, path, **LINKED)) == clean()


def test_parts_must_be_alike_and_distinct(tmp_path):
    census().write_csv(tmp_path / "a.csv")
    census().drop("urban").write_csv(tmp_path / "b.csv")
    assert "b.csv has other columns than a.csv: it lacks 'urban'" in refusal(None, tmp_path)
    census().write_csv(tmp_path / "b.csv")
    assert "b.csv is a copy of a.csv" in refusal(None, tmp_path)
    changed(census(), "age", [4], None).write_csv(tmp_path / "b.csv")
    assert "row 6 of b.csv" in refusal(None, tmp_path)


def test_sheets(tmp_path):
    path = tmp_path / "s.xlsx"
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write(0, 0, "About the survey")
        survey().write_excel(book, "2020", position="A3")
        book.get_worksheet_by_name("2020").write(0, 0, "A title")
        survey().head(50).write_excel(book, "Old")
    assert "several sheets: '2020', 'Old'" in refusal(path)
    assert "no sheet 'New'" in refusal(path, survey__sheet="New")
    for sheet in ("2020", 2020, 2):
        assert content(prepared(path, survey__sheet=sheet, **LINKED)) == clean()


def test_excel_cells_of_mixed_types(tmp_path):
    path = tmp_path / "t.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate([["c", "v"], ["007", 1 / 3], [], [8, "NA"], ["2A", 1e-12]]):
            sheet.write_row(place, 0, row)
        sheet.write_row(2000, 0, ["NA", "late"])
    with pytest.raises(InputError, match=r"\(row 2001\)"):
        read(path, numeric=["v"])
    rows = read(path, numeric=["v"], missing_values="late").rows()
    assert rows == [("007", 1 / 3), ("8", None), ("2A", 1e-12), ("NA", None)]


def test_declared_missing_values(tmp_path):
    table = changed(survey(), "income", [1], 999999.0)
    pyreadstat.write_sav(table, tmp_path / "s.sav", missing_ranges={"income": [999999.0]})
    assert "'income' has a missing value in 1 row (row 2)" in refusal(tmp_path / "s.sav")
    stata = pd.DataFrame({"v": pd.Series([1.5, "a"], dtype=object), "w": [1, 2]})
    pyreadstat.write_dta(stata, tmp_path / "t.dta", missing_user_values={"v": ["a"]})
    assert read(tmp_path / "t.dta", numeric=["v"])["v"].to_list() == [1.5, None]


def encoded(frame, path, names=("district", "sex")):
    """As Stata's `encode` does it: each file numbers its own values."""
    labels = {name: dict(enumerate(frame[name].unique().sort(), 1)) for name in names}
    frame = frame.with_columns(pl.col(names).rank("dense").cast(pl.Int32))
    pyreadstat.write_dta(frame, path, variable_value_labels=labels)
    return path


def test_labels_match_text_and_each_other(tmp_path):
    labelled_survey, labelled_census = encoded(survey(), tmp_path / "s.dta"), encoded(census(), tmp_path / "c.dta")
    assert content(prepared(labelled_survey, None, **LINKED)) == clean()
    assert content(prepared(None, labelled_census, **LINKED)) == clean()
    # The survey lacks Porto, so its later areas have other numbers than in the census.
    assert content(prepared(labelled_survey, labelled_census, **LINKED))[:2] == clean()[:2]


def test_a_labelled_code_matches_the_bare_code(tmp_path):
    labels = {"number": {3 * place + 1: name for place, name in enumerate(AREAS)}, "educ": {8: "a", 10: "b", 12: "c"}}
    pyreadstat.write_sav(survey(), tmp_path / "s.sav", variable_value_labels=labels)
    pyreadstat.write_dta(census(), tmp_path / "c.dta", variable_value_labels=labels)
    assert content(prepared(tmp_path / "s.sav", None, area="number", **LINKED)) == clean("number")
    inputs = prepared(None, tmp_path / "c.dta", area="number", **LINKED)
    assert content(inputs) == clean("number")
    assert inputs.domains.area_names == tuple(AREAS)


def test_column_names_with_spaces_and_accents(tmp_path):
    names = {"age": unicodedata.normalize("NFD", "âge du chef"), "rooms": "rooms (n)", "sex": "^s.*$"}
    formula = "income ~ âge du chef + log(`rooms (n)`) + C(educ) + `^s.*$`"
    inputs = prepared(survey().rename(names), census().rename(names), formula=formula, **LINKED)
    assert content(inputs)[:2] == clean()[:2]


def test_pandas_frames():
    def as_pandas(frame):
        table = pd.DataFrame(frame.to_dict(as_series=False))
        return table.astype({"sex": "category", "rooms": "Int64", "district": object}).set_index("id")

    assert content(prepared(as_pandas(survey()), as_pandas(census()), **LINKED)) == clean()
    gaps = pd.DataFrame({"a": pd.array([2**60 + 1, None], "Int64"), "b": ["x", None], "c": pd.Categorical([None, 7])})
    assert to_polars(gaps).rows() == [(2**60 + 1, "x", None), (None, None, "7")]
