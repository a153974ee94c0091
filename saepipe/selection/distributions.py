"""Which transformation and error model predict the incomes of areas that the fit has not seen."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from saepipe.config.sections import Model
from saepipe.diagnostics.whitening import Whitening
from saepipe.inputs import Floats, Integers, Sample
from saepipe.models.eb import FitSummary, fit_model
from saepipe.models.local_errors import Bands, LocalErrors
from saepipe.models.mixture import Mixture, fit_mixture
from saepipe.models.residuals import ResidualShape, describe
from saepipe.models.transform import Form

# An earlier choice wins if its log score is within this of the best.
MARGIN = 3.0


@dataclass(frozen=True)
class Candidate:
    transform: str
    shift: float | str
    errors: str
    score: float  # the held-out log density of the incomes, less one for an estimated shift or power


def compare(sample: Sample, model: Model, fold: Integers) -> list[Candidate]:
    """Every pair of transformation and error model that the incomes allow, in order of preference.

    Local errors are tried only if the config has them.
    """
    given = 0.0 if model.shift == "auto" else model.shift
    is_positive = sample.y.min() + given > 0
    transforms: list[tuple[str, float | Literal["auto"]]] = [("log", given), ("log", "auto"), ("box-cox", given)]
    candidates = []
    for transform, shift in transforms if is_positive else transforms[1:2]:
        fit = fit_model(sample.y, sample.x, sample.area, Form(transform, shift), sample.subarea)
        is_estimated = shift == "auto" or transform == "box-cox"
        # The Jacobian puts each density on the scale of incomes. Box-Cox, scaled by the geometric mean, has the log's.
        adjustment = -float(np.log(sample.y + fit.shift).sum()) - is_estimated
        scores = _held_out_scores(sample, fit, fold, with_local=model.errors == "local")
        candidates += [Candidate(transform, shift, errors, score + adjustment) for errors, score in scores.items()]
    return sorted(candidates, key=_preference)


def _preference(candidate: Candidate) -> tuple[int, bool]:
    """The textbook model comes first. But once the errors are not normal, a fixed scale is the worst bet:
    it can spoil the area means, which a log score hardly sees.
    """
    rank = ("normal", "empirical", "local").index(candidate.errors)
    return rank, rank > 0 and candidate.transform == "log" and candidate.shift != "auto"


def choose(candidates: list[Candidate]) -> Candidate:
    best = max(candidate.score for candidate in candidates)
    return next(candidate for candidate in candidates if candidate.score >= best - MARGIN)


def _held_out_scores(sample: Sample, fit: FitSummary, fold: Integers, with_local: bool) -> dict[str, float]:
    """Summed log densities of each fold's rows, with coefficients and errors from the other folds.

    A held-out area's effect is unknown, so its variance is added to that of each normal component.
    The transformation and the ratios of the variances are those of the whole sample.
    """
    whitened = Whitening.of(sample, fit).apply(np.column_stack([sample.x, fit.response]))
    unit = np.linalg.norm(whitened[:, :-1], axis=0)
    effects = (fit.tau2 + (fit.tau2_subarea or 0.0)) / fit.sigma2
    scores: dict[str, float] = {}
    for held_out in (fold == k for k in range(fold.max() + 1)):
        x, response = whitened[~held_out, :-1], whitened[~held_out, -1]
        coefficients = np.linalg.lstsq(x / unit, response)[0] / unit
        residuals = response - x @ coefficients
        sigma2 = np.array([residuals @ residuals / max(len(residuals) - len(unit), 1)]) + 1e-6 * fit.sigma2
        errors = fit.response[held_out] - sample.x[held_out] @ coefficients
        shape = describe(residuals[None], None)
        mixtures = {"normal": Mixture.normal(sigma2), "empirical": fit_mixture(shape, sigma2)}
        if with_local:
            mixtures["local"] = _local_mixtures(sample.x, held_out, coefficients, residuals, shape, sigma2)
        for name, mixture in mixtures.items():
            variances = mixture.variances + effects * sigma2
            exponents = -((errors[:, None] - mixture.means) ** 2 / variances + np.log(2 * np.pi * variances)) / 2
            scores[name] = scores.get(name, 0.0) + float(logsumexp(exponents, b=mixture.weights, axis=1).sum())
    return scores


def _local_mixtures(
    x: Floats, held_out: np.ndarray, coefficients: Floats, residuals: Floats, shape: ResidualShape, sigma2: Floats
) -> Mixture:
    """A mixture for each held-out row, from the other rows' `residuals`."""
    site = np.zeros(len(x), int)
    bands = Bands(coefficients, np.zeros(1), x[~held_out], site[~held_out])
    band = bands.of(x, site)
    counts = shape.histograms(residuals[None], None, band[~held_out], len(bands))
    mixtures = LocalErrors.fit(bands, counts, np.sqrt(sigma2)).mixtures
    return Mixture(*(values[0, band[held_out]] for values in (mixtures.weights, mixtures.means, mixtures.variances)))
