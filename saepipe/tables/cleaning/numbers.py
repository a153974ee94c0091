"""Reads numbers as people write them. A missing value becomes null, and other text NaN."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from saepipe.config.sections import TableFile
from saepipe.tables import codes

MISSING_WORD = r"^(?i:na|n/a|n\.a\.|nan|null|#n/a|<na>|#null!|\\n)$"
SPREADSHEET_ERROR = r"^(?:#[¡¿]?[\p{Lu}/0_]{3,}[!?]|#{3,}|Err:[0-9]{3})$"  # such as #DIV/0!, in any language
_MISSING = r"^(?:\.[a-zA-Z_]?|\.\.)?$"  # empty, or the dots of Stata, SAS and SPSS
_SPACES = r"\s'\u2019"
_TRUTH = {form(word): digit for word, digit in codes.TRUTH.items() for form in (str.lower, str.upper, str.title)}
_UNIT = r"%|[A-Z]{0,2}\p{Sc}"
_NEGATIVE = r"^\(\s*([0-9][^()]*?)\s*\)$|^([0-9].*)-$"  # as accountants write it
_OTHER_MARK = {".": ",", ",": "."}


def is_missing(text: pl.Series) -> pl.Series:
    return text.str.contains(f"{MISSING_WORD}|{_MISSING}").fill_null(True)


def _grouped(separators: str) -> str:
    """Digits in threes, or in the Indian manner."""
    mark = f"[{separators}]"
    return rf"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+|[1-9][0-9]?(?:{mark}[0-9]{{2}})+{mark}[0-9]{{3}}"


def _bare(text: pl.Series) -> pl.Series:
    """Without a currency or percent sign, and with a negative number's minus in front."""
    if not text.str.contains(r"[%\p{Sc}]|[)-]$").any():
        return text
    text = text.str.replace(rf"^([(+\u2212-]?)(?:{_UNIT})\s*|\s*(?:{_UNIT})([)-]?)$", "${1}${2}")
    return text.str.replace(_NEGATIVE, "-${1}${2}")


def parse(text: pl.Series, decimal: str, thousands: str | None = None) -> pl.Series:
    """Trimmed text as Float64, null where it is no number. Unless `thousands` is given, any usual separator is."""
    if decimal == "." and (plain := text.cast(pl.Float64, strict=False)).null_count() == text.null_count():
        return plain
    separators = _OTHER_MARK[decimal] + _SPACES if thousands is None else _escaped(thousands)
    cell = pl.col("cell")
    frame = _bare(text).to_frame("cell").select(cell.str.replace("\u2212", "-", literal=True).replace(_TRUTH))
    if separators and frame["cell"].str.contains(f"[{separators}]").any():
        is_grouped = cell.str.contains(rf"^[+-]?(?:{_grouped(separators)})(?:[{decimal}][0-9]*)?$")
        frame = frame.select(pl.when(is_grouped).then(cell.str.replace_all(f"[{separators}]", "")).otherwise(cell))
    if decimal == ",":
        frame = frame.select(pl.when(~cell.str.contains(r"\.")).then(cell.str.replace(",", ".", literal=True)))
    return frame.to_series().cast(pl.Float64, strict=False).alias(text.name)


def _escaped(separator: str) -> str:
    return r"\s" if separator.isspace() else "".join(rf"\x{{{ord(character):x}}}" for character in separator)


def evidence(text: pl.Series) -> tuple[dict[str, int], pl.Series]:
    """How many cells need each decimal mark, and the cells that the two marks would read differently."""
    marked = text.filter(text.str.contains("[.,]"))
    if marked.is_empty():
        return {".": 0, ",": 0}, marked
    point, comma = parse(marked, "."), parse(marked, ",")
    votes = {
        ".": int((point.is_not_null() & comma.is_null()).sum()),
        ",": int((comma.is_not_null() & point.is_null()).sum()),
    }
    return votes, marked.filter(point != comma)


