"""Coverage and length of saepipe.lognormal's intervals, beside the papers' figures.

    python benchmarks/lognormal_coverage.py [--samples 1000] [STUDY ...]

A log-normal sample matters only through the mean and variance of its logs, so those studies take their samples
from a lattice of the two. That is more precise than as many random samples.
"""

import argparse
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import stats

from saepipe.lognormal import LogSummary, Posterior, fit, fit_empirical

Row = dict[str, object]

# Harvey and van der Merwe, Table 4, at mu = 0: (sigma2, n) -> equal-tailed and HPD coverage under each prior.
HARVEY_PRIORS = ("independence-jeffreys", "jeffreys-rule", "probability-matching", "reference")
HARVEY = {
    (0.25, 10): ((94.70, 94.87), (93.78, 91.27), (87.76, 81.56), (92.48, 89.20)),
    (0.25, 20): ((94.76, 94.94), (94.49, 93.50), (91.58, 87.98), (93.84, 92.10)),
    (1, 10): ((94.86, 95.09), (94.04, 91.77), (86.72, 80.72), (93.17, 91.45)),
    (2.25, 20): ((95.26, 95.33), (94.19, 92.86), (91.00, 86.77), (94.12, 93.72)),
}
# Their Table 11, at mu = 0, under the first two priors: (share of zeros, n, sigma2).
HARVEY_ZEROS = {(0.1, 20, 0.25): ((95.12, 95.59), (94.72, 93.82)), (0.2, 10, 1): ((95.07, 94.75), (93.11, 90.76))}
# Rao and D'Cunha, Table 3, at n = 100: CV -> length and coverage under sigma^-k, k = 0..3.
RAO_PRIORS = ("uniform", "independence-jeffreys", "jeffreys-rule", "sigma-cubed")
RAO = {
    0.1: ((38.95, 95.1), (38.74, 95.1), (38.57, 94.6), (38.38, 94.2)),
    1.0: ((327.26, 95.1), (325.42, 95.1), (324.01, 94.6), (322.40, 94.2)),
    2.0: ((503.76, 94.1), (501.28, 94.1), (498.39, 94.0), (496.37, 94.0)),
}
# Vexler, Zou and Hutson, Table 1: (sigma, the prior's mean and sd, n) -> coverage and length, equal-tailed and HPD.
VEXLER = {
    (1, 0, 1, 7): ((76.5, 1.52), (75.8, 1.50)),
    (1, 0, 1, 25): ((89.8, 1.31), (89.5, 1.28)),
    (1, 0, 1, 100): ((92.9, 0.81), (93.1, 0.80)),
    (1, 0, 0.25, 15): ((93.1, 0.79), (93.0, 0.79)),
    (1, 1, 1, 50): ((90.0, 1.17), (90.5, 1.14)),
    (2, 0, 1, 25): ((88.3, 3.60), (88.3, 3.60)),
}
TWO_SIDED = ("equal-tailed", "hpd")


def summaries(n: int, sigma2: float, samples: int, mu: float = 0, zero_share: float = 0) -> Iterator[LogSummary]:
    """Evenly spread samples. Those with fewer than two positive values are passed over."""
    steps = np.arange(samples) + 0.5
    zeros = stats.binom.ppf(steps * np.sqrt(2) % 1, n, zero_share).astype(int)
    positive = np.maximum(n - zeros, 2)
    variances = sigma2 * stats.chi2.ppf(steps / samples, positive - 1) / (positive - 1)
    means = mu + np.sqrt(sigma2 / positive) * stats.norm.ppf(steps * (1 + np.sqrt(5)) / 2 % 1)
    for count, mean, variance in zip(zeros, means, variances, strict=True):
        if n - count >= 2:
            yield LogSummary(n - count, mean, variance, count)


def true_value(target: str, sigma2: float, zero_share: float = 0) -> float:
    """At mu = 0."""
    mean = (1 - zero_share) * np.exp(sigma2 / 2)
    return {"median": 1, "mean": mean, "variance": (1 - zero_share) * np.exp(2 * sigma2) - mean**2}[target]


def performance(posteriors: Iterable[Posterior], truth: float, kinds: Iterable[str] = TWO_SIDED) -> np.ndarray:
    """For each kind of 95% interval, its coverage in percent and its mean length."""
    limits = np.array([[posterior.interval(0.95, kind) for kind in kinds] for posterior in posteriors])
    lower, upper = limits[..., 0], limits[..., 1]
    return np.column_stack([100 * ((lower <= truth) & (truth <= upper)).mean(axis=0), (upper - lower).mean(axis=0)])


