"""Holds the model to the weighted survey, class by class, and gives every draw that survey's sampling error."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from saepipe.inputs import Floats
from saepipe.methods.composite.baseline import Baseline, class_information
from saepipe.methods.composite.fit import CompositeFit, SurveyUnits
from saepipe.methods.composite.incomes import IncomeCurve
from saepipe.methods.composite.log_scale import LogScale
from saepipe.models.area_level.shrinkage import mirrored
from saepipe.models.batches import GroupSums
from saepipe.models.clustering import variance_of_sums

_OUTERMOST_ROWS = 0.25  # the outermost classes are halved until their last part stands for fewer survey rows
_INCOMES_IN_CLASS = 64
_STEPS, _TOLERANCE = 200, 1e-4
_LARGEST_LOG_ERROR = 1.0


@dataclass(frozen=True)
class Predictive:
    """What all areas share in B draws of a census's distribution."""

    baseline: Baseline
    incomes: Floats  # (classes, m) rising, and equally likely within a class
    level_errors: Floats  # (B, classes)


def calibrate(
    fit: CompositeFit, units: SurveyUnits, tilts: Floats, rng: np.random.Generator, normals: Floats | None = None
) -> Predictive:
    """`tilts` (areas, B, J) are the areas' draws. `normals` (J, B) tie the survey's errors to other periods."""
    share, count = units.people / units.people.sum(), tilts.shape[1]
    terms = fit.baseline.terms(units.x @ fit.index.coefficients)
    layers = [(tilts, units.area), *zip(fit.crossing, (group for group, _ in units.crossing), strict=True)]

    def unit_tilts(draw: np.ndarray | None) -> Floats:
        chosen = (one.mean(axis=1)[group] if draw is None else one[group, draw] for one, group in layers)
        return np.sum([one * (group >= 0)[:, None] for one, (_, group) in zip(chosen, layers, strict=True)], axis=0)

    normals = mirrored(rng, tilts.shape[2], count) if normals is None else normals
    errors = _tilt_errors(fit, units, layers, normals) @ fit.baseline.shapes.T
    if isinstance(fit.curve, LogScale):  # its tilts have fitted the centre and the spread, and the rest is assumed
        return Predictive(fit.baseline, fit.curve.incomes(_INCOMES_IN_CLASS), errors)
    errors += _class_errors(fit, units, fit.baseline.chances(terms, unit_tilts(None)), count, rng)
    # Each unit takes a pair of draws, so that it is the mean over the draws that agrees with the survey.
    pairs = [2 * (np.arange(len(share)) % (count // 2)) + side for side in (0, 1)]
    chances = np.concatenate(
        [softmax(np.log(fit.baseline.chances(terms, unit_tilts(b)) + 1e-300) + errors[b], axis=1) for b in pairs]
    )
    levels = fit.baseline.levels + _rake(chances, np.tile(share, 2) / 2, fit.mass)
    return _with_tails(fit, fit.curve, replace(fit.baseline, levels=levels), errors, share, rng)


def _rake(chances: Floats, share: Floats, mass: Floats) -> Floats:
    """The change of the levels after which the units' chances add up to `mass` (Deming and Stephan 1940)."""
    factors = np.ones(len(mass))
    for _ in range(_STEPS):
        ratio = mass / (factors * ((share / (chances @ factors)) @ chances))
        factors *= ratio
        if np.abs(ratio - 1).max() < _TOLERANCE:
            break
    return np.log(factors)


def _class_errors(
    fit: CompositeFit, units: SurveyUnits, chances: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """(B, classes): the levels' sampling errors that no shape describes, from the clusters' residuals."""
    share, shapes = units.people / units.people.sum(), fit.baseline.shapes
    information = class_information(chances, share)
    residuals = -chances
    residuals[np.arange(len(share)), fit.classes] += 1
    totals = GroupSums(units.cluster, units.cluster.max() + 1)(residuals.T * share)
    values, vectors = np.linalg.eigh(totals @ totals.T)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    of_shapes = shapes @ np.linalg.pinv(shapes.T @ information @ shapes, hermitian=True) @ shapes.T
    root = (np.linalg.pinv(information, 1e-10, hermitian=True) - of_shapes) @ root
    root -= fit.mass @ root
    root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True) / _LARGEST_LOG_ERROR, 1)
    return (root @ mirrored(rng, len(root), count)).T


def _tilt_errors(
    fit: CompositeFit, units: SurveyUnits, layers: list[tuple[Floats, np.ndarray]], normals: Floats
) -> Floats:
    """(B, J): a tilt of all areas, which replaces the model's doubt about the whole survey by its sampling error."""
    share, residuals = units.people / units.people.sum(), fit.residuals
    weighted = residuals.covariances.T * share
    terms = np.sqrt(np.einsum("njj->nj", residuals.covariances)) * share[:, None]
    variance = variance_of_sums(terms, units.cluster, fit.correlation, np.zeros(len(share), int), 1)[0]
    information = weighted.sum(axis=2) + 1e-9 * np.eye(len(variance))
    root = np.linalg.cholesky(information) * np.sqrt(variance / np.diag(information))[:, None]
    errors = (root @ normals).T
    for draws, group in layers:
        by_group = GroupSums(group, len(draws))(weighted).T.astype(np.float32)
        moved = (draws @ by_group).sum(axis=0, dtype=float)
        errors -= moved - moved.mean(axis=0)
    return np.linalg.solve(information, errors.T).T


def _with_tails(
    fit: CompositeFit, curve: IncomeCurve, baseline: Baseline, errors: Floats, share: Floats, rng: np.random.Generator
) -> Predictive:
    """Cuts the two outermost classes finer, because the few incomes there differ widely."""
    last, class_rows = len(fit.mass) - 1, fit.mass**2 / np.bincount(fit.classes, share**2)
    halvings = np.ceil(np.log2(class_rows[[0, last]] / _OUTERMOST_ROWS))
    lowest, highest = (0.5 ** np.r_[1 : count + 1, count] for count in halvings)
    whole = np.r_[np.zeros(len(lowest), int), np.arange(1, last), np.full(len(highest), last)]
    part, rows = np.r_[lowest[::-1], np.ones(last - 1), highest], class_rows[whole]
    variance = np.minimum(np.log1p((1 - part) / (part * rows)), _LARGEST_LOG_ERROR**2)
    errors = errors[:, whole] + np.sqrt(variance) * mirrored(rng, len(whole), len(errors)).T - variance / 2
    mass = fit.mass[whole] * part
    shares = (np.cumsum(mass) - mass)[:, None] + mass[:, None] * (
        np.arange(_INCOMES_IN_CLASS) + 0.5
    ) / _INCOMES_IN_CLASS
    finer = replace(baseline, shapes=baseline.shapes[whole], levels=baseline.levels[whole] + np.log(part))
    return Predictive(finer, curve.quantiles(np.clip(shares, 1e-12, 1 - 1e-12)), errors)
