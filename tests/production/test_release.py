"""`saepipe release`, and the archive that lets a released run be repeated."""

import hashlib
import json
import os
import re
import shutil
import zipfile
from pathlib import Path

import polars as pl
import pytest

import saepipe as package
from saepipe.publish.public import revisions
from saepipe.publish.public.table import COLUMNS, KEY, with_one_period
from tests.production.office import manifest_of, snapshot, table_of
from tests.production.years import CENSUS, corrected, deliver, make_years, published, survey_of

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    config = make_years(tmp_path_factory.mktemp("years") / "office", 2021)
    package.run(config, changes=["estimate.benchmark=region"], out=config.parent / "runs" / "first")
    return config.parent


@pytest.fixture
def config(tmp_path):
    return make_years(tmp_path / "office", 2021)


@pytest.fixture
def run(saepipe, config):
    def run(name, *changes):
        folder = config.parent / "runs" / name
        sets = [part for change in ("estimate.methods=direct", *changes) for part in ("--set", change)]
        assert (done := saepipe("run", config, "--out", folder, *sets)).code == 0, done.err
        return folder

    return run


@pytest.fixture
def release(saepipe, tmp_path):
    return lambda run, *flags: saepipe("release", run, "--to", tmp_path / "www", "--name", "poverty", *flags)


@pytest.fixture
def www(tmp_path):
    return tmp_path / "www" / "poverty"


def text_of(path):
    if path.suffix != ".xlsx":
        return re.sub(r"<script>.*?</script>|base64,[^\"]*", "", path.read_text("utf-8"), flags=re.DOTALL)
    with zipfile.ZipFile(path) as book:
        return "".join(book.read(name).decode() for name in book.namelist())


@pytest.mark.parametrize("method", ["composite-benchmarked", "direct"])
def test_a_release_has_one_method_and_nothing_internal(office, release, www, method):
    done = release(office / "runs" / "first", *(["--method", method] if method == "direct" else []))
    assert done.code == 0, done.err
    assert sorted(os.listdir(www / "v1")) == ["estimates.csv", "estimates.xlsx", "release.json", "report.html"]
    record, rows = json.loads((www / "v1" / "release.json").read_text()), published(www / "v1")
    assert record["method"] == method
    assert all(
        hashlib.sha256((www / "v1" / name).read_bytes()).hexdigest() == own for name, own in record["files"].items()
    )
    assert rows.columns == [*KEY, "name", "estimate", "se", "lower", "upper", "flag"]

    exact = table_of(office / "runs" / "first").filter(method=method)
    is_hidden = exact["withheld"] | (exact["flag"] == "suppress")
    assert is_hidden.any()
    assert all(rows[name].is_null().equals(is_hidden) for name in ("estimate", "se", "lower", "upper"))
    assert ((rows["estimate"] - exact["estimate"]).abs() <= rows["se"]).all()
    assert ((rows["se"] / exact["mse"].sqrt() - 1).abs() < 0.05).all()

    text = "".join(map(text_of, (www / "v1").iterdir()))
    other = "omposite" if method == "direct" else '"direct"'
    digits = [f"{value:.10f}"[:7] for value in exact.filter(indicator="mean")["estimate"].drop_nulls()]
    assert [one for one in (str(office), office.parent.name, "census.csv", other, *digits) if one in text] == []
    data = json.loads(re.search(r'id="data">(.*?)</script>', text)[1])
    in_page = [value for level in data["levels"] for own in level["series"] for value in own[method]["estimate"]]
    assert sorted(filter(None, in_page)) == pytest.approx(sorted(filter(None, rows["estimate"])))


def test_revisions_need_a_reason_and_period_keeps_the_other_years(config, run, release, www):
    assert release(run("first")).code == 0
    first = snapshot(www / "v1")
    deliver(config, 2021, corrected(survey_of(2021)))
    deliver(config, 2022, survey_of(2022))
    second = run("second", "report.language=fr", "estimate.methods=[direct, fh]")
    assert "--reason" in release(second).err
    assert "method 'direct'" in release(second, "--reason", "x", "--period", "2022").err
    assert "the run has 2021 and 2022" in release(second, "--reason", "x", "--period", "2030").err
    assert os.listdir(www) == ["v1"]

    assert release(second, "--method", "direct", "--reason", "<b>2022</b>", "--period", "2022").code == 0
    assert published(www / "v2").filter(period="2021").equals(published(www / "v1"))
    assert published(www / "v2", "revisions").is_empty()
    page = (www / "v2" / "report.html").read_text("utf-8")
    assert "&lt;b&gt;2022" in page and '<html lang="fr"' in page

    assert "were revised" in release(second, "--method", "direct", "--reason", "A correction").out
    moved, (old, new) = published(www / "v3", "revisions"), (published(www / name) for name in ("v2", "v3"))
    assert moved.columns == [*KEY, "before", "after"]
    assert {"001"} <= set(moved["area"]) and set(moved["period"]) == {"2021"}
    pairs = zip(old["estimate"], new["estimate"], strict=True)
    assert moved.select("before", "after").rows() == [pair for pair in pairs if pair[0] != pair[1]]
    assert snapshot(www / "v1") == first

    (www / "v3" / "estimates.csv").write_text("edited")
    assert "not as it was released" in release(second, "--reason", "x").err


def made_up(*rows):
    known = pl.DataFrame(rows, schema=["period", "area", "poverty_line", "estimate"], orient="row")
    return pl.concat([pl.DataFrame(schema=COLUMNS), known], how="diagonal_relaxed")


