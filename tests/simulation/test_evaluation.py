"""Judging the models on the survey itself."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe import InputError, cli, tables
from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.simulation import evaluation
from saepipe.simulation.evaluation import refitting
from saepipe.simulation.evaluation.folds import FOLDS, THINNING, folds_of
from saepipe.simulation.evaluation.refitting import Direct, Refit
from saepipe.simulation.evaluation.scores import HeldOut
from saepipe.simulation.evaluation.verdict import verdicts
from saepipe.tables import preparation
from tests.simulation.test_planning import counted, country, villages

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")
WHOLE = country().with_columns(weight=5.0, serial=pl.int_range(pl.len()))
SURVEY = WHOLE.filter(pl.col("village") % 10 < 4, pl.col("home") % 10 < 3)
CENSUS = WHOLE.drop("income", "status", "poor", "weight")
KEYS = {"formula": "income ~ x", "area": "area", "psu": "village", "draws": 40, "replicates": 10, "workers": 1}
KEYS |= {"methods": ["direct", "composite", "fh"], "publish": {"gates": []}}


def prepared(frame, model=(), **survey):
    keys = {"survey": {"path": "survey", **survey}, "census": {"path": "census"}, "estimate": {"methods": "composite"}}
    keys["model"] = {"formula": "income ~ x", "area": "area", "missing": "drop", **dict(model)}
    return tables.prepare(
        parse(Config, keys), None, {"survey": frame, "census": CENSUS.with_columns(rare=pl.col("serial") % 9 == 0)}
    )


def kept_rows(sample):
    """The incomes tell which rows they are."""
    return SURVEY.filter(pl.col("income").is_in(sample.y[sample.people > 0].tolist()))


@pytest.mark.parametrize(("design", "unit"), [({"psu": "village"}, "village"), ({"household": "home"}, "home")])
def test_each_cluster_is_held_out_once_from_the_model_and_the_direct_estimates(design, unit):
    holed = SURVEY.with_columns(pl.when(pl.col("serial") % 7 > 0).then("x"))
    held = []
    for fold in folds_of(prepared(holed, **design), np.random.default_rng(1)):
        direct, model = kept_rows(fold.kept.survey), kept_rows(fold.kept.sample)
        assert model.equals(direct.filter(pl.col("serial") % 7 > 0))
        held.append(SURVEY.join(direct, on="serial", how="anti"))
        assert not set(held[-1][unit]) & set(direct[unit])
        assert held[-1]["area"].value_counts()["count"].to_list() == [6] * 30
    assert pl.concat(held).sort("serial").equals(SURVEY)


def test_a_cluster_is_held_out_in_every_period():
    rounds = pl.concat(SURVEY.with_columns(year=year, income=pl.col("income") * year) for year in (1, 2))
    for fold in folds_of(prepared(rounds, psu="village", period="year"), np.random.default_rng(1)):
        first, second = (one.sample.y for one in fold.kept.by_period())
        assert len(first) == 540 and np.array_equal(2 * first, second)


def test_the_only_cluster_of_a_category_stays_in_every_fit():
    inputs = prepared(SURVEY.with_columns(rare=pl.col("village") == 0), {"formula": "income ~ x + rare"}, psu="village")
    assert [fold.kept.sample.x[:, 2].sum() for fold in folds_of(inputs, np.random.default_rng(1))] == [6] * FOLDS


def test_brackets_are_imputed_again_without_the_fold():
    limits = SURVEY.with_columns(low=pl.col("income").floor(), high=pl.col("income").floor() + 1).drop("income")
    inputs = prepared(limits, psu="village", brackets={"lower": "low", "upper": "high"})
    fold = folds_of(inputs, np.random.default_rng(1))[0]
    before, after = (one.sample.imputations[1].y for one in (fold.kept, fold.for_models))
    assert len(after) == 540 and np.array_equal(before // 1, after // 1) and np.mean(before == after) < 0.1


def test_a_thinned_estimate_is_independent_of_what_it_leaves_out():
    rng, areas = np.random.default_rng(2), 4000
    published = saepipe.inputs.Published(rng.normal(0, 2, areas), np.full(areas, 4.0))
    kept = folds_of(saepipe.inputs.Inputs(None, published, None), rng)[0].kept.published
    rest = (published.estimate - THINNING * kept.estimate) / (1 - THINNING)
    assert abs(np.corrcoef(kept.estimate, rest)[0, 1]) < 0.05
    assert [kept.estimate.var(), rest.var()] == pytest.approx([kept.variance[0], 4 / (1 - THINNING)], rel=0.07)


def held_out(errors, claimed=None, areas=3000, seed=0):
    """Each fold's mean has a variance of 4, so a direct estimate from three has 4/3. The true values are 0."""
    rng, ones = np.random.default_rng(seed), np.ones((areas, 1))
    cells = rng.normal(0, 2, (FOLDS, areas, 1))
    whole = Direct(cells.mean(axis=0), cells.var(axis=0, ddof=1) / FOLDS, 4 * ones, 40 * ones, 4 * ones)
    models = {}
    for name, sd in errors.items():
        estimate, se = rng.normal(0, sd, (areas, 1)), (claimed or errors)[name]
        models[name] = np.stack([estimate, se**2 * ones, estimate - 1.96 * se, estimate + 1.96 * se])
    refits = [Refit(replace(whole, estimate=(4 * whole.estimate - one) / 3, mass=3 * ones), models) for one in cells]
    return HeldOut.of(whole, refits, 0, np.ones(areas, bool))


