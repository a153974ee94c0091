"""Planning a sample: designs as a sampler gives them, and populations that are fitted to a survey."""

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe import GateError, InputError
from saepipe.simulation.config import load_plan
from saepipe.simulation.designs import allocate
from saepipe.simulation.metrics import Estimates, Figures, score
from saepipe.simulation.preparation import prepare_study
from saepipe.survey.clustering import DesignEffect
from tests.simulation.studies import STUDY, population, rows_of, simulate, write_study

SIZED = STUDY.replace("fraction = 0.2", "size = 150")
FITTED = """
[survey]
path = "survey.csv"
psu = "village"

[census]
path = "census.csv"

[model]
formula = "income ~ x"
area = "area"

[estimate]
methods = ["direct", "composite"]
draws = 40

[simulation]
kind = "fitted"
repetitions = 2
size = 300
"""


def country(areas=30, villages=10, rows=20):
    """Log incomes have variances of 0.09 between areas, 0.05 between villages and 0.2 within those."""
    rng, village = np.random.default_rng(3), np.repeat(np.arange(areas * villages), rows)
    area, x = village // villages, rng.integers(4, size=len(village))
    effects = rng.normal(0, 0.3, areas)[area] + rng.normal(0, 0.05**0.5, areas * villages)[village]
    income = np.exp(0.3 * x + effects + rng.normal(0, 0.2**0.5, len(x)))
    status = np.array(["low", "middle", "high"])[np.searchsorted([1, 2.5], income)]
    columns = {"area": area, "region": area % 3, "village": village, "x": x, "income": income, "status": status}
    return pl.DataFrame(columns | {"poor": (income < 1.2) * 1, "unwired": (x == 0) * 1, "home": np.arange(len(x)) // 2})


def fitted(folder, text=FITTED, census=None, survey=None):
    whole = country()
    sampled = whole.filter(pl.col("village") % 10 < 4, pl.col("home") % 10 < 3)
    (sampled if survey is None else survey(sampled)).write_csv(folder / "survey.csv")
    frame = whole.drop("income", "status", "poor")
    (frame if census is None else census(frame)).write_csv(folder / "census.csv")
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def first_draw(folder, *changes, frame=None):
    study = prepare_study(load_plan(write_study(folder, SIZED, frame), changes))
    return [variant.design.draw(study.incomes, np.random.default_rng(1)) for variant in study.variants]


def test_an_allocation_adds_up_and_keeps_its_limits():
    sizes = np.array([1, 4, 100, 400, 1600])
    assert allocate(143, np.sqrt(sizes), sizes).tolist() == [1, 4, 20, 39, 79]
    assert allocate(95, np.ones(5), sizes).tolist() == [1, 4, 30, 30, 30]
    assert allocate(110, sizes * 1.0, sizes).tolist() == [1, 2, 5, 20, 82]
    assert allocate(9, sizes * 1.0, sizes).tolist() == [1, 2, 2, 2, 2]
    assert allocate(sizes.sum(), np.ones(5), sizes).tolist() == sizes.tolist()


@pytest.mark.parametrize(
    ("allocation", "takes"), [("proportional", [30, 120]), ("square-root", [50, 100]), ("equal", [75, 75])]
)
def test_the_size_is_allocated_over_the_strata(tmp_path, allocation, takes):
    frame = population(1000).with_columns(zone=(pl.col("id") >= 200).cast(int))
    (draw,) = first_draw(tmp_path, "simulation.strata=zone", f"simulation.allocation={allocation}", frame=frame)
    assert np.bincount(draw.stratum).tolist() == takes
    assert np.bincount(draw.stratum, draw.weight) == pytest.approx([200, 800])


def test_a_take_gives_clusters_of_that_size_and_equal_weights(tmp_path):
    (draw,) = first_draw(tmp_path, "simulation.design=two-stage", "simulation.psu=village", "simulation.take=6")
    assert np.unique(draw.cluster, return_counts=True)[1].tolist() == [6] * 25
    assert draw.weight == pytest.approx(720 / 150)


def test_variants_change_the_design_and_otherwise_share_their_samples(tmp_path):
    changes = ["variants.a.model.shift=1", "variants.b.model.shift=2", "variants.c.simulation.fraction=0.5"]
    a, b, c = first_draw(tmp_path, *changes)
    assert np.array_equal(a.rows, b.rows)
    assert (len(a.rows), round(len(c.rows), -1)) == (150, 360)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["simulation.fraction=0.1"], "fraction or simulation.size, and not both"),
        (["simulation.size=20"], "each stratum needs two: 24 in all"),
        (["simulation.size=800"], "the population has only 720"),
        (["simulation.take=5"], 'needs design = "two-stage"'),
        (["simulation.design=two-stage", "simulation.take=5"], "30 clusters, but the population has only 12"),
        (["simulation.design=srs", "simulation.allocation=equal"], "shares the sample among strata"),
        (["variants.a.simulation.kind=model"], "cannot change simulation.kind"),
        (["simulation.kind=fitted"], r"from \[survey\] and \[census\]"),
    ],
)
def test_an_impossible_design_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        first_draw(tmp_path, *changes)


