"""Finding the phrases in the source. Python, the templates and the scripts all mark them with the same functions."""

import ast
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import jinja2
from jinja2 import nodes

from saepipe.translations.language import has_words
from saepipe.wording import noun_forms

PACKAGE = Path(__file__).parent.parent
Forms = tuple[str, ...]  # a template, and its plural if it has one

_LITERAL = r'"(?:[^"\\]|\\.)*"'
_IN_SCRIPT = re.compile(rf"\bphrase\(\s*({_LITERAL})|\bplural\(\s*({_LITERAL}),\s*({_LITERAL})")


def phrases_in_package() -> dict[Forms, list[str]]:
    """Each phrase that needs a translation, with the files that use it."""
    readers = {".py": in_python, ".html": in_template, ".js": in_script}
    # In a clone, `schemas` is a link, which `rglob` does not follow.
    paths = {*PACKAGE.rglob("*.*"), *PACKAGE.glob("schemas/*.py")}
    found: dict[Forms, list[str]] = {}
    for name in sorted(path.relative_to(PACKAGE).as_posix() for path in paths if path.suffix in readers):
        for forms in dict.fromkeys(readers[Path(name).suffix]((PACKAGE / name).read_text("utf-8"))):
            if has_words(forms[0]) or re.search("[“:;]", re.sub(r"\{.*?\}", "", forms[0])):  # marks differ too
                found.setdefault(forms, []).append(name)
    return found


def in_python(source: str) -> Iterator[Forms]:
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    for call in sorted(calls, key=lambda call: (call.lineno, call.col_offset)):
        function = getattr(call.func, "id", None) or getattr(call.func, "attr", "")
        yield from _marked(function, [one.value if isinstance(one, ast.Constant) else None for one in call.args])


def in_template(source: str) -> Iterator[Forms]:
    for call in jinja2.Environment().parse(source).find_all(nodes.Call):
        arguments = [one.value if isinstance(one, nodes.Const) else None for one in call.args]
        yield from _marked(getattr(call.node, "name", ""), arguments)


def in_script(source: str) -> Iterator[Forms]:
    for literals in _IN_SCRIPT.findall(source):
        yield tuple(json.loads(literal) for literal in literals if literal)


def _marked(function: str, arguments: Sequence[object]) -> Iterator[Forms]:
    is_noun = function in ("counted", "named")
    templates = arguments[1:2] if is_noun else arguments[: {"phrase": 1, "plural": 2}.get(function, 0)]
    texts = tuple(text for text in templates if isinstance(text, str))
    if texts and len(texts) == len(templates):
        yield noun_forms(texts[0]) if is_noun else texts
