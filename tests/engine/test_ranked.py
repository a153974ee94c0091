import numpy as np
import pytest

from saepipe.indicators import ranked


def value(function, y, a, **keys):
    return function(ranked.Distribution(*ranked.sort(np.array([y], float), np.array([a], float))), **keys)[0]


def test_small_cases_by_hand():
    assert value(ranked.quantile, [4, 1, 3, 2], [1, 1, 1, 1], share=0.5) == 2.5
    assert value(ranked.quantile, [4, 1, 3, 2], [0.1, 0.1, 0.1, 0.1], share=0.75) == 3.5
    assert value(ranked.quantile, [4, 1, 3, 2], [5, 1, 1, 1], share=0.5) == 4
    assert value(ranked.quantile, [1, 2, 3], [1, 0, 1], share=0.5) == 2
    assert value(ranked.gini, [0, 0, 0, 8], [1, 1, 1, 1]) == 0.75
    assert value(ranked.quintile_share_ratio, range(1, 11), [1] * 10) == (9 + 10) / (1 + 2)
    assert np.isnan(value(ranked.quintile_share_ratio, [-5, 1, 2, 3, 4], [1] * 5))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_whole_weights_count_like_repeated_rows(dtype):
    rng = np.random.default_rng(0)
    y, a = rng.normal(3, 2, (20, 31)).astype(dtype), rng.integers(1, 5, 31)
    ordered, repeated = ranked.sort(y, a[None].astype(dtype)), np.repeat(y, a, axis=1).astype(float)
    differences = np.abs(repeated[:, :, None] - repeated[:, None]).mean(axis=(1, 2))
    assert ranked.evaluate((ranked.gini,), *ordered)[0] == pytest.approx(differences / (2 * repeated.mean(axis=1)))
    for share in (0.1, 0.5, 0.8):
        expected = np.quantile(repeated, share, axis=1, method="averaged_inverted_cdf")
        assert ranked.quantile(ranked.Distribution(*ordered), share) == pytest.approx(expected)
