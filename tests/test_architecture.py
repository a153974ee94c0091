"""The rules of docs/architecture.md that the import contracts cannot state."""

import ast
from collections import Counter
from pathlib import Path

from saepipe.catalogue.methods import ROW_METHODS

ROOT = Path(__file__).parent.parent
SOURCES = sorted(
    {path.resolve() for folder in ("saepipe", "flows", "schemas") for path in (ROOT / folder).rglob("*.py")}
)
NODES = {path: list(ast.walk(ast.parse(path.read_text("utf-8")))) for path in SOURCES}


def test_no_two_classes_share_a_name():
    names = Counter(node.name for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_at_most_ten_files_hold_a_methods_name():
    holders = [
        path.name
        for path, nodes in NODES.items()
        if any(isinstance(node, ast.Constant) and node.value in ROW_METHODS for node in nodes)
    ]
    assert "methods.py" in holders
    assert len(holders) <= 10, holders


def test_no_script_of_the_report_holds_a_methods_name():
    scripts = {path.name: path.read_text("utf-8") for path in (ROOT / "saepipe").rglob("*.js")}
    assert scripts
    assert [(name, method) for name, text in scripts.items() for method in ROW_METHODS if f'"{method}"' in text] == []


def test_no_folder_has_more_than_twenty_modules():
    modules = Counter(path.parent for path in SOURCES)
    assert {folder.name: count for folder, count in modules.items() if count > 20} == {}
