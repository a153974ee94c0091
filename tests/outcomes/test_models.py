"""`composite` and `fh` for outcomes that are no amount, with all that works with them."""

import itertools
import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from saepipe.errors import InputError
from saepipe.execution.executor import InlineExecutor
from saepipe.methods import composite, stages
from saepipe.methods.composite import answers, patterns
from saepipe.methods.composite.constants import ANSWER_CONSTANTS
from saepipe.methods.composite.logistic import BinaryScale
from tests.outcomes import towns
from tests.outcomes.towns import BINARY, CATEGORIES, CENSUS, DEPRIVATIONS, EVERY, PEOPLE, SCORE, SURVEY, estimate, total

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.errors.QualityWarning")
ALL = {"methods": ["direct", "composite", "fh"], "levels": ["region", "sex"]}
GROUP, VALUE = ["level", "area", "method", "poverty_line"], pl.col("estimate")


@pytest.fixture
def contexts(monkeypatch):
    """Those of the runs, with their results."""
    found, predict = [], stages.predict
    monkeypatch.setattr(stages, "predict", lambda one: (found.append((one, predict(one))), found[-1][1])[1])
    return found


def wide(table, on):
    return table.drop_nulls("estimate").pivot(on, index=GROUP, values="estimate").drop_nulls(table[on].unique())


def assert_levels_add_up(table, indicator):
    counts = table.filter(pl.col("method") != "direct", indicator=indicator)
    sums = counts.group_by("level", "method", "category", "poverty_line").agg(VALUE.sum())
    spread = sums.group_by("method", "category", "poverty_line").agg(VALUE.max() / VALUE.min())
    assert spread["estimate"].to_numpy() == pytest.approx(1)


def assert_categories_agree(table):
    shares, ratios = wide(table.filter(indicator="share"), "category"), table.filter(indicator="ratio")
    shares = shares.join(ratios, on=GROUP, nulls_equal=True)
    employed, unemployed = shares["employed"].to_numpy(), shares["unemployed"].to_numpy()
    assert employed + unemployed + shares["inactive"].to_numpy() == pytest.approx(1)
    assert shares["estimate"].to_numpy() == pytest.approx(unemployed / (employed + unemployed))
    assert_levels_add_up(table, "count")


def test_the_manual_lists_every_constant_with_its_value():
    page = (Path(__file__).parents[2] / "docs" / "outcomes.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| ([\d.]+) \| \w.+ \|$", page, re.MULTILINE)
    assert {name: float(value) for name, value in rows} == asdict(ANSWER_CONSTANTS)


def test_categories_add_up_in_every_group_method_and_draw_and_meet_their_benchmarks(contexts):
    table = estimate(**EVERY["categories"], **ALL, benchmark="region").estimates
    assert_categories_agree(table)
    regions = table.filter(level="region").pivot("method", index=["area", "indicator", "category"], values="estimate")
    for method in ("composite-benchmarked", "fh-benchmarked"):
        assert regions[method].to_numpy() == pytest.approx(regions["direct"].to_numpy())
    values = next(one for result in contexts[0][1] for one in result.estimates if one.method.name == "composite")
    assert values.draws.min() >= 0 and values.draws[:, :3].sum(axis=1) == pytest.approx(1, abs=1e-6)


def test_an_official_ratio_moves_the_shares_that_it_is_made_of():
    targets = pl.DataFrame({"indicator": ["ratio", "share"], "category": ["jobless", "inactive"], "value": [0.2, 0.4]})
    result = estimate(**EVERY["categories"], benchmark="total", targets=targets)
    assert_categories_agree(result.estimates)
    counted = total(result, indicator="count", category="unemployed", method="composite-benchmarked")
    assert counted == pytest.approx(0.2 * 0.6 * CENSUS.height)
    shares = pl.DataFrame({"indicator": "share", "category": ["employed", "inactive"], "value": [0.7, 0.4]})
    with pytest.raises(InputError, match="must add up to 1"):
        estimate(**CATEGORIES, benchmark="total", targets=shares)


