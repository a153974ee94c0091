"""Tables with a row for each person."""

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe.survey.design import Design
from saepipe.tables.census import households
from tests.worlds import TEXTBOOK, sample_of

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.errors.QualityWarning")
KEYS = {"formula": "income ~ assets + C(roof)", "area": "area", "weight": "w", "poverty_line": 900, "workers": 1}
KEYS |= {"draws": 100, "replicates": 10, **TEXTBOOK}
NUMBERS = ["estimate", "mse", "lower", "upper", "n_survey", "n_census"]


def made_up(seed=0, areas=20, each=60, sampled=12):
    """A survey and a census of households. Area 0 has one sampled household."""
    rng = np.random.default_rng(seed)
    area, number = np.divmod(np.arange(areas * each), each)
    assets, roof = rng.normal(size=len(area)), rng.integers(3, size=len(area))
    logs = 7 + 0.4 * assets + 0.1 * roof + rng.normal(0, 0.15, areas)[area] + rng.normal(0, 0.5, len(area))
    columns = {"hhid": number, "area": area, "assets": assets, "roof": roof, "income": np.exp(logs).round(2)}
    census = pl.DataFrame({**columns, "hhsize": rng.integers(1, 8, len(area)), "village": number % 4})
    survey = census.filter(number < np.where(area == 0, 1, sampled))
    return survey.with_columns(w=rng.uniform(3, 7, survey.height)), census


def persons(table):
    rows = table.select(pl.all().repeat_by("hhsize").explode())
    return rows.with_columns(member=pl.int_range(pl.len()).over("area", "hhid")).with_columns(sex=pl.col("member") % 2)


def keyed(table, household="hhid", **more):
    return {"path": table, "household": household, **more}


def assert_same(found, expected):
    assert found.select("level", "area", "method", "flag").equals(expected.select("level", "area", "method", "flag"))
    np.testing.assert_allclose(found.select(NUMBERS).to_numpy(), expected.select(NUMBERS).to_numpy(), rtol=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"methods": ["direct", "composite", "eb", "hb", "fh"], "indicators": ["poor", "mean"]},
        {"methods": ["direct", "eb"], "indicators": ["fgt1", "gini"], "id": "hhid", "psu": ["area", "village"]},
    ],
)
def test_members_who_share_everything_give_the_results_of_one_row_a_household(keys, monkeypatch):
    monkeypatch.setattr(households, "HEAP_VALUES", 3000)
    survey, census = made_up()
    expected = saepipe.estimate(survey, census, size="hhsize", **KEYS, **keys).estimates
    scattered = persons(census).sort("member", maintain_order=True)
    assert_same(saepipe.estimate(keyed(persons(survey)), keyed(scattered), **KEYS, **keys).estimates, expected)


@pytest.mark.parametrize("case", ["both", "survey", "census", "excluded"])
def test_a_size_is_the_households_whichever_table_lists_persons(case):
    survey, census = made_up()
    keys = KEYS | {"size": "hhsize", "methods": ["direct", "eb"], "mse": "none", "indicators": "poor"}
    if case == "excluded":
        census, keys["excludes_survey"] = census.join(survey, on=["area", "hhid"], how="anti"), True
    tables = {
        "survey": (keyed(persons(survey).drop("hhsize")), census.drop("hhid")),
        "census": (survey, keyed(persons(census).drop("hhsize"))),
    }.get(case, (keyed(persons(survey)), persons(census)))
    assert_same(saepipe.estimate(*tables, **keys).estimates, saepipe.estimate(survey, census, **keys).estimates)


def test_without_a_census_and_with_periods_a_household_is_one_row_too():
    rounds = pl.concat(made_up(seed)[0].with_columns(year=2020 + seed) for seed in (0, 1))
    listed = pl.concat(persons(one) for one in rounds.partition_by("year"))
    keys = KEYS | {"formula": "income ~ 1", "methods": "direct", "period": "year", "id": "hhid"}
    found, expected = saepipe.estimate(keyed(listed), **keys), saepipe.estimate(rounds, size="hhsize", **keys)
    assert_same(found.estimates, expected.estimates)
    np.testing.assert_allclose(found.changes["upper"].to_numpy(), expected.changes["upper"].to_numpy())


