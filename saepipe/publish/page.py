"""Filling the templates in web/ to make one self-contained page."""

import hashlib
import json
import re
from base64 import b64encode
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

from saepipe.publish import labels
from saepipe.translations.extraction import in_script
from saepipe.translations.language import Language, language_of
from saepipe.wording import ENGLISH, Numeral, counted, joined, listing, percent, phrase, plural, quoted

WEB = Path(__file__).parent / "web"
_IMPORT = re.compile(r'(?<= ")\./([\w.]+)(?=";)')


def render(name: str, data: dict[str, Any], language: str = ENGLISH, **context: Any) -> str:
    """The template `name`.html as a page, in which the module `name`.js draws `data`.

    An import map holds the modules, so nothing is fetched. The page's policy lets only its own scripts run.
    """
    template, script = f"{name}.html", f"{name}.js"
    # plotly.js as the plotly package ships it. Importing that package's Python side would only cost time.
    shipped = metadata.distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    plotly = Path(str(shipped)).read_text("utf-8")
    modules = _modules(script)
    words = _for_scripts(language_of(language), "\n".join(modules.values()))
    imports = {one: f"data:text/javascript;base64,{b64encode(text.encode()).decode()}" for one, text in modules.items()}
    data = language_of(language).throughout(data) | {"language": words}
    context |= {
        "style": (WEB / "page.css").read_text("utf-8"),
        "plotly": plotly,
        "plotly_hash": _hash(plotly),
        "imports": json.dumps({"imports": imports}),
        "script": script,
        # With no "<" in it, no text of a user's can close the script element.
        "data": json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    }
    # No text in a page can hold that page's hash, so it serves as a nonce, and the page is the same each time.
    nonce = _hash(fragment(template, language, nonce="", **context))
    return fragment(template, language, nonce=nonce, **context)


def _modules(script: str) -> dict[str, str]:
    """`script` and all that it imports, by name. A module with no address can import only by name."""
    modules, wanted = {}, [script]
    for name in wanted:
        if name not in modules:
            source = (WEB / name).read_text("utf-8")
            wanted += _IMPORT.findall(source)
            modules[name] = _IMPORT.sub(r"\1", source)
    return modules


def _hash(text: str) -> str:
    return b64encode(hashlib.sha256(text.encode()).digest()).decode()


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