def test_a_ratio_of_several_regions_is_exact_only_if_their_denominators_are_too():
    regions = pl.DataFrame({"region": range(4), "indicator": "ratio", "category": "jobless"})
    ratios = regions.with_columns(value=pl.Series([0.15, 0.2, 0.25, 0.3]))
    shares = (
        ratios.with_columns(indicator=pl.lit("share"), category=pl.lit(name), value=0.6 * share)
        for name, share in (("unemployed", pl.col("value")), ("employed", 1 - pl.col("value")))
    )
    keys = EVERY["categories"] | {"methods": "composite", "levels": "region", "benchmark": "region"}
    own = {"indicator": "ratio", "method": "composite-benchmarked"}
    alone, with_shares = (estimate(**keys, targets=one) for one in (ratios, pl.concat([ratios, *shares])))
    assert alone.estimates.filter(level="region", **own)["mse"].max() == total(with_shares, "mse", **own) == 0
    assert 0 < total(alone, "mse", **own) < total(alone, "mse", **own | {"method": "composite"}) / 10


@pytest.mark.parametrize("indicator", ["mpi_h", "mpi_m0"])
def test_a_target_for_only_one_of_h_and_m0_leaves_the_intensity_as_it_is(indicator):
    keys = DEPRIVATIONS | {"methods": "composite", "deprivations": DEPRIVATIONS["deprivations"] | {"cutoff": 0.3}}
    value = 0.85 * total(estimate(**keys), indicator=indicator)
    result = estimate(**keys, benchmark="total", targets=pl.DataFrame({"indicator": [indicator], "value": [value]}))
    assert total(result, indicator=indicator, method="composite-benchmarked") == pytest.approx(value)
    intensity = result.estimates.filter(indicator="mpi_a", level="area")
    plain, held = (intensity.filter(method=name)["estimate"] for name in ("composite", "composite-benchmarked"))
    assert held.to_numpy() == pytest.approx(plain.to_numpy())


def test_a_value_that_follows_anothers_direct_estimate_counts_its_move_as_error():
    keys = {"formula": "~ x", "deprivations": {"weights": towns.WEIGHTS, "cutoff": 0.3}, "benchmark": "total"}
    is_dropped = (SCORE > 0.3) & (pl.col("id") > SURVEY.filter(SCORE > 0.3)["id"][1])
    table = estimate(SURVEY.filter(~is_dropped), **keys, publish={"gates": []}).estimates.filter(level="total")
    assert table.filter(method="direct")["withheld"].to_list() == [False, True, True]
    plain, held = (table.filter(method=name, indicator="mpi_m0") for name in ("composite", "composite-benchmarked"))
    move = (held["estimate"] - plain["estimate"]).item()
    assert held["mse"].item() >= plain["mse"].item() + move**2 * 0.999 > plain["mse"].item()


def test_alkire_and_fosters_identities_hold_for_every_method():
    result = estimate(**EVERY["deprivations"], **ALL, benchmark="region")
    table = wide(result.estimates.filter(pl.col("indicator").str.starts_with("mpi")), "indicator")
    assert table["mpi_m0"].to_numpy() == pytest.approx((table["mpi_h"] * table["mpi_a"]).to_numpy())
    assert (table["mpi_a"] >= table["poverty_line"].cast(float) - 1e-9).all() and table["mpi_a"].max() <= 1
    parts = wide(result.estimates.filter(indicator="contribution"), "category").drop(GROUP)
    assert parts.sum_horizontal().to_numpy() == pytest.approx(1)
    assert_levels_add_up(result.estimates, "poor")
    regions = result.estimates.filter(level="region", method="composite-benchmarked")
    direct = result.estimates.filter(level="region", method="direct")
    assert regions["estimate"].to_numpy() == pytest.approx(direct["estimate"].to_numpy())
    for language, title in (("en", "Number of poor, cutoff 0.3"), ("fr", "seuil 0,3")):
        assert title in estimate(**DEPRIVATIONS, indicators="poor", methods="direct", language=language).plot().html