def test_a_revised_median_is_the_same_line_and_a_period_finds_its_place():
    old = made_up(("1", "a", "600", 0.2), ("1", "b", "600", 0.3), ("1", "c", "600", 0.1), ("3", "a", "700", 0.2))
    new = made_up(("1", "a", "610", 0.2), ("1", "b", "610", 0.4), ("2", "a", "650", 0.5), ("3", "a", "700", None))
    moved = revisions.between(old, new, has_relative_lines=True).select("area", "before", "after")
    assert moved.rows() == [("b", 0.3, 0.4), ("a", 0.2, None), ("c", 0.1, None)]
    assert with_one_period(new, "2", old)["estimate"].to_list() == [0.2, 0.3, 0.1, 0.5, 0.2]


def test_a_what_if_is_refused_however_often_it_is_repeated(saepipe, config, run, release, www):
    runs = run("first").parent
    saepipe("rerun", runs / "first", "--set", "estimate.poverty_line=5000", "--out", runs / "if")
    saepipe("rerun", runs / "if", "--out", runs / "again")
    for name in ("if", "again"):
        assert re.search("what-if.*estimate.poverty_line", release(runs / name).err)
    assert not www.exists()
    moved = shutil.copy(config.parent / "census.csv", config.parent / "copy.csv")
    saepipe("rerun", runs / "first", "--set", f"census.path={moved}", "--out", runs / "same")
    assert release(runs / "same").code == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (["publish.min_survey=2"], "publish.min_survey is 2"),
        (["publish.min_census=0"], "publish.min_census is 0"),
        (["publish.gates=[]", "estimate.poverty_line=90000"], "nobody has accepted the finding line-outside-survey"),
    ],
)
def test_a_run_with_weaker_rules_is_refused(run, release, tmp_path, changes, cause):
    done = release(folder := run("weak", *changes))
    assert (done.code, cause in done.err) == (2, True)
    assert not (tmp_path / "www").exists() and os.listdir(folder.parent) == ["weak"]


@pytest.mark.parametrize(
    ("to", "name"), [("runs", "a"), (".", "a"), ("runs/first", "a"), ("www", "../a"), ("www", ""), ("census.csv", "a")]
)
def test_a_place_that_is_not_safe_is_refused(saepipe, office, to, name):
    assert saepipe("release", office / "runs" / "first", "--to", office / to, "--name", name).code == 2


@pytest.mark.parametrize("file", ["survey/2021.csv", "survey/late.csv", "map.geojson"])
def test_inputs_that_changed_since_the_run_are_refused(config, run, release, tmp_path, file):
    folder = run("first")
    with (config.parent / file).open("a") as changed:
        changed.write("\n")
    assert str(config.parent / file) in release(folder).err
    assert not (tmp_path / "www").exists() and os.listdir(folder.parent) == ["first"]


def test_a_released_run_is_repeated_from_the_archive(saepipe, config, run, release, tmp_path):
    first = run("first")
    assert release(first).code == release(run("twin"), "--reason", "Again").code == 0
    archive, inputs = first.parent / ".saepipe-archive", manifest_of(first)["inputs"]
    assert set(os.listdir(archive)) == {file["sha256"] for record in inputs.values() for file in record["files"]}
    assert os.name == "nt" or {path.stat().st_mode & 0o077 for path in (archive, *archive.iterdir())} == {0}
    assert "archive" not in saepipe("rerun", first).err

    deliver(config, 2022, survey_of(2022))
    (config.parent / "map.geojson").unlink()
    done = saepipe("rerun", first, "--out", tmp_path / "elsewhere" / "again")
    assert "identical" in done.out and str(archive) in done.err
    again = manifest_of(tmp_path / "elsewhere" / "again")
    assert (again["inputs"], again["config"]) == (inputs, manifest_of(first)["config"])
    assert release(tmp_path / "elsewhere" / "again", "--reason", "Back").code == 0

    runs = first.parent.rename(tmp_path / "kept")
    shutil.rmtree(config.parent)
    assert "identical" in saepipe("rerun", runs / "first").out
    assert not config.parent.exists()
    (runs / archive.name / inputs["census"]["files"][0]["sha256"]).write_text("cut")
    assert "census.csv, is damaged" in saepipe("rerun", runs / "first").err


def test_the_archive_restores_partitions_patterns_and_a_shapefile(saepipe, config, run, release):
    import pyogrio.raw

    office = config.parent
    for (region,), rows in CENSUS.partition_by("region", as_dict=True, include_key=False).items():
        (part := office / "parts" / f"region={region}").mkdir(parents=True)
        rows.write_parquet(part / "0.parquet")
    meta, _, shapes, columns = pyogrio.raw.read(office / "map.geojson")
    pyogrio.raw.write(office / "map.shp", shapes, columns, meta["fields"], geometry_type="Polygon", crs=meta["crs"])
    paths = {"census.path": "parts", "survey.path": "survey/*.csv", "report.boundaries": "map.shp"}
    first = run("first", *(f"{key}={office / path}" for key, path in paths.items()))
    assert release(first).code == 0
    for name in ("parts", "survey"):
        shutil.rmtree(office / name)
    (office / "map.dbf").unlink()
    done = saepipe("rerun", first)
    assert "identical" in done.out, done.err


def test_a_run_of_the_format_before_can_be_released(release, tmp_path, www):
    stored = Path(__file__).with_name("stored")
    old, older = (shutil.copytree(stored / name, tmp_path / name) / "run" for name in ("format-2", "format-1"))
    assert "disclosure rules" in release(older).err
    assert release(old).code == 0
    assert published(www / "v1").height == table_of(old).filter(method="eb").height
