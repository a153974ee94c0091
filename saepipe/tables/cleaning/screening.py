"""Puts each cleaned piece through its schema, and keeps account of the rows that are left out."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice
from saepipe.schemas.rows import Columns, cleaned_names, code, code_columns, computed, name_of, number, rows_schema
from saepipe.schemas.rules import DEFINED, NUMERIC, PRESENT, SIGN, Rule, Schema
from saepipe.tables import codes
from saepipe.tables.areas import AreaTable
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.letter_case import LetterCase
from saepipe.tables.cleaning.numbers import MISSING_WORD
from saepipe.tables.cleaning.totals import totals_rows
from saepipe.tables.formula.conditions import Studied
from saepipe.tables.inexact import with_ranges
from saepipe.tables.roles import Roles
from saepipe.wording import counted, listed, phrase, sentences

KEPT = "kept"
OBSERVED = "observed"  # whether a survey row has all that direct estimates need
NO_AREA = "(missing)"

Failures = list[tuple[Rule, pl.Series]]


@dataclass(frozen=True)
class AreaColumns:
    """Columns that a table takes from the areas table."""

    areas: AreaTable
    numeric: Sequence[str]
    coded: Sequence[str]
    shared: Sequence[str]  # cleaned columns that it has itself, while the other table borrows them


class Screen:
    def __init__(self, roles: Roles, area_columns: AreaColumns | None, cleaner: Cleaner) -> None:
        self.cleaner, self.roles, self._area_columns = cleaner, roles, area_columns
        self._table, self._is_survey = cleaner.table.name, cleaner.table.name == "survey"
        lent_numeric, lent_coded = (area_columns.numeric, area_columns.coded) if area_columns else ((), ())
        self._borrowed, numeric = cleaned_names(lent_numeric, lent_coded), [*cleaner.numeric, *lent_numeric]
        factors = () if roles.subareas and self._is_survey else roles.formula.factors
        self._computed = [one for one in factors if one.kind == "computed" and set(one.columns) <= set(numeric)]
        count, shift = roles.count(self._table), roles.settings.model.shift
        takes_logarithm = self._is_survey and roles.settings.estimate.needs(Need.NESTED_ERROR_FIT)
        self._columns = Columns(
            codes=[*cleaner.coded, *lent_coded],
            numbers=numeric,
            weights=roles.weights(self._table),
            lines=roles.lines,
            computed={factor.text: factor.columns for factor in self._computed},
            count=count if count in numeric and not roles.subareas else None,
            flags=() if roles.subareas and count else roles.deprivations,
            shifts={roles.formula.response: shift} if takes_logarithm and shift != "auto" else {},
        )
        where = roles.where(self._table)
        is_readable = where and set(where.numbers) <= set(cleaner.numeric) and set(where.codes) <= set(cleaner.coded)
        self.studied = Studied(where, cleaner) if where and is_readable else None
        self._only_in_where = roles.only_in_where(self._table)
        self._direct = self._only_in_where | (roles.direct_columns if self._is_survey else set())
        if not set(roles.settings.model.area) <= set(cleaner.coded):  # a grid takes the area from these
            self._direct |= set(roles.coordinates)
        self.rows = 0  # here and in all that is dropped, a counted row is as many as it stands for
        self.lacking = pl.DataFrame(schema=dict.fromkeys(roles.area_key, pl.String))  # areas not in the areas table
        self.case = LetterCase(self._caseless())
        self._dropped: Counter[tuple[str | None, ...]] = Counter()  # by the parts of the area's code
        self.dropped_for: Counter[str] = Counter()  # by column

    @cached_property
    def _schema(self) -> Schema:
        return rows_schema(self._columns)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_schema"}

    def absorb(self, later: "Screen") -> None:
        """Count in what a worker's screen has found in the next parts of the table."""
        self.cleaner.absorb(later.cleaner)
        self.case.absorb(later.case)
        self.rows += later.rows
        if self.studied and later.studied:
            self.studied.absorb(later.studied)
        self.lacking = pl.concat([self.lacking, later.lacking]).unique()
        self._dropped.update(later._dropped)
        self.dropped_for.update(later.dropped_for)
        if self._area_columns and later._area_columns:
            self._area_columns.areas.absorb(later._area_columns.areas)

    def _caseless(self) -> list[str]:
        """The code columns in which letter case means nothing. In ids it often does."""
        roles = self.roles
        exact = set(code_columns(roles.settings.model.id, roles.household(self._table))) - set(roles.cell_key)
        if self._area_columns and self._area_columns.areas.tells_cases_apart():
            exact |= set(roles.area_key)
        return [column for column in code_columns(self._columns.codes) if column not in exact]

    def apply(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The piece with its borrowed columns, OBSERVED, and KEPT, false where a row is dropped or unusable."""
        totals = totals_rows(frame, self.cleaner.coded, self.cleaner.numeric)
        fault, advice = "there seems to be a totals row, which is not a household,", "Remove it, and any subtotals."
        self.cleaner.refuse(fault, advice, totals.drop_nulls() if self.roles.drops else totals)
        count = self.roles.count(self._table)
        if count and number(count) in frame:  # a row of nobody is no row of the expanded table
            frame = frame.filter(pl.col(number(count)).ne_missing(0))
        self.rows += self._rows_in(frame)
        frame = with_ranges(frame, self.cleaner, self.roles) if self._is_survey else frame
        frame, unusable = self._borrow(frame)
        frame = self.case.as_first_seen(self._without_missing_words(frame))
        failures = self._schema.failures(frame.with_columns(self._factors(frame)))
        dropped = unobserved = pl.repeat(False, frame.height, eager=True)
        if self.studied:
            unobserved, is_open = self.studied.of(frame)
            self.studied.others += self._rows_in(frame.filter(unobserved))
            failures, unusable = self._of_studied(failures, unobserved, is_open), unusable | unobserved
            unobserved = unobserved | is_open
        for rule, mask in failures:
            if rule.kind == PRESENT and self.roles.drops:
                dropped |= mask & ~unusable
                self.dropped_for[name_of(rule.column)] += self._rows_in(frame.filter(mask))
                if name_of(rule.column) in self._direct:
                    unobserved |= mask
        for rule, mask in failures:
            faulty = mask if rule.kind == NUMERIC else mask & ~(unobserved if self._binds_direct(rule) else dropped)
            if rule.column not in self._borrowed:  # the areas table reports its own faults
                self.cleaner.refuse(rule.fault, rule.advice, frame.filter(faulty))
            if rule.kind != SIGN:
                unusable |= mask
        self.count_dropped(frame.filter(dropped))
        return frame.with_columns((~unusable).alias(KEPT), (~unobserved).alias(OBSERVED))

    def _without_missing_words(self, frame: pl.DataFrame) -> pl.DataFrame:
        """NA may be an area's code, but it is no answer."""
        column = code(self.roles.formula.response)
        if not (self.roles.has_categories and column in frame):
            return frame
        return frame.with_columns(pl.when(~pl.col(column).str.contains(MISSING_WORD)).then(column))

    def _of_studied(self, failures: Failures, is_other: pl.Series, is_open: pl.Series) -> Failures:
        """Of a row that is not studied, only its place in the design matters."""
        design = self.roles.design_columns if self._is_survey else ()
        found = []
        for rule, mask in failures:
            if name_of(rule.column) in self._only_in_where:
                mask &= is_open
            elif name_of(rule.column) not in design:
                mask &= ~is_other
            found += [(rule, mask)] if mask.any() else []
        return found

    def _rows(self) -> pl.Expr:
        if (count := self._columns.count) is None:
            return pl.len()
        return pl.col(number(count)).round().cast(pl.Int64, strict=False).fill_null(1).sum()

    def _rows_in(self, frame: pl.DataFrame) -> int:
        return frame.select(self._rows()).item() if self._columns.count else frame.height

    def _binds_direct(self, rule: Rule) -> bool:
        """Whether the rule also holds for a row that only the model leaves out. A logarithm is the model's own."""
        is_logarithm = rule.kind == SIGN and rule.column == number(self.roles.formula.response)
        return rule.kind != DEFINED and name_of(rule.column) in self._direct and not is_logarithm

    def count_dropped(self, rows: pl.DataFrame) -> None:
        if rows.height and set(self.roles.area_key) <= set(rows.columns):
            by_area = rows.group_by(self.roles.area_key).agg(self._rows())
            self._dropped.update({row[:-1]: row[-1] for row in by_area.iter_rows()})

    @property
    def dropped(self) -> Counter[str]:
        """The rows left out, by area."""
        areas = pl.DataFrame(list(self._dropped), dict.fromkeys(self.roles.area_key, pl.String), orient="row")
        names = self.case.as_usual(areas).select(pl.concat_str(pl.all(), separator="/").fill_null(NO_AREA))
        counts: Counter[str] = Counter()
        for name, rows in zip(names.to_series(), self._dropped.values(), strict=True):
            counts[name] += rows
        return counts

    def record(self) -> dict[str, Any]:
        dropped = self.dropped
        by_area = {area: dropped[area] for area in sorted(dropped, key=codes.natural)}
        lost = {"rows": dropped.total(), "by_column": dict(self.dropped_for), "by_area": by_area}
        others = {"not_studied": self.studied.others} if self.studied else {}
        return self.cleaner.record(self.rows) | others | {"dropped": lost}

    def notices(self, remaining: Collection[str] | None = None, still_direct: int = 0) -> Iterator[Notice]:
        """`remaining` holds the areas that still have rows, where losing one matters."""
        yield from self.cleaner.labelling.notices()
        if not (dropped := self.dropped):
            return
        areas = sorted(dropped, key=lambda area: (-dropped[area], codes.natural(area)))
        lost = [] if remaining is None else sorted(set(dropped) - {NO_AREA, *remaining}, key=codes.natural)
        population = phrase("sub-area table") if self.roles.subareas else phrase("census")
        finding = phrase(
            "Left out {dropped} of the {table}'s {rows:,}, for missing values in {columns}. By area: {areas}.",
            dropped=counted(dropped.total(), "row"),
            table=phrase("survey") if self._is_survey else population,
            rows=self.rows,
            columns=_with_rows(self.dropped_for),
            areas=_with_rows({phrase("(missing)") if area == NO_AREA else area: dropped[area] for area in areas}),
        )
        message = sentences(
            finding,
            phrase("No row is left of {areas}.", areas=listed(lost)) if lost else "",
            phrase("Direct estimates still use {count:,} of these rows.", count=still_direct) if still_direct else "",
            phrase("The estimates describe the rows that remain; the manifest has all counts."),
        )
        yield Notice(Code.ROWS_DROPPED, message)

    def _factors(self, frame: pl.DataFrame) -> list[pl.Series]:
        values = {name: frame[number(name)].to_numpy() for factor in self._computed for name in factor.columns}
        return [pl.Series(computed(factor.text), factor.evaluate(values)) for factor in self._computed]

    def _borrow(self, frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
        """Also gives the mask of rows whose area the areas table lacks."""
        area_columns = self._area_columns
        if area_columns is None or not (self._borrowed or area_columns.shared):
            return frame, pl.repeat(False, frame.height, eager=True)
        areas = frame.select(self.roles.area_key)
        lent, lacking = area_columns.areas.look_up(areas, self.cleaner.unspelled)
        lacking &= areas.select(pl.all_horizontal(pl.all().is_not_null())).to_series() & bool(self._borrowed)
        self.lacking = pl.concat([self.lacking, areas.filter(lacking)]).unique()
        for column in area_columns.shared:
            fault = f"column {name_of(column)!r} differs from the one in {area_columns.areas.label}"
            advice = "The other table takes it from there, so the two would not mean the same. Rename or remove one."
            self.cleaner.refuse(fault, advice, frame.filter(_differs(frame[column], lent[column])))
        return frame.hstack(lent.select(self._borrowed)), lacking


def _with_rows(counts: Mapping[str, int]) -> str:
    return listed(phrase("{name} ({rows:,})", name=name, rows=rows) for name, rows in counts.items())


def _differs(own: pl.Series, lent: pl.Series) -> pl.Series:
    if own.dtype == pl.String:
        return (codes.key(own) != codes.key(lent)).fill_null(False)
    return (~own.cast(pl.Float64).is_close(lent, rel_tol=1e-5) & own.is_finite()).fill_null(False)