def test_the_deprivations_keep_their_dependence_and_the_measured_ones_are_the_censuss():
    """Independent deprivations with the same shares would put far fewer at the highest score."""
    keys = {"formula": "~ x", "deprivations": {"weights": towns.WEIGHTS, "cutoff": 1}, "indicators": ["mpi_h", "share"]}
    result = estimate(census=CENSUS.drop("floor"), methods="composite", **keys)
    assert total(result, indicator="mpi_h") == pytest.approx(PEOPLE.select((SCORE == 1).mean()).item(), abs=0.012)
    water = result.estimates.filter(level="area", category="water")
    assert water["estimate"].to_numpy() == pytest.approx(PEOPLE["water"].to_numpy().reshape(24, -1).mean(axis=1))
    assert water["mse"].max() == 0 and set(water["flag"]) == {"ok"}


def test_a_breakdown_has_the_censuss_measured_deprivations():
    result = estimate(**EVERY["deprivations"], methods="composite", levels=[["area", "sex"]])
    parts = result.estimates.filter(level="area/sex", indicator="share", category="floor").sort("area")
    counted = CENSUS.group_by(code=pl.concat_str("area", "sex", separator="/")).agg(pl.col("floor").mean())
    assert parts["estimate"].to_numpy() == pytest.approx(counted.sort("code")["floor"].to_numpy())


def test_a_sampled_census_with_few_cases_of_a_deprivation_has_intervals_that_hold_the_truth():
    people = towns.population(areas=100, rows=300)
    people = people.with_columns(water=(np.random.default_rng(1).random(people.height) < 0.02) * 1)
    census = people.filter(np.random.default_rng(2).random(people.height) < 0.2).with_columns(expansion=5)
    keys = DEPRIVATIONS | {"indicators": ["share"], "methods": "composite", "levels": [["area", "sex"]], "draws": 400}
    keys |= {"composite": {"census_drift": False}}  # the survey would take away some of the census's error
    census = {"path": census.drop("school", "food"), "weight": "expansion"}
    shares = estimate(towns.sample_of(people), census, **keys).estimates.filter(category="water")
    for code in (pl.col("area").cast(str), pl.format("{}/{}", "area", "sex")):
        rows = shares.join(people.group_by(area=code).agg(truth=pl.mean("water")), on="area")
        assert (rows["estimate"] < 1e-9).sum() > 20
        assert (rows["truth"] <= rows["upper"]).mean() > 0.95
        assert 0.5 < ((rows["estimate"] - rows["truth"]) ** 2).mean() / rows["mse"].mean() < 1.3


def test_the_scores_are_held_to_the_surveys_where_single_answers_cannot_explain_them():
    """Nobody has just two of the three, which no regression on single answers can say."""
    kind = np.random.default_rng(0).choice(5, PEOPLE.height, p=[0.3, 0.25, 0.15, 0.15, 0.15])
    people = PEOPLE.with_columns(**{name: 1 * np.isin(kind, (1, own)) for own, name in enumerate("abc", 2)})
    keys = {"formula": "~ x", "deprivations": {"weights": dict.fromkeys("abc", 1), "cutoff": [0.6, 1]}}
    result = estimate(towns.sample_of(people, share=0.5), methods="composite", indicators="mpi_h", **keys)
    assert total(result, poverty_line="0.6") - total(result, poverty_line="1") < 0.04


