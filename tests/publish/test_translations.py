"""The catalogues, and phrases in other languages."""

import json
import pickle
import shutil

import pytest

from saepipe import wording
from saepipe.runs.stored import phrases_in, with_phrases
from saepipe.translations import __main__ as updating
from saepipe.translations import extraction, language
from saepipe.translations.language import as_forms, language_of, place_names, read_catalogue
from saepipe.wording import amount, counted, languages, listing, named, percent, phrase, plural, quoted, sentences

OTHERS = languages()[1:]


@pytest.fixture(scope="module")
def phrases():
    return extraction.phrases_in_package()


def spaced(text):
    return " ".join(text.split())


@pytest.mark.parametrize("code", OTHERS)
def test_no_phrase_is_missing(phrases, code):
    """To correct a failure, run `python -m saepipe.translations` and fill in the empty entries."""
    assert len(phrases) > 400
    assert [forms[0] for forms in phrases if forms[0] not in language_of(code).forms] == []


@pytest.mark.parametrize("code", OTHERS)
def test_translations_have_the_places_of_their_phrases(code):
    catalogue = read_catalogue(code)
    for entry in catalogue:
        if entry.id and all(forms := as_forms(entry.string)):
            assert len(forms) == (catalogue.num_plurals if entry.pluralizable else 1), entry.id
            english = [place_names(form) for form in as_forms(entry.id)]
            assert all(place_names(form) in english for form in forms), entry.id


def test_phrases_are_found_in_python_templates_and_scripts():
    expected = [("A {x}.",), ("one", "many")]
    python = 'phrase("A " "{x}.", x=f("no")); wording.plural("one", "many", 2); phrase(other); counted(f(1), "cat")'
    assert list(extraction.in_python(python)) == [*expected, ("{count:,} cat", "{count:,} cats")]
    assert list(extraction.in_template("{{ phrase('A {x}.', x='no') }}{{ plural('one', 'many', 2) }}")) == expected
    assert list(extraction.in_script('`${phrase("A {x}.", { x })}`; plural(\n "one",\n "many", 2)')) == expected


@pytest.mark.parametrize(
    ("text", "french", "spanish"),
    [
        (amount(1234567.5), "1 234 567,5", "1.234.567,5"),
        (percent(0.166), "16,6 %", "16,6 %"),
        (counted(0, "area"), "0 zone", "0 áreas"),
        (counted(1, "area"), "1 zone", "1 área"),
        (counted(3000, "area"), "3 000 zones", "3.000 áreas"),
        (
            named([*"abcd", "1.5", "f"], "area"),
            "6 zones (a, b, c, d, 1.5 et 1 de plus)",
            "6 áreas (a, b, c, d, 1.5 y 1 más)",
        ),
        (quoted(["Mean", "{x}"]), "« Mean » et « {x} »", "«Mean» y «{x}»"),
        (listing([phrase("Mean"), "Mean"]), "Moyenne et Mean", "Media y Mean"),
        (
            sentences(phrase("Unknown {n:,}.", n=1000), "", phrase("Data")),
            "Unknown 1,000. Données",
            "Unknown 1,000. Datos",
        ),
    ],
)
def test_words_and_numbers_are_translated_and_the_users_text_is_not(text, french, spanish):
    assert [spaced(language_of(code).text(text)) for code in ("fr", "es")] == [french, spanish]
    assert language_of("en").text(text) == text


def test_a_phrase_survives_json_and_the_cache_with_no_more_digits_than_it_shows():
    share = phrase("Area effects hold {share:.1%} of the unexplained variance.", share=0.123456, unused=987654)
    record = {"checks": [sentences(share, named(["a"], "area"), plural("{count} x", "{count} xs", 2)), "Mean", 1.5]}
    stored = json.dumps([record, phrases_in(record)])
    assert "3456" not in stored and "987654" not in stored
    for copy in (with_phrases(*json.loads(stored)), pickle.loads(pickle.dumps(record))):
        assert copy == record
        message, *rest = language_of("es").throughout(copy)["checks"]
        assert (
            spaced(message) == "Los efectos de área representan el 12,3 % de la varianza no explicada. 1 área (a) 2 xs"
        )
        assert rest == ["Mean", 1.5]


def test_a_new_language_needs_only_its_catalogue(tmp_path, monkeypatch):
    """Polish has three plural forms. An entry that is empty, fuzzy or faulty falls back to English."""
    shutil.copy(wording.CATALOGUES / "fr.po", tmp_path)
    for module in (wording, language, updating):
        monkeypatch.setattr(module, "CATALOGUES", tmp_path)
    source = {wording.noun_forms("area"): ["a.py"]} | {(text,): ["a.py"] for text in ("Data", "Mean", "Fit", "Term")}
    assert updating.update("pl", source) == 5
    text = (tmp_path / "pl.po").read_text("utf-8")
    for number, form in enumerate(("obszar", "obszary", "obszarów")):
        text = text.replace(f'msgstr[{number}] ""', f'msgstr[{number}] "{{count:,}} {form}"')
    for english, own in {"Data": "Dane {x}", "Mean": "Średnia {", "Fit": "Dopasowanie"}.items():
        text = text.replace(f'msgid "{english}"\nmsgstr ""', f'msgid "{english}"\nmsgstr "{own}"')
    (tmp_path / "pl.po").write_text(text.replace('msgid "Fit"', '#, fuzzy\nmsgid "Fit"'), "utf-8")

    assert languages() == ["en", "fr", "pl"]
    polish = language_of.__wrapped__("pl")
    assert [polish.text(counted(count, "area")) for count in (1, 22, 12)] == ["1 obszar", "22 obszary", "12 obszarów"]
    assert [polish.text(phrase(text)) for text in ("Data", "Mean", "Fit", "Term")] == ["Data", "Mean", "Fit", "Term"]
