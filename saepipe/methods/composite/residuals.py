"""Section 3: what each area's sample says of its tilts, before any shrinkage."""

from dataclasses import dataclass

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers
from saepipe.methods.composite.baseline import shape_moments
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.survey.clustering import Clustering, DesignEffect


def _spreads(variances: Floats) -> Floats:
    """The standard deviations, but at least half the usual one, since a nearly certain class says little."""
    return np.sqrt(np.maximum(variances, variances.mean(axis=0) / 4))


@dataclass(frozen=True)
class Residuals:
    """Equation 8: the units' observed minus expected shapes.

    Each area has its own mixture of the shapes, in which they are uncorrelated: the second changes the spread about
    the area's own centre, and so on. So each can be shrunk by itself. `own = tilt @ lower` and `tilt = own @ inverse`.
    """

    lower: Floats  # (areas, J, J) unit lower triangular
    inverse: Floats
    values: Floats  # (n, J) in the area's own shapes
    variances: Floats  # (n, J) of `values`, under the model
    covariances: Floats  # (n, J, J) of the common shapes

    @classmethod
    def of(
        cls, chances: Floats, shapes: Floats, classes: Integers, area: Integers, areas: int, weight: Floats
    ) -> "Residuals":
        means, covariances = shape_moments(chances, shapes)
        sizes, axes = np.linalg.eigh(np.average(covariances, axis=0, weights=weight))
        covariances += (axes * np.maximum(C.least_information - sizes, 0)) @ axes.T
        usual = C.usual_rows * np.average(covariances, axis=0, weights=weight)
        root = np.linalg.cholesky(GroupSums(area, areas)(covariances.T * weight).T + usual * weight.mean())
        lower = root / np.einsum("djj->dj", root)[:, None]
        inverse = np.linalg.inv(lower)
        rotation = inverse[area]
        values = np.einsum("njk,nk->nj", rotation, shapes[classes] - means)
        variances = np.einsum("njk,njk->nj", rotation @ covariances, rotation)
        variances = np.maximum(variances, 1e-9)
        bound = C.largest_residual * _spreads(variances) if len(shapes) > 2 else np.inf  # a rare yes is no outlier
        return cls(lower, inverse, np.clip(values, -bound, bound), variances, covariances)

    def standardised(self) -> Floats:
        return self.values / _spreads(self.variances)

    def steps(self, group: Integers, count: int, weight: Floats, effect: DesignEffect) -> tuple[Floats, Floats]:
        """Equation 9: Newton's step for each group's tilts (count, J), and its variance: infinite without a sample."""
        sums = GroupSums(group, count)
        information = sums(self.variances.T * weight).T
        variance = effect.variance(np.sqrt(self.variances) * weight[:, None], group, count)
        is_sampled = information > 0
        information = np.where(is_sampled, information, 1)
        return sums(self.values.T * weight).T / information, np.where(is_sampled, variance / information**2, np.inf)

    def slopes(self, x: Floats, area: Integers, weight: Floats, clustering: Clustering) -> Floats:
        """Equation 9a (p, J): how the tilts follow `x` within areas, shrunk by the share that chance explains."""
        size, sums = np.where(x.std(axis=0) > 0, x.std(axis=0), 1), GroupSums(area, area.max() + 1)
        found = np.zeros((x.shape[1], self.values.shape[1]))
        for shape, (values, information) in enumerate(zip(self.values.T, self.variances.T * weight, strict=True)):
            means = sums(x.T * information) / np.maximum(sums(information[None]), 1e-300)
            inside = (x - means.T[area]) / size
            sizes, axes = np.linalg.eigh((inside.T * information) @ inside)
            varies = sizes > 1e-8 * information.sum()
            root = axes[:, varies] / np.sqrt(sizes[varies])
            terms = inside @ root * (weight * values)[:, None]
            score = terms.sum(axis=0)
            if score @ score > (chance := np.trace(clustering.covariance(terms))):
                found[:, shape] = root @ score / size * (1 - chance / (score @ score))
        return found
