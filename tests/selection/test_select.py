import shutil
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from saepipe.cli import main
from saepipe.config.sections import Model
from saepipe.models.eb import fit_model
from saepipe.selection import distributions
from saepipe.selection.terms import CrossValidation, folds_by_area
from tests.worlds import sample_of

DATA = Path(__file__).parents[2] / "data"
CONFIG = """
[survey]
path = "survey.csv"
[census]
path = "census.csv"
[model]
formula = "income ~ x"
area = "area"
[estimate]
methods = ["eb"]
poverty_line = { median_share = 0.6 }
mse = "none"
"""


def population(rows=8000):
    random = np.random.default_rng(7)
    area, kind = random.integers(30, size=rows), random.integers(3, size=rows)
    x, a, b, months, noise, other = random.normal(size=(6, rows))
    logs = 8 + 0.4 * x + 0.2 * kind + 0.3 * a * b + 0.3 * months + random.normal(0, 0.2, 30)[area]
    columns = {"area": area, "x": x, "kind": kind, "a": a, "b": b, "months": months + 5, "noise": noise}
    return pl.DataFrame({**columns, "other one": other, "income": np.exp(logs + random.normal(0, 0.5, rows))})


def select(folder, capsys, terms, survey=None, census=None, config=CONFIG):
    (population()[:1500] if survey is None else survey).write_csv(folder / "survey.csv")
    (population() if census is None else census).write_csv(folder / "census.csv")
    (folder / "run.toml").write_text(config)
    code = main(["select", str(folder / "run.toml"), "--set", f"model.formula=income ~ {terms}"])
    printed = capsys.readouterr()
    return (tomllib.loads(printed.out)["model"], printed.out) if code == 0 else (code, printed.err)


def test_the_true_model_is_found_and_its_config_runs_from_anywhere(tmp_path, capsys):
    model, text = select(tmp_path, capsys, "noise + x + I(x**2) + C(kind) + a*b + months + `other one`")
    assert model == {
        "formula": "income ~ x + C(kind) + a + b + months + a:b",
        **{"area": "area", "transform": "log", "shift": 0, "errors": "normal"},
    }
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/chosen.toml").write_text(text)
    assert main(["run", str(tmp_path / "elsewhere/chosen.toml")]) == 0


def test_a_term_in_another_unit_goes_with_those_built_on_it(tmp_path, capsys):
    census = population().with_columns(pl.col("months") * 12)
    model, text = select(tmp_path, capsys, "x + months + months:noise", census=census)
    assert model["formula"] == "income ~ x"
    assert "months: the survey and the census disagree" in text


@pytest.mark.parametrize(
    ("methods", "formula"),
    [("", "x + months"), ('methods = ["eb"]', "months"), ("[composite]\ncensus_drift = false", "months")],
)
def test_a_drifted_term_stays_if_the_run_corrects_it_but_one_in_another_unit_never(tmp_path, capsys, methods, formula):
    census = population().with_columns(pl.col("x") - 0.4, pl.col("kind") * 100)
    config = CONFIG.replace('methods = ["eb"]', "") + methods
    model, text = select(tmp_path, capsys, "x + months + kind", census=census, config=config)
    assert model["formula"] == f"income ~ {formula}"
    assert ("have drifted" in text) == ("x" in formula)


def test_terms_that_a_run_would_refuse_are_ruled_out_with_the_reason(tmp_path, capsys):
    census = population().with_columns(pl.col("kind") + 1).drop("a")
    model, text = select(tmp_path, capsys, "x + C(kind) + a + I(2 * x) + months", census=census)
    assert model["formula"] == "income ~ x + months"
    assert text.count("a run would refuse it") == 3


def test_a_misspelt_column_is_an_error(tmp_path, capsys):
    code, message = select(tmp_path, capsys, "x + monhts")
    assert code == 2
    assert "Did you mean 'months'" in message


def test_useless_candidates_leave_the_intercept(tmp_path, capsys):
    assert select(tmp_path, capsys, "noise")[0]["formula"] == "income ~ 1"


def test_negative_incomes_get_a_shift(tmp_path, capsys):
    survey = population()[:1500].with_columns(pl.col("income") - 1500)
    assert select(tmp_path, capsys, "x + months", survey=survey)[0]["shift"] == "auto"


def test_real_earnings_get_both_cures(tmp_path, capsys):
    shutil.copytree(DATA, tmp_path / "data")
    assert main(["select", str(tmp_path / "data/demo.toml"), "--set", "model.errors=normal"]) == 0
    model = tomllib.loads(capsys.readouterr().out)["model"]
    assert model["formula"] == "income ~ C(educ) + exper + I(exper**2)"
    assert (model["shift"], model["errors"]) == ("auto", "empirical")


def small_sample():
    frame = population()[:200]
    x = np.column_stack([np.ones(200), frame["x"], frame["noise"]])
    sample, model = (
        sample_of(frame["income"].to_numpy(), x, frame["area"].to_numpy(), {}),
        Model(formula="y ~ x", area="a", shift=0, errors="normal"),
    )
    return sample, model, fit_model(sample.y, x, sample.area, model), folds_by_area(sample.area, 1)


def test_folds_keep_areas_whole():
    sample, _, _, fold = small_sample()
    assert len(set(zip(sample.area, fold, strict=True))) == len(set(sample.area))
    assert set(fold) == set(range(10))


def test_the_held_out_error_is_that_of_brute_force():
    sample, _, fit, fold = small_sample()
    precision = np.linalg.inv(fit.sigma2 * np.eye(200) + fit.tau2 * (sample.area[:, None] == sample.area))
    x, expected = sample.x[:, :2], 0.0
    for k in range(10):
        training, held_out = (precision * np.outer(rows, rows) for rows in (fold != k, fold == k))
        residuals = fit.response - x @ np.linalg.solve(x.T @ training @ x, x.T @ training @ fit.response)
        expected += residuals @ held_out @ residuals
    assert CrossValidation(sample, fit, fold).error([0, 1]) == pytest.approx(expected)


def test_scores_are_densities_of_incomes_whatever_the_transformation():
    sample, model, fit, fold = small_sample()
    scale = np.exp(sample.x @ fit.coefficients)
    in_sample = stats.lognorm.logpdf(sample.y, np.sqrt(fit.sigma2 + fit.tau2), scale=scale).sum()
    scores = [candidate.score for candidate in distributions.compare(sample, model, fold)]
    assert scores == pytest.approx([in_sample - 5] * 6, abs=7)


def test_local_errors_are_tried_only_when_asked_and_win_when_the_spread_varies():
    rng = np.random.default_rng(0)
    area, x = rng.integers(30, size=2000), np.c_[np.ones(2000), rng.normal(size=2000)]
    y = np.exp(1 + 0.5 * x[:, 1] + 0.4 * np.exp(-0.4 * np.abs(x[:, 1])) * rng.normal(size=2000))
    sample, fold = sample_of(y, x, area, {}), folds_by_area(area, 1)
    model = Model(formula="y ~ x", area="area")
    assert {one.errors for one in distributions.compare(sample, model, fold)} == {"normal", "empirical"}
    local = model.model_copy(update={"errors": "local"})
    assert distributions.choose(distributions.compare(sample, local, fold)).errors == "local"
