import numpy as np
import pytest

from saepipe.simulation.metrics import Estimates, Figures, score


def figures_of(estimate, direct, truth, half_width=1.0):
    """Each repetition is a group of its own."""
    mse = np.full(estimate.shape[1], 2.0)
    rows = zip(truth, direct, estimate, strict=True)
    return Figures.of(np.stack([score(Estimates(*one, mse, one[2] - half_width, one[2] + half_width)) for one in rows]))


def test_figures_follow_their_definitions():
    random = np.random.default_rng(0)
    truth = random.uniform(5, 9, (40, 6))
    error, direct_error = random.normal(0.3, [0.5, 1, 1, 1, 2, 3], (40, 6)), random.normal(0, 4, (40, 6))
    figures = figures_of(truth + error, truth + direct_error, truth)
    rmse = np.sqrt((error**2).mean(axis=0))
    assert figures.get("bias") == pytest.approx(error.mean(axis=0))
    assert figures.get("bias_se") == pytest.approx(error.std(axis=0, ddof=1) / np.sqrt(40))
    assert figures.get("rmse") == pytest.approx(rmse)
    assert figures.get("coverage") == pytest.approx((np.abs(error) <= 1).mean(axis=0))
    assert figures.get("width") == pytest.approx(2)

    overall = figures.averaged(np.ones(6, bool))
    assert overall.get("relative_bias") == pytest.approx(error.mean() / truth.mean())
    assert overall.get("rmse_over_direct") == pytest.approx(
        rmse.mean() / np.sqrt((direct_error**2).mean(axis=0)).mean()
    )
    assert overall.get("mse_ratio") == pytest.approx(2 / (error**2).mean())


def test_monte_carlo_errors_allow_for_correlated_areas():
    random, truth = np.random.default_rng(1), np.ones((50, 8))
    studies = []
    for _ in range(600):
        error = random.normal(size=(50, 1)) + 0.3 * random.normal(size=(50, 8))
        studies.append(figures_of(truth + error, truth + 2 * random.normal(size=(50, 8)), truth).averaged(truth[0] > 0))
    for name in ("bias", "rmse", "rmse_over_direct", "coverage"):
        claimed = np.mean([study.get(f"{name}_se") for study in studies])
        assert claimed == pytest.approx(np.std([study.get(name) for study in studies]), rel=0.09)


def test_the_gain_counts_only_repetitions_with_a_direct_estimate():
    truth = np.zeros((3, 1))
    figures = figures_of(np.array([[1.0], [1.0], [100.0]]), np.array([[2.0], [-2.0], [np.nan]]), truth)
    assert figures.averaged(np.array([True])).get("rmse_over_direct") == pytest.approx(0.5)
    assert figures.get("repetitions") == 3


def test_one_repetition_has_no_monte_carlo_error():
    figures = figures_of(np.ones((1, 2)), np.ones((1, 2)), np.zeros((1, 2)))
    assert np.isnan(figures.get("bias_se")).all()
