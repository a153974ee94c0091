import numpy as np
import pytest

from saepipe.models.eb import Estimator
from saepipe.models.gig import GigPrior
from saepipe.models.hb import sample_posterior
from tests.worlds import World, settings

DRAWS = 40_000


def log_gig(v, prior):
    return (prior.order - 1) * np.log(v) - (prior.delta**2 / v + prior.gamma**2 * v) / 2


@pytest.mark.parametrize("prior", [GigPrior(1, 0.01, 3.2), GigPrior(-0.5, 0.4, 6), None])
def test_draws_have_the_moments_of_the_posterior_by_quadrature(prior):
    rng = np.random.default_rng(3)
    world = World.make(rng, areas=7, rows=5)
    x, area, w = world.x, world.labels["area"], np.log(world.incomes(rng, tau2=0.3))

    # In the eigenvectors of ZZ' the covariance is diagonal, for every point of a grid on both variances.
    z = (area[:, None] == np.arange(7)).astype(float)
    spectrum, axes = np.linalg.eigh(z @ z.T)
    sigma2, tau2 = (v.ravel() for v in np.meshgrid(np.geomspace(0.03, 4, 120), np.geomspace(1e-7, 300, 260)))
    precision = 1 / (sigma2[:, None] + tau2[:, None] * spectrum)
    xr, wr = axes.T @ x, axes.T @ w
    information = np.einsum("gn,ni,nj->gij", precision, xr, xr)
    b = np.linalg.solve(information, ((precision * wr) @ xr)[:, :, None])[:, :, 0]
    residuals = wr - b @ xr.T
    logs = (np.log(precision).sum(1) - np.linalg.slogdet(information)[1] - (precision * residuals**2).sum(1)) / 2
    logs += -2 * np.log(sigma2 + tau2) if prior is None else log_gig(sigma2, prior) + log_gig(tau2, prior)
    chances = np.exp(logs - logs.max()) * sigma2 * tau2
    chances /= chances.sum()
    effect = tau2 * ((precision * residuals) @ (axes.T @ z[:, 0]))
    slope_variance = chances @ (np.linalg.inv(information)[:, 1, 1] + (b[:, 1] - chances @ b[:, 1]) ** 2)

    estimator = Estimator(x, area, settings().model, site_area=np.arange(8))
    draws = sample_posterior(estimator, w[None], prior, DRAWS, np.random.default_rng(0))
    pairs = [
        (draws.sigma2, chances @ sigma2),
        (draws.tau2[:, 0], chances @ tau2),
        (np.log(draws.tau2[:, 0]), chances @ np.log(tau2)),
        (draws.coefficients[:, 1], chances @ b[:, 1]),
        ((draws.coefficients[:, 1] - chances @ b[:, 1]) ** 2, slope_variance),
        (draws.effects[:, 0], chances @ effect),
        (draws.effects[:, 7] ** 2, chances @ tau2),
    ]
    for values, expected in pairs:
        assert values.mean() == pytest.approx(expected, abs=4 * float(values.std()) / DRAWS**0.5)
    assert abs(np.corrcoef(draws.tau2[1:, 0], draws.tau2[:-1, 0])[0, 1]) < 0.02
