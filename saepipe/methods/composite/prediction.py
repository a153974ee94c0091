"""Section 5: draws of the pieces' distributions over the income classes, summed by group."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from saepipe.arrays import Floats, GroupSums, Integers, mirrored, nested, root_of, slices, within
from saepipe.methods.composite.calibration import Predictive
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.methods.composite.fit import Fit
from saepipe.methods.composite.pieces import Pieces

_BLOCK_VALUES = 1 << 19  # so that a block's arrays stay in the cache
# float32 serves while no tilt can raise a negligible chance to one that counts.
_NEGLIGIBLE, _NARROW_RANGE = 1e-22, 40.0
_WIDEST_LOG = 600.0
_LARGEST_COUNT = 60


@dataclass(frozen=True)
class ClassMoments:
    """Of the values that are to be summed, within each income class."""

    means: Floats  # (pieces or 1, classes, values)
    covariances: Floats | None = None  # (pieces or 1, classes, values, values); None if they do not vary in a class


ClassValues = Callable[[Floats], ClassMoments]  # given the pieces' lines (pieces, L)


@dataclass(frozen=True)
class CensusModel:
    """What all pieces share."""

    predictive: Predictive
    chances: Floats  # (nodes, classes) without any tilt
    index_variance: float  # within areas, in units of the errors' variance
    part_variances: tuple[tuple[int, Floats], ...]  # a level's place, and the variance (J,) between an area's parts


@dataclass(frozen=True)
class Layer:
    """The tilts of the areas, or of the groups of a level that divides them."""

    draws: Floats  # (groups, B, J)
    of_piece: Integers
    gamma: Floats  # (groups, J) the share of their finite-population error that the tilts hold already

    def of_pieces(self, part: slice) -> "Layer":
        groups, of_piece = np.unique(self.of_piece[part], return_inverse=True)
        is_run = groups[-1] - groups[0] < len(groups)  # as the areas are: their draws need no copy
        rows = slice(groups[0], groups[-1] + 1) if is_run else groups
        return Layer(self.draws[rows], of_piece, self.gamma[rows])


@dataclass(frozen=True)
class DrawnSums:
    """Over people."""

    groups: Integers
    expected: Floats  # (groups, values)
    draws: Floats  # (groups, values, B)


def census_model(
    fit: Fit, predictive: Predictive, nodes: Floats, groups: Integers
) -> tuple[tuple[Layer, ...], CensusModel]:
    """`groups` (pieces, levels) are numbered within their levels. The areas' layer comes first."""
    problem, places = fit.problem, [level.place for level in fit.problem.crossing]
    layers = [Layer(fit.tilts[0], groups[:, 0], fit.gamma * (not problem.is_linked))]
    layers += [Layer(one, groups[:, at], 0 * one[:, 0]) for at, one in zip(places, fit.tilts[1:], strict=True)]
    chances = predictive.baseline.chances(predictive.baseline.terms(nodes))
    variance = float(within(problem.index[:, None], problem.area).var() / problem.scale.spread**2)
    of_parts = tuple(zip(places, fit.part_variances, strict=True))
    return tuple(layers), CensusModel(predictive, chances, variance, of_parts)


