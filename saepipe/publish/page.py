"""Filling the templates in web/ to make one self-contained page."""

import base64
import hashlib
import json
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from saepipe.publish import labels
from saepipe.wording import counted, listing, percent

WEB = Path(__file__).parent / "web"


def render(template: str, scripts: Sequence[str], data: dict[str, Any], **context: Any) -> str:
    """A page whose `scripts` draw `data` in the browser. Its policy lets only them run, and forbids the network."""
    programs = [_plotly(), "\n".join(_read(WEB / script) for script in ("drawing.js", *scripts))]
    hashes = (base64.b64encode(hashlib.sha256(program.encode()).digest()).decode() for program in programs)
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes)
    return fragment(
        template,
        policy=(
            f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data: blob:; "
            "base-uri 'none'; form-action 'none'"
        ),
        style=_read(WEB / "page.css"),
        programs=programs,
        # With no "<" in it, no text of a user's can close the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        **context,
    )


def fragment(template: str, **context: Any) -> str:
    return _templates().get_template(template).render(context)


def save(page: str, folder: Path) -> None:
    (folder / "report.html").write_text(page, encoding="utf-8", newline="\n")


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(WEB),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(labels=labels, counted=counted, listing=listing, percent=percent)
    templates.filters["number"] = lambda value, style=",.4g": "–" if value is None else format(value, style)  # noqa: RUF001
    return templates


def _plotly() -> str:
    """plotly.js as the plotly package ships it. Importing that package's Python side would only cost time."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("The report needs the package plotly. Install saepipe again.", name="plotly")
    return _read(Path(package.origin).parent / "package_data" / "plotly.min.js")


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