def test_a_covariate_of_the_members_is_averaged_over_their_household():
    tables = [persons(one).with_columns(age=pl.col("member") * 7 + pl.col("roof") ** 2) for one in made_up()]
    means = [one.group_by("area", "hhid", maintain_order=True).mean().cast({"roof": int}) for one in tables]
    keys = KEYS | {"formula": "income ~ assets + age", "methods": "eb", "mse": "none"}
    expected = saepipe.estimate(*means, size="hhsize", **keys).estimates
    assert_same(saepipe.estimate(*map(keyed, tables), **keys).estimates, expected)


@pytest.mark.parametrize("is_shared", [True, False])
def test_thresholds_count_households_in_a_level_that_divides_them(is_shared):
    survey, census = made_up()
    survey = persons(survey.with_columns(hhsize=6))
    survey = survey if is_shared else survey.with_columns(pl.col("income") + pl.col("member"))
    census = persons(census.with_columns(hhsize=6).filter((pl.col("area") != 1) | (pl.col("hhid") < 5)))
    keys = KEYS | {"methods": ["direct", "eb"], "indicators": "mean", "levels": "sex", "mse": "none"}
    table = saepipe.estimate(keyed(survey), keyed(census), **keys).estimates
    assert table.filter(area="0", level="area", method="direct").select("n_survey", "withheld").row(0) == (1, True)
    assert table.filter(area="1", level="area", method="eb").select("n_census", "withheld").row(0) == (5, True)
    assert table.filter(level="sex").select("n_survey", "n_census").unique().rows() == [(229, 1145)]


def test_incomes_of_their_own_make_the_household_a_cluster():
    survey = persons(made_up()[0]).with_columns(pl.col("income") * (1 + pl.col("member") / 10))
    keys = KEYS | {"formula": "income ~ 1", "methods": "direct", "indicators": "mean"}
    found = saepipe.estimate(keyed(survey), **keys).estimates
    expected = saepipe.estimate(survey, psu=["area", "hhid"], **keys).estimates
    np.testing.assert_allclose(found["upper"].to_numpy()[1:], expected["upper"].to_numpy()[1:])


def test_the_design_effect_has_a_correlation_for_clusters_and_one_for_households():
    rng = np.random.default_rng(0)
    household = np.arange(12_000) // 3
    cluster, area = household // 5, household // 100
    errors = sum(rng.normal(0, v**0.5, 12_000)[of] for v, of in ((0.2, cluster), (0.5, household), (0.3, slice(None))))
    clustering = Design(12_000, cluster=cluster, household=household).within(area)
    effect = clustering.design_effect(errors[:, None], np.array([0.1]))
    assert (effect.correlation[0], effect.household_correlation[0]) == pytest.approx((0.2, 0.7), abs=0.03)
    exact = 300 * 0.3 + 100 * 3**2 * 0.5 + 20 * 15**2 * 0.2
    assert effect.variance(np.ones((12_000, 1)), area, 40) == pytest.approx(exact, rel=0.06)


