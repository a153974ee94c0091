"""Files as offices' programs write them give the plain table's values, or a refusal that names the cause."""

import datetime
import io
import json
import random
import struct
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter
from xopen import xopen

import saepipe
from saepipe.config.sections import SurveyFile, TableFile
from saepipe.decoding import decoded
from saepipe.errors import InputError
from saepipe.tables.cleaning import floats
from saepipe.tables.periods.ordering import in_time_order
from saepipe.tables.reading import table
from tests.tables.example import census, content, prepared, read, refusal, survey

HERE = Path(__file__).parent


def test_short_texts_are_never_taken_for_another_encoding():
    rng = random.Random(1)
    for _ in range(300):
        text = "".join(rng.choices(["Évora", "ñ", "€", "m²", "Nº", '"', ";", "-9", ".", "\n"], k=rng.randint(1, 40)))
        for encoding in ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"):
            assert str(decoded(text.encode(encoding))) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late(tmp_path, small_pieces, encoding):
    for padding in range(4):
        names = ["x" * (padding + 1)] + ["Faro"] * 200 + ["ÉÉÉÉÉÉÉÉ"] * 300
        assert read(tmp_path / "t", "\n".join(["a", *names]).encode(encoding))["a"].to_list() == names


def test_utf16_without_a_mark_must_be_named(tmp_path):
    with pytest.raises(InputError, match="utf-16-le"):
        read(tmp_path / "t", "a,b\né,1\n".encode("utf-16-le"))
    assert read(tmp_path / "t", encoding="utf-16-le").rows() == [("é", "1")]


def test_compression_is_told_by_content(tmp_path):
    with xopen(tmp_path / "t.csv", "w", format="zst", threads=0) as stream:
        stream.write("a,b\nx,1\n")
    assert read(tmp_path / "t.csv").rows() == read(tmp_path / "t.gz", "a,b\nx,1\n").rows() == [("x", "1")]


@pytest.mark.parametrize("name", ["small.rds", "small.rda"])
def test_r_data(name):
    """small_r.R makes the files."""
    expected = {
        "name": ["Évora", "NA", None, "007", "São"],
        "kind": ["b", "a", None, "b", "a"],
        "day": ["2020-01-31", "2020-02-01", None, "2020-02-03", "2020-02-04"],
        "time": [f"2020-01-31 23:30:0{second}" for second in range(5)],
        "text": ["1", None, "1e+05", "4", "5"],
        "long": [str(2**60 + 1), None, "0", "0", "0"],
        "count": [5, 4, 3, 2, 1],
        "yes": [1, 0, None, 1, 1],
        "sex": [1, 2, None, 2, 1],
        "income": [10, None, None, None, None],
    }
    assert read(HERE / name, None, list(expected), list(expected)[6:]).to_dict(as_series=False) == expected
    opened = table.Table("survey", TableFile(path=HERE / name), wanted=["sex"])
    head = opened.head(["sex", "kind"])
    assert (opened.variable_label("sex"), head.labels) == ("Sexo", {"sex": {"1": "Mujer", "2": "Varón"}})
    assert head.columns["kind"].dtype == pl.Categorical
    for column in ("matrix", "list"):
        with pytest.raises(InputError, match="not numbers or text"):
            read(HERE / name, None, [column])


def test_r_files_that_need_help(tmp_path):
    with pytest.raises(InputError, match="several data frames: 'd', 'other'"):
        read(HERE / "small.rda")
    assert read(HERE / "small.rda", sheet="other").rows() == [("1.5",), ("2",)]
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path / "t.rds", (HERE / "small.rds").read_bytes()[:-30])


