"""The columns of the areas table from which the area-level model may choose, when it has no formula."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.inputs import AreaData, Floats
from saepipe.schemas.rows import code, code_columns, number
from saepipe.tables import codes, limits
from saepipe.tables.areas import AreaTable
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.letter_case import LetterCase
from saepipe.tables.cleaning.sources import Source, judge_columns
from saepipe.tables.formula.parsing import parse_formula
from saepipe.tables.plausibility.missing_codes import Ends, code_notices
from saepipe.tables.plausibility.spellings import category_notices
from saepipe.tables.problems import PART, ROW, examples, quoted
from saepipe.tables.reading.table import Piece, is_plain
from saepipe.tables.roles import Demand, Roles
from saepipe.tables.vocabulary import words
from saepipe.wording import phrase

_CODE_WORD = re.compile(r"(?:id|cod|code|codigo|key|fips|geoid|pcode|gid|fid|objectid|nuts\d?|adm\d|index|unnamed)")
_PLACE = re.compile(
    r"(?:area|region|provinc[ei]a?|state|district|county|zone|strat(?:um|a)|commune|municip\w+|ward)\d?"
)
_ERROR_WORD = re.compile(r"(?:se|sd|std|stderr|error|var|variance|cv|rse|moe|margin|ci\d*|lower|upper|[lu]c?[bl]|deff)")
_MOST_LEVELS = 30
_AREAS_PER_LEVEL = 4
_LONG_TAIL = 2.0  # a skewness


def cleaned(
    areas: AreaTable, listed: pl.DataFrame, demands: Sequence[Demand], pieces: Sequence[Piece]
) -> tuple[pl.DataFrame, Cleaner, LetterCase]:
    """For the `listed` areas, in their order."""
    source = Source(areas.cleaner.table, list(demands))
    cleaner = judge_columns({"areas": source}, {"areas": pieces}).cleaner(source)
    places = areas.rows_of(listed).select(PART, ROW)
    rows = places.join(cleaner.whole(pieces), on=[PART, ROW], how="left", maintain_order="left")
    case = LetterCase(code_columns(cleaner.coded))
    return case.of_whole(rows), cleaner, case


def candidates(
    areas: AreaTable, listed: pl.DataFrame, roles: Roles, is_sampled: np.ndarray
) -> tuple[AreaData, list[Notice]]:
    """For the `listed` areas. A column that cannot serve every one of them is left out. Codes are categories."""
    table = areas.cleaner.table
    taken = {table.spelling(name) for name in _taken(roles) if table.has(name)}
    names = [name for name in table.header if name and name not in taken and not table.lacking(name)]
    if roles.direct:  # the errors of the estimates would bring in the estimates themselves
        names = [name for name in names if not is_an_error(name)]
    pieces = list(table.pieces(names)) if names else []
    names = [name for name in names if all(is_plain(piece.columns[name]) for piece in pieces)]
    padded = {name for name in names if any(_has_leading_zeros(piece.columns[name]) for piece in pieces)}
    if not names:
        return AreaData(np.empty((listed.height, 0)), ()), []
    rows, cleaner, case = cleaned(areas, listed, [Demand(name, "bare", "areas") for name in names], pieces)
    found: dict[str, Floats] = {}
    ends: dict[str, Ends] = {}
    incomplete, categories = [], []
    for name in names:
        labels = rows.get_column(code(name), default=None)
        if number(name) in rows:
            values = rows[number(name)].to_numpy()
            if not (is_known := np.isfinite(values)).any():
                continue
            if name in padded or _is_a_code(name, values[is_known]):
                labels = pl.Series(values).cast(pl.Int64, strict=False).cast(pl.String)
            elif is_known.all():
                found |= _numbers(name, values)
                ends[name] = Ends.of(values)
                continue
            else:
                incomplete.append(name)
                # Beside published estimates, a column that only the sampled areas have may come from their survey.
                may_be_surveyed = roles.direct and table.has(roles.direct.estimate) and (is_known == is_sampled).all()
                if is_known[is_sampled].all() and not may_be_surveyed:  # it could be fitted, but not applied
                    cleaner.problems.add(
                        f"{table.label}: column {name!r} has no number for the unsampled areas "
                        f"{examples(listed.filter(~is_known))}. Every area needs a covariate, sampled or not. "
                        "Fill it in, remove the column, or name the covariates in area_model.formula."
                    )
                continue
        if labels is not None and _has_few_levels(labels):
            if labels.has_nulls():
                incomplete.append(name)
            else:
                categories.append(name)
                found |= _indicators(name, labels)
    cleaner.problems.stop_if_any()
    if len(found) > limits.MODEL_COLUMNS:
        raise InputError(
            f"{table.label} gives {len(found):,} candidate covariates, and the limit is {limits.MODEL_COLUMNS:,}. "
            "Remove some columns, or name the covariates in area_model.formula."
        )
    x = np.column_stack(list(found.values())) if found else np.empty((listed.height, 0))
    notices = [*code_notices("areas", ends), *category_notices(rows, case, categories)]
    if incomplete:
        message = phrase(
            "The area-level model does not consider these columns of the areas table, because some areas have no "
            "number in them: {columns}. Fill them in if they may predict well.",
            columns=quoted(incomplete),
        )
        notices.append(Notice(Code.COVARIATES_LEFT_OUT, message))
    return AreaData(x, tuple(found)), notices


def _taken(roles: Roles) -> Iterator[str]:
    model, file = roles.settings.model, roles.areas
    yield from (*roles.responses, *model.area, *roles.settings.estimate.level_columns, *roles.lines)
    yield from filter(None, (file.name, *file.populations) if file else ())
    yield from roles.direct.columns.values() if roles.direct else ()


def _has_leading_zeros(values: pl.Series) -> bool:
    return values.dtype == pl.String and values.str.contains(r"^\s*0[0-9]+\s*$").any()


def is_an_error(name: str) -> bool:
    """Such as `se` or `rate_lower`, but not `lower_secondary`."""
    parts = re.sub(r"\bs e\b", "se", words(name)).split()
    ends = parts[-1:] if parts[:1] in (["lower"], ["upper"]) else parts[:1] + parts[-1:]
    return any(map(_ERROR_WORD.fullmatch, ends)) or parts[-1:] in (["bound"], ["limit"])


def _is_a_code(name: str, values: Floats) -> bool:
    """Whole numbers that count the rows, or whose name says that they stand for something."""
    if np.any(values != np.round(values)):
        return False
    parts = [word for word in words(name).split() if word != "index" or name.lower() == word]
    is_named_so = any(map(_CODE_WORD.fullmatch, parts)) or bool(_PLACE.fullmatch(name.lower()))
    return is_named_so or bool(np.all(np.diff(np.sort(values)) == 1))


def _numbers(name: str, values: Floats) -> Iterator[tuple[str, Floats]]:
    """A count or an amount with a long tail is logged, or else a few large areas would decide its coefficient."""
    if np.ptp(values) == 0:
        return
    standard = (values - values.mean()) / values.std()
    if np.mean(standard**3) < _LONG_TAIL or values.min() < 0 or values.max() <= 1 or len(np.unique(values)) == 2:
        yield name, values
    elif values.min() > 0:
        yield f"log({name})", np.log(values)
    else:
        yield f"log({name} + 1)", np.log1p(values)


def _has_few_levels(labels: pl.Series) -> bool:
    return 2 <= labels.drop_nulls().n_unique() <= min(_MOST_LEVELS, len(labels) // _AREAS_PER_LEVEL)


def _indicators(name: str, labels: pl.Series) -> Iterator[tuple[str, Floats]]:
    levels = codes.in_order(labels.to_frame()).to_series()
    for level in levels[1:] if len(levels) == 2 else levels:
        yield f"{name}[{level}]", (labels == level).to_numpy().astype(float)


def unused_terms(areas: AreaTable | None, roles: Roles) -> Iterator[Notice]:
    """Without a census, model.formula's terms have no area means."""
    written = parse_formula(roles.settings.model.formula).columns()
    if roles.census is None and (unused := [name for name in written if not (areas and areas.cleaner.table.has(name))]):
        message = phrase(
            "There is no census, so the area-level model cannot use these columns: {columns}. "
            "Its covariates are the columns of the areas table, and not those of model.formula.",
            columns=quoted(unused),
        )
        yield Notice(Code.COVARIATES_LEFT_OUT, message)