def test_one_member_stands_for_each_household_whatever_the_order_and_keeps_a_rare_category():
    rng = np.random.default_rng(0)
    household, y = np.arange(3000) // 5, rng.gamma(2, size=3000)
    x = np.c_[np.ones(3000), rng.normal(size=3000), np.eye(3000)[:, [5, 6]]]
    sample = sample_of(y, x, household // 30, {}, weight=rng.uniform(1, 3, 3000), household=household)
    chosen = sample.one_per_household
    assert 600 < chosen.rows <= 602 and np.linalg.matrix_rank(chosen.x) == 4
    assert chosen.weight[:600].sum() == pytest.approx(sample.weight.sum())
    assert chosen.weight @ chosen.y == pytest.approx(sample.weight @ y, rel=0.05)
    assert set(sample.take(rng.permutation(3000)).one_per_household.y) == set(chosen.y)


DIRECT = KEYS | {"formula": "income ~ 1", "methods": "direct", "indicators": "mean"}


@pytest.mark.parametrize("case", ["runs", "shuffled", "sorted", "rounded"])
def test_persons_without_the_key_stop_the_run(case):
    survey = persons(made_up()[0])
    survey = {
        "runs": survey.drop("hhid"),
        "shuffled": survey.sample(fraction=1, shuffle=True, seed=0),
        "sorted": survey.sort("income"),
        "rounded": survey.drop("hhid").with_columns((pl.col("income") / 50).round() * 50),
    }[case]
    with pytest.raises(saepipe.GateError, match="'hhid'" if "hhid" in survey else "adjacent rows"):
        saepipe.estimate(survey, **DIRECT)
    assert saepipe.estimate(keyed(survey, False), **DIRECT).estimates["n_survey"][-1] == survey.height


def test_persons_in_any_order_with_no_identifier_stop_the_run():
    survey = persons(made_up(sampled=30)[0]).select("area", "income", "w").sample(fraction=1, shuffle=True, seed=0)
    with pytest.raises(saepipe.GateError, match="rare values of column 'income' repeat"):
        saepipe.estimate(survey, **DIRECT)


def test_rounded_amounts_at_each_areas_own_prices_are_no_sign_of_persons():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(30), 200)
    income = rng.normal(1000, 200, len(area)).round(-2) / rng.uniform(0.8, 1.2, 30)[area]
    survey = pl.DataFrame({"area": area, "income": income.round(2), "w": 1.0})
    assert saepipe.estimate(survey, **DIRECT).estimates.height == 31


@pytest.mark.parametrize("order", [["area"], ["area", "income"], ["area", "village", "income"], ["income"]])
def test_heaps_and_zeros_are_no_sign_of_persons(order):
    heaped = pl.when(pl.col("roof") == 0).then(0).otherwise((pl.col("income") / 100).round() * 100)
    survey = made_up(each=200, sampled=200)[0].with_columns(income=heaped)
    survey = survey.with_columns(tax=pl.col("income") // 10).sort(order, maintain_order=True)
    assert saepipe.estimate(survey, size="hhsize", **DIRECT).estimates.height == 21


@pytest.mark.parametrize("table", ["survey", "census"])
def test_a_size_on_the_rows_of_persons_stops_the_run(table):
    survey, census = made_up()
    if table == "survey":
        survey = (
            persons(survey).with_columns(pl.col("income") + pl.col("member")).sample(fraction=1, shuffle=True, seed=0)
        )
    with pytest.raises(saepipe.GateError, match=f"size-on-persons.*`{table}`"):
        saepipe.estimate(survey, persons(census) if table == "census" else census, size="hhsize", **DIRECT)


def test_keys_that_cannot_give_households_are_refused():
    survey, census = made_up()
    for tables, keys, message in [
        ((survey, keyed(persons(census))), {}, "must count them too"),
        ((keyed(persons(survey)), census), {}, "no column of their sizes"),
        ((keyed(persons(survey)), keyed(persons(census), "village")), {}, "more than 20 rows"),
        ((keyed(persons(survey), "village"), census), {"size": "hhsize"}, "differs between rows"),
        ((keyed(persons(survey)), persons(census)), {"id": "hhid", "levels": "sex"}, "member's number"),
    ]:
        with pytest.raises(saepipe.InputError, match=message):
            saepipe.estimate(*tables, **KEYS, **keys)


def test_members_can_be_linked_by_their_own_ids_or_left_out_for_a_missing_value():
    survey, census = made_up()
    keys = KEYS | {"methods": ["direct", "eb"], "mse": "none", "indicators": "mean"}
    expected = saepipe.estimate(survey, census, size="hhsize", id="hhid", **keys).estimates
    survey = persons(survey).with_columns(assets=pl.when(pl.col("member") != 2).then("assets"))
    keys |= {"size": "hhsize", "id": ["hhid", "member"], "missing": "drop"}
    assert_same(saepipe.estimate(keyed(survey), persons(census), **keys).estimates, expected)
