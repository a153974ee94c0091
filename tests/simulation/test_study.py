import json
import warnings

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import saepipe
from saepipe.cli import main
from saepipe.errors import InputError
from saepipe.simulation import running
from saepipe.simulation.config import load_plan
from saepipe.simulation.metrics import Estimates
from saepipe.simulation.preparation import prepare_study
from saepipe.simulation.repetition import repeat
from saepipe.simulation.result import StudyResult
from saepipe.simulation.study import Randomness, random_for
from tests.production.cluster import running_cluster
from tests.simulation.studies import GENERATED, STUDY, population, rows_of, simulate, write_study
from tests.worlds import TEXTBOOK


def test_the_command_writes_the_studys_folder(tmp_path, capsys):
    assert main(["simulate", str(write_study(tmp_path)), "--out", str(tmp_path / "out")]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"population.csv", "study.toml", "out"}
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        *("manifest.json", "report.html", "simulation.csv", "summary.csv")
    }
    table = StudyResult.read(tmp_path / "out").table
    assert table.columns[:12] == [
        *("level", "area", "indicator", "category", "method", "poverty_line"),
        *("truth", "bias", "rmse", "coverage", "width", "mean_mse"),
    ]
    assert rows_of(table, method="eb")["area"].to_list() == [f"{code:03d}" for code in range(12)]
    assert "Relative bias" in capsys.readouterr().out


def test_the_truth_is_the_populations_own(tmp_path):
    table = simulate(tmp_path, "model.size=members", "estimate.levels=region").table
    people = pl.col("members")
    for level in ("area", "region"):
        expected = (
            population()
            .group_by(level)
            .agg(
                mean=(people * pl.col("income")).sum() / people.sum(),
                fgt0=(people * (pl.col("income") < 2.5)).sum() / people.sum(),
            )
        )
        for indicator in ("mean", "fgt0"):
            found = rows_of(table, level=level, indicator=indicator, method="eb")["truth"]
            assert found.to_list() == pytest.approx(expected.sort(level)[indicator].to_list())


@pytest.mark.parametrize("linked", [False, True])
def test_a_repetition_gives_what_a_run_on_its_sample_gives(tmp_path, linked):
    changes = [
        "simulation.design=two-stage",
        "simulation.psu=village",
        "simulation.strata=region",
        "model.size=members",
    ]
    study = prepare_study(load_plan(write_study(tmp_path), changes + ["model.id=id"] * linked))
    draw = study.variants[0].design.draw(study.incomes, random_for(1, Randomness.SAMPLE, 3))
    survey = population()[draw.rows].with_columns(weight=draw.weight)
    with warnings.catch_warnings(action="ignore"):
        run = saepipe.estimate(
            *(survey, population()),
            **{"formula": "income ~ x + C(kind)", "area": "area", "id": "id" if linked else None, "size": "members"},
            **TEXTBOOK,
            **{"methods": ["direct", "eb"], "indicators": ["mean", "fgt0"], "poverty_line": 2.5, "mse": "none"},
            **{"weight": "weight", "strata": "region", "psu": "village"},
        )
    (variant,), (outcome,) = study.variants, repeat(study, 3).outcomes
    for place, method in enumerate(("direct", "eb")):
        own = Estimates(*outcome.values[0, :, place])
        ours = variant.rows.with_columns(ours=own.estimate, our_mse=own.mse, rows=own.n_survey).drop_nans("ours")
        both = ours.join(run.estimates.filter(method=method), on=["level", "area", "indicator"])
        assert both.height == ours.height == run.estimates.filter(method=method).height
        assert both["ours"].to_numpy() == pytest.approx(both["estimate"].to_numpy())
        assert both["our_mse"].to_numpy() == pytest.approx(both["mse"].to_numpy(), nan_ok=True)
        assert both["rows"].to_list() == both["n_survey"].to_list()


