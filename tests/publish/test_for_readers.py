"""Titles, labels, the summary sheet and other languages, in a real run."""

import json
import re
import shutil
from pathlib import Path

import openpyxl
import polars as pl
import pyreadstat
import pytest

import saepipe
from saepipe import cli
from saepipe.estimates.sharing import shared
from saepipe.publish.edition import Edition
from saepipe.publish.names import Names
from saepipe.publish.records import method_records
from saepipe.publish.summary import summary_text
from saepipe.translations import extraction
from saepipe.translations.language import language_of
from saepipe.wording import places
from tests.publish import made_up


def exported(run, folder, language):
    assert cli.main(["export", str(run), "--language", language, "--out", str(folder)]) == 0
    (page,), (book,) = folder.glob(f"*-{language}.html"), folder.glob(f"*-{language}.xlsx")
    return page.read_text("utf-8"), openpyxl.load_workbook(book)


def words_of(page, book):
    """All but the page's style and programs."""
    page = re.sub(r"<(script|style)>.*?</\1>", "", page, flags=re.DOTALL)
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    del data["language"]
    cells = [str(cell) for sheet in book for row in sheet.values for cell in row]
    text = re.sub(r"<script.*?</script>", "", page).replace("&#39;", "'").replace("&#34;", '"')
    return " ".join(" ".join([text, json.dumps(data, ensure_ascii=False), *cells]).split())


def test_labels_title_and_unit_replace_the_columns_names(labelled_run, tmp_path):
    text = words_of(*exported(labelled_run.folder, tmp_path, "en"))
    for expected in (
        "<h1>Poverty &lt;by&gt; district</h1>",
        "Mean: Consumption per person (shillings a month)",
        "Education of the head: Secondary or more</td>",
        "disagree on Education of the head: Secondary or more (mean",
        "Setting: Urban \N{MULTIPLICATION SIGN} Age of the head",
        "Age of the head²",
        '"names": ["South", "Centre", "North"]',
    ):
        assert expected in text
    assert "[T." not in text


def test_the_area_level_models_covariates_are_put_in_words(labelled_run, tmp_path):
    changes = ['estimate.methods=["fh"]', 'area_model.formula="~ C(head_educ)"', "estimate.indicators=mean"]
    with pytest.warns(saepipe.QualityWarning):
        run = saepipe.run(labelled_run.folder.parent / "project.toml", changes=changes, out=tmp_path / "run")
    assert "[T." in run.model["fh"]["mean"]["covariates"][0]
    assert "[T." not in words_of(*exported(run.folder, tmp_path / "en", "en"))


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("C(educ)[T.2]", "Education: Primary"),
        ("C(educ)[9]", "Education: 9"),
        ("C(other)[T.a:b]:age", "other: a:b \N{MULTIPLICATION SIGN} Age"),
        ("log(age + ages)", "log(Age + ages)"),
        ("C(`a:b`)[T.x]", "a:b: x"),
    ],
)
def test_a_model_column_is_put_in_words(column, expected):
    names = Names({"educ": "Education", "age": "Age", "log": "Logbook"}, {"educ": {"2": "Primary"}}, ["district"])
    assert names.term(column) == expected


def test_the_workbook_opens_on_a_summary_of_the_headline(labelled_run):
    book = openpyxl.load_workbook(labelled_run.folder / "estimates.xlsx")
    assert book.active.title == book.sheetnames[0] == "Summary" and book.active.max_column < 10
    rows = {row[0]: row for row in book.active.values}
    rates = shared(labelled_run).estimates.filter(indicator="fgt0", method="eb")
    total = rates.filter(level="total").row(0, named=True)
    expected = pytest.approx([total["estimate"], total["lower"], total["upper"]], rel=1e-3)
    assert list(rows["Poverty rate, line 2,500.5"][2:5]) == expected
    statuses = {"ok": "Reliable", "caution": "Caution", "suppress": "Suppressed"}
    for area, estimate, flag in rates.filter(level="area").select("area", "estimate", "flag").iter_rows():
        shown = None if flag == "suppress" else pytest.approx(estimate, rel=1e-3)
        assert (rows[area][1], rows[area][2], rows[area][5]) == (f"Villé {area}", shown, statuses[flag])


@pytest.mark.parametrize("language", ["fr", "es"])
def test_a_stored_run_is_given_whole_in_another_language(labelled_run, tmp_path, language):
    """No stretch of an English template is left, unless its translation has it too."""
    english, text = (words_of(*exported(labelled_run.folder, tmp_path, code)) for code in ("en", language))
    translations = " ".join(form for forms in language_of(language).forms.values() for form in forms)
    stretches = {
        words.strip()
        for forms in extraction.phrases_in_package()
        if forms[0] in language_of(language).forms  # another test lists the others
        for words, _ in places(forms[0])
        if len(words.split()) > 2 and words.strip() not in translations
    }
    assert len([words for words in stretches if words in english]) > 100
    assert [words for words in stretches if words in text] == []
    assert {"fr": "seuil 2 500,5", "es": "línea 2.500,5"}[language] in text
    assert {"fr": "relue par personne", "es": "ninguna persona la ha revisado"}[language] in text
    assert "The residuals have skewness" in json.dumps(labelled_run.warnings)


