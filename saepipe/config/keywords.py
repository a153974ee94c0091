"""A function's keywords as a config's keys, and messages about those keys as advice about the keywords."""

import json
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from saepipe.config.loading import key_names
from saepipe.config.sections import TableFile
from saepipe.config.settings import Config
from saepipe.config.values import plain
from saepipe.errors import InputError

# Any other keyword is a top-level key or section, or else the key of that name in the first of these sections.
_RENAMED = {"census_weight": "census.weight", "area_name": "areas.name"}
_SPREAD_SECTIONS = ("model", "estimate", "survey", "census", "areas", "report")

_SCALAR = r'true\b|false\b|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|"[^"\n]*"' + r"|'[^'\n]*'"
_VALUE = rf"{_SCALAR}|\[[^\]\n]*\]|\{{[^}}\n]*\}}"
# Not inside a path, or a name in quotes.
_START, _END = r"""(?<![\w./\\'"“`-])""", r"(?![\w/\\]|\.\w)"
_NOT_A_SECTION = re.compile(r"\w+ should be a section, written \[(\w+)\]")
_MENTION = re.compile(
    rf"(?P<section>(?P<within> (?:in|to|under) )?(?:the section )?(?<!\w)\[(?P<title>\w+)\])"
    rf"|(?P<inline>\{{ \w+ = (?:{_SCALAR}) \}})"
    rf"|{_START}(?P<key>[a-z_]+(?:\.[a-z_]+)?){_END}(?: = (?P<value>{_VALUE}))?"
)


class Keywords:
    """A table is a keyword that takes a path, a frame, or a dict of its section's keys with either as its "path"."""

    def __init__(self, names: Collection[str]) -> None:
        self._files: dict[str, str] = {}  # the names of the tables' files, by section
        self._known = set(key_names(Config))
        self._key_of = {name: key for name in names if (key := self._find(name))}
        self._keyword_of = {key: name for name, key in self._key_of.items()}

    def _find(self, name: str) -> str | None:
        places = (_RENAMED.get(name), name, *(f"{section}.{name}" for section in _SPREAD_SECTIONS))
        return next((key for key in places if key in self._known), None)

    def as_config(self, arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The config's keys, and by key the objects that stand in for files."""
        keys: dict[str, Any] = {}
        objects: dict[str, Any] = {}

        def put(key: str, value: Any) -> None:
            section, _, name = key.rpartition(".")
            if _is_file(key) and not isinstance(value, str | os.PathLike):
                objects[key], value = value, section if name == "path" else name
            elif name == "path":
                self._files[section] = Path(value).name
            table = keys.setdefault(section, {}) if section else keys
            if name in table:
                raise InputError(f"{key} is given twice. Give it once.")
            table[name] = plain(self._keyword_of.get(key, name), value)

        for keyword, key in self._key_of.items():
            if (value := arguments[keyword]) is None:
                continue
            has_file = isinstance(value, Mapping) and any(_is_file(f"{key}.{name}") for name in value)
            if f"{key}.path" not in self._known and not has_file:
                put(key, value)
                continue
            section = value if has_file else {"path": value}
            for name, setting in section.items():
                if setting is not None:
                    put(f"{key}.{name}", setting)
        return keys, objects

    def advice(self, message: str) -> str:
        """`message` with each key and TOML value that it mentions written as in a call."""
        reading_keys: list[str] = []

        def rewrite(match: re.Match[str]) -> str:
            if match["section"]:
                return self._section(match["title"], match["within"] or "", match[0])
            if match["inline"]:
                return _python(match["inline"])
            if match["key"] in TableFile.model_fields and (match["value"] or "_" in match["key"]):
                reading_keys.append(f'"{match["key"]}": {_python(match["value"] or "...")}')
                return reading_keys[-1] if match["value"] else f'"{match["key"]}"'
            return self._in_call(match["key"], match["value"]) or match[0]

        text = _MENTION.sub(rewrite, _NOT_A_SECTION.sub(r"`\1` should be a dict", message))
        if not reading_keys:
            return text
        mentioned = re.findall(r"(?:`|the )(\w+)(?:[`\[]| frame)", text)
        named = (table for table, name in self._files.items() if re.search(rf"(?<![\w.-]){re.escape(name)}", text))
        table = next((name for name in (*named, *mentioned, *self._files) if f"{name}.path" in self._known), "survey")
        return f'{text} Give such a setting with its table, as in {table}={{"path": ..., {reading_keys[0]}}}.'

    def _section(self, title: str, within: str, text: str) -> str:
        if title in self._keyword_of:
            return f"{within}`{title}`"
        return "" if within and title in _SPREAD_SECTIONS else text

    def _in_call(self, key: str, value: str | None) -> str | None:
        if "." not in key:  # a bare word is a key only if it has a value
            return f"{key}={_python(value)}" if value and key in self._key_of else None
        section, name = key.split(".")
        if keyword := self._keyword_of.get(section if name == "path" else key):
            return f"{keyword}={_python(value)}" if value else f"`{keyword}`"
        if key not in self._known or section not in self._keyword_of:
            return None
        table = '"path": ..., ' if f"{section}.path" in self._known else ""
        return f'{section}={{{table}"{name}": {_python(value)}}}' if value else f'`{section}["{name}"]`'


def _is_file(key: str) -> bool:
    return key.endswith((".path", ".boundaries", ".neighbours"))


def _python(toml: str) -> str:
    try:
        return _literal(tomllib.loads(f"value = {toml}")["value"])
    except ValueError:
        return toml


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(key)}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
