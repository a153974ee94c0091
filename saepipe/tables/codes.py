"""The one place that spells, orders and matches codes: areas, ids, groups and categories.

A code has a *spelling*, which tells it from the other codes of its table, and a looser *key*, by
which it is found in another table. `7`, `7.0` and `007` are three spellings with one key.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from saepipe.inputs import Integers

ABSENT = -1
AMBIGUOUS = -2

NUMERAL = r"^[+-]?[0-9][0-9.,]*(?:[eE]\+[0-9]+)?$"
DOTTED = r"^[1-9][0-9]{0,2}(?:\.[0-9]{3})+$"
TRUTH = {"true": "1", "vrai": "1", "verdadero": "1", "false": "0", "faux": "0", "falso": "0"}  # as Excel writes it
_PADDING = " \t\n\r\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"
_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def trim(text: pl.Series) -> pl.Series:
    return text.str.strip_chars(_PADDING)


def spell(values: pl.Series) -> pl.Series:
    """Values of any type as text: single spaces, composed accents, and whole numbers without `.0`. Empty is null."""
    if values.dtype.is_integer():
        return values.cast(pl.String)
    if values.dtype.is_float():
        return values.fill_nan(None).cast(pl.String).str.strip_suffix(".0").replace("-0", "0")
    if values.dtype.is_decimal():
        return values.cast(pl.String).str.replace(r"\.0+$", "")
    text = trim(values.cast(pl.String)).replace("", None)
    if text.str.contains("[^ -~]|  ").any():
        return text.str.normalize("NFC").str.replace_all(r"\s+", " ")
    return text


def key(spellings: pl.Series) -> pl.Series:
    """What is left of a code when padding zeros, digit grouping and letter case are set aside."""
    if spellings.str.contains("^[0-9]+$").all():
        is_padded = spellings.str.starts_with("0").any()
        return spellings.str.strip_chars_start("0").replace("", "0") if is_padded else spellings
    lowered = spellings.str.to_lowercase()
    is_numeral = lowered.str.contains(r"^[+-]?[0-9][0-9.,' ]*(?:e\+[0-9]+)?$") | lowered.is_in(list(TRUTH))
    numerals = lowered.filter(is_numeral).unique()
    return lowered.replace(numerals, _numeral_keys(numerals)) if len(numerals) else lowered


def _numeral_keys(numerals: pl.Series) -> pl.Series:
    code = pl.col("code")
    is_grouped = code.str.contains(r"^[1-9][0-9]{0,2}(?:[,'\s][0-9]{3})+(?:\.0+)?$")
    is_dotted = code.str.contains(DOTTED) & ~code.str.contains(r"^[0-9]+\.000$")  # 7.000 is rather 7
    is_round = code.str.contains(r"^[1-9](?:\.[0-9]{1,3})?e\+(?:0[0-9]|1[0-4])$")  # R writes 100000 as 1e+05
    plain = (
        pl.when(is_grouped)
        .then(code.str.replace_all(r"[,'\s]", ""))
        .when(is_dotted)
        .then(code.str.replace_all(".", "", literal=True))
        .when(is_round)
        .then(code.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False).cast(pl.String))
        .otherwise(code.replace(TRUTH))
    )
    bare = (
        code.str.replace(r"^\+?(-?)0*([0-9]+(?:[.,][0-9]*)?)$", "${1}${2}")
        .str.replace(r"^(-?[0-9]+)[.,]0*$", "${1}")
        .str.replace(r"^(-?[0-9]+)[.,]([0-9]*[1-9])0*$", "${1}.${2}")
    )
    return numerals.to_frame("code").select(code=plain).select(bare).to_series()


def keys(spellings: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([key(column) for column in spellings])


def match_rows(codes: pl.DataFrame, known: pl.DataFrame, unspelled: Collection[str] = ()) -> Integers:
    """The row of `known` that each row of `codes` means, or ABSENT, or AMBIGUOUS.

    Both hold spellings, a column for each part of the code, and the rows of `known` are distinct.
    Where several share a key, the spelling decides. It cannot in the `unspelled` columns of `codes`,
    which were stored as numbers and so have lost their zeros.
    """
    parts = range(codes.width)
    same_key = [f"key{part}" for part in parts]
    distinct = codes.unique(maintain_order=True)
    pairs = _with_keys(distinct, "ours").join(_with_keys(known, "theirs"), on=same_key)
    alike = [pl.col(f"ours{part}") == pl.col(f"theirs{part}") for part in parts]
    deciding = [same for same, name in zip(alike, codes.columns, strict=True) if name not in unspelled]
    # A table that holds both 1.1 and 1.10 means two things by them.
    is_fraction = pl.any_horizontal(pl.col(same_key).str.contains(r"^[0-9]+\.[0-9]+$"))
    pairs = pairs.filter(~is_fraction | pl.all_horizontal(alike) | (pl.len().over("theirs") == 1))
    chosen = pairs.filter((pl.len().over("ours") == 1) | pl.all_horizontal(*deciding, pl.col("ours").is_not_null()))
    chosen = chosen.filter(pl.len().over("ours") == 1)
    found = np.full(distinct.height, ABSENT)
    found[pairs["ours"].to_numpy()] = AMBIGUOUS
    found[chosen["ours"].to_numpy()] = chosen["theirs"].to_numpy()
    return found[places(codes, distinct)]


def _with_keys(codes: pl.DataFrame, side: str) -> pl.DataFrame:
    columns = {f"{side}{part}": column for part, column in enumerate(codes)}
    columns |= {f"key{part}": key(column) for part, column in enumerate(codes)}
    return pl.DataFrame(columns).with_row_index(side)


def match(codes: Sequence[Any], known: Sequence[str]) -> Integers:
    """`match_rows` for plain lists. `codes` may hold numbers or text."""
    ours = spell(pl.Series([None if code is None else str(code) for code in codes], dtype=pl.String))
    theirs = spell(pl.Series(list(known), dtype=pl.String))
    are_numbers = all(isinstance(code, int | float) for code in codes)
    return match_rows(ours.to_frame("code"), theirs.to_frame("code"), ["code"] if are_numbers else [])


def places(codes: pl.DataFrame, known: pl.DataFrame) -> Integers:
    """The row of `known` that is spelled exactly as each row of `codes`, or ABSENT."""
    numbered = known.with_row_index("#")
    joined = codes.join(numbered, on=codes.columns, how="left", maintain_order="left", nulls_equal=True)
    return joined["#"].cast(pl.Int32).fill_null(ABSENT).to_numpy(writable=True)


def numbered(rows: pl.DataFrame, known: pl.DataFrame) -> Integers:
    """Each row's place in `known`. Codes that it lacks take the numbers after its own."""
    ours = rows.select(known.columns)
    return places(ours, pl.concat([known, in_order(ours.filter(places(ours, known) < 0))])).astype(np.int64)


