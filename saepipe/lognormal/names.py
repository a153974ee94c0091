"""The names of the choices. The command line reads them before any heavy import."""

from collections.abc import Sequence

from saepipe.errors import InputError

TARGETS = ("mean", "median", "variance", "quantile")
INTERVALS = ("equal-tailed", "hpd", "upper", "lower")
LOSSES = ("quadratic", "relative")
ESTIMATORS = ("least-mse", "unbiased")
TUNED_PRIORS = ("gig-optimal", "gig-approximate")
JEFFREYS = "independence-jeffreys"
_OBJECTIVE_PRIORS = ("uniform", JEFFREYS, "jeffreys-rule", "sigma-cubed", "probability-matching", "reference")
PRIORS = ("gig-weak", *TUNED_PRIORS, *_OBJECTIVE_PRIORS)


def check_choice(what: str, name: str, choices: Sequence[str]) -> None:
    if name not in choices:
        raise InputError(f"unknown {what} '{name}'; choose from {', '.join(choices)}")


def check_interval(confidence: float, kind: str) -> None:
    check_choice("interval", kind, INTERVALS)
    if not 0 < confidence < 1:
        raise InputError(f"the confidence is {confidence:g}, but must lie strictly between 0 and 1, such as 0.95")
