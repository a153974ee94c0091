"""Area-level columns as further terms of the nested-error model: which are identified, and which are worth having."""

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers

_AREAS_PER_TERM = 10
_LEAST_NEW_SHARE = 1e-8  # of a column's sum of squares, that the earlier columns must leave
_RATIOS = np.r_[0, np.logspace(-2, 3, 41)]  # of tau2 / sigma2, times the mean sample of an area


class AreaCandidates:
    """Generalised least squares of `w` (n,) on `x` and any of the `candidates` (areas, q), over a grid of ratios."""

    def __init__(self, x: Floats, w: Floats, area: Integers, candidates: Floats) -> None:
        areas, area, counts = np.unique(area, return_inverse=True, return_counts=True)
        p, basis = x.shape[1], np.linalg.qr(x).Q
        own = np.c_[basis, w - basis @ (basis.T @ w)]
        means = GroupSums(area, len(areas))(own.T).T / counts[:, None]
        deviations, columns = own - means[area], np.c_[means[:, :p], candidates[areas], means[:, p]]
        within, places = np.zeros((columns.shape[1],) * 2), np.r_[:p, -1]
        within[np.ix_(places, places)] = deviations.T @ deviations

        def net_of_x(inflation: Floats) -> Floats:
            products = within + (columns.T * (counts / inflation)) @ columns
            return products[p:, p:] - products[p:, :p] @ np.linalg.solve(products[:p, :p], products[:p, p:])

        inflations = 1 + np.outer(_RATIOS, counts / counts.mean())
        self._products = np.stack([net_of_x(inflation) for inflation in inflations])  # (ratios, q + 1, q + 1)
        self._log_determinants = np.log(inflations).sum(axis=1)
        self._least = _LEAST_NEW_SHARE * counts @ candidates[areas] ** 2
        self._rows, self.areas = len(w), len(areas)
        # Each column that is constant within areas uses up one area, and the area variance needs two.
        constant = np.count_nonzero(np.linalg.eigvalsh(within[:p, :p]) < _LEAST_NEW_SHARE)
        self.room = max(min(len(areas) - constant, len(w) - p) - 2, 0)

    def identified(self, wanted: list[int]) -> list[int]:
        """Those of `wanted` that add something to `x` and to the earlier ones."""
        products, kept = self._products[:1], []
        for column in wanted:
            if products[0, column, column] > self._least[column]:
                products = _swept(products, column)
                kept.append(column)
        return kept

    def chosen(self) -> list[int]:
        """Forward selection by the likelihood. A term costs `log(areas)`, as in BIC, plus `log(candidates)`."""
        products, kept = self._products, list[int]()
        cost = np.log(self.areas * max(len(self.identified(list(range(len(self._least))))), 1))
        while len(kept) < min(self.areas // _AREAS_PER_TERM, self.room):
            squares = np.einsum("gii->gi", products)
            left = np.flatnonzero(squares[0, :-1] > self._least)
            if not len(left):
                break
            with_each = self._deviance(squares[:, -1:] - products[:, left, -1] ** 2 / squares[:, left])
            if with_each.min() + cost > self._deviance(squares[:, -1:])[0]:
                break
            kept.append(int(left[with_each.argmin()]))
            products = _swept(products, kept[-1])
        return sorted(kept)

    def _deviance(self, residual_squares: Floats) -> Floats:
        """At each model's best ratio, from its residual sums of squares (ratios, models)."""
        return (self._rows * np.log(np.maximum(residual_squares, 1e-300)) + self._log_determinants[:, None]).min(axis=0)


def _swept(products: Floats, column: int) -> Floats:
    """The cross-products net of one more column."""
    with_column = products[:, column]
    return products - with_column[:, :, None] * (with_column / with_column[:, [column]])[:, None, :]