def test_havens_missing_range_as_a_compact_sequence(tmp_path):
    # serialize(structure(integer(), label = "v", na_range = 8:9), NULL, ascii = TRUE)
    text = (
        "A 3 262658 197888 5 UTF-8 525 0 1026 1 262153 5 label 16 1 262153 1 v 1026 1 262153 8 na_range 238 2 1 262153 "
        "14 compact_intseq 2 1 262153 4 base 2 13 1 13 254 14 3 2 8 1 254 254 "
    )
    values = pl.Series("v", [7, 8, 9, 10], pl.Int32)
    values.ext.to(pl.Extension("arrow.r.vctrs", pl.Int32, text.replace(" ", "\n"))).to_frame().write_ipc(tmp_path / "t")
    assert read(tmp_path / "t", numeric=["v"])["v"].to_list() == [7, None, None, 10]


def write_arrow(path, batches, new=pa.ipc.new_stream):
    with new(path, batches[0].schema, options=pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True)) as writer:
        for batch in batches:
            writer.write_batch(batch)
    return path


@pytest.mark.parametrize("new", [pa.ipc.new_stream, pa.ipc.new_file])
def test_rare_arrow_types_and_dictionary_deltas(tmp_path, new):
    rare = {
        "view": pa.array([[1], [2]], pa.list_view(pa.int8())),
        "runs": pc.run_end_encode(pa.array([4, 4])),
        "span": pa.array([(1, 2, 3)] * 2, pa.month_day_nano_interval()),
    }
    codes = [pa.DictionaryArray.from_arrays(*pair) for pair in (([0, 0], ["x"]), ([1, 0], ["x", "y"]))]
    path = write_arrow(tmp_path / "t", [pa.record_batch({**rare, "a": one}) for one in codes], new)
    assert read(path, None, ["a"], ["runs"]).rows() == [("x", 4), ("x", 4), ("y", 4), ("x", 4)]
    for name in ("view", "span"):
        with pytest.raises(InputError, match="not numbers or text"):
            read(path, None, [name])


def test_an_arrow_stream_must_end_once(tmp_path):
    whole = write_arrow(tmp_path / "t", [pa.record_batch({"v": pa.array([-1], pa.int32())})] * 2).read_bytes()
    for data in (whole[:-8], whole + whole):
        with pytest.raises(InputError, match="truncated"):
            read(tmp_path / "t", data)


def test_parquet_checksums(tmp_path):
    path, values = (
        tmp_path / "t",
        pa.table({"v": [1.5, 2.5, 9.5], "view": pa.array([[1]] * 3, pa.list_view(pa.int8()))}),
    )
    pq.write_table(values, path, write_page_checksum=True, compression="none")
    assert read(path, None, ["v"], ["v"])["v"].sum() == 13.5
    with pytest.raises(InputError, match="damaged"):
        read(path, path.read_bytes().replace(struct.pack("<d", 2.5), struct.pack("<d", 3.5)), ["v"])


def test_polars_own_types(tmp_path):
    """It comes before pandas writes a file, which would teach pyarrow the type of periods."""
    year = pl.Series([50]).ext.to(pl.Extension("pandas.period", pl.Int64, json.dumps({"freq": "A-DEC"})))
    for columns in ({"year": year}, {"year": year, "id": pl.Series([1], dtype=pl.Int128)}):
        pl.DataFrame(columns).write_parquet(tmp_path / "t")
        assert read(tmp_path / "t")["year"].to_list() == ["2020"]