def test_direct_errors_match_sampling_theory(tmp_path):
    table = rows_of(simulate(tmp_path, "estimate.methods=direct", "simulation.repetitions=150").table)
    spread = population().group_by("area").agg(pl.col("income").var()).sort("area")["income"]
    expected = (spread * (1 / table["n_survey"] - 1 / table["n_census"])).sqrt()
    assert ((table["rmse"] - expected).abs() < 4 * table["rmse_se"]).all()
    assert (table["bias"].abs() < 4 * table["bias_se"]).all()


def test_a_full_sample_has_no_error(tmp_path):
    table = simulate(tmp_path, "simulation.fraction=1", "model.id=id", "simulation.repetitions=2").table
    assert table["rmse"].max() < 1e-9


def test_results_do_not_depend_on_the_workers(tmp_path):
    changes = ("estimate.methods=['eb', 'hb']", "estimate.mse=bootstrap", "estimate.replicates=8", "estimate.draws=20")
    one, three = simulate(tmp_path, *changes), simulate(tmp_path, *changes, workers=3)
    assert_frame_equal(one.table, three.table, check_exact=True)
    assert not one.table.equals(simulate(tmp_path, *changes, "seed=2").table)


def test_worker_processes_give_what_threads_give(tmp_path, monkeypatch):
    plain, spawned = simulate(tmp_path), []
    monkeypatch.setattr(running, "_TRIAL_REPETITIONS", 1)
    monkeypatch.setattr(running, "_WORTH_SPAWNING", 1)
    monkeypatch.setattr(running, "can_spawn", lambda: spawned.append(True) or True)
    assert_frame_equal(simulate(tmp_path, workers=2).table, plain.table, check_exact=True)
    assert spawned


def test_a_cluster_gives_what_threads_give(tmp_path):
    plain = simulate(tmp_path, text=GENERATED)
    with running_cluster(tmp_path) as cluster:
        cluster.add_workers(1)
        remote = saepipe.simulate(tmp_path / "study.toml", scheduler=cluster.address)
    assert_frame_equal(remote.table, plain.table, check_exact=True)


def test_variants_share_their_samples(tmp_path):
    variants = '[variants.full]\n[variants.bare]\nmodel.formula = "income ~ 1"\nestimate.levels = ["kind"]\n'
    result = simulate(tmp_path, text=STUDY + variants)
    full, bare = (rows_of(result.table, variant=name) for name in ("full", "bare"))
    assert full.filter(method="direct")["rmse"].to_list() == pytest.approx(
        bare.filter(method="direct")["rmse"].to_list()
    )
    assert full.filter(method="eb")["rmse"].mean() < bare.filter(method="eb")["rmse"].mean()


def test_the_gain_in_a_change_is_the_same_with_and_without_direct_rows(tmp_path):
    """Some direct gaps are withheld here."""
    changes = "simulation.periods=2", "simulation.repetitions=2", "estimate.indicators=fgt1"
    both, alone = (
        simulate(tmp_path, *changes, f"estimate.methods={one}").changes for one in (["direct", "eb"], ["eb"])
    )
    assert both.filter(method="eb")["rmse_over_direct"].to_list() == pytest.approx(alone["rmse_over_direct"].to_list())


def test_the_gain_needs_no_direct_rows_in_the_output(tmp_path):
    both, alone = (simulate(tmp_path, f"estimate.methods={methods}") for methods in (["direct", "eb"], ["eb"]))
    rmse = {method: rows_of(both.table, method=method)["rmse"].mean() for method in ("direct", "eb")}
    assert set(alone.table["method"]) == {"eb"}
    assert rows_of(alone.summary, sample_size="all")["rmse_over_direct"].item() == pytest.approx(
        rmse["eb"] / rmse["direct"]
    )


