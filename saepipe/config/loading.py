"""From a TOML file and `--set` changes to a checked config."""

import copy
import difflib
import re
import tomllib
import typing
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from saepipe.config.settings import Config, ParsedKeys
from saepipe.config.toml import PATH_KEYS, read_toml
from saepipe.config.values import shown
from saepipe.errors import InputError

Kind = TypeVar("Kind", bound=BaseModel)

UNANSWERED = "?"  # what `init` writes where it has a doubt


def load_config(path: str | Path, changes: Iterable[str] = ()) -> Config:
    """Read a run's config. `changes` are `section.key=VALUE` texts."""
    path = Path(path)
    written, text = read_toml(path)
    keys = apply_changes(written, changes)
    if questions := [f"{path}: {question}" for question in _open_questions(keys, text)]:
        raise InputError(*questions)
    return parse(Config, keys, base=path.parent, source=str(path))


def _open_questions(keys: Mapping[str, Any], text: str) -> Iterator[str]:
    """Each key that has no answer yet, with the comment and the candidates that `init` wrote for it."""
    for section, table in ((name, table) for name, table in keys.items() if isinstance(table, dict)):
        below = re.split(rf"(?m)^\[{re.escape(section)}\]", text)[-1]
        for key in (key for key, value in table.items() if value == UNANSWERED and key != "missing_values"):
            name = re.escape(key)
            asked = re.search(rf'(?m)^{name} *= *"\?" *# *(?:ANSWER: )?(.*)((?:\s+# {name} = .*)*)', below)
            candidates = re.findall(rf"(?m)# {name} = (.*?)(?: {{2,}}#.*)?\s*$", asked[2]) if asked else []
            question = f" It is {asked[1].strip()}" if asked else ""
            choice = f" Candidates: {'; '.join(candidates)}." if candidates else ""
            yield f'{section}.{key} is "{UNANSWERED}", and needs your answer.{question}{choice}'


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
        elif key in table or any(known.split(".")[-1] == key for known in key_names(Config)):
            table.pop(key, None)
        else:
            raise InputError(f"--set {change!r}: there is no key {key!r} to restore.")
    return changed


def _value(text: str, key: str) -> Any:
    """A TOML value, or else the bare text. Windows shells take the quotes out of a list, and leave [direct, eb]."""
    is_path = key in PATH_KEYS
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
