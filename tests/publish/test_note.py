import pytest

from saepipe.publish import labels
from saepipe.publish.edition import Edition
from saepipe.publish.note import methods_note
from tests.publish import made_up


def note(**sections):
    result = made_up.result(**sections)
    return " ".join(paragraph.text for paragraph in methods_note(result, Edition.of(result)))


@pytest.mark.parametrize(
    ("sections", "phrase"),
    [
        ({"survey": {"weight": "w"}}, "design weights “w”"),
        ({"survey": {"strata": "s", "psu": "c"}}, "clusters (“c”) as drawn with replacement within strata (“s”)"),
        ({"census": {"weight": "e"}}, "expanded by the weight “e”"),
        ({"census": {"excludes_survey": True}}, "Survey records keep their observed values"),
        ({"model": {"area": ["a", "b"]}}, "defined by “a” and “b”"),
        ({"model": {"subarea": "village"}}, "Gibbs sampler (largest R-hat 1.020, smallest effective sample size 612)"),
        ({"model": {"id": "hh"}}, "linked to the census by “hh”"),
        ({"model": {"size": "members"}}, "number of people in it (“members”)"),
        ({"model": {"transform": "box-cox"}}, "Box-Cox transform of income, with the power 0.25"),
        ({"model": {"shift": "auto"}}, "The shift was chosen"),
        ({"model": {"errors": "empirical"}}, "mixture of normal"),
        ({"model": {"weighted": True}, "survey": {"weight": "w"}}, "pseudo-EB"),
        ({"model": {"missing": "drop"}}, "missing values were left out"),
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
def test_each_option_is_described_only_when_it_is_used(sections, phrase):
    assert phrase in note(**sections)
    assert phrase not in note()


def test_a_direct_run_describes_no_model():
    text = note(estimate={"methods": "direct"})
    assert not any(word in text for word in ("regression", "bootstrap", "posterior"))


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
    assert labels.figure(value, indicator, labels.decimals(indicator, value)) == text
