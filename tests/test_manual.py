"""The manual's examples run as printed, and its links and tables of keys are whole.

Blocks marked `sh` or `python` are run. One that would take many minutes is marked `bash`. A block marked `text` that
comes straight after one that is run must be among what it prints. A number may differ in its last digit, or by 0.1%.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from saepipe.catalogue.notices import Code
from saepipe.config import Config
from saepipe.config.loading import key_names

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
    "page", ["tutorial", "configuration", "outputs", "decisions", "report", "checking", "simulation", "single-samples"]
)
def test_the_examples_run(page, tmp_path):
    manual = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    blocks = BLOCK.findall(manual)
    script = [
        f"cat > {title} <<'END'\n{text}END\n" if title else text
        for kind, title, text in blocks
        if title or kind == "sh"
    ]
    assert script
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


def test_every_key_warning_and_page_is_listed():
    text = (ROOT / "docs" / "configuration.md").read_text("utf-8")
    names = [*(key.rpartition(".")[2] for key in key_names(Config)), *(set(Code) - {Code.REPETITIONS_FAILED})]
    assert [name for name in names if not re.search(rf"[`.\[]{name}[`\]]", text)] == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text("utf-8")] == []