def test_integers_of_128_bits_switch_no_check_off(tmp_path):
    path, frame = tmp_path / "t", pl.DataFrame({"v": [1.5, 2.5], "id": pl.Series([1, 2], dtype=pl.Int128)})
    frame.write_parquet(path)
    types = {b"ARROW:schema": pl.read_parquet_metadata(path)["ARROW:schema"]}
    values = pa.table({"v": [1.5, 2.5], "id": pa.array([bytes(16)] * 2, pa.binary(16))})
    with pq.ParquetWriter(path, values.schema, write_page_checksum=True, compression="none", store_schema=False) as out:
        out.write_table(values)
        out.add_key_value_metadata(types)
    assert read(path, None, ["v"], ["v"])["v"].sum() == 4
    with pytest.raises(InputError, match="damaged"):
        read(path, path.read_bytes().replace(struct.pack("<d", 2.5), struct.pack("<d", 3.5)), ["v"])
    frame.write_ipc_stream(path)
    assert read(path)["id"].to_list() == ["1", "2"]
    with pytest.raises(InputError, match="truncated"):
        read(path, path.read_bytes()[:-8])


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
def test_what_pandas_keeps_in_metadata(tmp_path, small_pieces, write):
    frame = pd.DataFrame({"v": pd.Categorical([1, 2] * 50)}, index=pd.RangeIndex(7, 207, 2, name="key"))
    getattr(frame, write)(tmp_path / "t")
    assert read(tmp_path / "t", None, ["key"], ["key"])["key"].to_list() == list(frame.index)
    assert table.Table("t", TableFile(path=tmp_path / "t")).head(["v"]).categorical == {"v"}


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/hoodie.properties", "metadata/v1.metadata.json"])
def test_a_table_with_versions_is_refused(tmp_path, log):
    for name in (log, "data/p.csv"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("a\n1\n")
    for path in (tmp_path, tmp_path / "data", tmp_path / "*/*.csv"):
        with pytest.raises(InputError, match="current version"):
            read(path)


def workbook(path, rows, notes=(), replacing=(b"", b"")):
    with xlsxwriter.Workbook(made := io.BytesIO(), {"default_date_format": "dd/mm/yyyy", "in_memory": True}) as book:
        sheets = book.add_worksheet("data"), book.add_worksheet("notes")
        for row, cells in enumerate(rows):
            sheets[0].write_row(row, 0, cells)
        for cell in notes:
            sheets[1].write(*cell)
    with zipfile.ZipFile(made) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(*replacing))
    return path


def test_a_new_kind_of_error_matters_only_where_it_is_used(tmp_path):
    notes = [("A1", "w"), ("A2", "=1/0", None, "#REF!")]
    path = workbook(tmp_path / "t.xlsx", [["v"], [1.5]], notes, (b"#REF!", b"#SPILL!"))
    assert read(path, numeric=["v"]).rows() == [(1.5,)]
    with pytest.raises(InputError, match=r"#SPILL! in 1 row \(row 2\)"):
        read(path, numeric=["w"])


def test_a_formula_is_zero_only_if_it_was_calculated(tmp_path):
    rows = [["v"], [1], ["=A2-1"]]
    with pytest.raises(InputError, match=r"#UNCALCULATED! in 1 row \(row 3\)"):
        read(workbook(tmp_path / "t.xlsx", rows), numeric=["v"])
    saved = workbook(tmp_path / "t.xlsx", rows, replacing=(b'fullCalcOnLoad="1"', b""))
    assert read(saved, numeric=["v"]).rows() == [(1,), (0,)]
    with pytest.raises(InputError, match="#UNCALCULATED!"):
        read(workbook(tmp_path / "t.xlsx", [["v"], ["=1"]], replacing=(b"</f><v>0</v>", b"</f>")), numeric=["v"])


def test_a_far_cell(tmp_path):
    path = workbook(tmp_path / "t.xlsx", [["v"], [1]], [("A1", "x"), ("ZZ20000", "x")])
    with pytest.raises(InputError, match="'notes' has a cell so far"):
        read(path, numeric=["v"])
    assert read(path, numeric=["v"], sheet="data").rows() == [(1,)]


def test_a_table_that_fills_a_sheet_was_cut(tmp_path):
    with pytest.raises(InputError, match="row 1,048,576, where Excel cuts"):
        read(tmp_path / "t.csv", "v\n" + "1\n" * (2**20 - 1))
    with pytest.raises(InputError, match="where Excel cuts"):
        read(workbook(tmp_path / "t.xlsx", [["v"], [1]], replacing=(b'2"', b'1048576"')), numeric=["v"])