def test_an_area_without_an_estimate_is_not_publishable(tmp_path):
    lenient = ["publish.caution_cv=9", "publish.suppress_cv=9", "estimate.mse=bootstrap", "estimate.replicates=9"]
    design = ["simulation.design=two-stage", "simulation.psu_fraction=0.5", "simulation.repetitions=1"]
    summary = rows_of(simulate(tmp_path, *lenient, *design, "publish.min_clusters=0").summary, sample_size="0")
    assert summary.filter(method="eb")["publishable"].item() == 1
    summary = simulate(tmp_path, *lenient, *design, "simulation.psu=village", "simulation.psu_fraction=0.2").summary
    direct, model = (rows_of(summary, sample_size="all", method=name).row(0, named=True) for name in ("direct", "eb"))
    assert direct["areas"] < 12 and direct["publishable"] * 12 == pytest.approx(round(direct["publishable"] * 12))
    assert direct["reliable"] <= direct["publishable"] < model["publishable"] == 1


def test_fitted_populations_vary_as_the_real_one_does(tmp_path):
    changes = ["simulation.design=two-stage", "simulation.psu=village", "simulation.take=5"]
    study, whole = prepare_study(load_plan(fitted(tmp_path), changes)), country()

    def spreads(income):
        rows = whole.with_columns(e=np.log(income) - 0.3 * whole["x"].to_numpy())
        area, village = pl.col("e").mean().over("area"), pl.col("e").mean().over("village")
        return rows.select(a=area.var(), b=(village - area).var(), c=(pl.col("e") - village).var()).row(0)

    drawn = [study.population(number)[1][0] for number in range(8)]
    assert np.mean([spreads(one) for one in drawn], axis=0) == pytest.approx(
        spreads(whole["income"].to_numpy()), rel=0.25
    )
    assert np.mean(drawn) == pytest.approx(whole["income"].mean(), rel=0.06)
    assert np.bincount(whole["area"], drawn[0])[0] != np.bincount(whole["area"], drawn[1])[0]


def clustered(folder, level, spread, areas):
    """Real and fitted log incomes (areas, 16 villages, 4 rows), from a quarter of the villages, taken whole."""
    rng, village = np.random.default_rng(5), np.arange(areas * 64) // 4
    effect = rng.normal(size=(areas, 16, 1))
    real = level * effect + 0.5 * np.exp(spread * effect) * rng.normal(size=(areas, 16, 4))
    whole = pl.DataFrame({"area": village // 16, "village": village, "x": rng.normal(size=real.size)})
    whole.write_csv(folder / "census.csv")
    whole.with_columns(income=np.exp(real.ravel())).filter(village % 4 == 0).write_csv(folder / "survey.csv")
    (folder / "study.toml").write_text("publish.gates = []" + FITTED)
    changes = ["simulation.design=two-stage", "simulation.psu=village", "simulation.take=4"]
    study = prepare_study(load_plan(folder / "study.toml", changes))
    return real, np.log([study.population(number)[1][0].reshape(real.shape) for number in range(3)])


def test_a_study_knows_what_share_of_the_clusters_was_sampled(tmp_path, monkeypatch):
    """A run's guess is the root of the households' share, which is one half here."""
    effects, corrected = [], DesignEffect.in_areas_of
    monkeypatch.setattr(DesignEffect, "in_areas_of", lambda *given: effects.append(corrected(*given)) or effects[-1])
    clustered(tmp_path, 0.5, 0, 30)
    assert effects[-1].unsampled == pytest.approx(1 - 4 / 16)


def test_the_rich_live_closer_together_than_the_poor_where_the_survey_shows_it(tmp_path):
    def excess(values):
        ends = values > np.quantile(values, 0.85), values < np.quantile(values, 0.15)
        rich, poor = (4 * end.mean(axis=-1).var() / end.var() - 1 for end in ends)  # three times the correlation
        return (rich - poor) / 3

    real, drawn = clustered(tmp_path, 0.2, 0.15, 1000)
    assert 0.02 < excess(drawn) < excess(real)  # a normal copula gives none; this one gives about 0.6 of it


def test_a_share_has_the_range_of_the_repetitions():
    ones, reliable = np.ones(20), np.arange(20) < np.arange(21)[:, None]
    sums = [score(Estimates(*[ones] * 6, grade=1.0 - own)) for own in reliable]
    figures = Figures.of(np.array(sums)).averaged(ones > 0)
    found = [figures.get(name) for name in ("reliable_lower", "reliable", "reliable_upper", "publishable_lower")]
    assert found == pytest.approx([0.05, 0.5, 0.95, 1])


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        (["model.formula=poor ~ x", "model.outcome=binary"], "share"),
        (
            ["model.formula=status ~ x", "model.outcome=categories", "ratios.r={of=['low'],among=['low','high']}"],
            "ratio",
        ),
        (["model.formula=~ x", "deprivations={weights={poor=1,unwired=1},cutoff=1}"], "mpi_h"),
    ],
)
def test_other_outcomes_are_planned(tmp_path, changes, name):
    table, whole = saepipe.simulate(fitted(tmp_path), changes=changes, workers=1).table, country()
    poor, status = pl.col("poor"), pl.col("status")
    value = {"share": poor, "ratio": (status == "low").filter(status != "middle"), "mpi_h": poor * pl.col("unwired")}
    real = whole.group_by("area").agg(real=value[name].mean()).sort("area")["real"]
    truth = rows_of(table, indicator=name, method="composite")["truth"]
    assert truth.mean() == pytest.approx(real.mean(), abs=0.05)
    assert np.corrcoef(truth, real)[0, 1] > 0.5
    assert truth.std() == pytest.approx(real.std(), rel=0.35)


