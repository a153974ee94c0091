import itertools
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from saepipe.errors import InputError
from saepipe.lognormal import GigPrior, fit_mixed
from saepipe.lognormal.mixed import PredictorTails, largest_leverage
from tests.lognormal.test_gibbs import LAYOUTS, dense_equations, simulated

SAMPLES = Path(__file__).parents[3] / "shared" / "reference" / "samples"
needs_samples = pytest.mark.skipif(
    not SAMPLES.is_dir(), reason="the thesis's data are GPL, and not beside the checkout"
)

# Table 6.6, by the number of workers: gamma, then the mean and sd of mu, sigma2, tau2, theta_m and each theta_c.
LAMINATORS = {
    13: (
        1.92,
        [
            4.81,
            0.60,
            0.22,
            188.24,
            91.56,
            157.40,
            194.73,
            198.00,
            150.18,
            207.73,
            182.30,
            179.24,
            215.14,
            190.71,
            252.40,
            140.87,
            174.28,
        ],
        [
            0.18,
            0.16,
            0.17,
            43.00,
            42.63,
            53.27,
            66.23,
            67.46,
            51.76,
            71.92,
            61.45,
            60.61,
            75.96,
            65.02,
            94.48,
            48.93,
            58.48,
        ],
    ),
    6: (
        2.12,
        [4.62, 0.35, 0.46, 162.34, 49.31, 123.34, 174.44, 179.70, 115.61, 192.82],
        [0.31, 0.16, 0.32, 74.94, 23.61, 40.61, 56.44, 57.89, 38.44, 62.61],
    ),
}


def figures(parameters, estimates):
    means = [values.mean() for values in parameters] + [estimate.estimate for estimate in estimates]
    return means, [values.std() for values in parameters] + [estimate.sd for estimate in estimates]


@needs_samples
@pytest.mark.parametrize("workers", LAMINATORS)
def test_table_6_6(workers):
    gamma, printed_means, printed_sds = LAMINATORS[workers]
    data = pl.read_csv(SAMPLES / "laminators.csv").filter(pl.col("Worker") <= workers)
    model = fit_mixed(data["log_Y"].exp(), np.ones((len(data), 1)), {"worker": data["Worker"]}, draws=20_000)
    estimates = [model.expectation([1]), *(model.expectation([1], {"worker": j + 1}) for j in range(workers))]
    means, sds = figures([model.draws.coefficients, model.draws.sigma2, model.draws.tau2], estimates)
    assert model.prior.gamma == pytest.approx(gamma, abs=0.005)
    assert means == pytest.approx(printed_means, rel=0.015, abs=0.01)
    assert sds == pytest.approx(printed_sds, rel=0.08)


@needs_samples
def test_table_6_7():
    """Its rows called variances are standard deviations, and its two marginal rows are changed round."""
    data = pl.read_csv(SAMPLES / "reading_time.csv")
    x, groups = np.column_stack([np.ones(len(data)), data["so"]]), {"item": data["item"], "subject": data["subj"]}
    model = fit_mixed(data["log_rt"].exp(), x, groups, prior=GigPrior(1, 0.01, 2.434), draws=8000)
    cases = [([1, 1], {}), ([1, -1], {}), ([1, 1], {"subject": 12, "item": 8}), ([1, 1], {"item": 8})]
    parameters = [*model.draws.coefficients.T, *np.sqrt(model.draws.tau2.T), np.sqrt(model.draws.sigma2)]
    means, sds = figures(parameters, [model.expectation(*case) for case in cases])
    assert means == pytest.approx([6.06, -0.04, 0.22, 0.26, 0.52, 504.19, 541.60, 1394.93, 760.35], rel=0.01, abs=0.015)
    assert sds == pytest.approx([0.07, 0.02, 0.06, 0.04, 0.02, 40.53, 43.27, 222.60, 79.48], rel=0.07, abs=0.01)