def natural(text: str) -> tuple[Any, ...]:
    """A sort key that puts numbers first, by value, and `d2` before `d10`."""
    if _DECIMAL.fullmatch(text):
        return (0, Decimal(text))
    chunks = re.split(r"([0-9]+)", text)
    return (1, [Decimal(chunk) if place % 2 else chunk for place, chunk in enumerate(chunks)], text)


def order(codes: pl.DataFrame) -> Integers:
    """The permutation that sorts rows by the natural order of their keys, first column first."""
    ranks = []
    for column in codes:
        loose = key(column)
        if not loose.has_nulls() and loose.str.contains(r"^[0-9]{1,18}$").all():  # the same order, many times faster
            ranks.append(loose.cast(pl.Int64).to_numpy())
        else:
            ranked = pl.Series(column.name, sorted(loose.unique(), key=natural), dtype=pl.String)
            ranks.append(places(loose.to_frame(), ranked.to_frame()))
        ranks.append(column.rank("dense").to_numpy())
    return np.lexsort(ranks[::-1])


def in_order(codes: pl.DataFrame) -> pl.DataFrame:
    """The distinct rows that are complete, in natural order."""
    distinct = codes.drop_nulls().unique()
    return distinct[order(distinct)]


def joined(rows: Iterable[Sequence[str]]) -> tuple[str, ...]:
    """Composite codes as `a/b`. Where two would read the same, parts that hold a slash are quoted."""
    parts = list(rows)
    plain = ["/".join(row) for row in parts]
    if len(uses := Counter(plain)) == len(plain):
        return tuple(plain)
    return tuple(
        text if uses[text] == 1 else "/".join(f'"{part}"' if "/" in part else part for part in row)
        for text, row in zip(plain, parts, strict=True)
    )


class Numbering:
    """Numbers the distinct rows of a stream of pieces, as they appear."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.known = pl.DataFrame(schema=dict.fromkeys(columns, pl.String))

    def number(self, piece: pl.DataFrame) -> Integers:
        codes = piece.select(self.known.columns)
        numbers = places(codes, self.known)
        if (is_new := numbers == ABSENT).any():
            newcomers = codes.filter(is_new)
            self.known = pl.concat([self.known, newcomers.unique(maintain_order=True)], rechunk=True)
            numbers[is_new] = places(newcomers, self.known)
        return numbers
