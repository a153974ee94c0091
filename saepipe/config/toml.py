"""A config's file as people save it: with Windows paths, and with the quotes of a word processor."""

import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

from saepipe.decoding import decoded
from saepipe.errors import InputError

PATH_KEYS = ("path", "output", "boundaries", "neighbours")
_RASTER = r'(?=[ \t]*=[ \t]*"[^"\n]*\.(?i:tiff?)")'  # its key is the user's own
_QUOTED_PATH = re.compile(rf'((?:\b(?:{"|".join(PATH_KEYS)})|{_RASTER})[ \t]*=[ \t]*)"([^"\n]*)"')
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


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """Its keys, and its text."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the config ({error.strerror}).") from None
    if (found := decoded(raw)) is None or "\0" in str(found):
        raise InputError(f"{path} is not valid TOML, or its encoding is unknown. Save it as UTF-8 text.")
    text = re.sub(r"\r\n?", "\n", str(found)).rstrip("\x1a")
    with suppress(ValueError, RecursionError):
        return tomllib.loads(_QUOTED_PATH.sub(_keep_backslashes, text)), text
    try:
        return tomllib.loads(_QUOTED_PATH.sub(_keep_backslashes, _TOKEN.sub(_plain, text))), text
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


def _plain(token: re.Match[str]) -> str:
    """Straight quotes, and plain spaces and signs between them. Text in quotes, and comments, stay as they are."""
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
