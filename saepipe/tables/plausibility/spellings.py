"""`similar-codes`: codes that may be one code, written in two ways."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.schemas.rows import code, code_columns, name_of, own_codes
from saepipe.tables import codes
from saepipe.tables.cleaning.letter_case import LetterCase
from saepipe.tables.problems import column_names, quoted
from saepipe.tables.roles import Roles
from saepipe.wording import listed, phrase


def spelling_notices(
    rows: pl.DataFrame, places: pl.DataFrame, cases: Sequence[LetterCase], roles: Roles, categories: Iterable[str] = ()
) -> Iterator[Notice]:
    """About the areas, sub-areas, levels, categories and strata.

    `rows` are the survey's or the published ones, and `places` are the census's cells or the areas table's rows.
    """
    strata, psu = (roles.survey.strata, roles.survey.psu) if roles.survey else ((), ())
    merged = {column: spellings for case in cases for column, spellings in case.merged()}
    yield from _merged(merged, set(code_columns(psu)) - set(roles.cell_key))

    def in_both(key: Sequence[str]) -> pl.DataFrame:
        return pl.concat(table.select(key) for table in (places, rows) if key[0] in table)

    area, levels = tuple(roles.area_key), [(column,) for column in code_columns(roles.settings.estimate.level_columns)]
    known: dict[tuple[str, ...], pl.DataFrame] = {key: in_both(key) for key in (area, *levels)}
    known = {(code(name),): own_codes(rows, name) for name in (*strata, *categories)} | known
    if roles.subarea and not similar(known[area]):
        known[tuple(roles.subarea_key)] = in_both(roles.subarea_key)
    # A table of areas shows that its areas are different ones.
    yield from _kept_apart(known, levels if roles.areas else [area, *levels])
    # Another spelling would take a row out of the units that are studied, or out of its answer.
    deciding = [name for table in ("survey", "census") if (where := roles.where(table)) for name in where.codes]
    deciding += roles.responses if roles.has_categories else ()
    for case in cases:
        unjudged = (one for one in code_columns(deciding) if one in case.columns and (one,) not in levels)
        known = {(one,): case.seen(one) for one in unjudged}
        yield from _kept_apart(known, known)


def category_notices(rows: pl.DataFrame, case: LetterCase, names: Sequence[str]) -> Iterator[Notice]:
    """The same for the categories that the area-level model takes from the areas table."""
    columns = [column for column in case.columns if name_of(column) in names]
    yield from _merged({column: spellings for column, spellings in case.merged() if column in columns})
    yield from _kept_apart({(column,): rows.select(column) for column in columns})


def _merged(merged: Mapping[str, list[list[str]]], private: Collection[str] = ()) -> Iterator[Notice]:
    """One warning for each column in which a table mixes cases. The codes of `private` columns may be households'."""
    for column, spellings in merged.items():
        message = phrase(
            "In column {column}, codes that differ only in letter case were taken as one code: {codes}. "
            "If they mean different things, give them different codes.",
            column=column_names([column]),
            codes=phrase("they are not shown") if column in private else _sets(spellings),
        )
        yield Notice(Code.SIMILAR_CODES, message)


def _kept_apart(
    known: Mapping[tuple[str, ...], pl.DataFrame], groups: Collection[tuple[str, ...]] = ()
) -> Iterator[Notice]:
    """`known` holds the codes by their columns, and `groups` get estimates. 01 and 1 are often two codes."""
    for columns, found in known.items():
        if alike := similar(found):
            is_split = columns in groups and any(letter.isalpha() for spellings in alike for letter in spellings[0])
            message = phrase(
                "In column {column}, codes that look alike were kept apart: {codes}. "
                "If they mean the same, spell them in the same way in every table.",
                column=column_names(columns),
                codes=_sets(alike),
            )
            yield Notice(Code.SPLIT_GROUP if is_split else Code.SIMILAR_CODES, message, about=column_names(columns))


def similar(found: pl.DataFrame) -> list[list[str]]:
    """The sets of codes that differ only in punctuation, spaces, accents, letter case or leading zeros."""
    distinct = found.drop_nulls().unique()
    outlines = pl.DataFrame([_outline(column) for column in distinct])
    alike = distinct.filter(outlines.is_duplicated())
    sets: dict[tuple[str, ...], list[str]] = {}
    if alike.height:
        alike = codes.in_order(alike)
        for parts, outline in zip(alike.iter_rows(), zip(*map(_outline, alike), strict=True), strict=True):
            sets.setdefault(outline, []).append("/".join(parts))
    return list(sets.values())


def _outline(spellings: pl.Series) -> pl.Series:
    """What is left of a code without its ornaments. Signs stay, and so do marks between digits: 1.1 is not 11."""
    key = codes.key(spellings)
    key = spellings.zip_with(key.str.contains(r"^[0-9]+\.[0-9]+$"), key)  # 1.1 and 1.10 are both usual codes
    between_digits = r"([0-9])[\p{P}\s]+([0-9])"
    outline = (
        key.str.to_uppercase()
        .str.normalize("NFKD")
        .str.replace(r"^-([0-9])", "~${1}")
        .str.replace_all(between_digits, "${1}|${2}")
        .str.replace_all(between_digits, "${1}|${2}")  # neighbouring matches overlap
        .str.replace_all(r"[\p{P}\p{Cf}\s\u0300-\u036f]", "")
        .str.replace_all(r"(\p{L})0+([0-9])", "${1}${2}")
    )
    return spellings.zip_with(outline == "", outline)


def _sets(sets: Sequence[Sequence[str]]) -> str:
    return listed(phrase("({codes})", codes=quoted(spellings)) for spellings in sets)
