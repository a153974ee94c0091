import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from saepipe.config import Config, load_config
from saepipe.config.loading import key_names, parse
from saepipe.errors import InputError
from saepipe.methods import refuse

TEXT = """
[survey]
path = "survey.csv"
[census]
path = "parts/*.parquet"
[model]
formula = "income ~ âge"
area = "district"
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "run.toml"
    path.write_text(TEXT, encoding="utf-8")
    return path


def test_defaults_and_paths_relative_to_the_config(path):
    config = load_config(path)
    assert (config.survey.path, config.output) == (path.parent / "survey.csv", path.parent / "runs")
    assert (config.estimate.indicators, config.estimate.methods) == (("mean",), ("direct", "composite", "eb", "hb"))
    assert load_config(path, ["estimate.poverty_line=5"]).estimate.indicators == ("mean", "fgt0", "fgt1", "fgt2")


def test_set_takes_toml_values_or_bare_text_and_the_result_round_trips(path):
    changes = [
        "seed=7",
        "model.shift=auto",
        "model.formula=y ~ a + I(b == 1)",
        'model.area=["p", "d"]',
        "prior.lambda=2",
    ]
    changes += ['estimate.poverty_line=[5, "z", {median_share = 0.6}]', "survey.path=2024", "seed="]
    config = load_config(path, changes)
    assert (config.seed, config.model.shift, config.model.area) == (1, "auto", ("p", "d"))
    assert (config.model.formula, config.survey.path.name) == ("y ~ a + I(b == 1)", "2024")
    assert config.estimate.line_columns == ("z",)
    assert parse(Config, config.resolved()) == config


@pytest.mark.parametrize(
    "raw", [codecs.BOM_UTF8 + TEXT.encode(), TEXT.encode("utf-16"), TEXT.replace("\n", "\r\n").encode("cp1252")]
)
def test_a_config_saved_on_windows_is_the_same_config(path, raw):
    other = path.with_name("other.toml")
    other.write_bytes(raw)
    assert load_config(other) == load_config(path)


@pytest.mark.parametrize("written", [r'"data\new\table.csv"', r'"data\\new\\table.csv"', r"'data\new\table.csv'"])
def test_backslashes_in_a_path_are_folders(path, written):
    other = path.with_name("other.toml")
    other.write_text(TEXT.replace('"survey.csv"', written), encoding="utf-8")
    assert load_config(other).survey.path == path.parent / "data" / "new" / "table.csv"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["model.shft=1"], "unknown key model.shft. Did you mean model.shift"),
        (["estimate.size=n"], "Did you mean model.size"),
        (["estimate.replicates=true"], "estimate.replicates should be a valid integer"),
        (["model.shift=nan"], 'model.shift: should be a number or "auto"'),
        (["estimate.poverty_line=-1"], "should be a positive number"),
        (["estimate.indicators=q0"], "'q0' is not an indicator"),
        (["estimate.indicators=fgt0"], "poverty_line is required"),
        (["estimate.methods=[]"], "estimate.methods cannot be empty"),
        (['estimate.methods=["eb", "eb"]'], "the same thing twice"),
        (["model.area="], "model.area is required"),
        (["seed"], "section.key=VALUE"),
        (["model.weighted=true"], "needs survey.weight"),
        (["estimate.benchmark=province"], "one of estimate.levels"),
        (["estimate.benchmark=total", "estimate.indicators=gini"], "the mean, the FGT measures and poor"),
        (["estimate.mse=jackknife", "estimate.indicators=gini"], "none for gini"),
        (["estimate.mse=jackknife", "model.subarea=village"], "one random effect"),
        (["prior.family=uniform-shrinkage", "model.subarea=village"], "one random effect"),
        (["publish.gates=model-vs-drect"], "Did you mean 'model-vs-direct'"),
        (["seed=x", "model.errors=t"], "2 problems"),
    ],
)
def test_refusals_name_the_file_key_and_cause(path, changes, message):
    with pytest.raises(InputError, match=message):
        refuse(load_config(path, changes))


VALUES = st.text(max_size=12) | st.lists(
    st.sampled_from([*"[]{},=\"'\\\n ", "1", "1e999", "9" * 400, "-0", "true", "auto", "median_share", "1979-05-27"]),
    max_size=8,
).map("".join)


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(key_names(Config))) | st.text(max_size=8), VALUES)
def test_any_set_gives_a_config_or_a_refusal(path, key, value):
    try:
        config = load_config(path, [f"{key}={value}"])
    except InputError as error:
        assert str(error)
    else:
        assert parse(Config, config.resolved()) == config


def test_an_open_question_is_quoted_from_its_own_section(tmp_path):
    text = '[survey]\r\nweight = "?"  # ANSWER: the design weight.\r\n[census]\r\nweight = "?"  # ANSWER: its own.\r\n'
    (tmp_path / "run.toml").write_bytes(text.encode("utf-16"))
    with pytest.raises(InputError) as refusal:
        load_config(tmp_path / "run.toml")
    assert [problem.split("It is ")[1] for problem in refusal.value.problems] == ["the design weight.", "its own."]
