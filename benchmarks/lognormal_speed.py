"""The time from a sample to one interval of saepipe.lognormal: python benchmarks/lognormal_speed.py"""

import time
from collections.abc import Callable

import numpy as np

from saepipe.lognormal import difference, fit, fit_empirical

JEFFREYS = "independence-jeffreys"
CASES: dict[str, Callable[[np.ndarray], object]] = {
    "mean": lambda y: fit(y).interval(),
    "variance, HPD": lambda y: fit(y, "variance", prior=JEFFREYS).interval(kind="hpd"),
    "mean, corrected HPD": lambda y: fit(y, bias_corrected=True).interval(kind="hpd"),
    "variance with zeros": lambda y: fit(np.append(y, 0), "variance", prior=JEFFREYS, zeros=True).interval(),
    "difference of variances": lambda y: difference(
        fit(y, "variance", prior=JEFFREYS), fit(2 * y, "variance", prior=JEFFREYS)
    ).interval(),
    "empirical likelihood": lambda y: fit_empirical(y).interval(),
    "optimal prior": lambda y: fit(y, "quantile", p=0.95, prior="gig-optimal").interval(),
}


def milliseconds(case: Callable[[np.ndarray], object], values: np.ndarray) -> float:
    """The median processor time of five runs."""
    times = []
    for _ in range(5):
        start = time.process_time()
        case(values)
        times.append(time.process_time() - start)
    return 1000 * float(np.median(times))


def main() -> None:
    samples = [np.random.default_rng(1).lognormal(0, 1, n) for n in (3, 30, 1000, 1_000_000)]
    print(f"{'ms at n =':24}", *(f"{len(values):>9,}" for values in samples))
    for name, case in CASES.items():
        print(f"{name:24}", *(f"{milliseconds(case, values):9.1f}" for values in samples))


if __name__ == "__main__":
    main()
