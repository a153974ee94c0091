"""Our values for the worked examples in which saepipe.lognormal differs from its sources. Run from the checkout's root:

python -m benchmarks.lognormal_examples
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.lognormal_coverage import HARVEY_PRIORS
from saepipe.lognormal import LogSummary, difference, fit, ratio
from tests.lognormal.test_harvey import EXAMPLES, JEFFREYS
from tests.lognormal.test_potuschak import EXAMPLE
from tests.lognormal.test_thesis import BEARINGS, CHRYSENE, moments, with_delta_a_tenth

Row = tuple[str, object]


def gardini() -> Iterator[Row]:
    for prior in ("gig-weak", "gig-approximate"):
        yield f"Table 4.11, {prior}: estimate, sd", moments(fit(CHRYSENE, "quantile", p=0.95, prior=prior))
    yield "Lower limit of the 0.1 quantile, delta 0.1", with_delta_a_tenth(BEARINGS, 0.1).interval(0.95, "lower")[0]
    yield "4.4.1: the 95% point, and the probability below 22.915", (fit(CHRYSENE).ppf(0.95), fit(CHRYSENE).cdf(22.915))


def potuschak() -> Iterator[Row]:
    variance = fit(EXAMPLE, "variance", prior=JEFFREYS)
    yield "Example 4.1: the variance's median", variance.median()
    yield "Example 4.1: its shortest interval", variance.interval(0.9, "hpd")
    yield "Example 4.1: the probability of the printed one", np.diff(variance.cdf([0.234, 24.241]))
    for target in ("mean", "variance"):
        yield f"Section 6: the {target}", fit(EXAMPLE, target, bias_corrected=True).interval(0.9)


def harvey() -> Iterator[Row]:
    for prior in HARVEY_PRIORS:
        yield f"Table 2, {prior}", fit(LogSummary(10, 1, 6 / 9), "variance", prior=prior).interval()
    for name, (*samples, _, _) in EXAMPLES.items():
        posteriors = [fit(one, "variance", prior=JEFFREYS, zeros=one.zeros > 0) for one in samples]
        yield f"{name}: ratio", ratio(*posteriors).interval()
        yield f"{name}: difference", difference(*posteriors).interval()


if __name__ == "__main__":
    for source in (gardini, potuschak, harvey):
        print(source.__name__)
        for title, values in source():
            print(f"  {title}:", *(f"{value:.6g}" for value in np.ravel(values)))
