"""`python -m saepipe.translations [LANGUAGE ...]`: update every catalogue from the source, and start any new one."""

import argparse

from babel import Locale, UnknownLocaleError
from babel.messages import Catalog
from babel.messages.pofile import write_po

from saepipe.translations.extraction import Forms, phrases_in_package
from saepipe.translations.language import as_forms, read_catalogue
from saepipe.wording import CATALOGUES, ENGLISH, languages


def update(code: str, phrases: dict[Forms, list[str]]) -> int:
    """Rewrite one catalogue, and count the phrases that still need a translation."""
    template = Catalog(project="saepipe")
    for forms, files in phrases.items():
        template.add(forms if len(forms) > 1 else forms[0], locations=[(name, 1) for name in files])
    is_new = code not in languages()
    catalogue = Catalog(code, project="saepipe", header_comment="", fuzzy=False) if is_new else read_catalogue(code)
    catalogue.update(template, no_fuzzy_matching=True, update_creation_date=False)
    for entry in catalogue:
        entry.flags.discard("python-format")  # Babel takes a percentage for a place
    with (CATALOGUES / f"{code}.po").open("wb") as file:
        write_po(file, catalogue, width=120, include_lineno=False, ignore_obsolete=True)
    return sum(entry.fuzzy or not all(as_forms(entry.string)) for entry in catalogue if entry.id)


def _language(code: str) -> str:
    try:
        return str(Locale.parse(code.replace("-", "_")))
    except (UnknownLocaleError, ValueError):
        raise argparse.ArgumentTypeError(f"{code!r} is not a language's code, such as pt or pt_BR") from None


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m saepipe.translations", description=__doc__)
    parser.add_argument("new", nargs="*", type=_language, metavar="LANGUAGE", help="a code such as pt or pt_BR")
    codes = sorted({*languages(), *parser.parse_args().new} - {ENGLISH})
    phrases = phrases_in_package()
    for code in codes:
        print(f"{CATALOGUES / code}.po: {update(code, phrases)} of {len(phrases)} phrases need a translation")


if __name__ == "__main__":
    main()
