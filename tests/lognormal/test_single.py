import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

import saepipe.lognormal
from saepipe.errors import InputError
from saepipe.lognormal import GigPrior, LogSummary, fit, fit_regression, longford_quantile, naive_quantile
from saepipe.lognormal.names import PRIORS
from saepipe.methods.own_sample import empirical_likelihood_mean, lognormal_mean
from saepipe.models.gig import sample_gig

SAMPLE = [19.7, 39.2, 7.8, 12.8, 10.2, 7.2, 16.1, 5.7]
TARGETS = [("mean", None), ("variance", None), ("quantile", 0.99)]


def log_target(target, p, mu, sigma2):
    if target == "variance":
        return 2 * (mu + sigma2) + np.log(-np.expm1(-sigma2))
    return mu + (sigma2 / 2 if target == "mean" else special.ndtri(p) * np.sqrt(sigma2))


@pytest.mark.parametrize("n", [3, 40, 1_000_000])
@pytest.mark.parametrize("variance", [1e-4, 9])
@pytest.mark.parametrize("prior", ["gig-weak", "jeffreys-rule"])
def test_intervals_are_right_at_the_extremes(n, variance, prior):
    rng = np.random.default_rng(n)
    for target, p in TARGETS:
        posterior = fit(LogSummary(n, 1, variance), target, p=p, prior=prior)
        gig = posterior.prior or GigPrior(-0.5, 0, 0)
        sigma2 = sample_gig(
            rng, np.full(60_000, gig.order - (n - 1) / 2), (n - 1) * variance + gig.delta**2, gig.gamma**2
        )
        draws = log_target(target, p, rng.normal(1, np.sqrt(sigma2 / n)), sigma2)
        lower, upper = posterior.interval(0.9)
        assert [np.mean(draws < np.log(lower)), np.mean(draws > np.log(upper))] == pytest.approx([0.05] * 2, abs=0.0035)
        shortest = posterior.interval(0.9, "hpd")
        assert np.diff(posterior.cdf(shortest)) == pytest.approx(0.9, abs=1e-7)
        assert np.diff(shortest) <= (upper - lower) * (1 + 1e-6)


@pytest.mark.parametrize("variance", [1e-4, 9])
def test_the_sd_keeps_its_digits_in_a_huge_sample(variance):
    posterior = fit(LogSummary(10**6, 0, variance))
    assert posterior.sd() / posterior.mean() == pytest.approx(np.sqrt((variance + variance**2 / 2) / 1e6), rel=1e-4)


@pytest.mark.parametrize(
    ("target", "p", "summary", "prior"),
    [
        ("mean", None, LogSummary(3, 0, 9), None),
        ("variance", None, LogSummary(12, 0, 0.4), GigPrior(1, 0.5, 4)),
        ("quantile", 0.99, LogSummary(20, 0, 9), None),  # a second peak, far out, holds the second moment
    ],
)
def test_moments_match_plain_quadrature(target, p, summary, prior):
    posterior = fit(summary, target, p=p, prior=prior)
    gig, n = posterior.prior, summary.n
    v = np.geomspace(1e-4, 1e5, 50_000)
    kernel = (gig.order - (n - 1) / 2) * np.log(v) - (
        ((n - 1) * summary.log_variance + gig.delta**2) / v + gig.gamma**2 * v
    ) / 2
    spread = (4 if target == "variance" else 1) * v / n
    moment = {
        r: np.exp(
            special.logsumexp(kernel + r * log_target(target, p, 0, v) + r * r * spread / 2) - special.logsumexp(kernel)
        )
        for r in (-2, -1, 1, 2)
    }
    assert (posterior.mean(), posterior.sd()) == pytest.approx(
        (moment[1], (moment[2] - moment[1] ** 2) ** 0.5), rel=1e-8
    )
    assert posterior.relative_estimate() == pytest.approx(moment[-1] / moment[-2], rel=1e-8)