def test_with_nothing_to_model_the_answer_is_a_tabulation_and_says_so():
    result = estimate(census=PEOPLE, **DEPRIVATIONS)
    exact = PEOPLE.select((SCORE * (SCORE >= 0.5)).mean()).item()
    assert total(result, indicator="mpi_m0", poverty_line="0.5", method="composite") == pytest.approx(exact)
    assert "tabulation" in next(composite.note(result.manifest["config"], result.model)).text


@pytest.mark.parametrize(("exact", "tolerance"), [(16, 1e-6), (1, 0.004)])
def test_the_table_of_patterns_is_the_sum_over_every_row_and_pattern(contexts, monkeypatch, exact, tolerance):
    estimate(census=CENSUS.drop("water", "floor"), **DEPRIVATIONS, methods="composite")
    monkeypatch.setattr(patterns, "A", type(ANSWER_CONSTANTS)(exact_patterns=exact, usual_misfit=1e-7))
    context = contexts[0][0]
    context.executor = InlineExecutor()
    (chain,) = context.once(answers.fitted)
    moves = composite.migrations(context, chain.drift, chain.summary)
    census, x = answers.predicted(context, chain, moves), np.column_stack([np.ones(400), PEOPLE["x"][:400]])
    for said in itertools.product((0, 1), repeat=4):
        chance = np.ones(400)
        for step, (fit, drawn) in enumerate(zip(chain.fits, census.steps, strict=True)):
            slopes = fit.problem.scale.coefficients
            chance *= expit((2 * said[step] - 1) * (x @ slopes[:2] + slopes[2:] @ said[:step] + drawn.centres[0]))
        pattern = sum(answer << place for answer, place in zip(said, chain.order.steps, strict=True))
        found = census.table.people[(census.table.piece == 0) & (census.table.pattern == pattern)].sum() / 400
        assert found == pytest.approx(chance.mean(), abs=tolerance)


def test_the_areas_beat_their_samples_and_the_intervals_hold_the_truth():
    errors, covered = {"direct": [], "composite": []}, []
    for seed in range(4):
        people = towns.population(seed)
        truth = people["ill"].to_numpy().reshape(24, -1).mean(axis=1)
        table = estimate(towns.sample_of(people, seed), people.drop("ill"), **BINARY).estimates.filter(level="area")
        for method, own in errors.items():
            own += [*(table.filter(method=method)["estimate"].to_numpy()[:23] - truth[:23])]
        model = table.filter(method="composite")
        covered += [*((model["lower"] <= truth) & (model["upper"] >= truth))]
    assert np.std(errors["composite"]) < 0.75 * np.std(errors["direct"]) and 0.88 < np.mean(covered) < 1


def test_the_matched_step_gives_the_exact_posteriors_moments_in_an_area_with_no_yes():
    scale = BinaryScale(np.zeros(8, int), np.ones(2), np.ones(2), np.zeros(1), np.zeros(1), 1.0, 0.0)
    p, given = expit(-2.0), (np.full(8, -2.0), np.zeros(8, int), np.ones(8))
    newton = np.array([[-1 / (1 - p)]]), np.array([[1 / (8 * p * (1 - p))]])
    step, noise = (one.item() for one in scale.matched(*given, *newton, np.array([[0.0], [2.0]])))
    u = np.linspace(-12, 12, 4001)
    density = np.exp(-(u**2) / 4) * expit(2 - u) ** 8
    mean = np.average(u, weights=density)
    exact = mean, np.average((u - mean) ** 2, weights=density)
    assert (2 * step / (2 + noise), 2 * noise / (2 + noise)) == pytest.approx(exact, rel=0.01)


