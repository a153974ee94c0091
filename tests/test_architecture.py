"""The rules of docs/architecture.md that the import contracts cannot state."""

import re
from pathlib import Path

from saepipe.catalogue.methods import ROW_METHODS

ROOT = Path(__file__).parent.parent


def test_no_script_of_the_report_holds_a_methods_name():
    scripts = {path.name: path.read_text("utf-8") for path in (ROOT / "saepipe").rglob("*.js")}
    assert scripts
    assert [(name, method) for name, text in scripts.items() for method in ROW_METHODS if f'"{method}"' in text] == []


def test_only_the_survey_and_its_reader_look_inside_the_design():
    inside = re.compile(r"design\.(stratum|clusters?|cluster_strata|households?|unit)\b")
    sources = {path.relative_to(ROOT).as_posix(): path for path in (ROOT / "saepipe").rglob("*.py")}
    looking = {name.split("/")[1] for name, path in sources.items() if inside.search(path.read_text("utf-8"))}
    assert looking == {"survey", "tables"}