@pytest.mark.parametrize("prior", PRIORS[3:])
@pytest.mark.parametrize(("target", "p"), TARGETS)
def test_a_mean_that_does_not_exist_gives_way_to_the_median(prior, target, p):
    posterior = fit(LogSummary(500, 0, 0.1), target, p=p, prior=prior)
    summary = posterior.summary()
    assert (posterior.mean(), summary.sd, summary.estimate) == (None, None, posterior.median())
    assert "does not exist" in summary.notes[0]


def test_each_moment_ends_at_its_own_gamma():
    def exist(gamma2):
        posterior = fit(SAMPLE, prior=GigPrior(0, 0.01, gamma2**0.5))
        return posterior.mean() is not None, posterior.sd() is not None

    assert [exist(gamma2) for gamma2 in (1.12, 1.13, 2.49, 2.51)] == [(0, 0), (1, 0), (1, 0), (1, 1)]


def test_a_limit_past_floating_point_is_reported():
    summary = fit(LogSummary(3, 0, 9), "variance", prior="uniform").summary()
    assert summary.upper == np.inf
    assert "beyond 1e308" in summary.notes[-1]


def test_an_sd_that_the_far_tail_decides_is_reported():
    summary = fit(LogSummary(20, 0, 9), "quantile", p=0.99999).summary()
    assert summary.sd > summary.upper
    assert "far tail" in summary.notes[-1]


def test_a_prior_that_outweighs_the_sample_is_reported():
    assert fit(SAMPLE).notes == ()
    assert "well below" in fit(LogSummary(10, 0, 9)).notes[0]


@pytest.mark.parametrize("prior", PRIORS)
def test_results_follow_the_unit(prior):
    plain, scaled = (fit(np.multiply(SAMPLE, unit), "quantile", p=0.1, prior=prior).summary() for unit in (1, 1e9))
    assert (scaled.estimate, scaled.upper) == pytest.approx((plain.estimate * 1e9, plain.upper * 1e9), rel=1e-6)


@pytest.mark.parametrize(("n", "variance"), [(3, 1e-4), (3, 9), (10**6, 1e-4), (10**6, 9)])
@pytest.mark.parametrize("p", [0.05, 0.95])
def test_tuned_estimators_work_at_the_extremes(n, variance, p):
    summary = LogSummary(n, 0, variance)
    naive = naive_quantile(summary, p)
    for estimate in (longford_quantile(summary, p), fit(summary, "quantile", p=p, prior="gig-optimal").summary()):
        assert 0 < estimate.estimate < naive.upper
        assert 0 < estimate.sd < np.inf
        assert n == 3 or naive.lower < estimate.estimate


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        ([1, 2, -3.25], {}, "1 negative value"),
        ([0, 0, 2, 3], {}, "2 zeros.*--zeros"),
        ([0, 0, 2], {"zeros": True}, "1 positive value"),
        ([], {}, "too few"),
        ([1, 2], {"prior": "uniform"}, "at least 3"),
        ([1, 2], {"prior": "reference"}, "at least 3"),
        ([1, 2, 3], {"prior": "gig-optimal"}, "at least 4"),
        ([0.1] * 7, {}, "constant"),
        ([1, 1, 1], {}, "constant"),
        ([1, None, np.inf], {}, "2 missing or infinite"),
        (np.ma.array([1, 2, 3], mask=[0, 0, 1]), {}, "1 missing"),
        (["3.25 kg", 2], {}, "numbers only"),
        ([[1, 2], [3, 4]], {}, "one list"),
        (SAMPLE, {"target": "mode"}, "unknown target"),
        (SAMPLE, {"target": "quantile"}, "needs a probability"),
        (SAMPLE, {"target": "quantile", "p": 95}, "needs a probability"),
        (SAMPLE, {"p": 0.5}, "applies only"),
        (SAMPLE, {"prior": "flat"}, "unknown prior"),
        (SAMPLE, {"prior": GigPrior(0, -1, 1)}, "0 or more"),
        (SAMPLE, {"target": "variance", "prior": "gig-optimal"}, "mean and quantiles"),
        (SAMPLE, {"target": "median", "zeros": True}, "no quantiles"),
        (SAMPLE, {"prior": "gig-weak", "bias_corrected": True}, "bias correction"),
    ],
)
def test_refusals_say_why_and_hold_no_value(sample, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        fit(sample, **options)
    assert "3.25" not in str(refusal.value)


def regression_data():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(22), rng.normal(1e5, 2e4, 22), rng.normal(size=22)])
    return np.exp(x @ [1, 1e-5, 0.3] + rng.normal(0, 0.5, 22)), x, np.array([[1, 1e5, 0], [1, 2e5, 2]])


