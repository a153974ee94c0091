"""What readers call the columns, codes and model terms: the input files' own labels, where they have any."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from saepipe.catalogue.indicators import built_in
from saepipe.config.sections import level_keys
from saepipe.inputs import AREA, TOTAL
from saepipe.wording import Phrase, filled, joined, listing, phrase, quoted

_COLUMN = r"`[^`]+`|[^\W\d][\w.]*"
_CATEGORY = re.compile(rf"(?:C\(\s*({_COLUMN})\s*(?:,.*?)?\)|({_COLUMN}))\[(?:T\.)?(.*)\]")
_POWER = re.compile(rf"I\(\s*({_COLUMN})\s*\*\*\s*([23])\s*\)")
_BACKTICKED = re.compile(r"`([^`]+)`")
_PLACES_OF_INDICATORS = ("indicator", "indicators", "measure")


@dataclass(frozen=True)
class Names:
    variables: Mapping[str, str]
    values: Mapping[str, Mapping[str, str]]  # by column and code
    area: Sequence[str]  # the columns that define the areas
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # those that define each level's groups

    @classmethod
    def of(cls, manifest: Mapping[str, Any]) -> Self:
        """Variables are named as the survey names them. Codes are the census's, so its value labels come first."""
        records = (manifest["inputs"].get(name, {}) for name in ("areas", "census", "subareas", "survey"))
        tables = [record.get("labels", {}) for record in records]
        variables = {column: own["label"] for table in tables for column, own in table.items() if "label" in own}
        values = {column: own["values"] for table in tables[::-1] for column, own in table.items() if "values" in own}
        area, levels = manifest["config"]["model"]["area"], manifest["config"].get("estimate", {}).get("levels", ())
        return cls(variables, values, area, level_keys(levels, area))

    def variable(self, column: str) -> str:
        return self.variables.get(column, column)

    def in_prose(self, columns: str | Sequence[str]) -> str:
        """Each label in quotes, with the name that an analyst would look for."""
        return listing(
            phrase("{label} ({column})", label=quoted(self.variables[column]), column=column)
            if column in self.variables
            else quoted(column)
            for column in ([columns] if isinstance(columns, str) else columns)
        )

    def level(self, level: str) -> str:
        if self.is_breakdown(level):
            return joined(" / ", map(self.variable, self.levels[level]))
        return {AREA: phrase("Area"), TOTAL: phrase("Total")}.get(level) or self.variable(level)

    def groups(self, level: str) -> Mapping[str, str]:
        """The labels of a grouping's codes. The areas' names come with the run."""
        return {} if level in (AREA, TOTAL) else self.values.get(level, {})

    def is_breakdown(self, level: str) -> bool:
        return len(self.levels.get(level, ())) > 1

    def area_of(self, level: str, code: str) -> str | None:
        """The area that a breakdown's group is a part of, if it is."""
        own = self._by_column(level, code)
        return "/".join(own[column] for column in self.area) if set(self.area) <= set(own) else None

    def parts(self, level: str, codes: Iterable[str], area_names: Mapping[str, str]) -> dict[str, str]:
        """The labels of a breakdown's groups, such as "Kisumu, Female"."""
        labels = {}
        for code in codes:
            own = self._by_column(level, code)
            words = {name: self.values.get(name, {}).get(one, one) for name, one in own.items()}
            if area := area_names.get(self.area_of(level, code) or ""):
                words = {"": area} | {name: word for name, word in words.items() if name not in self.area}
            if words and "/".join(words.values()) != code:
                labels[code] = ", ".join(words.values())
        return labels

    def _by_column(self, level: str, code: str) -> dict[str, str]:
        """Empty where a code has a slash of its own."""
        columns, codes = self.levels[level], code.split("/")
        return dict(zip(columns, codes, strict=True)) if len(columns) == len(codes) else {}

    def term(self, column: str) -> str:
        """A model column, such as "Education: Secondary" for C(educ)[T.2]."""
        if column == "Intercept":
            return phrase("Intercept")
        return joined(" \N{MULTIPLICATION SIGN} ", map(self._factor, _factors(column)))

    def in_message(self, text: str, is_indicator: bool = False) -> str:
        """A warning or a finding in the reader's words: titles for indicators, and labels for categories."""
        if not isinstance(text, Phrase):
            return self._in_words(text, is_indicator)
        values = {
            place: self.in_message(value, is_indicator or place in _PLACES_OF_INDICATORS)
            for place, value in text.values.items()
        }
        english = filled(text.template, values)
        if text.number not in (None, 1):  # the template is the singular's
            english = str(text)
            for place, value in values.items():
                english = english.replace(text.values[place], value)
        relabelled = Phrase(english)
        vars(relabelled).update(vars(text), values=values)
        return relabelled

    def _in_words(self, text: str, is_indicator: bool) -> str:
        if is_indicator and (kind := built_in(text)):
            return quoted(kind.title)
        if any(map(_CATEGORY.fullmatch, _factors(text))):
            return self.term(text)
        return _BACKTICKED.sub(r"\1", text) if "`" in text else text

    def _factor(self, factor: str) -> str:
        if category := _CATEGORY.fullmatch(factor):
            column, code = (category[1] or category[2]).strip("`"), category[3]
            value = self.values.get(column, {}).get(code, code)
            return phrase("{name}: {value}", name=self.variable(column), value=value)
        if power := _POWER.fullmatch(factor):
            return self.variable(power[1].strip("`")) + {"2": "²", "3": "³"}[power[2]]
        return re.sub(rf"(?:{_COLUMN})(?![\w.(])", lambda name: self.variable(name[0].strip("`")), factor)


def _factors(column: str) -> list[str]:
    """Split at the colons that are outside brackets and backticks."""
    factors, depth, is_quoted = [""], 0, False
    for character in column:
        if character == "`":
            is_quoted = not is_quoted
        elif character in "([)]" and not is_quoted:
            depth += 1 if character in "([" else -1
        if character == ":" and not depth and not is_quoted:
            factors.append("")
        else:
            factors[-1] += character
    return factors