def counted(census):
    return census.group_by("area", "village", "x", maintain_order=True).len("n")


def villages(census):
    return census.group_by("area", "village", maintain_order=True).agg(pl.col("x").mean(), n=pl.len())


@pytest.mark.parametrize(
    ("census", "section", "changes"),
    [
        (counted, "census", ["census.count=n"]),
        (villages, "subareas", ["subareas.population=n", "model.subarea=village"]),
    ],
)
def test_every_kind_of_census_is_planned(tmp_path, census, section, changes):
    config = fitted(tmp_path, FITTED.replace("[census]", f"[{section}]"), census)
    design = ["simulation.design=two-stage", "simulation.psu=village", "simulation.take=5"]
    result = saepipe.simulate(config, changes=[*changes, *design], workers=1)
    total = rows_of(result.table, level="total", method="composite").row(0, named=True)
    assert (total["n_survey"], total["n_census"], total["repetitions"]) == (300, 6000, 2)
    assert total["truth"] == pytest.approx(country()["income"].mean(), rel=0.1)


def test_a_census_of_persons_is_sampled_by_households(tmp_path):
    shared = pl.col("income").mean().over("home")
    config = fitted(tmp_path, survey=lambda rows: rows.with_columns(shared))
    result = saepipe.simulate(config, changes=["survey.household=home", "census.household=home"], workers=1)
    assert rows_of(result.table, level="total", method="composite").select("n_survey", "n_census").row(0) == (300, 3000)


def test_a_larger_sample_has_more_reliable_areas(tmp_path):
    changes = ["variants.small.simulation.size=90", "variants.large.simulation.size=900"]
    result = saepipe.simulate(fitted(tmp_path), changes=changes, workers=1)
    small, large = rows_of(result.summary, sample_size="all", method="composite")["reliable"]
    assert small < 0.5 and large > 0.9
    assert [one["survey_rows"] for one in result.manifest["variants"]] == [90, 900]
    assert 'data-chart="reliable"' in (result.folder / "report.html").read_text("utf-8")


def test_a_survey_that_would_stop_a_run_stops_the_study(tmp_path):
    coded = pl.when(pl.int_range(pl.len()) % 25 == 0).then(999_999).otherwise("income").alias("income")
    with pytest.raises(GateError):
        saepipe.simulate(fitted(tmp_path, survey=lambda rows: rows.with_columns(coded)))


def test_rows_that_count_nobody_do_not_shift_a_designs_columns(tmp_path):
    def counted(frame):
        table = frame.group_by("area", "x", maintain_order=True).len("n")
        return pl.concat([table.head(3).with_columns(pl.col("n") * 0), table])

    study = prepare_study(
        load_plan(fitted(tmp_path, FITTED.replace('census.csv"', 'census.csv"\ncount = "n"'), counted))
    )
    assert np.bincount(study.censuses[0].file_rows).tolist() == pl.read_csv(tmp_path / "census.csv")["n"].to_list()