def judged(*held, barred=()):
    with np.errstate(all="ignore"):
        return [pl.DataFrame(rows) for rows in verdicts(held, [barred] * len(held), 0.95)]


def test_the_scores_find_errors_that_are_known():
    (rows,) = judged(held_out({"a": 1.5, "b": 0.6, "c": 0.6}, claimed={"a": 0.3, "b": 0.4, "c": 0.6}))
    assert rows["rmse_over_direct"].to_list() == pytest.approx(np.array([1.5, 0.6, 0.6]) / (4 / 3) ** 0.5, abs=0.07)
    assert rows["rmse_over_recommended"][0] == pytest.approx(2.5, abs=0.25)
    assert rows["clearly_worse"].to_list() == [True, False, False]
    assert rows["too_narrow"].to_list() == [True, True, False]
    assert rows["coverage"][0] < 0.9 and rows["coverage"][2] == pytest.approx(0.95, abs=0.015)


def test_the_preferred_model_stays_unless_the_evidence_is_against_it():
    found = [judged(held_out({"a": 0.5, "b": 0.5}, areas=60, seed=seed))[0] for seed in range(100)]
    assert 0.75 < np.mean([rows["recommended"][0] for rows in found]) < 0.93
    assert np.mean([rows["clearly_worse"].mean() for rows in found]) < 0.06


def test_a_model_that_the_survey_contradicts_is_not_recommended():
    assert judged(held_out({"a": 0.5, "b": 0.6}), barred={"a"})[0]["recommended"].to_list() == [False, True]


def test_other_indicators_add_evidence_but_cannot_overrule():
    sure, opposite = (
        held_out({"a": 0.5, "b": 3}, areas=100, seed=50),
        held_out({"a": 0.7, "b": 0.3}, areas=100, seed=51),
    )
    unsure = [held_out({"a": 0.5, "b": 0.75}, areas=100, seed=seed) for seed in range(30)]
    alone = np.mean([judged(one)[0]["clearly_worse"][1] for one in unsure])
    assert np.mean([judged(one, sure)[0]["clearly_worse"][1] for one in unsure]) > alone + 0.15
    assert not judged(opposite, sure, sure, sure)[0]["clearly_worse"][1]


def misleading(census):
    """Half of the areas seem far richer than they are."""
    return census.with_columns(x=pl.col("x") + 3 * (pl.col("area") % 2))


def test_the_choice_is_the_headline_and_the_default_of_a_release(tmp_path, capsys):
    SURVEY.write_csv(tmp_path / "survey.csv")
    misleading(CENSUS).write_csv(tmp_path / "census.csv")
    (tmp_path / "run.toml").write_text(
        'survey = { path = "survey.csv", psu = "village" }\ncensus.path = "census.csv"\n'
        'model = { formula = "income ~ x", area = "area" }\ncomposite.census_drift = false\n'
        'estimate = { methods = ["direct", "composite", "fh"], draws = 40, benchmark = "total" }\n'
    )
    assert cli.main(["evaluate", str(tmp_path / "run.toml"), "--out", str(tmp_path / "run"), "--workers", "2"]) == 0
    assert "Use Fay-Herriot. Clearly worse: Composite." in " ".join(capsys.readouterr().out.split())
    exact, shared = saepipe.load(tmp_path / "run").comparisons, pl.read_csv(tmp_path / "run" / "evaluation.csv")
    assert exact.select("method", "recommended", "too_narrow").rows() == [
        ("composite", False, True),
        ("fh", True, False),
    ]
    assert shared["coverage"].to_list() == exact["coverage"].round(2).to_list() != exact["coverage"].to_list()
    assert json.loads((tmp_path / "run" / "manifest.json").read_text("utf-8"))["headline"]["method"] == "fh-benchmarked"
    assert 'data-chart="evaluation"' in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert cli.main(["release", str(tmp_path / "run"), "--to", str(tmp_path / "public"), "--name", "map"]) == 0
    assert json.loads((tmp_path / "public/map/v1/release.json").read_text("utf-8"))["method"] == "fh-benchmarked"
    assert saepipe.evaluate(tmp_path / "run.toml", workers=1).comparisons.equals(exact)


