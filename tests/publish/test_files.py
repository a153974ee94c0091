"""The workbook, the exports and the summaries."""

import json
import zipfile
from dataclasses import replace

import openpyxl
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

import saepipe
from saepipe import cli
from saepipe.errors import InputError
from saepipe.estimates.sharing import Shared, shared
from saepipe.publish import sheets
from saepipe.publish.summary import summary_text
from saepipe.runs.stored import write_json
from saepipe.runs.writing import write_for_people
from saepipe.spreadsheets import without_apostrophes
from saepipe.translations.language import language_of
from tests.publish import made_up

CODES = (*made_up.AWKWARD, "noisy", "tiny", "unsampled")
NAMES = {code: f"=name of {code}" for code in CODES}


@pytest.fixture
def run(tmp_path):
    """A stored run, whose map lacks its last area."""
    folder = tmp_path / "run"
    folder.mkdir()
    report = {"boundaries": made_up.write_map(tmp_path / "map.geojson", CODES[:-1])}
    warnings = [{"code": "covariate-shift", "message": "=<b>age</b> differs."}]
    estimate = {"indicators": ["mean", "fgt0"], "poverty_line": [6000, 9000], "levels": ["Notes", "a/b"]}
    result = made_up.result(CODES, NAMES, warnings, report=report, estimate=estimate)
    boundaries = made_up.boundaries(made_up.config(report=report), made_up.domains(CODES))
    result.manifest["inputs"]["boundaries"] = boundaries.records
    write_for_people(shared(result), folder, boundaries)
    result.estimates.write_parquet(folder / "estimates.parquet")
    for name in ("manifest", "model", "diagnostics", "area_names"):
        write_json(folder / f"{name}.json", getattr(result, name))
    return saepipe.load(folder)


def rate(run, area, column="estimate"):
    return shared(run).estimates.filter(area=area, indicator="fgt0", poverty_line="9000", method="eb")[column].item()


def export(run, *arguments):
    return cli.main(["export", str(run.folder), *map(str, arguments)])


def test_the_workbook_is_wide_with_text_as_text_and_suppressed_figures_blank(run):
    book = openpyxl.load_workbook(run.folder / "estimates.xlsx")
    assert book.sheetnames == ["Summary", "area", "Notes (2)", "a_b", "total", "Notes"]
    header, *lines = book["area"].iter_rows()
    rows = {line[0].value: dict(zip((cell.value for cell in header), line, strict=True)) for line in lines}
    assert [(code, row["Name"].value) for code, row in rows.items()] == list(NAMES.items())
    assert {cell.data_type for sheet in book for line in sheet.iter_rows() for cell in line} == {"s", "n"}

    title = "Poverty rate, line 9,000\nEB\n"
    for heading, column in {"estimate": "estimate", "95% lower": "lower", "95% upper": "upper", "CV": "cv"}.items():
        assert rows["007"][title + heading].value == pytest.approx(rate(run, "007", column), rel=1e-14)
        assert rows["007"][title + heading].number_format.endswith("0.0##%" if "95%" in heading else "0.0%")
        assert rows["noisy"][title + heading].value is None
    assert [rows[code][title + "flag"].value for code in ("noisy", "tiny")] == ["suppress", "withheld"]
    assert rows["unsampled"]["Mean income\nDirect\nflag"].value is None
    assert book["Notes"]["B1"].value == "=<b>age</b> differs."


def test_no_interval_looks_narrower_in_the_workbook_or_the_summary(tmp_path):
    result = made_up.result(estimate={"indicators": ["fgt0"], "methods": ["eb"]})
    exact = result.estimates.with_columns(estimate=0.1235, lower=0.12389 - 0.01, upper=0.1401, flag=pl.lit("ok"))
    run = Shared(exact.with_columns(withheld=False), result.model, result.manifest)
    write_for_people(run, tmp_path, None)
    book = openpyxl.load_workbook(tmp_path / "estimates.xlsx")
    cells = [cell for name in ("Summary", "area", "total") for row in book[name] for cell in row]
    formats = {(round(cell.value, 9), cell.number_format) for cell in cells if cell.data_type == "n" and cell.value}
    assert {one for one in formats if 0.11 < one[0] < 0.15 and one[1] != "0.0%"} == {
        (0.1235, "#,##0.0%"),
        (0.11389, "#,##0.0##%"),
        (0.1401, "#,##0.0##%"),
    }
    assert "12.4% 11.3% to 14.1%" in " ".join(summary_text(run).split())


def test_exports_hold_the_publishable_figures(run, tmp_path):
    assert export(run, "--out", tmp_path / "out") == 0
    stata, about = pyreadstat.read_dta(tmp_path / "out" / "run.dta", output_format="polars")
    assert stata["area"].to_list() == run.estimates["area"].to_list()
    expected = shared(run).estimates.select(pl.when(pl.col("flag") != "suppress").then("estimate")).to_series()
    assert stata["estimate"].to_list() == expected.to_list()
    assert about.column_names_to_labels["cv"] == "Coefficient of variation"

    wide = pl.read_csv(tmp_path / "out" / "run.csv", schema_overrides={"area": pl.String}).filter(level="area")
    assert wide.row(0)[1:3] == ("'=1+1", "'=name of =1+1")
    wide = without_apostrophes(wide)
    features = json.loads((tmp_path / "out" / "run.geojson").read_bytes())["features"]
    assert [feature["properties"] for feature in features] == wide.drop("level").to_dicts()
    assert dict(wide.select("area", "name").rows()) == NAMES
    assert wide["fgt0_9000_eb"].to_list() == [None if code in ("noisy", "tiny") else rate(run, code) for code in CODES]
    assert [feature["geometry"] is None for feature in features] == [False] * 6 + [True]


