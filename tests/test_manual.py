"""The manual's examples run as printed, and its links and tables of keys are whole.

Blocks marked `sh` or `python` are run. One that would take many minutes is marked `bash`. A block marked `text` that
comes straight after one that is run must be among what it prints. A number may differ in its last digit, or by 0.1%.
"""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import saepipe
from saepipe.catalogue.indicators import INDICATORS
from saepipe.catalogue.methods import METHODS
from saepipe.catalogue.notices import DEFAULT_GATES, Code
from saepipe.config import Config
from saepipe.config.loading import key_names
from saepipe.config.sections import EstimateSection, Model
from saepipe.estimates.derived_tables import DERIVED_TABLES
from saepipe.simulation.config import StudyConfig

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
PRINTED = re.compile(r"^```(?:sh|python)\n(?:(?!```).*\n)*```\n\n```text\n((?:(?!```).*\n)*)```$", re.MULTILINE)
NUMBER = re.compile(r"(-?\d[\d,]*?(?:\.\d+)?)(?![\d.]|,\d{3}\b)")


def is_printed(line, output):
    def parts(text):
        pieces = NUMBER.split(" ".join(text.split()))
        return pieces[::2], pieces[1::2]

    def is_close(shown, found):
        last_digit = 1.001 * 10.0 ** -len(shown.partition(".")[2]) if "." in shown else 0
        return float(found.replace(",", "")) == pytest.approx(float(shown.replace(",", "")), rel=1e-3, abs=last_digit)

    words, numbers = parts(line)
    found = (parts(printed) for printed in output.splitlines())
    return any(others == words and all(map(is_close, numbers, values)) for others, values in found)


def test_a_wrong_number_or_word_is_noticed():
    output = "header\nMean  1,204.52 (0.31 to 0.40)"
    lines = ["Mean 1,204.5 (0.31 to 0.41)", "Mean 1,214.5 (0.31 to 0.40)", "Median 1,204.52 (0.31 to 0.40)"]
    assert [is_printed(line, output) for line in lines] == [True, False, False]


@pytest.mark.skipif(os.name == "nt", reason="the examples are written for a Unix shell")
@pytest.mark.parametrize(
    "page",
    [
        "tutorial",
        "area-level-tutorial",
        "outcomes",
        "configuration",
        "outputs",
        "decisions",
        "periods",
        "places",
        "report",
        "simulation",
        "single-samples",
    ],
)
def test_the_examples_run(page, tmp_path):
    if page == "places":
        pytest.importorskip("exactextract")
    manual = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    blocks = BLOCK.findall(manual)
    script = [
        f"cat > {title} <<'END'\n{text}END\n" if title else text
        for kind, title, text in blocks
        if title or kind == "sh"
    ]
    assert any(kind in ("sh", "python") for kind, _, _ in blocks)
    script.append("python - <<'END'\n" + "".join(text for kind, _, text in blocks if kind == "python") + "END\n")
    for folder in ("studies", "data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", "".join(script)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    shown = [line for block in PRINTED.findall(manual) for line in block.splitlines() if line.strip()]
    assert [line for line in shown if not is_printed(line, done.stdout + done.stderr)] == [], done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")
def test_the_readme_example_runs(tmp_path, monkeypatch):
    (example,) = (text for kind, _, text in BLOCK.findall(PAGES[0].read_text("utf-8")) if kind == "python")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert (tmp_path / "first-run" / "report.html").exists()


def test_the_manual_stays_short():
    words = {page.name: len(page.read_text("utf-8").split()) for page in PAGES}
    assert [name for name, count in words.items() if count > 4000] == []
    assert sum(words.values()) < 50_000


def unmentioned(names, page):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    return sorted(name for name in set(names) if not re.search(rf'[`.\["]{re.escape(name)}[`.\]"]', text))


def test_every_key_warning_and_page_is_listed():
    keys = set(key_names(Config))
    names = [*(key.rpartition(".")[2] for key in keys), *(set(Code) - DEFAULT_GATES), *METHODS, *INDICATORS]
    assert unmentioned([*names, "no_such_key"], "configuration") == ["no_such_key"]
    assert unmentioned(DEFAULT_GATES, "gates") == []
    assert unmentioned((key.rpartition(".")[2] for key in set(key_names(StudyConfig)) - keys), "simulation") == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text("utf-8")] == []


@pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")
def test_every_output_is_listed(tmp_path):
    changes = ["estimate.methods=[direct, composite, eb, hb, fh]", "estimate.replicates=5", "estimate.draws=50"]
    changes += ["estimate.indicators=fgt0", "model.transform=box-cox", "model.area_means=auto"]
    result = saepipe.run(ROOT / "data" / "demo.toml", changes=changes, out=tmp_path / "run")
    records = [result.manifest, result.model["composite"], result.model["hb"], result.model["fh"]["fgt0"]]
    columns = [*result.estimates.columns, *(name for table in DERIVED_TABLES for name in table.types)]
    files = [path.name for path in result.folder.iterdir()]
    keywords = set(inspect.signature(saepipe.estimate).parameters) - {
        *Model.model_fields,
        *EstimateSection.model_fields,
    }
    assert unmentioned([*(key for record in records for key in record), *columns, *files, *keywords], "outputs") == []
    assert unmentioned(result.diagnostics, "checking") == []