def test_typed_dates_among_date_cells(tmp_path):
    cells = [datetime.date(2020, 3, 1), "2020-03-01", "01/03/2020", "1-Mar-2020", "31.12.2020", "01/02/2020"]
    periods = read(workbook(tmp_path / "t.xlsx", [["p"], *zip(cells)]), None, ["p"])["p"].to_list()
    assert periods == ["2020-03-01"] * 4 + ["2020-12-31", "01/02/2020"]
    with pytest.raises(InputError, match="'01/02/2020'"):
        in_time_order(periods, "t.xlsx", SurveyFile(path="t.xlsx", period="p"))


@pytest.mark.parametrize(
    ("write", "display", "count"),
    [
        *(("dta", *one) for one in [("%tdnn/dd/CCYY", 22097), ("%-tdCY", 22097), ("%tm", 726), ("%tq", 242)]),
        *(("dta", *one) for one in [("%th", 121), ("%tw", 3146), ("%tcDDmonCCYY", 22097 * 86400e3)]),
        *(("sav", display, 13812940800) for display in ("QYR8", "MOYR8")),
        *(("xport", *one) for one in [("YYQ6.", 22097), ("MONYY7.", 22097), ("DTMONYY7.", 22097 * 86400)]),
    ],
)
def test_dates_in_any_display_format(tmp_path, write, display, count):
    frame = pd.DataFrame({"p": [count, np.nan, -9, 1e15], "v": 1.0})
    getattr(pyreadstat, f"write_{write}")(frame, tmp_path / "t", variable_format={"p": display})
    assert read(tmp_path / "t", missing_values=-9)["p"].to_list() == ["2020-07-01", None, None, None]


def test_numbers_that_sas_cut_to_four_bytes():
    values = np.r_[np.random.default_rng(1).integers(-99999, 99999, 500) / 100, 0, 1.9, 2097151, 99999999, np.nan]
    cut = (values.view(np.uint64) >> 32 << 32).view(float)
    np.testing.assert_array_equal(floats.uncut(pl.Series(cut), 4, [99999999, "x"], is_ibm=False).to_numpy(), values)


def test_transport_files(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"v": [1.9, 35503081] * 10}), path := tmp_path / "t", file_format_version=5)
    data = bytearray(path.read_bytes())
    with pytest.raises(InputError, match="several data sets"):
        read(path, data + data[240:])
    struct.pack_into(">h", data, 644, 4)  # the column's length
    short = data[:-160] + b"".join(data[start:][:4] for start in range(-160, 0, 8))
    assert read(path, short, numeric=["v"])["v"][0] == 1.9
    with pytest.raises(InputError, match="lost digits"):
        read(path)


def test_ages_that_all_have_labels_are_numbers(tmp_path):
    labels = {"age": {0: "Under 1 year", **{age: str(age) for age in range(1, 80)}, 80: "80+"}}
    tables = [one.with_columns(pl.col("age").round().clip(0, 80)) for one in (survey(), census())]
    for one, name in zip(tables, "sc", strict=True):
        pyreadstat.write_dta(one, tmp_path / name, variable_value_labels=labels)
    assert content(prepared(tmp_path / "s", tmp_path / "c")) == content(prepared(*tables))


def test_a_second_row_of_headings(tmp_path):
    def both(second):
        rows = [["a", "v", "w"], second, *(["x", row, 2] for row in range(3))]
        (tmp_path / "t").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return tmp_path / "t", workbook(tmp_path / "t.xlsx", rows)

    for path in both(["#adm2+code", "#indicator +num", ""]):
        assert read(path, numeric=["v"])["v"].to_list() == [0, 1, 2]
    for path in both(["Area", "Rooms", "Age"]):
        with pytest.raises(InputError, match=r"row 2 .* second row of headings"):
            read(path, numeric=["v"])
    for path in both(["y", "not stated", "not stated"]):
        assert read(path, numeric=["v"], missing_values="not stated")["v"].to_list() == [None, 0, 1, 2]