def test_expectations_and_predictions_match_quadrature():
    groups = LAYOUTS["one"]
    x, w = simulated(groups, [0.5])
    prior, at = GigPrior(1, 0.01, 4), np.array([1, 55.0])
    model = fit_mixed(np.exp(w), x, {"g": np.array(list("edcba"))[groups[0]]}, prior=prior, draws=8000)
    grid = np.exp(np.array(list(itertools.product(np.linspace(-3, 2, 30), np.linspace(-11, 3, 40)))))
    log_weight, mean, covariance = dense_equations(x, w, groups, grid[:, 0], grid[:, 1:])
    weight = np.exp(log_weight + (np.log(grid) - (1e-4 / grid + 16 * grid) / 2).sum(axis=1))
    for given, z, variance in (({}, np.zeros(5), grid.sum(axis=1)), ({"g": "d"}, np.eye(5)[1], grid[:, 0])):
        row = np.concatenate([at, z])
        location, spread = mean @ row, covariance @ row @ row
        first = np.average(np.exp(location + (spread + variance) / 2), weights=weight)
        for method, growth in ((model.expectation, 1), (model.prediction, 2)):
            second = np.average(np.exp(2 * location + 2 * spread + growth * variance), weights=weight)
            estimate = method(at, given)
            assert estimate.estimate == pytest.approx(first, rel=0.015)
            assert estimate.sd == pytest.approx(np.sqrt(second - first**2), rel=0.06)


@pytest.mark.parametrize(("layout", "places"), [("one", [2]), ("crossed", [None, None]), ("nested", [1, None])])
def test_the_tail_condition_matches_a_search_over_all_directions(layout, places):
    groups = LAYOUTS[layout]
    x, w = simulated(groups, [0.5] * len(groups))
    point, allowance = np.array([1, 70.0]), np.array([1.0, 2.0, 0.7])[: len(groups) + 1]
    z = [np.arange(group.max() + 1) == place for group, place in zip(groups, places, strict=True)]
    ratios = np.array(list(itertools.product(np.geomspace(1e-4, 1e4, 45), repeat=len(groups))))
    row = np.concatenate([point, *z])
    variance = dense_equations(x, w, groups, np.ones(len(ratios)), ratios)[2] @ row @ row
    needed = (variance / (allowance[0] + ratios @ allowance[1:])).max()
    tails = PredictorTails(x, groups)
    assert tails.within(point, places, 1.02 * needed * allowance)
    assert not tails.within(point, places, 0.98 * needed * allowance)


def test_theorem_5_1_is_exact_only_for_the_marginal_mean_of_a_balanced_design():
    group, x, point = np.arange(18) % 6, np.ones((18, 1)), np.ones(1)
    tails, limits = PredictorTails(x, [group]), np.array([1 / 18, 1 / 6])
    assert largest_leverage(x, [group], x) == pytest.approx(1 / 6)
    assert tails.within(point, [None], limits * 1.001)
    assert not any(tails.within(point, [None], limits * factors) for factors in ([0.99, 9], [9, 0.99]))
    assert not tails.within(point, [0], limits * 1.1)


def test_moments_that_do_not_exist_are_not_given():
    groups = LAYOUTS["crossed"]
    x, w = simulated(groups, [0.3, 0.3])
    model = fit_mixed(np.exp(w), x, {"a": groups[0], "b": groups[1]}, prior=GigPrior(1, 0.01, 2), draws=800)
    assert model.expectation([1, 50]).notes == ()
    assert model.prediction([1, 50]).notes == ("the posterior sd does not exist",)
    far = model.expectation([1, 900])
    assert far.sd is None
    assert far.lower < far.estimate < far.upper
    assert "posterior median" in far.notes[0]
    for given, message in (({"c": 1}, "unknown factor"), ({"a": 77}, "no level")):
        with pytest.raises(InputError, match=message):
            model.expectation([1, 50], given)


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ({}, {}, "at least one factor"),
        ({"g": [1, 2]}, {}, "each of the 4"),
        ({"g": [1, 1, 2, np.nan]}, {}, "missing labels"),
        ({"g": [1, 1, 1, 1]}, {}, "one level"),
        ({"g": [1, 1, 2, 2]}, {"prior": GigPrior(0, 0, 0)}, "proper prior"),
    ],
)
def test_refusals(groups, options, message):
    with pytest.raises(InputError, match=message):
        fit_mixed([1, 2, 3, 5], np.ones((4, 1)), groups, **options)
