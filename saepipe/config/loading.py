"""From a TOML file and `--set` changes to a checked config."""

import copy
import difflib
import re
import tomllib
import typing
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from saepipe.config.settings import Config, ParsedKeys
from saepipe.config.values import shown
from saepipe.decoding import decoded
from saepipe.errors import InputError

Kind = TypeVar("Kind", bound=BaseModel)

UNANSWERED = "?"  # what `init` writes where it has a doubt
_PATH_KEYS = ("path", "output", "boundaries", "neighbours")
_QUOTED_PATH = re.compile(rf'^([ \t]*(?:\w+\.)?(?:{"|".join(_PATH_KEYS)})[ \t]*=[ \t]*)"([^"\n]*)"', re.MULTILINE)
_DOUBLE, _SINGLE = "\u201c\u201d\u201e\u201f\u00ab\u00bb\uff02", "\u2018\u2019\u201a\u201b"
_INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
_MINUS = "\u2212\u2013\u2011"
_AT_END = r"(?=\s*(?:[,\]}#=]|$))"
_TOKEN = re.compile(
    r"""(?P<kept>"{3}[\s\S]*?"{3,5}|'{3}[\s\S]*?'{3,5}|#.*|(?:"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
    rf"{_AT_END})"
    rf"""|["{_DOUBLE}](?P<double>[^"\n]*?)["{_DOUBLE}]{_AT_END}"""
    rf"|['{_SINGLE}](?P<single>.*?)['{_SINGLE}]{_AT_END}"
    r"|(?P<truth>\b(?:True|TRUE|False|FALSE)\b)|[^\x00-\x7f]",
    re.MULTILINE,
)


def load_config(path: str | Path, changes: Iterable[str] = ()) -> Config:
    """Read a run's config. `changes` are `section.key=VALUE` texts."""
    path = Path(path)
    keys = apply_changes(read_toml(path), changes)
    if open_keys := _unanswered(keys):
        raise InputError(*(f"{path}: {problem}" for problem in _questions(open_keys, str(decoded(path.read_bytes())))))
    return parse(Config, keys, base=path.parent, source=str(path))


def _unanswered(keys: Mapping[str, Any]) -> list[tuple[str, str]]:
    sections = {name: table for name, table in keys.items() if isinstance(table, dict)}
    found = [(name, key) for name, table in sections.items() for key, value in table.items() if value == UNANSWERED]
    return [(name, key) for name, key in found if key != "missing_values"]


def _questions(open_keys: list[tuple[str, str]], text: str) -> Iterator[str]:
    """Each open key, with the comment and the candidates that `init` wrote for it."""
    for section, key in open_keys:
        name = re.escape(key)
        asked = re.search(rf'(?m)^{name} *= *"\?" *# *(?:ANSWER: )?(.*)((?:\s+# {name} = .*)*)', text)
        candidates = re.findall(rf"# {name} = (.*?)(?: {{2,}}#.*)?\s*$", asked[2], re.MULTILINE) if asked else []
        question = f" It is {asked[1].strip()}" if asked else ""
        choice = f" Candidates: {'; '.join(candidates)}." if candidates else ""
        yield f'{section}.{key} is "{UNANSWERED}", and needs your answer.{question}{choice}'


def read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the config ({error.strerror}).") from None
    if (found := decoded(raw)) is None or "\0" in str(found):
        raise InputError(f"{path} is not valid TOML, or its encoding is unknown. Save it as UTF-8 text.")
    text = re.sub(r"\r\n?", "\n", str(found)).rstrip("\x1a")
    with suppress(ValueError, RecursionError):
        return tomllib.loads(_QUOTED_PATH.sub(_keep_backslashes, text))
    try:
        return tomllib.loads(_QUOTED_PATH.sub(_keep_backslashes, plain_punctuation(text)))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. "
            "Text needs quotes around it, and a number is written as in 1250.5, with no other marks."
        ) from None


def _keep_backslashes(match: re.Match[str]) -> str:
    r"""In "data\new.csv", TOML would read \n as a line break. A path means its backslashes literally."""
    key, path = match.groups()
    pieces = re.sub(r"\\\\|\\u[0-9a-fA-F]{4}|\\U00[0-9a-fA-F]{6}", "", path)
    is_escaped_already = "\\" not in pieces
    return match.group() if is_escaped_already else '{}"{}"'.format(key, path.replace("\\", "\\\\"))


