"""The labels and declared missing values of a column that R's haven read and R's arrow wrote.

They are the attributes of an empty R vector, which is serialised as text in the metadata of the column's type.
"R Internals", section 1.8, describes that format.
"""

import codecs
from dataclasses import dataclass, field
from typing import Any

import polars as pl

_SYMBOL, _PAIRS, _TEXT, _LOGICALS, _INTEGERS, _REALS, _TEXTS, _LIST, _NULL, _REFERENCE = (
    1, 2, 9, 10, 13, 14, 16, 19, 254, 255,
)  # fmt: skip
_HAS_ATTRIBUTES, _IS_LATIN_1 = 1 << 9, 1 << 14


@dataclass(frozen=True)
class Vector:
    values: list[Any] = field(default_factory=list)
    attributes: dict[str, "Vector"] = field(default_factory=dict)

    def attribute(self, name: str) -> "Vector":
        return self.attributes.get(name, Vector())

    @property
    def variable_label(self) -> str | None:
        return next(iter(self.attribute("label").values), None)

    @property
    def value_labels(self) -> dict[Any, str]:
        labels = self.attribute("labels")
        pairs = zip(labels.values, labels.attribute("names").values, strict=False)
        return {code: label for code, label in pairs if code is not None and label}

    def without_missing(self, column: pl.Series) -> pl.Series:
        """SPSS's user-defined missing values become nulls, as they do when the .sav file is read."""
        spans = [(code, code) for code in self.attribute("na_values").values]
        if len(limits := self.attribute("na_range").values) == 2:
            spans.append((limits[0], limits[1]))
        for low, high in spans:
            column = column.set(((column >= low) & (column <= high)).fill_null(False), None)
        return column


def prototype(kind: pl.DataType) -> Vector:
    """Empty for any other type, and for an R object that is more than plain vectors."""
    if not isinstance(kind, pl.BaseExtension) or kind.ext_name() != "arrow.r.vctrs":
        return Vector()
    try:
        return _MetadataReader(kind.ext_metadata() or "").item()
    except (ValueError, LookupError, StopIteration, RecursionError):
        return Vector()


class _MetadataReader:
    def __init__(self, text: str) -> None:
        self._lines = iter(text.split("\n"))
        self._symbols: list[Vector] = []
        form, version, _, _ = (next(self._lines) for _ in range(4))
        if form != "A":
            raise ValueError("not R's text format")
        if version == "3":  # the native encoding follows
            next(self._lines), next(self._lines)

    def item(self) -> Vector:
        flags = int(next(self._lines))
        kind = flags & 0xFF
        if kind == _NULL:
            return Vector()
        if kind == _REFERENCE:
            return self._symbols[(flags >> 8) - 1]
        if kind == _SYMBOL:
            self._symbols.append(self.item())
            return self._symbols[-1]
        if kind == _PAIRS:
            name, value, rest = self.item(), self.item(), self.item()
            return Vector(attributes={name.values[0]: value, **rest.attributes})
        length = int(next(self._lines))
        if kind == _TEXT:
            escaped = None if length < 0 else next(self._lines).replace("\\?", "?")
            encoding = "latin-1" if flags & _IS_LATIN_1 else "utf-8"
            return Vector([escaped and codecs.decode(escaped, "unicode_escape").encode("latin-1").decode(encoding)])
        values = [self._element(kind) for _ in range(length)]
        return Vector(values, self.item().attributes if flags & _HAS_ATTRIBUTES else {})

    def _element(self, kind: int) -> Any:
        if kind in (_TEXTS, _LIST):
            return next(iter(self.item().values), None)
        if kind not in (_LOGICALS, _INTEGERS, _REALS):
            raise ValueError("not a plain vector")
        text = next(self._lines)
        return None if text in ("NA", "NaN") else float(text)
