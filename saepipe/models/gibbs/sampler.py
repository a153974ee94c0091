"""The posterior of a normal mixed model with crossed or nested random intercepts (Gardini 2020, chapter 5).

w = x b + sum_s u_s[group_s] + e, with a flat prior on b and GIG priors on sigma2 and each tau2_s.

The sampler has three blocks. The ratios phi_s = tau2_s / sigma2 move by slice sampling with everything else
integrated out, so the chain does not stick when a variance is near zero. Given them, sigma2 is
GIG(lambda_0 + sum lambda_s - (n-p)/2, delta_0^2 + sum delta_s^2 / phi_s + Q, gamma_0^2 + sum gamma_s^2 phi_s),
with Q the generalised residual sum of squares. Given both, b and all the effects are one normal block.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saepipe.inputs import Floats, Integers
from saepipe.models.gibbs.convergence import effective_size, split_r_hat
from saepipe.models.gibbs.equations import MixedEquations, Solution
from saepipe.models.gibbs.moves import sample_log_ratios
from saepipe.models.gig import GigPrior, log_gig_integral, sample_gig

_FEWEST_STEPS = 50  # of a chain, for R-hat to mean something
_LARGEST_PRECISION = 1e13  # of n phi: beyond it the equations have no digits left
_SMALLEST_LOG_RATIO = -200.0


@dataclass(frozen=True)
class MixedDraws:
    """Posterior draws. The diagnostics' keys are "sigma2", "tau2_1", "tau2_2", ... and "coefficients" (the worst)."""

    coefficients: Floats  # (draws, p)
    effects: tuple[Floats, ...]  # for each factor, (draws, levels)
    sigma2: Floats  # (draws,)
    tau2: Floats  # (draws, q)
    r_hat: dict[str, float]
    effective_size: dict[str, float]


def sample_mixed_model(
    x: Floats,
    w: Floats,
    groups: Sequence[Integers],
    sigma2_prior: GigPrior,
    tau2_priors: Sequence[GigPrior],
    draws: int,
    rng: np.random.Generator,
) -> MixedDraws:
    """Draw from the posterior. x is (n, p) of full rank; each group array numbers its levels 0..m-1, all present."""
    if len(groups) != len(tau2_priors) or not groups:
        raise ValueError("give at least one group array, and one prior for each")
    posterior = _RatioPosterior(MixedEquations(x, w, groups), len(w), (sigma2_prior, *tau2_priors))
    chains = min(max(draws // 250, 8), 32)  # they move in step, so more of them share the overhead
    steps = max(-(-draws // chains), _FEWEST_STEPS)
    ratios = np.exp(sample_log_ratios(posterior.log_density, posterior.equations.levels, steps, chains, rng))

    sigma2 = np.empty((steps, chains))
    coefficients = np.empty((steps, chains, x.shape[1]))
    effects = [np.empty((steps, chains, levels)) for levels in posterior.equations.levels]
    for step, ratio in enumerate(ratios):
        solution = posterior.equations.solve(ratio)
        sigma2[step] = sample_gig(rng, *posterior.sigma2_parameters(ratio, solution))
        coefficients[step], drawn = posterior.equations.draw(ratio, solution, sigma2[step], rng)
        for stored, effect in zip(effects, drawn, strict=True):
            stored[step] = effect
    tau2 = ratios * sigma2[..., None]

    def kept(values: Floats) -> Floats:
        return values.reshape(steps * chains, *values.shape[2:])[:draws]

    watched = {
        "sigma2": np.log(sigma2)[..., None],
        **{f"tau2_{s + 1}": np.log(tau2[..., [s]]) for s in range(len(groups))},
        "coefficients": coefficients,
    }
    return MixedDraws(
        kept(coefficients),
        tuple(kept(effect) for effect in effects),
        kept(sigma2),
        kept(tau2),
        {name: float(split_r_hat(path).max()) for name, path in watched.items()},
        {name: float(effective_size(path).min()) * draws / sigma2.size for name, path in watched.items()},
    )


class _RatioPosterior:
    """The marginal posterior of log phi. `priors` are those of sigma2 and then of each tau2."""

    def __init__(self, equations: MixedEquations, n: int, priors: Sequence[GigPrior]) -> None:
        self.equations = equations
        self.n = n
        self.orders = np.array([prior.order for prior in priors], dtype=float)
        self.delta2 = np.array([prior.delta**2 for prior in priors])
        self.gamma2 = np.array([prior.gamma**2 for prior in priors])

    def sigma2_parameters(self, ratios: Floats, solution: Solution) -> tuple[float, Floats, Floats]:
        return (
            self.orders.sum() - (self.n - self.equations.p) / 2,
            self.delta2[0] + (1 / ratios) @ self.delta2[1:] + solution.residual_squares,
            self.gamma2[0] + ratios @ self.gamma2[1:],
        )

    def log_density(self, log_ratios: Floats) -> Floats:
        inside = np.clip(log_ratios, _SMALLEST_LOG_RATIO, np.log(_LARGEST_PRECISION / self.n))
        ratios = np.exp(inside)
        solution = self.equations.solve(ratios)
        density = inside @ self.orders[1:] - solution.log_determinant / 2
        density += log_gig_integral(*self.sigma2_parameters(ratios, solution))
        if not np.isfinite(density).all():
            raise ValueError("the posterior of the variances is not proper under these priors")
        return np.where((inside == log_ratios).all(axis=1), density, -np.inf)