def apply_changes(keys: Mapping[str, Any], changes: Iterable[str]) -> dict[str, Any]:
    """A copy of `keys` with each `section.key=VALUE` set. An empty VALUE restores the key's default."""
    changed = copy.deepcopy(dict(keys))
    for change in changes:
        name, equals, text = change.partition("=")
        *sections, key = (part.strip() for part in name.split("."))
        if not equals or not key or not all(sections):
            raise InputError(f"--set {change!r}: write it as section.key=VALUE, such as estimate.replicates=500.")
        table = changed
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {change!r}: {section} is a setting, not a section.")
        if text:
            table[key] = _value(text, key)
        elif key in table or key in _all_key_names():
            table.pop(key, None)
        else:
            raise InputError(f"--set {change!r}: there is no key {key!r} to restore.")
    return changed


def _all_key_names() -> set[str]:
    return {name.rpartition(".")[2] for name in key_names(Config)}


def _value(text: str, key: str) -> Any:
    """A TOML value, or else the bare text. Windows shells take the quotes out of a list, and leave [direct, eb]."""
    is_path = key in _PATH_KEYS
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        items = re.fullmatch(r"\[([^\[\]\"']+)\]", text.strip())
        if items and not is_path and ("," in text or key.endswith(("s", "accept", "order"))):
            return [_value(item.strip(), key) for item in items[1].split(",")]
        return text
    is_bare_path = is_path and not isinstance(parsed["value"], str)
    return text if len(parsed) > 1 or is_bare_path else parsed["value"]


def parse(kind: type[Kind], keys: Mapping[str, Any], *, base: Path = Path(), source: str = "") -> Kind:
    """Check `keys` against `kind`, and report every problem. Paths are relative to `base`."""
    try:
        parsed = kind.model_validate(dict(keys), context={"base": base})
        if isinstance(parsed, Config):
            parsed._origin = ParsedKeys(keys)
        return parsed
    except ValidationError as error:
        # A list whose every item is wrong is not also "empty".
        details = [detail for detail in error.errors() if detail["type"] != "too_short" or not detail["input"]]
        problems = tuple(dict.fromkeys(_explain(kind, detail) for detail in details))
    except InputError as error:
        problems = error.problems
    raise InputError(*(f"{source}: {problem}" if source else problem for problem in problems))


def key_names(kind: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Every section and key of `kind`, as dotted names."""
    for name, field in kind.model_fields.items():
        dotted = prefix + (field.alias or name)
        yield dotted
        for option in typing.get_args(field.annotation) or (field.annotation,):
            if isinstance(option, type) and issubclass(option, BaseModel):
                yield from key_names(option, f"{dotted}.")


def _explain(kind: type[BaseModel], detail: Mapping[str, Any]) -> str:
    known = list(key_names(kind))
    parts = [part for part in detail["loc"] if isinstance(part, str)]
    name = ".".join(parts)
    if detail["type"] == "extra_forbidden":
        misplaced = [key for key in known if key.rpartition(".")[2] == parts[-1]]
        nearest = difflib.get_close_matches(name, misplaced or known, n=1, cutoff=0)[0]
        return f"unknown key {name}. Did you mean {nearest}?"
    if detail["type"] == "missing":
        return f"{name} is required." if "." in name else f"the section [{name}] is required."
    if name not in known and name.rpartition(".")[0] in known:
        name = name.rpartition(".")[0]  # pydantic appends the member of a union
    if detail["type"] == "value_error":
        return f"{name}: {detail['ctx']['error']}."
    if detail["type"] == "model_type":
        return f"{name} should be a section, written [{name}]."
    if detail["type"] in ("too_short", "string_too_short"):
        return f"{name} cannot be empty."
    if detail["type"] == "too_long":
        return f"{name} has more than the limit of {detail['ctx']['max_length']} items."
    is_item = any(isinstance(part, int) for part in detail["loc"])
    given = "" if is_item and not isinstance(detail["input"], str) else f", not {shown(detail['input'])}"
    return f"{name} {detail['msg'].removeprefix('Input ')}{given}."


def plain_punctuation(text: str) -> str:
    """Straight quotes, and plain spaces and signs between them. Text in quotes, and comments, stay as they are."""
    return _TOKEN.sub(_plain, text)


def _plain(token: re.Match[str]) -> str:
    text = token[0]
    match token.lastgroup:
        case "kept":
            return text
        case "double":
            return '"{}"'.format(token["double"].strip() if text[0] == "\u00ab" else token["double"])
        case "single":
            return f"'{token['single']}'"
        case "truth":
            return text.lower()
    if text in _INVISIBLE:
        return ""
    return "-" if text in _MINUS else " " if text.isspace() else unicodedata.normalize("NFKC", text)
