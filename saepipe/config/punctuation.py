"""Undoes what word processors, web pages and e-mail do to the punctuation of a TOML file."""

import re
import unicodedata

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