def test_a_run_in_french_and_its_export_are_the_same_page(labelled_run, tmp_path):
    config = labelled_run.folder.parent / "project.toml"
    with pytest.warns(saepipe.QualityWarning, match="The|Left|cannot"):
        french = saepipe.run(config, changes=["report.language=fr"], out=tmp_path / "run")
    assert french.warnings == labelled_run.warnings
    assert exported(french.folder, tmp_path, "fr")[0] == (french.folder / "report.html").read_text("utf-8")


def test_runs_of_every_format_can_be_translated(tmp_path):
    stored = sorted((Path(__file__).parents[1] / "production" / "stored").rglob("manifest.json"))
    assert len(stored) >= 2
    for number, manifest in enumerate(stored):
        page, book = exported(manifest.parent, tmp_path / str(number), "es")
        assert "Nota metodológica" in page and book.sheetnames[0] == "Resumen"


def test_a_wrong_language_or_damaged_phrases_are_refused(labelled_run, tmp_path, capsys):
    with pytest.raises(saepipe.InputError, match="choose from en, es, fr"):
        made_up.config(report={"language": "../fr"})
    assert cli.main(["export", str(labelled_run.folder), "--language", "fr", "--out", str(tmp_path / "a.csv")]) == 2
    assert ".html or .xlsx" in capsys.readouterr().err
    copy = shutil.copytree(labelled_run.folder, tmp_path / "run")
    manifest = labelled_run.manifest | {"phrases": dict.fromkeys(labelled_run.manifest["phrases"], 1)}
    (copy / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(saepipe.InputError, match="damaged"):
        saepipe.load(copy)


def test_every_output_says_what_it_counts(labelled_run, tmp_path):
    run, sentence = labelled_run, "The estimates count people."
    assert cli.main(["export", str(run.folder), "--out", str(tmp_path)]) == 0
    book = openpyxl.load_workbook(run.folder / "estimates.xlsx")
    texts = [repr(run), run._repr_html_(), (run.folder / "report.html").read_text("utf-8"), book.active["A3"].value]
    texts.append(pyreadstat.read_dta(tmp_path / "run.dta", metadataonly=True)[1].file_label)
    assert all(sentence in text for text in texts)
    feature = json.loads((tmp_path / "run.geojson").read_bytes())["features"][0]
    wide = pl.read_csv(tmp_path / "run.csv", infer_schema=False)
    assert {run.manifest["counts"], feature["properties"]["counts"], *wide["counts"]} == {"people"}
    assert "The estimates count rows" in summary_text(made_up.result())


def test_ok_se_is_a_share_and_is_not_for_gaps(labelled_run):
    rows = labelled_run.estimates.filter(~pl.col("withheld"), pl.col("cv") > 0.166, pl.col("mse") <= 0.02**2)
    assert set(rows.filter(pl.col("indicator").is_in(["fgt1", "fgt2"]))["flag"]) == {"caution", "suppress"}
    with pytest.raises(saepipe.InputError, match=r"write 0\.03"):
        made_up.config(publish={"ok_se": 3})


def test_any_record_of_a_method_is_laid_out():
    record = {"fgt0": {"coefficients": {"Intercept": 1234.5, "x": None}}, "new": [{"a": True}], "long": [0.5] * 99}
    (rows,) = method_records({"eb": record}, Edition(made_up.result())).values()
    assert [(row.depth, row.title, row.value) for row in rows] == [
        (0, "Poverty rate", None),
        (1, "Coefficients", None),
        (2, "Intercept", "1,234"),
        (2, "x", "\N{EN DASH}"),
        (0, "new", None),
        (1, "1", None),
        (2, "a", "yes"),
        (0, "long", "99 values in model.json"),
    ]


def test_every_key_of_the_composite_record_has_a_title():
    drift = {"probability": 0.5, "mean": 0.1, "area_sd": 0.2, "covariates": [{"column": "x", "difference": 0.3}]}
    record = {"drift": drift, "subareas": {"sampled": 9}}
    (rows,) = method_records({"composite": record}, Edition(made_up.result())).values()
    assert [row.title for row in rows if row.title.islower()] == []


@pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")
@pytest.mark.parametrize("weighted", ["auto", "false"])
def test_the_caption_says_whether_the_coefficients_are_weighted(weighted, tmp_path):
    changes = ["estimate.methods=eb", "estimate.mse=none", "estimate.indicators=mean", f"model.weighted={weighted}"]
    run = saepipe.run(Path(__file__).parents[2] / "data" / "demo.toml", changes=changes, out=tmp_path / "run")
    page = (run.folder / "report.html").read_text("utf-8")
    assert ("but their standard errors do not" in page) == run.model["eb"]["weighted"] == (weighted == "auto")