def test_evaluating_changes_no_estimate_and_fits_without_the_fold(monkeypatch):
    rows, fit = [], refitting.stages.fit
    monkeypatch.setattr(
        refitting.stages, "fit", lambda inputs, *rest: rows.append(inputs.sample.rows) or fit(inputs, *rest)
    )
    keys = KEYS | {"indicators": ["gini", "poor"], "poverty_line": {"median_share": 0.6}}
    result = saepipe.evaluate(SURVEY, CENSUS, **keys)
    assert rows == [720, 540, 540, 540, 540]
    assert result.estimates.equals(saepipe.estimate(SURVEY, CENSUS, **keys).estimates)
    assert result.comparisons["indicator"].to_list() == ["gini", "gini", "poor", "poor"]
    assert result.comparisons["rmse_over_direct"].is_between(0.1, 1.5).all()


def test_a_census_of_many_shards_gives_the_same_scores(monkeypatch):
    monkeypatch.setattr(preparation, "shard_bounds", lambda *_, **__: np.arange(0, CENSUS.height + 1, 600))
    keys = KEYS | {"methods": ["composite", "eb"], "workers": 2}
    in_turn = saepipe.evaluate(SURVEY, CENSUS, **keys).comparisons
    monkeypatch.setattr(evaluation, "_MANY_SHARDS", 99)
    assert in_turn.equals(saepipe.evaluate(SURVEY, CENSUS, **keys).comparisons)


REPLICATES = {f"r{k}": 10.0 * ((pl.col("village") * 2654435761 // 2**k) % 2) for k in range(8, 24)}
IMPLICATES = pl.concat(SURVEY.with_columns(copy=k, income=pl.col("income") * (1 + k / 50)) for k in range(2))
CASES = {
    "binary": (SURVEY, CENSUS, {"formula": "poor ~ x", "outcome": "binary"}),
    "categories": (
        SURVEY,
        CENSUS,
        {"formula": "status ~ x", "outcome": "categories", "ratios": {"r": {"of": ["low"], "among": ["low", "high"]}}},
    ),
    "deprivations": (
        SURVEY,
        CENSUS,
        {"formula": "~ x", "deprivations": {"weights": {"poor": 1, "unwired": 1}, "cutoff": 0.5}},
    ),
    "where": (SURVEY, CENSUS, {"where": "x > 0"}),
    "counts": (SURVEY, {"path": counted(CENSUS), "count": "n"}, {}),
    "sub-areas": (SURVEY, None, {"subareas": {"path": villages(CENSUS), "population": "n"}, "subarea": "village"}),
    "no census": (SURVEY, None, {"areas": villages(CENSUS).group_by("area").agg(pl.col("x").mean()), "methods": "fh"}),
    "linked": (SURVEY, CENSUS, {"id": "serial", "methods": ["eb", "hb"], "mse": "none"}),
    "top code": ({"path": SURVEY.with_columns(pl.col("income").clip(0, 6)), "top_code": 6}, CENSUS, {"methods": "fh"}),
    "implicates": ({"path": IMPLICATES, "implicate": "copy"}, CENSUS, {}),
    "periods": (IMPLICATES, CENSUS, {"period": "copy", "methods": "composite"}),
    "replicates": (
        {"path": SURVEY.with_columns(**REPLICATES), "replicate_weights": list(REPLICATES), "replicate_type": "brr"},
        CENSUS,
        {"weight": "weight", "psu": None},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_data_is_evaluated(case):
    survey, census, keys = CASES[case]
    result = saepipe.evaluate(survey, census, **KEYS | keys)
    rows, measure = result.comparisons, ["indicator", "category", "poverty_line"]
    assert (
        rows.filter("recommended").select(measure).equals(result.estimates.select(measure).unique(maintain_order=True))
    )
    assert rows["areas"].min() >= 25
    assert 0.3 < rows["rmse_over_direct"].median() < 1.2
    assert rows["coverage"].drop_nulls().min() > 0.85
    assert "times those of direct estimates" in " ".join(str(result).split())


def test_published_estimates_are_thinned():
    rng, x = np.random.default_rng(1), np.linspace(0.02, 0.5, 200)
    direct = pl.DataFrame({"area": range(200), "rate": np.clip(x + rng.normal(0, 0.05, 200), 0, 1), "se": 0.05})
    given = {"direct": {"path": direct, "estimate": "rate", "se": "se", "indicator": "fgt0"}, "area": "area"}
    (useful,), (useless,) = (
        saepipe.evaluate(**given, areas=direct.select("area", x=pl.Series(one))).comparisons["rmse_over_direct"]
        for one in (x, rng.random(200))
    )
    assert useful < 0.5 and 0.75 < useless < 1.1


def test_a_survey_of_few_areas_cannot_tell():
    few = pl.col("area") < 4
    result = saepipe.evaluate(SURVEY.filter(few), CENSUS.filter(few), **KEYS | {"methods": ["composite", "eb"]})
    assert result.comparisons.select("recommended", "clearly_worse", "coverage").rows() == [
        (True, False, None),
        (False, False, None),
    ]
    assert "cannot tell" in str(result)


def test_there_must_be_a_model():
    with pytest.raises(InputError, match="no model to evaluate"):
        saepipe.evaluate(SURVEY, CENSUS, **KEYS | {"methods": "direct"})
