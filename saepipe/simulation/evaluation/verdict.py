"""From the held-out scores to a recommendation for each indicator."""

from collections.abc import Collection, Iterator, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from scipy.special import stdtrit

from saepipe.arrays import Floats, ratio
from saepipe.simulation.evaluation.scores import HeldOut

Evidence = dict[tuple[str, str], float]  # Student's t that the first of two models has the larger errors

_TO_DISPLACE = 1.0  # standard errors by which a model must beat one that is preferred
_MATERIAL = 0.2  # a share of the MSE, or about a tenth of the RMSE
_CLEAR, _SURE = 0.9, 0.95  # one-sided confidence that a model is worse; and in limits, and that intervals are narrow
_OWN_WEIGHT = 0.5  # of an indicator's own evidence, beside that of all


def verdicts(
    held: Sequence[HeldOut], barred: Sequence[Collection[str]], confidence: float
) -> Iterator[list[dict[str, Any]]]:
    """For each indicator, a row for each model. One that is `barred` is recommended only if all are."""
    for one, out, worse, much_worse in zip(held, barred, _evidence(held, 0), _evidence(held, _MATERIAL), strict=True):
        best, *others = [model for model in one.models if model not in out] or one.models
        for model in others:
            best = model if worse.get((best, model), 0) > _TO_DISPLACE else best
        limit = _critical(one, _CLEAR)
        beaten = {model for (model, _), t in much_worse.items() if t > limit} - {best}
        scores = _scores(one, one.models.index(best), confidence) if one.areas else {}
        yield [
            {"method": model, "recommended": model == best, "clearly_worse": model in beaten, "areas": one.areas}
            | {name: values[place].item() for name, values in scores.items()}
            for place, model in enumerate(one.models)
        ]


def _critical(held: HeldOut, confidence: float) -> float:
    return float(stdtrit(max(held.areas - 1, 1), confidence))


def _evidence(held: Sequence[HeldOut], margin: float) -> list[Evidence]:
    """That a model's MSE exceeds another's by more than a `margin`, which is a share of the usual MSE.

    A model that is worse for one indicator is usually so for others, so their evidence is pooled. It counts only where
    the indicator's own points the same way.
    """
    own: dict[tuple[str, str], dict[int, Floats]] = {}  # the t statistic, and then each area's part of its error
    for place, one in enumerate(held):
        usual = margin * _usual_mse(one) if one.areas else 0
        for (first, above), (second, below) in permutations(zip(one.models, one.losses, strict=True), 2):
            mean, parts = one.mean(above - below - usual)
            if (error := np.linalg.norm(parts)) > 0:
                own.setdefault((first, second), {})[place] = np.append(mean, parts) / error
    found: list[Evidence] = [{} for _ in held]
    for pair, by_indicator in own.items():
        common = np.mean(list(by_indicator.values()), axis=0)
        for place, values in by_indicator.items():
            pooled = _OWN_WEIGHT * values + (1 - _OWN_WEIGHT) * common
            found[place][pair] = float(pooled[0] / np.linalg.norm(pooled[1:])) if values[0] > 0 else 0.0
    return found


def _usual_mse(held: HeldOut) -> float:
    """The models' own MSEs set the scale only. None of them gains by a small one."""
    claimed = held.mean(held.mse)[0]
    if np.isfinite(claimed).any():
        return float(np.nanmedian(claimed))
    return float(np.fmax(held.mean(held.errors[0], held.has_direct)[0].min(), held.mean(held.variance)[0] / 20))


def _scores(held: HeldOut, best: int, confidence: float) -> dict[str, np.ndarray]:
    """Each is (models,). The noise leaves the level of the MSEs far less certain than their differences.

    So the lowest is taken to be no lower than that model's own MSE, which seldom overstates its errors.
    """
    (errors, of_direct), limit = held.errors, _critical(held, _SURE)
    gain, gain_parts = held.mean(errors, of_direct)
    claimed, lowest = held.mean(held.mse * held.has_direct, of_direct)[0], np.argmin(gain)
    gain = gain + np.fmax(np.fmax(claimed[lowest], 0) - gain[lowest], 0)
    excess, excess_parts = held.mean(held.losses - held.losses[best])
    scale = np.fmax(gain[best] * held.mean(of_direct, held.has_direct)[0], _usual_mse(held))
    unclaimed, unclaimed_parts = held.mean(errors - held.mse * held.has_direct, held.has_direct)

    def with_limits(name: str, square: Floats, parts: Floats) -> dict[str, Floats]:
        margin = limit * np.linalg.norm(parts, axis=-1)
        sides = {name: square, f"{name}_lower": square - margin, f"{name}_upper": square + margin}
        return {column: np.sqrt(np.maximum(values, 0)) for column, values in sides.items()}

    return {
        **with_limits("rmse_over_recommended", 1 + ratio(excess, scale), ratio(excess_parts, scale)),
        **with_limits("rmse_over_direct", gain, gain_parts),
        "coverage": held.coverage(confidence),
        "too_narrow": unclaimed > limit * np.linalg.norm(unclaimed_parts, axis=-1),
    }
