"""Area effects that partly last and partly follow an AR(1) (Rao and Yu 1994), with their variances integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from saepipe.arrays import Floats, root_of
from saepipe.models.area_level.effects import WorkingData
from saepipe.models.area_level.likelihood import LeastSquares, VarianceLikelihood
from saepipe.models.area_level.problem import AreaStructure, Criterion


@dataclass(frozen=True)
class Persistence:
    """The posterior of the variances, as weighted points."""

    likelihood: VarianceLikelihood
    points: Floats
    weights: Floats

    @classmethod
    def fit(cls, data: WorkingData, x: Floats, ridge: Floats, structure: AreaStructure, spread: float) -> "Persistence":
        """`x` is (D, T, p), and `ridge` its coefficients' prior precision. `spread` is the prior's median variance."""
        columns = np.dstack([x, data.response])
        likelihood = VarianceLikelihood(data, columns, ridge, structure, spread, Criterion.INTEGRATED)
        points, log_masses = likelihood.nodes(likelihood.mode())
        weights = softmax(log_masses - [likelihood(one) + likelihood.coordinates.log_prior(one) for one in points])
        return cls(likelihood, points, weights)

    def covariances(self) -> Floats:
        """(1 + groupings, T, T): the posterior means for an area's own effects, and for each grouping's."""
        coordinates, structure = self.likelihood.coordinates, self.likelihood.structure
        found = [
            np.multiply.outer([1, *one.regional], one.tau2 + one.passing(structure, coordinates.periods))
            for one in map(coordinates.variances, self.points)
        ]
        return np.tensordot(self.weights, found, 1)

    def correlation(self) -> float:
        """Of an area's effects in consecutive periods, on average."""
        own = self.covariances()[0]
        return float(own.diagonal(1).mean() / own[0, 0])

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Joint draws (T, D, count) in mirrored pairs, and the weight (T, D) of the area's sample of that period."""
        data, columns, pairs = self.likelihood.data, self.likelihood.columns, count // 2
        point_of_pair = rng.permutation(np.searchsorted(np.cumsum(self.weights)[:-1], (np.arange(pairs) + 0.5) / pairs))
        draws, own = np.empty((2, *data.response.shape, pairs), np.float32), np.zeros(data.response.shape)
        for point in np.unique(point_of_pair):
            effects, chosen = self.likelihood.effects(self.points[point]), np.flatnonzero(point_of_pair == point)
            regression = LeastSquares.of(effects, columns, self.likelihood.ridge)
            mean, _, leftover = effects.posterior(columns, regression.coefficients, regression.covariance)
            moves = root_of(regression.covariance) @ rng.standard_normal((len(regression.covariance), len(chosen)))
            errors = effects.errors(len(chosen), rng) + leftover @ moves
            draws[:, :, :, chosen] = mean[:, :, None] + np.stack([errors, -errors])
            own += effects.error_variance * len(chosen) / pairs
        weight = np.minimum(own / np.where(data.is_sampled, data.variance, np.inf), 1)
        return draws.transpose(2, 1, 3, 0).reshape(*weight.T.shape, count), weight.T
