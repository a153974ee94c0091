"""The worked examples of Gardini (2020), section 4.4. The samples are printed there."""

import numpy as np
import pytest

from saepipe.lognormal import GigPrior, fit, longford_quantile, naive_quantile

CHRYSENE = [19.7, 39.2, 7.8, 12.8, 10.2, 7.2, 16.1, 5.7]
KETONE = [23, 42, 86, 62, 34, 107, 29, 65, 54, 55]
BEARINGS = [17.88, 28.92, 33.00, 41.52, 42.12, 45.60, 48.40, 51.84, 51.96, 54.12, 55.56, 67.80]
BEARINGS += [68.64, 68.64, 68.88, 84.12, 93.12, 98.64, 105.12, 105.84, 127.92, 128.04, 173.40]

# Tables 4.11 to 4.13: the sample, p, the naive estimate, and the estimate and sd by each method.
TABLES = [
    (CHRYSENE, 0.95, 34.517, (33.696, 8.056), (40.491, 26.862), (31.181, 8.257), (30.806, 9.581)),
    (KETONE, 0.95, 111.074, (110.934, 17.771), (123.048, 44.554), (105.873, 19.626), (102.335, 22.514)),
    (BEARINGS, 0.01, 18.347, (17.486, 2.174), (18.065, 3.948), (16.660, 3.866), (17.706, 3.955)),
    (BEARINGS, 0.1, 32.034, (30.950, 3.626), (31.708, 4.907), (30.416, 4.983), (31.357, 4.949)),
    (BEARINGS, 0.5, 63.458, (62.267, 7.036), (63.889, 7.469), None, None),
]


def printed(figures):
    return pytest.approx(figures, abs=0.001, rel=1e-4)


def with_delta_a_tenth(sample, p):
    """The weak prior as the tables used it. The text says that delta is 0.01."""
    return fit(sample, "quantile", p=p, prior=GigPrior(0, 0.1, 3 / len(sample) ** 0.5))


def moments(posterior):
    return posterior.mean(), posterior.sd()


@pytest.mark.parametrize(("sample", "p", "naive", "longford", "weak", "optimal", "approximate"), TABLES)
def test_quantile_estimates(sample, p, naive, longford, weak, optimal, approximate):
    assert naive_quantile(sample, p).estimate == printed(naive)
    ours = longford_quantile(sample, p)
    assert (ours.estimate, ours.sd) == printed(longford)
    assert moments(with_delta_a_tenth(sample, p)) == printed(weak)
    assert moments(fit(sample, "quantile", p=p)) == pytest.approx(weak, rel=0.005)
    if optimal:
        assert moments(fit(sample, "quantile", p=p, prior="gig-optimal")) == printed(optimal)
        # The table's approximate column does not follow from the prior that the text states.
        assert fit(sample, "quantile", p=p, prior="gig-approximate").mean() == pytest.approx(approximate[0], rel=0.01)


@pytest.mark.parametrize(("p", "figures"), [(0.01, (17.706, 3.955)), (0.1, (31.357, 4.949))])
def test_the_approximate_column_of_table_4_13_has_a_larger_gamma(p, figures):
    stated = fit(BEARINGS, "quantile", p=p, prior="gig-approximate").prior
    prior = GigPrior(stated.order, stated.delta, stated.gamma + 0.5)
    assert moments(fit(BEARINGS, "quantile", p=p, prior=prior)) == pytest.approx(figures, abs=0.005)


def test_priors():
    priors = [
        fit(CHRYSENE, "quantile", p=0.95, prior=f"gig-{name}").prior for name in ("weak", "optimal", "approximate")
    ]
    expected = [(0, 0.01, 1.06), (0, 1, 4.61), (-2, 0.01, 1.06)]
    assert np.array([(prior.order, prior.delta, prior.gamma) for prior in priors]) == pytest.approx(
        np.array(expected), abs=0.005
    )


def test_median_under_relative_loss():
    assert with_delta_a_tenth(BEARINGS, 0.5).relative_estimate() == printed(62.180)
    assert fit(BEARINGS, "median", prior="gig-optimal").summary().estimate == pytest.approx(62.180, abs=0.003)


@pytest.mark.parametrize(
    ("sample", "p", "kind", "classical", "bayes"),
    [
        (CHRYSENE, 0.95, "upper", (0, 90.925), (0, 76.195)),
        (KETONE, 0.95, "upper", (0, 204.19), (0, 195.81)),
        (BEARINGS, 0.01, "lower", (11.476, np.inf), (11.552, np.inf)),
        (BEARINGS, 0.1, "lower", (23.416, np.inf), (23.499, np.inf)),  # printed as 23.486
        (BEARINGS, 0.5, "equal-tailed", (50.386, 79.922), (50.417, 79.873)),
    ],
)
def test_limits(sample, p, kind, classical, bayes):
    naive = naive_quantile(sample, p, interval=kind)
    assert (naive.lower, naive.upper) == printed(classical)
    assert with_delta_a_tenth(sample, p).interval(0.95, kind) == printed(bayes)
    assert fit(sample, "quantile", p=p).interval(0.95, kind) == pytest.approx(bayes, rel=0.004)


def test_mean():
    weak, optimal = fit(CHRYSENE), fit(CHRYSENE, prior="gig-optimal")
    assert (optimal.prior.order, optimal.prior.delta, optimal.prior.gamma) == printed((-3.8, 0.01, 2.031))
    assert moments(optimal) == pytest.approx((13.79142, 2.352631), rel=1e-6)
    assert moments(weak) == pytest.approx((15.42667, 4.241931), rel=1e-6)
    assert weak.cdf(22.9147) == pytest.approx(0.95, abs=0.001)  # the printed upper limit
