import polars as pl
import pytest

from saepipe.publish import labels
from saepipe.publish.edition import Edition
from saepipe.publish.measures import measures_in
from saepipe.publish.names import Names
from saepipe.publish.records import method_records
from saepipe.runs.writing import note_of
from saepipe.wording import listing, phrase
from tests.publish import made_up


def note(**sections):
    result = made_up.result(**sections)
    return " ".join(paragraph.text for paragraph in note_of(Edition(result)))


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"survey": {"weight": "w"}}, "design weights “w”"),
        ({"survey": {"strata": "s", "psu": "c"}}, "clusters (“c”) as drawn with replacement within strata (“s”)"),
        ({"census": {"weight": "e"}}, "expanded by the weight “e”"),
        ({"census": {"excludes_survey": True}}, "Survey records keep their observed values"),
        ({"model": {"area": ["a", "b"]}}, "defined by “a” and “b”"),
        ({"model": {"subarea": "village"}}, "Gibbs sampler (largest R-hat 1.020, smallest effective sample size 600)"),
        ({"model": {"id": "hh"}}, "linked to the census by “hh”"),
        ({"model": {"size": "members"}}, "number of people in it (“members”)"),
        ({"model": {"transform": "box-cox"}}, "Box-Cox transform of income, with the power 0.25"),
        ({"model": {"shift": "auto"}}, "The shift was chosen"),
        ({"model": {"errors": "empirical"}}, "mixture of normal"),
        ({"model": {"weighted": True}, "survey": {"weight": "w"}}, "pseudo-EB"),
        ({"estimate": {"indicators": ["median"]}}, "A direct quantile needs"),
        ({"estimate": {"poverty_line": [6000, "z"]}}, "lines are 6,000 and each record's own value of “z”"),
        ({"estimate": {"poverty_line": {"median_share": 0.6}}}, "60% of the survey's median"),
        ({"estimate": {"indicators": ["gini", "q10", max]}}, "“Percentile 10” and “max” it is averaged"),
        ({"estimate": {"levels": "zone", "benchmark": "zone"}}, "one factor within each “zone”"),
        ({"estimate": {"mse": "jackknife"}}, "jackknife"),
        ({"estimate": {"mse": "none"}}, "No mean squared errors"),
        ({"estimate": {"replicates": 50}}, "with 50 replicates"),
        ({"estimate": {"draws": 2500, "confidence": 0.9}}, "2,500 draws"),
        ({"estimate": {"confidence": 0.9}}, "90% credible interval"),
        ({"estimate": {"methods": ["direct-lognormal"]}}, "as log-normal"),
        ({"estimate": {"methods": ["direct-el"]}}, "empirical likelihood"),
        ({"prior": {"family": "uniform-shrinkage"}}, "does not exist"),
        ({"publish": {"caution_cv": 0.1, "min_census": 25}}, "fewer than 25 census records"),
    ],
)
def test_each_option_is_described_only_when_it_is_used(sections, words):
    assert words in note(**sections)
    assert words not in note()


def test_a_direct_run_describes_no_model():
    text = note(estimate={"methods": "direct"})
    assert not any(word in text for word in ("regression", "bootstrap", "posterior"))


def test_the_note_leaves_out_steps_that_the_run_did_not_take():
    plain = note(codes=["a", "b"], model={"missing": "drop"}, estimate={"indicators": "mean"})
    for words in ("no sample", "missing values", "direct gap", "Further direct", "A rate is reliable"):
        assert words not in plain and (words in note() or words == "missing values")


def test_messages_are_in_the_readers_words():
    assert "log income ~ head age" in note(model={"formula": "`log income` ~ `head age`"})
    message = phrase("The mean of {indicators} is odd. Set model.size.", indicators=listing(["fgt0", "mean", "own"]))
    worded = Names({}, {}, []).in_message(message)
    assert labels.finding_and_advice(worded) == (
        "The mean of “Poverty rate”, “Mean” and own is odd.",
        "Set model.size.",
    )


def test_each_fit_is_named_by_its_poverty_line():
    result = made_up.result(estimate={"indicators": "fgt0", "poverty_line": [400, 6000]})
    fits = {"fh": dict.fromkeys(("fgt0", "fgt0#2"), {"scale": "arcsine", "areas": 5})}  # noqa: RUF024
    titles = [row.title for row in method_records(fits, Edition(result))["fh"] if row.value is None]
    assert titles == ["Poverty rate, line 400", "Poverty rate, line 6,000"]


def test_a_warning_has_a_title_in_plain_words():
    assert labels.warning_title("rows-dropped") == "Records with missing values were left out"


@pytest.mark.parametrize(
    ("indicator", "value", "text"),
    [
        ("mean", 12345.6, "12,346"),
        ("mean", 2.345, "2.35"),
        ("fgt0", 0.1824, "18.2%"),
        ("fgt2", 0.00123, "0.12%"),
        ("gini", 0.4123, "0.412"),
    ],
)
def test_figures_show_about_three_digits(indicator, value, text):
    table = pl.DataFrame({"indicator": indicator, "category": None, "poverty_line": None, "estimate": [float(value)]})
    (measure,) = measures_in(table, "estimate", {"model": {}}, {})
    assert measure.format(value) == text