def tail_errors(n: int, sigma: float, target: str, samples: int, corrected: bool) -> np.ndarray:
    """How often, in percent, a 90% interval lies above the truth, and below it. Both should be 5."""
    truth = true_value(target, sigma**2)
    places = np.array(
        [
            fit(summary, target, prior="independence-jeffreys", bias_corrected=corrected).cdf(truth)
            for summary in summaries(n, sigma**2, samples)
        ]
    )
    return 100 * np.array([np.mean(places < 0.05), np.mean(places > 0.95)])


def variance_coverage(prior: str, n: int, sigma2: float, samples: int, zero_share: float = 0) -> np.ndarray:
    drawn = summaries(n, sigma2, samples, zero_share=zero_share)
    posteriors = (fit(summary, "variance", prior=prior, zeros=zero_share > 0) for summary in drawn)
    return performance(posteriors, true_value("variance", sigma2, zero_share))[:, 0]


def median_performance(prior: str, cv: float, samples: int) -> np.ndarray:
    drawn = summaries(100, np.log1p(cv**2), samples, mu=np.log(1000))
    return performance((fit(summary, "median", prior=prior) for summary in drawn), 1000, ["equal-tailed"])[0]


def empirical_performance(sigma: float, prior_mean: float, prior_sd: float, n: int, samples: int) -> np.ndarray:
    def log_prior(theta: np.ndarray) -> np.ndarray:
        return -(((theta - prior_mean) / prior_sd) ** 2) / 2

    drawn = np.random.default_rng(1).lognormal(0, sigma, (samples, n)) - np.exp(sigma**2 / 2)
    return performance((fit_empirical(values, log_prior=log_prior) for values in drawn), 0)


def default_prior(samples: int) -> Iterator[Row]:
    for target in ("mean", "variance"):
        for n in (10, 30, 100):
            for sigma2 in (0.25, 1, 4):
                row: Row = {"target": target, "n": n, "sigma2": sigma2}
                for prior in ("gig-weak", "independence-jeffreys"):
                    posteriors = (fit(summary, target, prior=prior) for summary in summaries(n, sigma2, samples))
                    row[prior] = performance(posteriors, true_value(target, sigma2), ["equal-tailed"])[0, 0]
                yield row


def potuschak(samples: int) -> Iterator[Row]:
    for target in ("mean", "variance"):
        for n, sigma in ((3, 1), (5, 0.47), (10, 1.65), (5, 4)):
            plain, corrected = (tail_errors(n, sigma, target, samples, choice) for choice in (False, True))
            yield {"target": target, "n": n, "sigma": sigma, "tail errors": plain, "corrected": corrected}


def harvey(samples: int) -> Iterator[Row]:
    cases = {(0.0, n, sigma2): printed for (sigma2, n), printed in HARVEY.items()} | HARVEY_ZEROS
    for (share, n, sigma2), printed in cases.items():
        for prior, figures in zip(HARVEY_PRIORS, printed, strict=False):
            ours = variance_coverage(prior, n, sigma2, samples, share)
            yield {"zeros": share, "n": n, "sigma2": sigma2, "prior": prior, "coverage": ours, "printed": figures}


def rao(samples: int) -> Iterator[Row]:
    for cv, printed in RAO.items():
        for prior, (length, coverage) in zip(RAO_PRIORS, printed, strict=True):
            ours = median_performance(prior, cv, samples)
            yield {"cv": cv, "prior": prior, "coverage, length": ours, "printed": (coverage, length)}


def vexler(samples: int) -> Iterator[Row]:
    for case, printed in VEXLER.items():
        yield {"sigma, prior, n": case, "coverage, length": empirical_performance(*case, samples), "printed": printed}


STUDIES = {study.__name__: study for study in (default_prior, potuschak, harvey, rao, vexler)}


def main() -> None:
    parser = argparse.ArgumentParser(description="Coverage of saepipe.lognormal's intervals.")
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; default: all")
    parser.add_argument("--samples", type=int, default=1000)
    options = parser.parse_args()
    for name in options.studies or STUDIES:
        print(name)
        for row in STUDIES[name](options.samples):
            cells = {
                key: value if isinstance(value, str) else np.round(value, 2).tolist() for key, value in row.items()
            }
            print(*(f"  {key}: {value}" for key, value in cells.items()), flush=True)


if __name__ == "__main__":
    main()
