"""Draws of the pieces' distributions over the income classes, summed by group."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from saepipe.inputs import Floats, Integers
from saepipe.methods.composite.calibration import Predictive
from saepipe.methods.composite.pieces import Pieces
from saepipe.models.area_level.shrinkage import mirrored
from saepipe.models.batches import GroupSums, slices
from saepipe.models.clustering import nested

BLOCK_VALUES = 1 << 19  # so that a block's arrays stay in the cache
# float32 serves while no tilt can raise a negligible chance to one that counts.
_NEGLIGIBLE, _NARROW_RANGE = 1e-22, 40.0
_WIDEST_LOG = 600.0


@dataclass(frozen=True)
class ClassMoments:
    """Of the values that are to be summed, within each income class."""

    means: Floats  # (pieces or 1, classes, values)
    covariances: Floats | None = None  # (pieces or 1, classes, values, values); None if they do not vary in a class


ClassValues = Callable[[Floats], ClassMoments]  # given the pieces' lines (pieces, L)


@dataclass(frozen=True)
class Shared:
    predictive: Predictive
    chances: Floats  # (nodes, classes) without any tilt
    index_variance: float  # within areas, in units of the errors' variance
    part_variances: tuple[tuple[int, Floats], ...]  # a level's place, and the variance (J,) between an area's parts


@dataclass(frozen=True)
class Tilts:
    """Of one layer: the areas, or the groups of a level that divides them."""

    draws: Floats  # (groups, B, J)
    of_piece: Integers


@dataclass(frozen=True)
class DrawnSums:
    """Over people."""

    groups: Integers
    expected: Floats  # (groups, values)
    draws: Floats  # (groups, values, B)


def tilted_sums(
    pieces: Pieces,
    layers: tuple[Tilts, ...],
    seen: Floats,
    shared: Shared,
    values: ClassValues,
    seed: np.random.SeedSequence,
) -> DrawnSums:
    """For the pieces of whole areas. `seen` (pieces, J) is how much of its units' luck an area's tilts hold already."""
    rng, count = np.random.default_rng(seed), layers[0].draws.shape[1]
    people = pieces.people.sum(axis=1)
    luck = _luck(pieces, layers[0].of_piece, seen, shared, count, rng)
    groups, places = np.unique(pieces.groups, return_inverse=True)
    rows = np.repeat(np.arange(len(people)), pieces.groups.shape[1])
    to_groups = sparse.csc_array((people[rows], (places.ravel(), rows)), shape=(len(groups), len(people)))
    shapes = shared.predictive.baseline.shapes
    expected = draws = np.zeros(1)
    for part in slices(len(people), BLOCK_VALUES // (count * len(shapes))):
        tilts = np.sum([layer.draws[layer.of_piece[part]] for layer in layers], axis=0)
        at_nodes, moments = pieces.people[part] / people[part, None], values(pieces.lines[part])
        shares, in_class = _class_shares(at_nodes, tilts, shared), moments.means
        of_shapes, of_rest = _luck_roots(at_nodes, tilts.mean(axis=1), moments, shared)
        rest = mirrored(rng, of_rest.shape[:2], count) * np.sqrt(pieces.own_variance[part, None, None])
        drawn = (shares @ in_class.astype(np.float32)).mT + of_shapes @ luck[part] + of_rest @ rest
        mean_shares = shares.mean(axis=1, dtype=float, keepdims=True)
        expected = (
            expected + to_groups[:, part] @ (mean_shares / mean_shares.sum(axis=2, keepdims=True) @ in_class)[:, 0]
        )
        draws = draws + to_groups[:, part] @ drawn.reshape(len(drawn), -1)
    return DrawnSums(groups, expected, draws.reshape(*expected.shape, count).astype(np.float32))


def _class_shares(at_nodes: Floats, tilts: Floats, shared: Shared) -> Floats:
    """(pieces, B, classes). A tilt is one factor for each class, so two matrix products do all the work."""
    logs = tilts @ shared.predictive.baseline.shapes.T.astype(np.float32)
    logs += shared.predictive.level_errors.astype(np.float32)
    if np.ptp(logs) < _NARROW_RANGE:
        chances = np.where(shared.chances > _NEGLIGIBLE, shared.chances, 0).astype(np.float32)
    else:
        chances, logs = shared.chances, _from_largest(logs)
    factors = np.exp(logs, out=logs)
    weights = factors @ chances.T
    np.divide(at_nodes[:, None].astype(chances.dtype), weights, out=weights)
    factors *= weights @ chances
    return factors.astype(np.float32, copy=False)


def _from_largest(logs: Floats) -> Floats:
    """Over the last axis, within the range that float64 can raise to a power."""
    return np.maximum(logs - logs.max(axis=-1, keepdims=True), -_WIDEST_LOG, dtype=float)


def _luck(pieces: Pieces, area: Integers, seen: Floats, shared: Shared, count: int, rng: np.random.Generator) -> Floats:
    """(pieces, J, B): how far a piece's own few units lie from their distribution, in each standardised shape."""
    people, areas = pieces.people.sum(axis=1), area.max() + 1
    share = people / np.bincount(area, people)[area]

    def area_mean(values: Floats) -> Floats:
        return GroupSums(area, areas)(values.T * share).T[area]

    luck = mirrored(rng, seen.shape, count) * np.sqrt(pieces.own_variance)[:, None, None]
    luck -= seen[:, :, None] * area_mean(luck)
    if pieces.sample_variance.any():
        luck[:, 0] += mirrored(rng, len(area), count) * np.sqrt(pieces.sample_variance * shared.index_variance)[:, None]
    for level, variance in shared.part_variances:
        part = nested(area, pieces.groups[:, level])
        effects = (mirrored(rng, (part.max() + 1, len(variance)), count) * np.sqrt(variance)[:, None])[part]
        luck += effects - area_mean(effects)
    return luck


def _luck_roots(at_nodes: Floats, tilts: Floats, moments: ClassMoments, shared: Shared) -> tuple[Floats, Floats]:
    """A unit's values' covariance given its index, as roots: the shapes' part (pieces, values, J), and the rest."""
    shapes, in_class = shared.predictive.baseline.shapes, moments.means
    logs = tilts @ shapes.T + shared.predictive.level_errors.mean(axis=0)
    chances = shared.chances * np.exp(_from_largest(logs))[:, None]
    chances /= chances.sum(axis=2, keepdims=True)
    weighted = chances * at_nodes[:, :, None]
    covariance = weighted.sum(axis=1)[:, None] * np.eye(len(shapes)) - weighted.mT @ chances
    root = np.linalg.cholesky(shapes.T @ covariance @ shapes + 1e-12 * np.eye(shapes.shape[1]))
    of_shapes = np.linalg.solve(root, shapes.T @ covariance @ in_class).mT
    rest = in_class.mT @ covariance @ in_class - of_shapes @ of_shapes.mT
    if moments.covariances is not None:
        rest += (weighted.sum(axis=1)[:, :, None, None] * moments.covariances).sum(axis=1)
    scale = np.sqrt(np.maximum(np.einsum("pii->pi", rest), 1e-300))[:, :, None]  # incomes and rates differ in size
    variances, axes = np.linalg.eigh(np.clip(rest / scale / scale.mT, -1, 1))
    return of_shapes, scale * (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.mT
