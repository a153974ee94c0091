from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.lognormal_coverage import RAO, RAO_PRIORS, median_performance, performance, summaries
from saepipe.lognormal import GigPrior, LogSummary, fit


@pytest.mark.parametrize("k", range(4))
@pytest.mark.parametrize("n", [3, 9, 1_000_000])
def test_the_log_median_is_student_t(k, n):
    freedom = n + k - 2
    expected = stats.t(freedom, 2, np.sqrt((n - 1) * 0.7 / (n * freedom))).interval(0.95)
    assert np.log(fit(LogSummary(n, 2, 0.7), "median", prior=RAO_PRIORS[k]).interval()) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize(("cv", "k"), [(0.1, 0), (1.0, 1), (2.0, 3)])
def test_rows_of_table_3(cv, k):
    length, coverage = RAO[cv][k]
    ours = median_performance(RAO_PRIORS[k], cv, 150)
    assert ours[0] == pytest.approx(coverage, abs=2)  # theirs is from 1,000 samples
    assert 1.01 < ours[1] / length < 1.035

    # Their lengths come from two more degrees of freedom, and a sum of squares shrunk by (n - 1) / n.
    drawn = (replace(s, log_variance=0.99 * s.log_variance) for s in summaries(100, np.log1p(cv**2), 50, np.log(1000)))
    as_printed = (fit(summary, "median", prior=GigPrior(-1 - k / 2, 0, 0)) for summary in drawn)
    assert performance(as_printed, 1000, ["equal-tailed"])[0, 1] == pytest.approx(length, rel=0.01)