def seem_grouped(counts: pl.Series, *, may_be_thousands: bool) -> bool:
    """Whether counts such as 950 and 1.215 were read with a decimal point. Counts in thousands are rarely whole."""
    values = counts.filter((counts > 0) & counts.is_finite()).to_numpy()
    is_whole, in_hundredths, in_thousandths = (np.isclose(values, values.round(at), 0, 1e-6) for at in (0, 2, 3))
    has_the_form = (in_thousandths & (values >= 1) & (values < 1000)).all() and not in_hundredths.all()
    return bool(has_the_form and (not may_be_thousands or is_whole.mean() > 0.01))


def share_numeric(text: pl.Series) -> float:
    """Of trimmed text: the share of the cells that are not missing, which some convention reads as a number."""
    text = text.filter(~is_missing(text))
    if not text.cast(pl.Float64, strict=False).has_nulls():
        return 1.0
    readable = parse(text, ".").is_not_null() | parse(text, ",").is_not_null()
    if text.filter(readable).str.contains(_NEGATIVE).all():  # rather classes, such as the ages 0-, 5- and 10-
        return 0.0
    return int(readable.sum()) / len(text)


@dataclass
class NumberReader:
    """Finds the decimal mark of each text column of a table, and keeps to it in later pieces."""

    file: TableFile
    point_is_usual: bool
    is_official: bool = False  # a table of estimates: parentheses mark a doubtful value, and units are declared
    units: dict[str, str] = field(default_factory=dict)  # the currency or percent sign of each column, or none
    marks: dict[str, str] = field(default_factory=dict)
    grouping: set[str] = field(default_factory=set)

    def settle(self, texts: Mapping[str, pl.Series]) -> dict[str, pl.Series]:
        """Learn from these trimmed columns. Returns the rows that could still mean two things, by column."""
        declared = self.file.decimal or _OTHER_MARK.get(self.file.thousands or "")
        open_to_doubt = {}
        for name, text in texts.items():
            if declared:
                self.marks[name] = declared
            elif name not in self.marks:
                votes, doubtful = evidence(text)
                if any(votes.values()):
                    self.marks[name] = max(votes, key=votes.__getitem__)
                elif len(doubtful):
                    open_to_doubt[name] = doubtful
        elsewhere = set(self.marks.values())
        unsettled = {}
        for name, doubtful in open_to_doubt.items():
            has_commas = doubtful.str.contains(",", literal=True).any()
            is_money = doubtful.str.contains(r"\p{Sc}").all()  # $1,250 has no three decimals, and $1.250 may not
            if len(elsewhere) == 1:
                self.marks[name] = next(iter(elsewhere))
            elif (has_commas if is_money else self.point_is_usual and not has_commas) and "," not in elsewhere:
                self.marks[name] = "."
            elif self.file.thousands is not None:  # neither mark groups digits
                self.marks[name] = "," if has_commas else "."
            else:
                unsettled[name] = texts[name].is_in(doubtful.implode()).fill_null(False)
        return unsettled

    def read(self, name: str, text: pl.Series) -> pl.Series:
        mark = self.marks.get(name, ".")
        values = parse(text, mark, self.file.thousands).fill_nan(None)
        values = values.set(self._is_misfit(name, text, values), None)
        separator = f"[0-9]([{_OTHER_MARK[mark]}{_SPACES}])"
        if (is_grouped := text.str.contains(separator) & values.is_not_null()).any():
            self.grouping.update(text.filter(is_grouped).head(100).str.extract(separator))
        if values.null_count() > text.null_count():
            values = values.scatter((values.is_null() & ~is_missing(text)).arg_true(), float("nan"))
        return values

    def _is_misfit(self, name: str, text: pl.Series, values: pl.Series) -> pl.Series:
        """A column has one unit: 31% beside 0.31, or dollars beside euros, are not comparable numbers."""
        units = text.str.extract(f"({_UNIT})").fill_null("").set((values == 0).fill_null(True), None)
        if name not in self.units and units.count():
            self.units[name] = units.drop_nulls().mode().sort()[0]
        is_misfit = units != self.units.get(name, "")
        if self.is_official:
            is_misfit |= text.str.contains(r"\(" if getattr(self.file, "percent", False) else "[(%]")
        return is_misfit.fill_null(False)

    def detected(self) -> dict[str, str]:
        found = {"decimal": "".join(sorted(set(self.marks.values()))), "thousands": "".join(sorted(self.grouping))}
        return {key: marks for key, marks in found.items() if marks}
