"""Section 4: holds the model to the weighted survey, and gives every draw that survey's sampling error."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from saepipe.arrays import Floats, GroupSums, mirrored, root_of
from saepipe.methods.composite.baseline import Baseline, class_information
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.methods.composite.fit import Fit
from saepipe.methods.composite.scale import FreeScale, LogScale

_STEPS, _TOLERANCE = 200, 1e-4


@dataclass(frozen=True)
class Predictive:
    """What all areas share in B draws of a census's distribution."""

    baseline: Baseline
    incomes: Floats  # (classes, m) rising, and equally likely within a class
    level_errors: Floats  # (B, classes)


def calibrate(fit: Fit, rng: np.random.Generator) -> Predictive:
    """Equations 13 to 16."""
    scale, (count, shapes) = fit.problem.scale, fit.tilts[0].shape[1:]
    normals = mirrored(rng, shapes, count) if fit.survey_errors is None else fit.survey_errors
    errors = _shared_errors(fit, normals) @ fit.baseline.shapes.T
    if isinstance(scale, LogScale):  # its tilts have fitted the centre and the spread, and the rest is assumed
        return Predictive(fit.baseline, scale.incomes(C.incomes_in_class), errors)
    if not isinstance(scale, FreeScale):  # of no and yes
        return Predictive(_raked(fit, errors), np.array([[0.0], [1.0]]), errors)
    errors += _class_errors(fit, count, rng)
    return _with_finer_tails(scale, fit.problem.share, _raked(fit, errors), errors, rng)


def _shared_errors(fit: Fit, normals: Floats) -> Floats:
    """Equation 13 (B, J): a tilt of all areas, which replaces the model's error for the survey by the design's."""
    share, covariances = fit.problem.share, fit.residuals.covariances
    weighted = covariances.T * share
    terms = np.sqrt(np.einsum("njj->nj", covariances)) * share[:, None]
    variance = fit.design_effect.variance(terms, np.zeros(len(share), int), 1)[0]
    information = weighted.sum(axis=2)
    root = np.linalg.cholesky(information) * np.sqrt(variance / np.diag(information))[:, None]
    errors = (root @ normals).T
    for draws, group in zip(fit.tilts, fit.problem.layers, strict=True):
        by_group = GroupSums(group, len(draws))(weighted).T.astype(np.float32)
        moved = (draws @ by_group).sum(axis=0, dtype=float)
        errors -= moved - moved.mean(axis=0)
    return np.linalg.solve(information, errors.T).T


def _class_errors(fit: Fit, count: int, rng: np.random.Generator) -> Floats:
    """Equation 14 (B, classes): the levels' sampling errors that no shape describes."""
    problem, shapes = fit.problem, fit.baseline.shapes
    tilts = problem.row_tilts([one.mean(axis=1) for one in fit.tilts])
    chances = fit.baseline.chances(fit.baseline.terms(problem.index), tilts)
    information = class_information(chances, problem.share)
    residuals = np.eye(len(shapes))[problem.scale.classes] - chances
    root = root_of(problem.clustering.covariance(residuals * problem.share[:, None]))
    of_shapes = shapes @ np.linalg.pinv(shapes.T @ information @ shapes, hermitian=True) @ shapes.T
    root = (np.linalg.pinv(information, 1e-10, hermitian=True) - of_shapes) @ root
    root -= problem.scale.mass @ root
    root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True) / C.largest_log_error, 1)
    return (root @ mirrored(rng, len(root), count)).T


def _raked(fit: Fit, errors: Floats) -> Baseline:
    """Equation 15. Each row takes a pair of draws, so that the mean over the draws agrees with the survey."""
    problem, baseline = fit.problem, fit.baseline
    terms, first = baseline.terms(problem.index), 2 * (np.arange(len(problem.share)) % (len(errors) // 2))
    logs = [baseline.logits(terms, problem.row_tilts(fit.tilts, draw)) + errors[draw] for draw in (first, first + 1)]
    chances, share = softmax(np.concatenate(logs), axis=1) + 1e-30, np.tile(problem.share, 2) / 2
    factors = np.ones(len(baseline.levels))
    for _ in range(_STEPS):
        ratio = problem.scale.mass / (factors * ((share / (chances @ factors)) @ chances))
        factors *= ratio
        if np.abs(ratio - 1).max() < _TOLERANCE:
            break
    return replace(baseline, levels=baseline.levels + np.log(factors))


def _with_finer_tails(
    scale: FreeScale, share: Floats, baseline: Baseline, errors: Floats, rng: np.random.Generator
) -> Predictive:
    """Equation 16: the two outermost classes are cut finer, because the few incomes there differ widely."""
    last, class_rows = len(scale.mass) - 1, scale.mass**2 / np.bincount(scale.classes, share**2)
    halvings = np.ceil(np.log2(class_rows[[0, last]] / C.outermost_rows))
    lowest, highest = (0.5 ** np.r_[1 : count + 1, count] for count in halvings)
    whole = np.r_[np.zeros(len(lowest), int), np.arange(1, last), np.full(len(highest), last)]
    part, rows = np.r_[lowest[::-1], np.ones(last - 1), highest], class_rows[whole]
    variance = np.minimum(np.log1p((1 - part) / (part * rows)), C.largest_log_error**2)
    errors = errors[:, whole] + np.sqrt(variance) * mirrored(rng, len(whole), len(errors)).T - variance / 2
    mass, places = scale.mass[whole] * part, (np.arange(C.incomes_in_class) + 0.5) / C.incomes_in_class
    shares = (np.cumsum(mass) - mass)[:, None] + mass[:, None] * places
    finer = replace(baseline, shapes=baseline.shapes[whole], levels=baseline.levels[whole] + np.log(part))
    return Predictive(finer, scale.curve.quantiles(np.clip(shares, 1e-12, 1 - 1e-12)), errors)
