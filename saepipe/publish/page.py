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
from saepipe.translations.extraction import in_script
from saepipe.translations.language import Language, language_of
from saepipe.wording import ENGLISH, Numeral, counted, joined, listing, percent, phrase, plural, quoted

WEB = Path(__file__).parent / "web"


def render(template: str, scripts: Sequence[str], data: dict[str, Any], language: str = ENGLISH, **context: Any) -> str:
    """A page whose `scripts` draw `data` in the browser. Its policy lets only them run, and forbids the network."""
    programs = [_plotly(), "\n".join(_read(WEB / script) for script in ("wording.js", "drawing.js", *scripts))]
    data = language_of(language).throughout(data) | {"language": _for_scripts(language_of(language), programs[1])}
    hashes = (base64.b64encode(hashlib.sha256(program.encode()).digest()).decode() for program in programs)
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes)
    return fragment(
        template,
        language,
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


def fragment(template: str, language: str = ENGLISH, **context: Any) -> str:
    return _templates(language).get_template(template).render(context)


def _for_scripts(language: Language, source: str) -> dict[str, Any]:
    """What web/wording.js needs. Plural rules repeat with every hundred after the first, so a list can hold one."""
    return {
        "tag": language.tag,
        "forms": {one: language.forms[one] for one, *_ in in_script(source) if one in language.forms},
        "formOf": [language.form_of(count) for count in range(200)],
        "decimal": language.decimal,
        "thousands": language.thousands,
        "percent": language.percent,
    }


def save(page: str, folder: Path) -> None:
    (folder / "report.html").write_text(page, encoding="utf-8", newline="\n")


@cache
def _templates(code: str) -> jinja2.Environment:
    """Whatever phrase a template prints is translated."""
    language = language_of(code)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(WEB),
        autoescape=True,
        finalize=lambda value: language.text(value) if isinstance(value, str) else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    words = (counted, joined, listing, percent, phrase, plural, quoted)
    templates.globals.update({function.__name__: function for function in words}, labels=labels, language=language)
    templates.filters["number"] = _number
    return templates


def _number(value: float | None, style: str = ",.4g") -> str:
    return "–" if value is None else Numeral(format(value, style))  # noqa: RUF001


def _plotly() -> str:
    """plotly.js as the plotly package ships it. Importing that package's Python side would only cost time."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("The report needs the package plotly. Install saepipe again.", name="plotly")
    return _read(Path(package.origin).parent / "package_data" / "plotly.min.js")


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
