"""`merged-areas`: different areas that share a code, because they are namesakes or their numbers start again.

A larger place, such as a province, then seems to divide the area. So do true groups, such as urban and rural. They are
told apart by the columns' names, by how few areas are divided, and by the pattern of numbers that start again.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.inputs import AREA, Inputs, Level
from saepipe.tables import codes, vocabulary
from saepipe.tables.cleaning.missing import MissingValues
from saepipe.tables.problems import quoted
from saepipe.tables.reading.table import Table
from saepipe.tables.roles import Roles
from saepipe.wording import phrase

_LARGER_PLACE = re.compile(
    r"((id|cod|code|codigo|cve|name|nom|nombre) ?)?(de )?"
    r"(reg|region|regiao|prov|provinc[ei]a?|state|estado|entidad|uf|depart[ae]mento?|department|dept|dpto|depto|division"
    r"|governorate|gouvernorat|oblast|wilaya|district|distrito|county|adm(in)? ?1|nuts ?[12]|ent|statefip|db040|h?v024)"
    r"( ?(id|code?|codigo|no|name|pcode|fips))?"
)
_NO_PLACE = ("", "na", "n/a", "nan", "null", ".")
_MOST_COLUMNS = 4
_FEWEST_AREAS, _LEAST_TOGETHER = 15, 0.6
_FEW_DIVIDED = 0.1
_STRAY_SHARE = 0.01  # a smaller part of an area is rows with a wrong code


def merged_area_notices(inputs: Inputs, roles: Roles, survey: Table, census: Table | None) -> Iterator[Notice]:
    """The levels are judged, and so is any column that is named like a larger place, although the run ignores it."""
    area, levels = roles.settings.model.area, inputs.domains.levels[1:-1]
    parts = [(census or survey, level.name, _of_level(inputs, level)) for level in levels if not level.columns]
    seen = {vocabulary.words(name) for name in (*area, *roles.settings.estimate.level_columns)}
    for table in filter(None, (census, survey)):
        unused = (name for name in table.header if _is_larger_place(name) and vocabulary.words(name) not in seen)
        names = list(islice((name for name in unused if not table.lacking(name)), _MOST_COLUMNS))
        parts += [(table, name, found) for name, found in _of_columns(table, area, names).items()]
        seen |= set(map(vocabulary.words, names))
    yield from _numbered_otherwise({name: found for table, name, found in parts if table is census}, survey, roles)
    for table, name, found in parts:
        if divided := _shared_codes(found, is_named=_is_a_place(area) and _is_larger_place(name), name=name):
            message = phrase(
                "Different areas seem to share a code in {area}: each of {codes} occurs with more than one value of "
                "column {column}. If they are namesakes, or the codes start again in each, they would be merged into "
                "one area. Write model.area = [{columns}].",
                area=quoted(area),
                codes=quoted(divided),
                column=repr(name),
                columns=", ".join(f'"{one}"' for one in (name, *area)),
            )
            yield Notice(Code.MERGED_AREAS, message, (table.name,), name)


def _numbered_otherwise(census: dict[str, pl.DataFrame], survey: Table, roles: Roles) -> Iterator[Notice]:
    """Regions may have been renamed, split or joined. But most areas of one region then stay together."""
    area = roles.settings.model.area
    names = [name for name in census if _is_larger_place(name) and not survey.lacking(name)]
    for name, found in _of_columns(survey, area, names).items():
        pairs = found.join(census[name], on="area").filter(pl.len().over("area") == 1).select("group", "group_right")
        counts = pairs.group_by(pl.all()).len()
        together = max(counts.group_by(side).agg(pl.max("len"))["len"].sum() for side in pairs.columns)
        if pairs.height >= _FEWEST_AREAS and together < _LEAST_TOGETHER * pairs.height:
            message = phrase(
                "The survey and [{table}] seem to number the areas differently: many codes of {area} have another "
                "value of column {column} in each. Give both tables the same codes.",
                table=roles.subareas or "census",
                area=quoted(area),
                column=repr(name),
            )
            yield Notice(Code.MERGED_AREAS, message, ("survey", "census"), f"codes {name}")


def _is_larger_place(name: str) -> bool:
    return bool(_LARGER_PLACE.fullmatch(vocabulary.words(name)))


def _is_a_place(area: tuple[str, ...]) -> bool:
    """Domains such as age groups lie in every region."""
    return any(vocabulary.AREA.in_name(name) or vocabulary.OTHER_PLACE.in_name(name) for name in area)


def _of_level(inputs: Inputs, level: Level) -> pl.DataFrame:
    """The `rows` in each `area` and `group`."""
    if inputs.census:
        area, group, rows = inputs.domains.areas.of_cell, level.of_cell, inputs.census.cell_units
    else:
        area, group = inputs.sample.groups[AREA], inputs.sample.groups[level.name]
        rows = np.ones(len(area), np.int64)
    parts = pl.DataFrame({"area": pl.Series(inputs.domains.areas.codes)[area], "group": group, "rows": rows})
    return parts.group_by("area", "group").sum()


def _of_columns(table: Table, area: tuple[str, ...], names: list[str]) -> dict[str, pl.DataFrame]:
    """The same for columns that the run does not read. On a grid, the survey may have no column of areas."""
    found: dict[str, list[pl.DataFrame]] = {name: [] for name in names}
    keys = [f"area{place}" for place in range(len(area))]
    for piece in table.pieces([*area, *names]) if names and all(map(table.has, area)) else ():
        areas = dict(zip(keys, (piece.columns[name] for name in area), strict=True))
        for name in names:
            if (group := piece.columns[name]).dtype.is_nested() or group.dtype in (pl.Object, pl.Binary):
                continue
            counts = pl.DataFrame({**areas, "group": group}).group_by(*keys, "group").len("rows")
            spelled = counts.with_columns(codes.spell(counts[key]) for key in (*keys, "group"))
            spelled = spelled.with_columns(MissingValues(table.file.missing_in(name)).remove(spelled["group"]))
            own = spelled.select("rows", area=pl.concat_str(keys, separator="/"), group=codes.key(spelled["group"]))
            found[name].append(own.drop_nulls().filter(~pl.col("group").is_in(_NO_PLACE)))
    return {name: pl.concat(some).group_by("area", "group").sum() for name, some in found.items() if some}


def _shared_codes(parts: pl.DataFrame, *, is_named: bool, name: str) -> list[str]:
    """The areas that lie in several groups, if the groups seem to be larger places."""
    rows = pl.col("rows")
    parts = parts.filter(rows >= _STRAY_SHARE * rows.sum().over("area"), (rows > 1) | (rows.max().over("area") == 1))
    areas, groups = (codes.in_order(parts.select("area")), parts["group"].n_unique())
    divided = codes.in_order(parts.filter(pl.len().over("area") > 1).select("area"))
    ranks = parts.with_columns(rank=codes.places(parts.select("area"), areas))
    by_group = ranks.group_by("group").agg(areas=pl.len(), last=pl.col("rank").max() + 1)
    if divided.is_empty() or 2 * (by_group["areas"] > 1).sum() < groups:  # the groups are smaller than the areas
        return []
    # Two "regions" are often urban and rural.
    is_named &= groups > 2 or "reg" not in vocabulary.words(name)
    are_few = groups > 2 and divided.height <= _FEW_DIVIDED * areas.height
    # Numbers that start again give each group the first so many codes, and the groups differ in how many.
    start_again = groups > 2 and (by_group["areas"] == by_group["last"]).all() and by_group["areas"].n_unique() > 2
    return divided["area"].to_list() if is_named or are_few or start_again else []
