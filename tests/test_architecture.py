"""The rules of docs/architecture.md that the import contracts cannot state."""

from pathlib import Path

from saepipe.catalogue.methods import ROW_METHODS

ROOT = Path(__file__).parent.parent


def test_no_script_of_the_report_holds_a_methods_name():
    scripts = {path.name: path.read_text("utf-8") for path in (ROOT / "saepipe").rglob("*.js")}
    assert scripts
    assert [(name, method) for name, text in scripts.items() for method in ROW_METHODS if f'"{method}"' in text] == []
