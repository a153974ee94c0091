"""Small-sample inference for log-normal data. Names load on first use, so that importing the package is quick."""

# ruff: noqa: F401 (type checkers read these imports)
import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from saepipe.lognormal.classical import longford_quantile, naive_quantile, zellner_posterior, zellner_variance
    from saepipe.lognormal.comparison import difference, ratio
    from saepipe.lognormal.distributions import gig, log_smng, smng
    from saepipe.lognormal.empirical import fit_empirical
    from saepipe.lognormal.expansion import expand_empirical
    from saepipe.lognormal.mixed import MixedFit, fit_mixed
    from saepipe.lognormal.posterior import Estimate, Posterior
    from saepipe.lognormal.priors import LocationPrior
    from saepipe.lognormal.samples import LogSummary
    from saepipe.lognormal.single import fit, fit_regression
    from saepipe.models.gig import GigPrior

_MODULES = {
    "lognormal.classical": ("longford_quantile", "naive_quantile", "zellner_posterior", "zellner_variance"),
    "lognormal.comparison": ("difference", "ratio"),
    "lognormal.distributions": ("gig", "log_smng", "smng"),
    "lognormal.empirical": ("fit_empirical",),
    "lognormal.expansion": ("expand_empirical",),
    "lognormal.priors": ("LocationPrior",),
    "lognormal.mixed": ("MixedFit", "fit_mixed"),
    "lognormal.posterior": ("Estimate", "Posterior"),
    "lognormal.samples": ("LogSummary",),
    "lognormal.single": ("fit", "fit_regression"),
    "models.gig": ("GigPrior",),
}

__all__ = sorted(name for names in _MODULES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"saepipe.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
