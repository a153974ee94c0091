import numpy as np
import pytest

from benchmarks.lognormal_coverage import HARVEY, HARVEY_PRIORS, HARVEY_ZEROS, variance_coverage
from saepipe.lognormal import LogSummary, difference, fit, ratio
from saepipe.lognormal.priors import choose_prior
from saepipe.lognormal.samples import LinearFit
from saepipe.lognormal.single import posterior_at
from saepipe.lognormal.targets import Target

JEFFREYS = "independence-jeffreys"
# The two samples, and the printed equal-tailed limits of the ratio and the difference under the Jeffreys prior.
EXAMPLES = {
    "tables 5, 6": (LogSummary(10, 1, 6 / 9), LogSummary(30, 1, 8 / 29), (0.8834, 181.918), (-0.5419, 568.080)),
    "tables 8, 9": (
        LogSummary(119, 9.06694, 1.824),
        LogSummary(106, 8.69306, 2.692),
        (0.04339, 1.9347),
        (-4.47e10, 2.91e9),
    ),
    "tables 12, 13": (LogSummary(25, 1, 6 / 24, 5), LogSummary(30, 1, 8 / 29, 7), (0.3473, 2.5825), (-5.1664, 4.9310)),
}


def simulated(summary, rng, target="variance", extra_freedom=0, size=400_000):
    """The paper's own algorithm."""
    sigma2 = (summary.n - 1) * summary.log_variance / rng.chisquare(summary.n - 1 + extra_freedom, size)
    mu = rng.normal(summary.log_mean, np.sqrt(sigma2 / summary.n))
    share = rng.beta(summary.n + 0.5 + extra_freedom, summary.zeros + 0.5, size) if summary.zeros else 1
    mean = share * np.exp(mu + sigma2 / 2)
    return mean if target == "mean" else share * np.exp(2 * mu + 2 * sigma2) - mean**2


def assert_intervals_match(posterior, draws):
    assert [np.mean(draws < limit) for limit in posterior.interval()] == pytest.approx([0.025, 0.975], abs=8e-4)
    lower, upper = posterior.interval(kind="hpd")
    assert np.mean((draws > lower) & (draws < upper)) == pytest.approx(0.95, abs=1.2e-3)
    ordered, span = np.sort(draws), int(0.95 * len(draws))
    assert upper - lower == pytest.approx((ordered[span:] - ordered[:-span]).min(), rel=0.03)


def with_mu_held(summary):
    linear, target = (
        LinearFit(summary.n, 1, (summary.n - 1) * summary.log_variance, summary.log_mean, 1e-9, 1e-9),
        Target("variance"),
    )
    return posterior_at(linear, target, JEFFREYS, choose_prior(JEFFREYS, target, linear))


@pytest.mark.parametrize(
    ("prior", "limits"),
    list(zip(HARVEY_PRIORS, [(2.9632, 733.01), (2.6661, 329.32), (2.9667, 682.24), (2.9543, 1080.18)], strict=True)),
)
def test_table_2_as_corrected(prior, limits):
    assert fit(LogSummary(10, 1, 6 / 9), "variance", prior=prior).interval() == pytest.approx(limits, rel=2e-5)


@pytest.mark.parametrize("example", EXAMPLES)
def test_two_sample_examples_follow_the_papers_algorithm(example):
    rng = np.random.default_rng(1)
    samples = EXAMPLES[example][:2]
    posteriors = [fit(summary, "variance", prior=JEFFREYS, zeros=summary.zeros > 0) for summary in samples]
    first, second = (simulated(summary, rng) for summary in samples)
    assert_intervals_match(ratio(*posteriors), first / second)
    assert_intervals_match(difference(*posteriors), first - second)


def test_the_printed_limits_with_zeros_are_near_ours():
    *samples, ratio_limits, difference_limits = EXAMPLES["tables 12, 13"]
    posteriors = [fit(summary, "variance", prior=JEFFREYS, zeros=True) for summary in samples]
    assert ratio(*posteriors).interval() == pytest.approx(ratio_limits, rel=0.06)
    assert difference(*posteriors).interval() == pytest.approx(difference_limits, rel=0.11)


@pytest.mark.parametrize("example", ["tables 5, 6", "tables 8, 9"])
def test_the_printed_two_sample_limits_hold_mu_at_the_sample_mean(example):
    """They are simulated, from perhaps 10,000 draws, so we compare probabilities to three standard errors."""
    *samples, ratio_limits, difference_limits = EXAMPLES[example]
    held = [with_mu_held(summary) for summary in samples]
    assert ratio(*held).cdf(ratio_limits) == pytest.approx([0.025, 0.975], abs=0.0047)
    assert difference(*held).cdf(difference_limits) == pytest.approx([0.025, 0.975], abs=0.0047)


@pytest.mark.parametrize("target", ["mean", "variance"])
@pytest.mark.parametrize("summary", [LogSummary(9, 0, 0.5, 3), LogSummary(5000, 2, 1e-4, 900)])
def test_zeros_under_the_jeffreys_rule(target, summary):
    posterior = fit(summary, target, prior="jeffreys-rule", zeros=True)
    assert posterior.n == summary.n + summary.zeros
    assert_intervals_match(posterior, simulated(summary, np.random.default_rng(2), target, extra_freedom=1))


def test_a_contrast_with_a_nearly_known_quantity_is_a_shift():
    wide, known = fit(LogSummary(4, 1, 1), prior=JEFFREYS), fit(LogSummary(10**6, np.log(3), 1e-6), prior=JEFFREYS)
    limits = np.array(wide.interval())
    assert ratio(wide, known).interval() == pytest.approx(limits / 3, rel=1e-3)
    assert difference(known, wide).interval() == pytest.approx(3 - limits[::-1], rel=1e-3)


def test_moments_of_contrasts():
    first, second = fit(LogSummary(40, 1, 0.3)), fit(LogSummary(25, 0.5, 0.5))
    scores = np.linspace(-6, 6, 61)
    weights = np.exp(-np.add.outer(scores**2, scores**2) / 2)
    a, b = np.ix_(*(posterior._at_scores(scores) for posterior in (first, second)))
    for posterior, values in ((ratio(first, second), a / b), (difference(first, second), a - b)):
        mean = np.average(values, weights=weights)
        sd = np.average((values - mean) ** 2, weights=weights) ** 0.5
        assert (posterior.mean(), posterior.sd()) == pytest.approx((mean, sd), rel=1e-4)
    assert ratio(fit([1, 2, 4], prior=JEFFREYS), second).mean() is None


@pytest.mark.parametrize(("place", "sigma2", "n"), [(0, 0.25, 20), (1, 1, 10)])
def test_coverage_rows_of_table_4(place, sigma2, n):
    assert variance_coverage(HARVEY_PRIORS[place], n, sigma2, 200) == pytest.approx(HARVEY[sigma2, n][place], abs=1.5)


def test_a_coverage_row_of_table_11():
    assert variance_coverage(JEFFREYS, 20, 0.25, 100, 0.1) == pytest.approx(HARVEY_ZEROS[0.1, 20, 0.25][0], abs=3)