def test_geojson_has_the_original_outlines_while_they_last(run, tmp_path, capsys):
    def first_ring(name):
        assert export(run, "--out", tmp_path / name) == 0
        return json.loads((tmp_path / name).read_bytes())["features"][0]["geometry"]["coordinates"][0][0]

    original = made_up.grid(6)[0]
    assert first_ring("exact.geojson") == original
    (tmp_path / "map.geojson").unlink()
    assert first_ring("simple.geojson") == [pytest.approx(point, abs=1e-3) for point in original]
    assert "simplified copy" in capsys.readouterr().err


def test_withheld_figures_are_in_nothing_for_people(run, tmp_path):
    """Whatever the withheld rows hold, every output is the same."""

    def outputs(result, folder):
        folder.mkdir()
        write_for_people(shared(result), folder, None)
        result.estimates.write_parquet(run.folder / "estimates.parquet")
        assert export(run, "--out", folder) == 0
        with zipfile.ZipFile(folder / "estimates.xlsx") as book:
            sheets = [book.read(name) for name in book.namelist() if name.startswith("xl/")]
        files = [(folder / name).read_bytes() for name in ("report.html", "run.csv", "run.geojson")]
        stata = pyreadstat.read_dta(folder / "run.dta", output_format="polars")[0].rows()
        return sheets, files, stata, repr(result), result._repr_html_(), result.plot().html

    figures = pl.col("estimate", "mse", "cv", "lower", "upper")
    other = replace(run, estimates=run.estimates.with_columns(figures.replace(made_up.SECRET, 123456.0)))
    assert not other.estimates.equals(run.estimates)
    assert outputs(run, tmp_path / "one") == outputs(other, tmp_path / "other")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "taken.csv"], "add --overwrite"),
        (["--out", "run/estimates.parquet", "--format", "csv", "--overwrite"], "never replaced"),
        (["--out", "run/exact/rankings.csv", "--overwrite"], "never replaced"),
        (["--out", "table.xlsx"], "should end in"),
        (["--out", "table.csv", "--format", "stata"], "does not go with"),
        (["--out", "taken.csv/table.csv"], "cannot write"),
        (["--format", "geojson"], "has no map"),
    ],
)
def test_export_refuses_and_writes_nothing(run, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (run.folder / "exact").mkdir(exist_ok=True)
    for name in ("taken.csv", "run/exact/rankings.csv"):
        (tmp_path / name).write_text("mine")
    (run.folder / "boundaries.geojson").unlink()
    before = {path: path.stat().st_size for path in tmp_path.rglob("*")}
    assert export(run, *arguments) == 2
    assert message in capsys.readouterr().err
    assert {path: path.stat().st_size for path in tmp_path.rglob("*")} == before


def test_the_summary_gives_totals_and_counts(run):
    total = shared(run).estimates.filter(level="total", indicator="mean", method="eb").row(0, named=True)
    flags = run.estimates.filter(level="area", indicator="mean", method="eb")["flag"].to_list()
    figures = f"{total['estimate']:,.0f} {total['lower']:,.0f} to {total['upper']:,.0f}"
    text = " ".join(summary_text(run).split())
    assert text.startswith("7 areas (6 sampled)")
    assert f"Mean income EB {figures} {flags.count('ok')} {flags.count('caution')} 2 " in text
    assert "covariate-shift" in text
    assert "=&lt;b&gt;age&lt;/b&gt; differs." in run._repr_html_()


def test_a_plot_starts_at_the_figures_asked_for(run):
    page = run.plot(poverty_line=9000, method="hb", level="Notes").html
    assert '"state":{"level":"Notes","indicator":"fgt0_9000","method":"hb"}' in page
    for keywords in ({"chart": "pie"}, {"indicator": "gini"}, {"poverty_line": 1}, {"method": "ols"}, {"level": "x"}):
        with pytest.raises(InputError, match="Choose from"):
            run.plot(**keywords)
    with pytest.raises(InputError, match=r"report\.boundaries"):
        replace(run, folder=None).plot("map")


def test_a_table_too_large_for_a_sheet_continues_on_others(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 4)
    monkeypatch.setattr(sheets, "MOST_COLUMNS", 3)
    columns = [sheets.Column("code", list("abcde"), is_frozen=True)]
    columns += [sheets.Column(f"x{number}", list(range(number, number + 5)), "0") for number in (10, 20, 30)]
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheets.Sheets(book, language_of("en"), {}, ()).add_table("area", columns)
    assert {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "book.xlsx")} == {
        "area": [("code", "x10", "x20"), ("a", 10, 20), ("b", 11, 21), ("c", 12, 22)],
        "area (2)": [("code", "x10", "x20"), ("d", 13, 23), ("e", 14, 24)],
        "area (3)": [("code", "x30"), ("a", 30), ("b", 31), ("c", 32)],
        "area (4)": [("code", "x30"), ("d", 33), ("e", 34)],
    }
