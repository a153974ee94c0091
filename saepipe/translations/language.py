"""Phrases and numbers in one language."""

import gettext
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from saepipe.errors import InputError
from saepipe.wording import CATALOGUES, ENGLISH, Numeral, Phrase, filled, languages, places

if TYPE_CHECKING:
    from babel.messages import Catalog


@dataclass(frozen=True)
class Language:
    """The defaults are English."""

    code: str = ENGLISH
    forms: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by English template
    form_of: Callable[[int], int] = lambda count: int(count != 1)
    decimal: str = "."
    thousands: str = ","
    percent: str = "#%"  # the number goes in place of the "#"
    direction: str = "ltr"

    @property
    def tag(self) -> str:
        """As a browser spells it."""
        return self.code.replace("_", "-")

    def text(self, text: str) -> str:
        """A phrase or numeral in this language, or in English if it has no translation. Other text is the user's."""
        if self.code == ENGLISH or not isinstance(text, Phrase | Numeral):
            return text
        if isinstance(text, Numeral):
            digits = text.removesuffix("%").translate({ord("."): self.decimal, ord(","): self.thousands})
            return self.percent.replace("#", digits) if text.endswith("%") else digits
        template = self._template(text)
        if template is None:
            return text
        return filled(template, {place: self.text(value) for place, value in text.values.items()})

    def _template(self, text: Phrase) -> str | None:
        forms = self.forms.get(text.template)
        if forms is None:
            return None if has_words(text.template) else text.template
        template = forms[0 if text.number is None else min(self.form_of(text.number), len(forms) - 1)]
        return template if place_names(template) <= text.values.keys() else None

    def throughout(self, value: Any) -> Any:
        """`value`, with every phrase in its lists and dicts translated."""
        if isinstance(value, str):
            return self.text(value)
        if self.code == ENGLISH:
            return value
        if isinstance(value, dict):
            return {key: self.throughout(item) for key, item in value.items()}
        if isinstance(value, list | tuple) and not (value and isinstance(value[0], float)):
            return [self.throughout(item) for item in value]
        return value


def has_words(template: str) -> bool:
    return any(character.isalpha() for text, _ in places(template) for character in text)


def place_names(template: str) -> set[str]:
    return {place for _, place in places(template) if place}


def read_catalogue(code: str) -> "Catalog":
    from babel.messages.pofile import read_po

    with (CATALOGUES / f"{code}.po").open("rb") as file:
        return read_po(file, locale=code)


@cache
def language_of(code: str) -> Language:
    if code == ENGLISH:
        return Language()
    if code not in languages():
        raise InputError(f"{code!r} is not a language of the report; choose from {', '.join(languages())}.")
    from babel import Locale, numbers

    catalogue, locale = read_catalogue(code), Locale.parse(code)
    forms = {as_forms(entry.id)[0]: as_forms(entry.string) for entry in catalogue if entry.id and not entry.fuzzy}
    percent = locale.percent_formats[None]
    return Language(
        code,
        {template: own for template, own in forms.items() if all(map(_is_template, own))},
        gettext.c2py(catalogue.plural_expr),
        decimal=numbers.get_decimal_symbol(locale),
        thousands=numbers.get_group_symbol(locale),
        percent=f"{percent.prefix[0]}#{percent.suffix[0]}",
        direction=locale.text_direction,
    )


def as_forms(text: Any) -> tuple[str, ...]:
    """Babel gives a text alone, and plural forms as a list."""
    return tuple(text) if isinstance(text, list | tuple) else (text or "",)


def _is_template(text: str) -> bool:
    try:
        return bool(places(text))
    except ValueError:  # a translator's stray brace
        return False