@pytest.mark.parametrize("header", ["", "a v\n"])
def test_fixed_widths(tmp_path, header):
    with pytest.raises(InputError, match="fixed widths"):
        read(tmp_path / "t", header + "".join(f"{row:03}{row:09}\n" for row in range(9)), ["a"], ["v"])


@pytest.mark.parametrize("between", [0, 1, 300])
def test_stray_quotes(tmp_path, small_pieces, between):
    with pytest.raises(InputError, match="row 3 has a quote"):
        read(tmp_path / "t", 'a;v;note\nx;1;\nx;2;"Hill\n' + "x;3;none\n" * between + 'x;4;pipe of 2"\n')


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["31.2%", "-5 %", "0"], [31.2, -5, 0]),
        (["$41,250.50", "($5)", "-$5", "$-5"], [41250.5, -5, -5, -5]),
        (["1.234,5 €", "5,5- €"], [1234.5, -5.5]),
        (["$41,250", "$950"], [41250, 950]),
        (["R$ 7", "R$ 8"], [7, 8]),
        (["(5)", "5-", "(1,234.5)", "2"], [-5, -5, -1234.5, 2]),
    ],
)
def test_numbers_with_signs(tmp_path, cells, values):
    assert (
        read(tmp_path / "t", "a|v\n" + "".join(f"x|{cell}\n" for cell in cells), numeric=["v"])["v"].to_list() == values
    )


@pytest.mark.parametrize("cells", [["31%", "0.31"], ["$5", "€5"], ["1", "(-5)"], ["1", "2-5"], ["1", "(5"]])
def test_signs_that_leave_a_doubt(tmp_path, cells):
    with pytest.raises(InputError, match="not a number in 1 row"):
        read(tmp_path / "t", "a|v\n" + "".join(f"x|{cell}\n" for cell in cells), numeric=["v"])


def test_pesos_are_not_taken_for_dollars_with_three_decimals(tmp_path):
    with pytest.raises(InputError, match="ambiguous"):
        read(tmp_path / "t", "a,v\nx,$41.250\nx,$950\n", numeric=["v"])


def test_classes_are_not_negative_numbers():
    tables = [one.with_columns(band=(pl.col("educ").cast(pl.String) + "-")) for one in (survey(), census())]
    assert len(prepared(*tables, formula="income ~ band").population.columns) == 3
    assert "band" in refusal(tables[0], formula="income ~ band")


def published(path, **keys):
    areas = pl.DataFrame({"area": range(12)})
    direct = {"path": path, "indicator": "share", "estimate": "rate", "lower": "low", "upper": "high", **keys}
    return saepipe.estimate(direct=direct, areas=areas, area="area", methods=["direct"], workers=1).estimates


def rates(first, last=(1.0, 0.6, 1.0)):
    rows = [first, *[(0.3, 0.2, 0.4)] * 10, last]
    return pl.DataFrame(rows, ["rate", "low", "high"], orient="row", infer_schema_length=None).with_row_index("area")


@pytest.mark.filterwarnings("ignore")
def test_limits_that_are_off_in_the_last_digit():
    computed = rates((0.0, 2.8e-17, 0.35), (1.0000000000000002, 0.6, 0.9999999999999999))
    assert published(computed).equals(published(rates((0.0, 0.0, 0.35))))


@pytest.mark.parametrize("cell", [":", "(0.3)", "0.3%"])
def test_marks_on_a_published_estimate(tmp_path, cell):
    rates((0.3, 0.2, 0.4)).with_columns(rate=pl.lit(cell)).write_csv(tmp_path / "t.csv")
    with pytest.raises(InputError, match=r"not a number in 12 rows.* direct=\{"):
        published(tmp_path / "t.csv")
