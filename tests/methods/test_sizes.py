"""Large jobs: what cannot fit is refused at once, and wide models keep their results."""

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


@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore the cap")
def test_validate_and_run_refuse_under_a_cap_on_memory(tmp_path):
    SURVEY.write_parquet(tmp_path / "survey.parquet")
    CENSUS.write_parquet(tmp_path / "census.parquet")
    (tmp_path / "run.toml").write_text(
        'survey.path = "survey.parquet"\ncensus.path = "census.parquet"\n'
        'model = { formula = "income ~ x", area = "area" }\nestimate = { methods = ["composite"], draws = 500_000 }\n'
    )
    script = (
        "import resource; from saepipe.cli import main; resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30));"
        "print([main([command, 'run.toml', '-q']) for command in ('validate', 'run')])"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout.strip() == "[2, 2]"
    assert done.stderr.count("estimate.draws (500,000)") == 2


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