def test_rare_constant_and_decided_answers_give_finite_estimates():
    rare = pl.when(pl.int_range(pl.len()) < 2).then(pl.format("rare {}", pl.int_range(pl.len()))).otherwise("status")
    decided, nobody = (pl.col("x") > 0).cast(int), 0 * pl.col("water")
    for survey, census, keys in (
        (SURVEY.with_columns(status=rare), CENSUS, CATEGORIES | {"ratios": None}),
        (SURVEY.with_columns(food=nobody, water=nobody), CENSUS.with_columns(water=nobody), DEPRIVATIONS),
        (SURVEY.with_columns(ill=decided, z=decided), CENSUS.with_columns(z=decided), BINARY | {"formula": "ill ~ z"}),
    ):
        result = estimate(survey, census, methods="composite", **keys)
        assert np.isfinite(result.estimates.select("estimate", "mse", "lower", "upper").to_numpy()).all()
    assert total(result) == pytest.approx(CENSUS.select(decided.mean()).item(), abs=0.002)


def test_a_counted_census_gives_the_estimates_of_the_expanded_one():
    survey, census = (table.with_columns(pl.col("x").round()) for table in (SURVEY, CENSUS))
    counted = {"path": census.group_by("area", "x", "water", "floor").len("n"), "count": "n"}
    one, other = (estimate(survey, own, **DEPRIVATIONS).estimates for own in (census, counted))
    assert one["estimate"].to_numpy() == pytest.approx(other["estimate"].to_numpy(), rel=1e-4, nan_ok=True)


def test_an_old_census_is_brought_up_to_date_with_its_measured_deprivations():
    now = towns.population(growth=0.5)
    keys = DEPRIVATIONS | {"indicators": ["mpi_h", "share"], "methods": "composite", "publish": {"gates": []}}
    old, new = (estimate(towns.sample_of(now), **keys, composite={"census_drift": one}) for one in (False, "auto"))
    for key, value in (({"poverty_line": "0.3"}, SCORE >= 0.3), ({"category": "water"}, pl.col("water"))):
        truth = now.select(value.mean()).item()
        assert total(new, "lower", **key) < truth < total(new, "upper", **key) < total(old, **key)


def test_linked_units_keep_their_answers():
    survey = pl.concat([SURVEY.filter(pl.col("area") > 0), PEOPLE.filter(area=0).with_columns(weight=1.0)])
    table = estimate(survey, **EVERY["deprivations"], id="id").estimates.filter(level="area", area="0")
    direct, model = (table.filter(method=one)["estimate"].to_numpy() for one in ("direct", "composite"))
    assert model == pytest.approx(direct)


def test_periods_have_changes_for_every_category_although_one_lacks_a_category():
    later = towns.sample_of(PEOPLE, 1).with_columns(pl.col("status").replace("unemployed", "employed"))
    survey = pl.concat([SURVEY.with_columns(year=2020), later.with_columns(year=2022)])
    result = estimate(survey, **CATEGORIES, period="year")
    change = result.changes.filter(level="total", method="composite", category="jobless").row(0, named=True)
    assert change["lower"] < -total(result, method="direct", category="jobless", period="2020") < change["upper"] < 0
    assert set(result.rankings["category"]) == set(result.changes["category"]) == {*PEOPLE["status"], "jobless"}


def test_a_scale_for_answers_is_refused():
    with pytest.raises(InputError, match="is for an amount"):
        estimate(**BINARY, composite={"scale": "log"})


def test_the_workers_change_nothing():
    one, two = (estimate(census=CENSUS.drop("water", "floor"), **DEPRIVATIONS, workers=count) for count in (1, 2))
    assert one.estimates.equals(two.estimates)


def test_the_intensity_of_one_or_two_poor_households_is_withheld_with_what_would_give_it_back():
    few = pl.col("food", "school", "water") * ((pl.col("area") > 0) | (pl.int_range(pl.len()) < 2))
    survey = SURVEY.with_columns(few).with_columns(
        school=pl.when(pl.int_range(pl.len()) < 2).then(1).otherwise("school")
    )
    table = estimate(survey, None, **DEPRIVATIONS).estimates.filter(area="0", poverty_line="0.3")
    assert dict(table.select("indicator", "withheld").rows()) == {"mpi_h": False, "mpi_a": True, "mpi_m0": True}
