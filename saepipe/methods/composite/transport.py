"""Moves the condensed census to today, by the drift that the survey shows. docs/drift.md is the specification.

The pieces move along the grid by the mean of the draws. What a draw has beyond that mean is small, so it becomes a
tilt of the classes, and the prediction does no further work.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, mirrored, root_of
from saepipe.methods.composite.baseline import Baseline, shape_moments
from saepipe.methods.composite.drift import CONSTANTS as C
from saepipe.methods.composite.drift import Drift
from saepipe.methods.composite.fit import Fit, Problem
from saepipe.methods.composite.pieces import Pieces, on_grid
from saepipe.methods.composite.scale import LogScale

LevelGroups = tuple[Integers, Integers]  # of the survey's rows, and of the pieces
_STEPS = 4
_RIDGE = 1e-3  # where the covariates decide the class, no tilt can stand for a shift


def moved(
    drift: Drift, fit: Fit, pieces: Pieces, nodes: Floats, levels: Sequence[LevelGroups], rng: np.random.Generator
) -> tuple[Pieces, list[Floats]]:
    """Today's pieces, and what the draws add to the tilts of the areas and of the `levels` that divide them.

    The tilts are added after calibration.
    """
    problem, area, shifts, is_present = fit.problem, pieces.groups[:, 0], drift.raked(fit.problem), drift.is_present()
    sums, people = GroupSums(area, len(shifts)), pieces.people.sum(axis=1)
    census, share = _shares(sums(pieces.people.T).T), drift.gaps.share * (sums(people) > 0)[problem.area]
    centre = drift.gaps.share @ (problem.index - drift.gaps.index)
    knots = np.r_[-np.inf, centre + drift.unit * np.array(C.knots), np.inf]
    stretches = _stretches(problem, drift, share, shifts, census, nodes, knots)
    segments = _segments(nodes, knots)
    stretched = segments @ stretches.mean(axis=1) - (census @ segments @ stretches.mean(axis=1))[:, None]

    means, further = (_shares(pieces.people) * (nodes + stretched[area])).sum(axis=1), np.zeros(len(area))
    places = nodes + stretched * is_present.mean() + (shifts * is_present).mean(axis=1, keepdims=True)
    of_groups = []
    for of_row, group in levels:
        count = max(of_row.max(), group.max()) + 1
        draws: Floats = np.zeros((count, len(is_present)))
        if count <= C.most_groups:
            by_cell = GroupSums(area * count + group, len(shifts) * count)
            cells = by_cell(np.array([people, people * (means + further)])).reshape(2, len(shifts), count)
            draws = _group_shifts(problem, of_row, share, cells, drift.unit, mirrored(rng, *draws.shape))
            of_areas = _shares(cells[0]) @ draws
            shifts, further = shifts - of_areas, further + draws.mean(axis=1)[group] - of_areas.mean(axis=1)[area]
        of_groups.append(draws)

    def deviations(draws: Floats) -> Floats:
        present = (draws * is_present).astype(np.float32)
        return present - present.mean(axis=1, keepdims=True)

    today = places[area] + further[:, None] * is_present.mean()  # Equation D8
    pieces = replace(pieces, people=on_grid(pieces.people, today, np.arange(len(area))[:, None], len(area), nodes))
    of_shift, of_stretches = _as_tilts(_shares(sums(pieces.people.T).T), fit.baseline, nodes, segments)
    usual = np.average(of_shift, axis=0, weights=sums(people)).astype(np.float32)
    tilts: list[Floats] = [deviations(shifts)[:, :, None] * of_shift[:, None] + deviations(stretches).T @ of_stretches]
    if isinstance(problem.scale, LogScale):  # Equation D11. On the free scale, raking has done this
        slopes = fit.residuals.slopes(problem.x, problem.area, problem.weight, problem.clustering)
        offset = drift.gaps.share @ (problem.x - problem.facts.means[problem.area]) @ slopes @ fit.residuals.inverse
        tilts[0] += offset[:, None] * is_present[:, None]
    return pieces, tilts + [deviations(draws)[:, :, None] * usual for draws in of_groups]


def _shares(people: Floats) -> Floats:
    return people / np.maximum(people.sum(axis=1, keepdims=True), 1e-300)


def _segments(index: Floats, knots: Floats) -> Floats:
    """(..., segments): each follows the index between two knots, and is constant beyond them."""
    return np.clip(index[..., None], knots[:-1], knots[1:])


def _stretches(
    problem: Problem, drift: Drift, share: Floats, shifts: Floats, census: Floats, nodes: Floats, knots: Floats
) -> Floats:
    """Equation D6 (segments, B): with the `shifts`, they give the `census` (areas, nodes) the survey's shape."""

    def integrals(values: Floats) -> Floats:
        clipped = _segments(values - national, knots)
        return clipped * ((values - national)[..., None] - clipped / 2)

    area, segments, national = problem.area, _segments(nodes, knots), drift.gaps.share @ drift.gaps.index
    shift, spread = shifts.mean(axis=1, keepdims=True), shifts.std(axis=1, keepdims=True)
    means, of_areas = census @ segments, np.bincount(area, share, len(census))
    observed = integrals(problem.index) - means[area] * (problem.index - (census @ nodes + shift[:, 0])[area])[:, None]
    slopes = (segments.T * (of_areas @ census)) @ segments - (means.T * of_areas) @ means
    stretch: Floats = np.zeros(len(slopes))
    for _ in range(_STEPS):
        places = nodes + shift + segments @ stretch - (means @ stretch)[:, None]
        expected = census[:, None] @ (integrals(places - spread) + integrals(places + spread)) / 2
        terms = share[:, None] * (observed - expected[area, 0])
        noise = problem.clustering.covariance(terms - np.outer(share, terms.sum(axis=0)))
        stretch, root = _posterior(terms.sum(axis=0) + slopes @ stretch, slopes, noise, C.usual_stretch)
        stretch = np.maximum(stretch, -1)  # or the order of the units would turn round
    return stretch[:, None] + root @ drift.survey_errors[1:]


