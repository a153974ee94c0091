"""Which areas of a map touch each other."""

import numpy as np

from saepipe.inputs import Integers
from saepipe.publish.geometry.shapes import Shapes

_TOLERANCE = 0.01  # of a small area's width: two maps' copies of one border seldom agree exactly
_MOST_AT_A_POINT = 12


def borders(shapes: Shapes) -> Integers:
    """The pairs (k, 2) of owners that have a corner in common, or nearly."""
    owner = np.repeat(shapes.owner, shapes.sizes).astype(np.int64)
    if not len(owner):
        return np.empty((0, 2), np.int64)
    ring_widths = np.maximum.reduceat(shapes.points, shapes.starts) - np.minimum.reduceat(shapes.points, shapes.starts)
    widths = np.zeros(owner.max() + 1)
    np.maximum.at(widths, shapes.owner, ring_widths.max(axis=1))
    side = max(_TOLERANCE * float(np.quantile(widths[np.unique(shapes.owner)], 0.1)), 1e-6)
    found = []
    # Two close points share a square in at least one of three grids that are shifted against each other.
    for shift in (0, 1 / 3, 2 / 3):
        x, y = np.floor((shapes.points + np.array([360, 90])) / side + shift).astype(np.int64).T
        square = x << 31 | y
        order = np.lexsort((owner, square))
        square, owners = square[order], owner[order]
        is_new = np.append(True, (np.diff(square) != 0) | (np.diff(owners) != 0))
        square, owners = square[is_new], owners[is_new]
        for step in range(1, _MOST_AT_A_POINT):
            same = square[step:] == square[:-step]
            found.append(owners[:-step][same] * len(widths) + owners[step:][same])
    return np.column_stack(np.divmod(np.unique(np.concatenate(found)), len(widths)))