def test_unsampled_areas_have_their_own_summary(tmp_path):
    result = simulate(
        tmp_path, "simulation.design=two-stage", "simulation.psu_fraction=0.5", "simulation.repetitions=12"
    )
    model = rows_of(result.summary, method="eb")
    assert model.filter(sample_size="0")["rmse"].item() > model.filter(sample_size="all")["rmse"].item()
    assert rows_of(result.summary, method="direct", sample_size="0").is_empty()
    assert rows_of(result.table, method="direct")["repetitions"].sum() == 12 * 6


def test_a_share_of_the_median_benchmarks_and_ranked_indicators(tmp_path):
    table = simulate(
        tmp_path,
        "estimate.poverty_line=[{median_share = 0.6}, 2.5]",
        "estimate.indicators=['fgt0', 'gini']",
        "estimate.benchmark=total",
        "estimate.draws=20",
    ).table
    assert set(table["poverty_line"]) == {"0.6 of median", "2.5", None}
    assert set(table["repetitions"]) == {6}
    total = rows_of(table, level="total", indicator="fgt0", poverty_line="0.6 of median")
    assert total.filter(method="eb-benchmarked")["rmse"].item() == pytest.approx(
        total.filter(method="direct")["rmse"].item()
    )


def test_failed_repetitions_are_counted_and_reported(tmp_path):
    frame = population().with_columns(kind=pl.when(pl.col("id") < 3).then(pl.lit("rare")).otherwise("kind"))
    with pytest.warns(UserWarning, match="repetitions-failed"):
        result = simulate(tmp_path, "simulation.repetitions=12", frame=frame)
    (variant,) = json.loads((result.folder / "manifest.json").read_text())["variants"]
    assert 0 < variant["failed"] == 12 - variant["completed"] == variant["failures"][0]["count"]
    assert "C(kind)[T.rare]" in variant["failures"][0]["message"]
    assert set(result.table["repetitions"]) == {variant["completed"]}


def test_a_variant_that_never_works_stops_the_study(tmp_path):
    with pytest.raises(InputError, match="collinear"):
        simulate(tmp_path, "model.formula=income ~ x + I(2 * x)", "simulation.repetitions=100000")
    assert not list(tmp_path.rglob("*.npz"))


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    whole, started, stop_at = simulate(tmp_path), [], [5]

    def interrupted(study, number):
        started.append(number)
        if len(started) in stop_at:
            raise KeyboardInterrupt
        return repeat(study, number)

    monkeypatch.setattr(running, "repeat", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simulate(tmp_path)
    assert simulate(tmp_path, "seed=2").manifest["resumed_repetitions"] == 0
    damaged = next(tmp_path.rglob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    before = len(started)
    resumed = simulate(tmp_path)
    assert resumed.manifest["resumed_repetitions"] == len(started) - before == 3
    assert_frame_equal(resumed.table, whole.table, check_exact=True)
    assert not list(tmp_path.rglob("*.npz"))


def test_small_areas_are_marked_and_kept_out_of_averages_of_their_own(tmp_path):
    frame = population().with_columns(area=pl.when(pl.col("id") < 2).then(pl.lit("tiny")).otherwise("area"))
    result = simulate(tmp_path, frame=frame)
    assert set(result.table.filter("withheld")["area"]) == {"tiny"}
    assert result.summary.filter(pl.col("sample_size").is_in(["2", "1-2"])).is_empty()


def test_the_flow_gives_the_same_tables(tmp_path, using_prefect):
    plain = simulate(tmp_path)
    assert main(["simulate", str(tmp_path / "study.toml"), "--prefect", "--out", str(tmp_path / "flow")]) == 0
    assert (tmp_path / "flow/simulation.csv").read_bytes() == (plain.folder / "simulation.csv").read_bytes()


def test_the_largest_fifth_is_the_average_of_its_areas(tmp_path):
    result = simulate(tmp_path, "simulation.design=informative")
    largest = rows_of(result.table, method="direct").sort("n_census")[-3:]
    row = rows_of(result.summary, method="direct", sample_size="all").row(0, named=True)
    for name in ("rmse", "coverage", "width"):
        assert row[f"largest_{name}"] == pytest.approx(largest[name].mean())