def test_regression_quantiles_under_the_jeffreys_prior_are_non_central_t():
    y, x, at = regression_data()
    coefficients, squares, *_ = np.linalg.lstsq(x, np.log(y))
    for point, posterior in zip(
        at, fit_regression(y, x, at, "quantile", p=0.9, prior="independence-jeffreys"), strict=True
    ):
        root = np.sqrt(point @ np.linalg.solve(x.T @ x, point))
        limits = stats.nct(19, special.ndtri(0.9) / root).interval(0.95)
        assert np.log(posterior.interval()) == pytest.approx(
            point @ coefficients + np.sqrt(squares / 19) * root * np.array(limits)
        )


@pytest.mark.parametrize(("target", "p", "prior"), [("mean", None, "gig-optimal"), ("quantile", 0.9, "gig-optimal")])
def test_regression_on_a_constant_is_one_sample(target, p, prior):
    [posterior] = fit_regression(SAMPLE, np.ones((8, 1)), [1], target, p=p, prior=prior)
    assert posterior.mean() == pytest.approx(fit(SAMPLE, target, p=p, prior=prior).mean(), rel=1e-6)


@pytest.mark.parametrize("prior", PRIORS[:3])
@pytest.mark.parametrize("p", [0.1, 0.9])
def test_regression_points_share_a_prior_that_gives_them_all_moments(prior, p):
    y, x, at = regression_data()
    near, far = fit_regression(y, x, at, "quantile", p=p, prior=prior)
    assert near.prior == far.prior
    assert far.prior.gamma >= 2.999999 * np.sqrt(at[1] @ np.linalg.solve(x.T @ x, at[1]))
    assert near.sd() / near.mean() < far.sd() / far.mean()
    if prior == "gig-approximate":  # equation 3.77, with its two cases changed round
        assert near.prior.order == pytest.approx(8.5 - 19 * (25 / 26 if p > 0.5 else 19 / 62))


def test_regression_refusals():
    y, x, at = regression_data()
    for arguments, message in [
        ((y, x[:, [0, 1, 1]], at), "combination"),
        ((y, x[:-1], at), "22 rows"),
        ((y, x, at[:, :2]), "3 columns"),
        ((y[:3], x[:3], at), "at least 4"),
        ((np.exp(x[:, 2]), x, at), "exactly"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_regression(*arguments)


def test_area_means():
    assert lognormal_mean(np.array(SAMPLE), 0.9)[:2] == pytest.approx((15.42667, 4.241931**2), rel=1e-6)
    assert lognormal_mean(np.array(SAMPLE), 0.9)[2:] == fit(SAMPLE).interval(0.9)
    assert empirical_likelihood_mean(np.array([0, 0, 0, 1.0]), 0.9) == pytest.approx(
        (0.25, 0.0625, *stats.beta(2, 4).interval(0.9)), rel=1e-3
    )
    for method in (lognormal_mean, empirical_likelihood_mean):
        for values, message in (([1.0, 2], "at least 3"), ([2.0, 2, 2], "constant")):
            with pytest.raises(InputError, match=message):
                method(np.array(values), 0.95)
    with pytest.raises(InputError, match=r"are positive$"):
        lognormal_mean(np.array([0, 1.0, 2]), 0.95)


def test_every_public_name_loads_and_the_area_methods_stay_light():
    assert [getattr(saepipe.lognormal, name) is not None for name in saepipe.lognormal.__all__] == [True] * 20
    script = "import sys, saepipe.methods.own_sample; print({'scipy.stats'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "set()\n"
    )
