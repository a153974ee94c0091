"""Large jobs: what cannot fit is refused at once, and wide models keep their results."""

import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import saepipe
from saepipe.estimates import differences
from saepipe.execution import memory
from saepipe.methods import stages
from saepipe.models.area_level import shrinkage
from saepipe.models.area_level.neighbours import Neighbourhood
from saepipe.models.area_level.shrinkage import AreaRegression, AreaTerms
from saepipe.models.reml import MixedDesign

RNG, AREAS = np.random.default_rng(0), 200
CENSUS = pl.DataFrame({"area": np.repeat(np.arange(AREAS), 40), "x": RNG.normal(size=AREAS * 40)})
SURVEY = CENSUS.gather_every(2).with_columns(
    income=(7 + 0.4 * pl.col("x") + RNG.normal(0, 0.5, AREAS * 20)).exp(),
    kind=RNG.integers(20, size=AREAS * 20),
    year=2000 + np.arange(AREAS * 20) % 4,
)


def estimate(census=CENSUS, **keys):
    return saepipe.estimate(SURVEY, census, **{"formula": "income ~ x", "area": "area", "methods": "composite"} | keys)


CAPPED = """
import contextlib, io, json, resource, sys
from saepipe.cli import main

resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
for arguments in json.load(sys.stdin):
    with contextlib.redirect_stderr(io.StringIO()) as said:
        print(json.dumps([main([*arguments, "-q"]), said.getvalue()]))
"""
MODEL = 'model = { formula = "income ~ x", area = "area" }\nestimate.methods = ["composite"]\n'
STUDY = """[simulation]
kind = "model"
population = { area_sizes = [50, 50], coefficients = { Intercept = 7, x = 1 }, sigma2 = 1, tau2 = 1, covariates.x = {} }
"""
# A part of each message, and the changes that cause it.
TOO_LARGE_RUNS = {
    "estimate.draws (500,000)": ["estimate.draws=500000"],
    "cut them into (8,000)": ['estimate.levels=[["area", "kind"]]', "estimate.draws=20000"],
    "601 indicators": [f"estimate.poverty_line={list(range(1000, 1200))}"],
    "estimate.levels": [f"estimate.levels={[f'g{j}' for j in range(101)]}"],
    "2,001 replicate weights": [
        *("survey.path=wide.csv", "survey.weight=x", "survey.replicate_weights=w*", "survey.replicate_type=sdr")
    ],
    "2,000 totals": ["survey.weight=w", "survey.calibrated_to=C(x)"],
    "times the model's columns (1,000)": ["survey.path=long.parquet", 'model.formula="income ~ C(code)"'],
}
TOO_LARGE_STUDIES = {
    "units (2,000,000,000,000)": ["simulation.population.area_sizes=[1000000000000, 1000000000000]"],
    "--workers (2)": ["estimate.draws=1000000", "simulation.periods=100"],
    "of all variants": [
        f"simulation.population.area_sizes={[5] * 2000}",
        *(f"estimate.poverty_line={list(range(1000, 1050))}", "estimate.draws=2"),
    ],
}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore the cap")
def test_the_commands_refuse_under_a_cap_on_memory(tmp_path):
    survey = SURVEY.with_columns(w=2.0, code=pl.int_range(pl.len()) % 1000)
    survey.write_parquet(tmp_path / "survey.parquet")
    pl.concat([survey] * 70).write_parquet(tmp_path / "long.parquet")
    survey.head(2).drop("w").with_columns(**{f"w{j}": 1 for j in range(2001)}).write_csv(tmp_path / "wide.csv")
    row = pl.int_range(pl.len())
    CENSUS.with_columns(kind=row % 40, code=row % 1000).write_parquet(tmp_path / "census.parquet")
    (tmp_path / "run.toml").write_text(f'survey.path = "survey.parquet"\ncensus.path = "census.parquet"\n{MODEL}')
    (tmp_path / "study.toml").write_text(MODEL + STUDY)
    cases = [([command, "run.toml"], *one) for one in TOO_LARGE_RUNS.items() for command in ("validate", "run")]
    cases += [(["simulate", "study.toml", "--workers=2"], *one) for one in TOO_LARGE_STUDIES.items()]
    calls = json.dumps([[*command, *(f"--set={one}" for one in changes)] for command, _, changes in cases])
    done = subprocess.run(
        [sys.executable, "-c", CAPPED], input=calls, cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    for (_, part, _), (code, said) in zip(cases, map(json.loads, done.stdout.splitlines()), strict=True):
        assert code == 2 and part in said, said


def test_neighbours_that_are_no_map_are_refused():
    star = np.column_stack([np.zeros(1999, int), np.arange(1, 2000)])
    with pytest.raises(saepipe.InputError, match="1,500 areas"):
        Neighbourhood(star, 2000).log_determinant(0.5)
    assert Neighbourhood(star + [[1, 0]] * (star[:, 1:] - 1), 2000).log_determinant(0.0) == 0  # a chain


@pytest.mark.parametrize(
    "keys",
    [
        {"draws": 100_000},
        {"draws": 20_000, "poverty_line": list(range(500, 1500, 100))},
        {"draws": 20_000, "outcome": "categories", "formula": "kind ~ x"},
        {"draws": 30_000, "period": "year"},
        {"draws": 50_000, "methods": "hb"},
        {"replicates": 50_000, "methods": "eb"},
        {"replicates": 50_000, "methods": "direct", "indicators": ["gini"]},
    ],
)
def test_every_size_counts_towards_the_limit(keys, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**9)
    with pytest.raises(saepipe.InputError, match=r"the limit here is 1\.0 GB"):
        estimate(**keys)


def test_draws_that_no_method_makes_cost_nothing(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**9)
    assert estimate(methods="direct", draws=10**6, replicates=10**5).estimates.height == AREAS + 1


def test_the_limit_of_columns_holds_for_candidates():
    table = pl.DataFrame({f"z{j}": RNG.permutation(list("abcdefghijklmnopqrstuvwxy") * 8) for j in range(41)})
    with pytest.raises(saepipe.InputError, match="1,025 candidate covariates"):
        estimate(None, formula="income ~ 1", methods="fh", areas=table.with_row_index("area"))


def test_a_wide_model_keeps_what_its_terms_say(monkeypatch):
    """Eighty fixed terms have a vague prior, and must all stay. The shrunken ones have five strong directions."""
    rng, noise = np.random.default_rng(1), np.full(300, 0.02)
    fixed, factors = rng.normal(size=(300, 120)), rng.normal(size=(300, 5))
    shrunken = (factors @ rng.normal(size=(5, 90)) + 0.3 * rng.normal(size=(300, 90))) / 20
    terms = AreaTerms(fixed, np.diag(np.repeat([1.0, 1e7], [80, 40])), (shrunken,))
    direct = fixed[:, :80].sum(axis=1) + 0.3 * factors[:, 0] + rng.normal(0, 0.2, 300)
    narrow = AreaRegression(terms, direct, noise, 0.3).posterior(400, rng)
    monkeypatch.setattr(shrinkage, "_MOST_TERMS", 1000)
    whole = AreaRegression(terms, direct, noise, 0.3).posterior(400, rng)
    assert (len(narrow.coefficients), len(whole.coefficients)) == (80 + 64, 120 + 90)
    assert_allclose(narrow.means.mean(axis=1), whole.means.mean(axis=1), atol=0.02)
    assert narrow.variances.mean() == pytest.approx(whole.variances.mean(), rel=0.1)


def test_a_wide_model_has_the_deviance_and_the_coefficients_of_the_dense_formulas():
    rng, area = np.random.default_rng(2), np.sort(RNG.integers(30, size=300))
    x = np.column_stack([np.ones(300), rng.normal(size=30)[area], rng.normal(size=(300, 70))])
    w, ratios = rng.normal(size=(3, 300)) + rng.normal(size=(3, 30))[:, area], np.array([[0.0], [0.7], [1e4]])
    design, deviances, coefficients = MixedDesign(x, area), [], []
    for y, (ratio,) in zip(w, ratios, strict=True):
        inverse = np.linalg.inv(np.eye(300) + ratio * (area[:, None] == area))
        coefficients.append(np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y))
        logs = [np.linalg.slogdet(one)[1] for one in (x.T @ inverse @ x, inverse, x.T @ x)]
        deviances.append((300 - 72) * np.log(y @ inverse @ (y - x @ coefficients[-1])) + logs[0] - logs[1] - logs[2])
    statistics = design.statistics(w)
    assert_allclose(design.deviance(statistics, ratios), deviances, rtol=1e-8)
    assert_allclose(design.coefficients(statistics, design.gls(statistics, ratios)), coefficients, atol=1e-7)


def test_withholding_across_large_levels_has_a_limit(monkeypatch):
    monkeypatch.setattr(differences, "_MOST_STEPS", 0)
    rng, area = np.random.default_rng(3), np.repeat(np.arange(1500), RNG.integers(1, 9, 1500))
    survey = pl.DataFrame({"area": area, "income": rng.lognormal(7, 0.6, len(area))})
    survey = survey.with_columns(**{name: rng.integers(250, size=1500)[area] for name in "abc"})
    monkeypatch.setattr(stages, "predict", None)  # it is refused before that
    with pytest.raises(saepipe.InputError, match="large levels that cross"):
        saepipe.estimate(survey, formula="income ~ 1", area="area", levels=["a", "b", "c"])
    monkeypatch.undo()
    monkeypatch.setattr(differences, "_MOST_STEPS", 0)
    assert saepipe.estimate(survey, formula="income ~ 1", area="area", levels=["a", "b"]).estimates.height
