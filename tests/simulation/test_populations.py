from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from saepipe.config.sections import Model
from saepipe.models.eb import fit_model
from saepipe.simulation.config import Superpopulation, load_plan
from saepipe.simulation.preparation import prepare_study
from saepipe.simulation.repetition import repeat
from saepipe.simulation.superpopulation import generate_census, unit_errors
from tests.simulation.studies import GENERATED, STUDY, rows_of, simulate, write_study

STUDIES = Path(__file__).parents[2] / "studies"


def study_of(folder, *changes, text=GENERATED):
    return prepare_study(load_plan(write_study(folder, text), changes))


@pytest.mark.parametrize(
    ("keys", "skewness", "kurtosis"),
    [
        ({}, 0, 0),
        ({"errors": "student", "degrees_of_freedom": 10}, 0, 1),
        ({"errors": "skewed"}, -1, 1.5),
        ({"errors": "skewed", "skewness": 0.5}, 0.5, 0.375),
    ],
)
def test_errors_are_standardised_and_have_their_shape(keys, skewness, kurtosis):
    errors = unit_errors(Superpopulation(**keys), 500_000, np.random.default_rng(0))
    assert (errors.mean(), errors.var(), stats.skew(errors)) == pytest.approx((0, 1, skewness), abs=0.02)
    assert stats.kurtosis(errors) == pytest.approx(kurtosis, abs=0.1)


def test_generated_covariates_have_their_moments():
    covariates = {
        "a": {"mean": 3, "sd": 2},
        "b": {"distribution": "uniform", "mean": 3, "sd": 2},
        "c": {"distribution": "bernoulli", "mean": 0.2},
        "d": {"sd": 0, "area_sd": 2},
    }
    choices = Superpopulation(area_sizes=[20] * 3000, covariates=covariates)
    frame = generate_census(choices, Model(formula="y ~ a", area="area"), np.random.default_rng(0))
    assert frame.select(*"abcd").mean().row(0) == pytest.approx((3, 3, 0.2, 0), abs=0.1)
    assert frame.select(*"abcd").std().row(0) == pytest.approx((2, 2, 0.4, 2), rel=0.04)
    assert frame["d"].n_unique() == 3000


def test_a_new_population_follows_the_given_parameters(tmp_path):
    changes = f"simulation.population.area_sizes={[20] * 1500}", "simulation.population.redraw_covariates=true"
    study = study_of(tmp_path, *changes, "simulation.population.shift=2", "model.shift=2")
    (census,), (incomes,) = study.population(4)
    fit = fit_model(
        incomes, census.block.x[census.sorted_row], census.groups(census.population.areas), study.config.model
    )
    assert (*fit.coefficients, fit.sigma2, fit.tau2) == pytest.approx((1, 0.4, 0.25, 0.09), rel=0.08)
    assert np.array_equal(np.concatenate([shard.load().x for shard in census.population.shards]), census.block.x)


@pytest.mark.parametrize("redraw", ["true", "false"])
def test_covariates_are_redrawn_only_on_request(tmp_path, redraw):
    study = study_of(tmp_path, f"simulation.population.redraw_covariates={redraw}")
    ((first,), incomes), ((second,), others) = study.population(1), study.population(2)
    assert np.array_equal(first.block.x, second.block.x) == (redraw == "false")
    assert not np.array_equal(incomes, others)


def test_parameters_left_out_are_fitted_to_the_census(tmp_path):
    manifest = simulate(tmp_path, "simulation.kind=model", "simulation.population.tau2=0.5", text=STUDY).manifest
    parameters = manifest["population"]
    assert (parameters["coefficients"]["x"], parameters["sigma2"]) == pytest.approx((0.5, 0.16), abs=0.03)
    assert parameters["tau2"] == 0.5


def test_the_true_model_is_nearly_unbiased_and_beats_direct_estimates(tmp_path):
    summary = simulate(tmp_path, "simulation.repetitions=100", text=GENERATED).summary
    model = rows_of(summary, method="eb")
    assert model["sample_size"].to_list() == ["all", "3", "6", "12"]
    assert model["truth"][0] == pytest.approx(np.exp(1.4 + (0.04 + 0.25 + 0.09) / 2), rel=0.04)
    assert abs(model["relative_bias"][0]) < 0.03
    assert model["rmse_over_direct"][0] < 0.9


def test_sampling_by_income_biases_the_unweighted_model_only(tmp_path):
    changes = "simulation.design=pps", "simulation.proportional_to=y", "simulation.fraction=0.2"
    summary = simulate(tmp_path, *changes, "simulation.repetitions=25", text=GENERATED).summary
    bias = dict(rows_of(summary, level="total").select("method", "relative_bias").iter_rows())
    assert abs(bias["direct"]) < 0.04 < 0.12 < bias["eb"]


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.toml")), ids=lambda path: path.stem)
def test_a_shipped_study_repeats(path):
    study = prepare_study(load_plan(path, ["estimate.replicates=4", "estimate.draws=20"]))
    assert [outcome.failure for outcome in repeat(study, 0).outcomes] == [None] * len(study.variants)