def _group_shifts(
    problem: Problem, group: Integers, share: Floats, cells: Floats, unit: float, normals: Floats
) -> Floats:
    """Equation D7 (groups, B). `cells` (2, areas, groups) are the census's people, and their totals of the index."""
    (people, totals), cell, sums = cells, (problem.area, group), GroupSums(problem.area, cells.shape[1])
    share = share * (group >= 0) * (people[cell] > 0)
    gaps = problem.index - (totals / np.maximum(people, 1e-300))[cell]
    columns = np.column_stack([np.eye(len(normals))[group], gaps])
    columns -= (sums(columns.T * share) / np.maximum(sums(share), 1e-300)).T[problem.area]
    weighted = columns[:, :-1] * share[:, None]
    terms, slopes = weighted * columns[:, -1:], weighted.T @ columns[:, :-1]
    mean, root = _posterior(terms.sum(axis=0), slopes, problem.clustering.covariance(terms), C.usual_drift * unit)
    draws = mean[:, None] + root @ normals
    return draws - _shares(people.sum(axis=0)[None]) @ draws


def _posterior(observed: Floats, slopes: Floats, noise: Floats, prior: float) -> tuple[Floats, Floats]:
    """The mean and a root of the covariance of `x ~ N(0, prior^2)`, given `observed ~ N(slopes x, noise)`."""
    gain = slopes @ np.linalg.pinv(slopes @ slopes + noise / prior**2, 1e-10, hermitian=True)
    return gain @ observed, prior * root_of(np.eye(len(slopes)) - gain @ slopes)


def _as_tilts(census: Floats, baseline: Baseline, nodes: Floats, segments: Floats) -> tuple[Floats, Floats]:
    """Equation D9: the tilts that have the effect of a shift (areas, J), and of a stretch (areas, segments, J)."""
    means, covariances = shape_moments(baseline.chances(baseline.terms(nodes)), baseline.shapes)
    slopes = np.gradient(means, nodes, axis=0)
    of_shift = (census @ slopes)[:, None]
    of_stretches = np.tensordot(census, segments[:, :, None] * slopes[:, None], 1)
    changes = np.hstack([of_shift, of_stretches - (census @ segments)[:, :, None] * of_shift])
    information = np.tensordot(census, covariances, 1) + _RIDGE * np.eye(means.shape[1])
    tilts = np.linalg.solve(information, changes.mT).mT.astype(np.float32)
    return tilts[:, 0], tilts[:, 1:]