def tilted_sums(
    pieces: Pieces, layers: tuple[Layer, ...], model: CensusModel, values: ClassValues, seed: np.random.SeedSequence
) -> DrawnSums:
    """Equations 17 to 19, for the pieces of whole areas."""
    rng, count = np.random.default_rng(seed), layers[0].draws.shape[1]
    people = pieces.people.sum(axis=1)
    own, further = shape_errors(pieces, layers[0], model, rng)
    groups, to_groups = pieces.to_groups(people)
    expected = draws = np.zeros(1)
    for part in slices(len(people), _BLOCK_VALUES // (count * model.chances.shape[1])):
        tilts = np.sum([layer.draws[layer.of_piece[part]] for layer in layers], axis=0)
        at_nodes, moments = pieces.people[part] / people[part, None], values(pieces.lines[part])
        shares, units = _class_shares(at_nodes, tilts, model), 1 / pieces.own_variance[part]
        mean_shares = shares.mean(axis=1, dtype=float, keepdims=True)
        mean_shares /= mean_shares.sum(axis=2, keepdims=True)
        expected = expected + to_groups[:, part] @ (mean_shares @ moments.means)[:, 0]

        is_rare = _rare_classes(mean_shares[:, 0], units, model.predictive.incomes)
        common = mean_shares * ~is_rare[:, None]
        common /= common.sum(axis=2, keepdims=True)
        beyond = ClassMoments(moments.means - common @ moments.means, moments.covariances)
        shapes, to_shapes, of_own, of_rest = _error_roots(at_nodes, tilts.mean(axis=1), beyond, is_rare, model)
        of_gains = to_shapes @ (beyond.means * (model.predictive.incomes[:, :1] >= 0))
        held = ((shapes - common @ shapes) * layers[0].gamma[layers[0].of_piece[part], None]) @ of_gains
        counted, rare = np.zeros(shares.mT.shape, np.float32), shares.mT[is_rare]
        rare_units = units[np.nonzero(is_rare)[0], None]
        counted[is_rare] = _poisson(rare * rare_units, rng) / rare_units - rare
        drawn = (shares @ moments.means.astype(np.float32)).mT + (beyond.means - held).astype(np.float32).mT @ counted
        rest = mirrored(rng, of_rest.shape[:2], count) / np.sqrt(units[:, None, None])
        drawn = drawn + of_own @ own[part] + (to_shapes @ beyond.means).mT @ further[part] + of_rest @ rest
        draws = draws + to_groups[:, part] @ drawn.reshape(len(drawn), -1)
    return DrawnSums(groups, expected, draws.reshape(*expected.shape, count).astype(np.float32))


def _class_shares(at_nodes: Floats, tilts: Floats, model: CensusModel) -> Floats:
    """Equation 17 (pieces, B, classes). A tilt is one factor for each class, so two matrix products do the work."""
    logs = tilts @ model.predictive.baseline.shapes.T.astype(np.float32)
    logs += model.predictive.level_errors.astype(np.float32)
    if np.ptp(logs) < _NARROW_RANGE:
        chances = np.where(model.chances > _NEGLIGIBLE, model.chances, 0).astype(np.float32)
    else:
        chances, logs = model.chances, _from_largest(logs)
    factors = np.exp(logs, out=logs)
    weights = factors @ chances.T
    np.divide(at_nodes[:, None].astype(chances.dtype), weights, out=weights)
    factors *= weights @ chances
    return factors.astype(np.float32, copy=False)


def _from_largest(logs: Floats) -> Floats:
    """Over the last axis, within the range that float64 can raise to a power."""
    return np.maximum(logs - logs.max(axis=-1, keepdims=True), -_WIDEST_LOG, dtype=float)


def _rare_classes(shares: Floats, units: Floats, incomes: Floats) -> np.ndarray:
    """Equation 18 (pieces, classes): the highest incomes and the deepest losses, where a piece has few of either."""
    most = np.minimum(C.rare_units / units, C.rare_share)[:, None]
    from_above = np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
    return (from_above < most) | ((np.cumsum(shares, axis=1) < most) & (incomes[:, 0] < 0))


def _poisson(means: Floats, rng: np.random.Generator) -> Floats:
    """Counts for `means` (m, B), by inversion. Each row's uniform values are stratified, so its moments vary little."""
    rows, draws = means.shape
    rotations = sliding_window_view(np.tile(rng.permutation(draws) / draws, 2), draws)  # quicker than many shuffles
    left = (rotations[rng.integers(draws, size=rows)] + rng.random((rows, 1)) / draws).ravel()
    mean = np.minimum(means.ravel(), _LARGEST_COUNT / 2)  # what lies beyond is added as it is
    counts, places = means.ravel() - mean, np.flatnonzero(left + mean > 1)  # the others are surely 0
    mean, left, chance = mean[places], left[places], np.exp(-mean[places])
    for count in range(1, _LARGEST_COUNT):
        if not len(more := np.flatnonzero(left > chance)):
            break
        places, mean, left = places[more], mean[more], left[more] - chance[more]
        chance = chance[more] * mean / count
        counts[places] += 1
    return counts.reshape(means.shape)


def shape_errors(pieces: Pieces, areas: Layer, model: CensusModel, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Equation 19: the pieces' finite-population errors and further errors (pieces, J, B), in standardised shapes."""
    people, area, count = pieces.people.sum(axis=1), areas.of_piece, areas.draws.shape[1]
    share, gamma = people / np.bincount(area, people)[area], areas.gamma[area]

    def area_mean(values: Floats) -> Floats:
        return GroupSums(area, area.max() + 1)(values.T * share).T[area]

    own = mirrored(rng, gamma.shape, count) * np.sqrt(pieces.own_variance)[:, None, None]
    further = np.zeros_like(own)
    if pieces.sample_variance.any():
        spread = np.sqrt(pieces.sample_variance * model.index_variance)
        further[:, 0] = mirrored(rng, len(area), count) * spread[:, None]
    for level, variance in model.part_variances:
        part = nested(area, pieces.groups[:, level])
        effects = (mirrored(rng, (part.max() + 1, len(variance)), count) * np.sqrt(variance)[:, None])[part]
        further += effects - area_mean(effects)
    return own - gamma[:, :, None] * area_mean(own), further


def _error_roots(
    at_nodes: Floats, tilts: Floats, moments: ClassMoments, is_rare: np.ndarray, model: CensusModel
) -> tuple[Floats, Floats, Floats, Floats]:
    """Equation 19: the standardised shapes (pieces, classes, J), their covariance with the classes, `G*` and `R`."""
    shapes, common = model.predictive.baseline.shapes, moments.means * ~is_rare[:, :, None]
    logs = tilts @ shapes.T + model.predictive.level_errors.mean(axis=0)
    chances = model.chances * np.exp(_from_largest(logs))[:, None]
    chances /= chances.sum(axis=2, keepdims=True)
    weighted = chances * at_nodes[:, :, None]
    shares = weighted.sum(axis=1)
    covariance = shares[:, None] * np.eye(len(shapes)) - weighted.mT @ chances
    root = np.linalg.cholesky(shapes.T @ covariance @ shapes + 1e-12 * np.diag((shapes**2).max(axis=0)))
    standardised = np.linalg.solve(root, shapes.T).mT
    to_shapes = standardised.mT @ covariance
    of_shapes = (to_shapes @ common).mT
    rest = common.mT @ covariance @ common - of_shapes @ of_shapes.mT
    if moments.covariances is not None:
        rest += np.einsum("pc,pcij->pij", shares * ~is_rare, moments.covariances)
    scale = np.sqrt(np.maximum(np.einsum("pii->pi", rest), 1e-300))[:, :, None]  # incomes and rates differ in size
    of_rest = scale * root_of(np.clip(rest / scale / scale.mT, -1, 1))
    return standardised, to_shapes, of_shapes, of_rest
