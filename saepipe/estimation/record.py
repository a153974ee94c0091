"""The contents of model.json."""

from typing import Any

from saepipe.estimation.posterior import HbFit
from saepipe.inputs import Floats
from saepipe.models.eb import Fit
from saepipe.predict.job import Job


def eb_record(job: Job) -> dict[str, Any]:
    fit = job.fit
    return {
        **_record(job, fit, fit.linear.coefficients, fit.errors.variance, fit.linear.tau2),
        "weighted": job.settings.model.weighted,
    }


def hb_record(job: Job, hb: HbFit) -> dict[str, Any]:
    posterior = hb.posterior
    record = _record(job, hb.start, posterior.coefficients, hb.draws.errors.variance, posterior.tau2)
    record |= {"weighted": False, "prior": {"family": job.settings.prior.family}}
    if hb.prior is not None:
        record["prior"] |= {"lambda": hb.prior.order, "delta": hb.prior.delta, "gamma": hb.prior.gamma}
    if posterior.r_hat is not None:
        record |= {"r_hat": posterior.r_hat, "effective_size": posterior.effective_size}
    return record


def _record(job: Job, fit: Fit, coefficients: Floats, sigma2: Floats, tau2: Floats) -> dict[str, Any]:
    """The last three arguments are averaged over their rows: one fit, or the posterior's draws."""
    model, transform = job.settings.model, fit.transform
    record = {
        "coefficients": dict(zip(job.population.columns, coefficients.mean(axis=0).tolist(), strict=True)),
        "sigma2": float(sigma2.mean()),
        **dict(zip(("tau2", "tau2_subarea"), tau2.mean(axis=0).tolist(), strict=False)),
        "transform": model.transform,
        "shift": float(transform.shift[0]),
        "errors": model.errors,
    }
    if transform.power is not None and transform.scale is not None:
        record |= {"lambda": round(float(transform.power[0]), 8), "geometric_mean": float(transform.scale[0])}
    if model.errors == "empirical":
        weights, means, variances = fit.errors.weights[0], fit.errors.means[0], fit.errors.variances[0]
        record["mixture"] = {"weights": weights.tolist(), "means": means.tolist(), "sds": (variances**0.5).tolist()}
    return record
