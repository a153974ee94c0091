from dataclasses import replace

import numpy as np
import pytest

from tests.worlds import sample_of


def survey(y, size=None, **design):
    arrays = {name: np.array(values) for name, values in design.items()}
    sample = sample_of(np.array(y, float), np.ones((len(y), 1)), np.zeros(len(y), int), {}, **arrays)
    return replace(sample, size=size)


def test_without_a_design_the_variance_is_the_textbook_one():
    sample = survey([1, 4, 2, 9])
    means = sample.means(sample.y[:, None], sample.area, 1)
    assert (means.estimate[0, 0], means.variance[0, 0]) == pytest.approx((4, sample.y.var(ddof=1) / 4))


def test_domains_match_a_loop_over_strata_and_clusters():
    rng = np.random.default_rng(0)
    cluster = rng.integers(15, size=90)
    stratum = np.minimum(cluster // 7, 2)  # the last has one cluster
    group = rng.integers(-1, 3, 90)
    sample = survey(
        rng.gamma(2, size=90),
        weight=rng.uniform(1, 5, 90),
        size=rng.integers(1, 5, 90),
        stratum=stratum,
        cluster=cluster,
    )
    means = sample.means(sample.y[:, None], group, 4)
    for domain in range(3):
        a = sample.weight * sample.size * (group == domain)
        scores = a * (sample.y - a @ sample.y / a.sum()) / a.sum()
        totals = [np.array([scores[cluster == c].sum() for c in set(cluster[stratum == h])]) for h in range(3)]
        variance = sum(len(t) * t.var(ddof=1) if len(t) > 1 else t[0] ** 2 for t in totals)
        assert means.estimate[domain, 0] == pytest.approx(a @ sample.y / a.sum())
        assert means.variance[domain, 0] == pytest.approx(variance)
    assert np.isnan(means.estimate[3, 0])

    multipliers = sample.design.replicates(20_000, rng).of(np.arange(90))
    assert (multipliers @ scores).var() == pytest.approx(variance, rel=0.05)


def test_one_cluster_or_equal_values_give_a_variance_of_exactly_zero():
    sample = survey([0.1, 0.7, 0.3, 0.3, 0.3], weight=[1.1, 2.3, 0.7, 1.9, 3.3], cluster=[0, 0, 1, 2, 3])
    assert sample.means(sample.y[:, None], np.array([0, 0, 1, 1, 1]), 2).variance.tolist() == [[0], [0]]


def test_degrees_of_freedom_are_clusters_minus_strata_and_lone_clusters_share_a_stratum():
    for strata, freedom in (([0, 0, 0, 1, 1, 1], 4), ([0, 0, 0, 1, 1, 2], 3), ([0, 1, 2, 3, 4, 5], 5)):
        sample = survey(np.arange(12), cluster=np.arange(12) // 2, stratum=np.repeat(strata, 2))
        assert sample.sizes(sample.area, 1).freedom.tolist() == [freedom]
