"""The jackknife MSE of EB (Jiang, Lahiri and Wan 2002).

With `M` the variance of a group's value given the sample, and `(-j)` the parameters fitted without area j,

    mse = M - (D-1)/D sum_j (M(-j) - M) + (D-1)/D sum_j (estimate(-j) - estimate)^2
"""

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.engine.groups import Parts
from saepipe.errors import InputError
from saepipe.estimates.values import kept_count
from saepipe.inputs import Floats, Integers
from saepipe.methods import nested_error
from saepipe.methods.bootstrap import Errors
from saepipe.methods.context import Context, Purpose
from saepipe.models.batches import GroupSums, concatenate, slices
from saepipe.models.eb import Estimator, Fit
from saepipe.wording import phrase, sentences

_FITS_AT_ONCE = 32
_DRAWS = 1000


def jackknife_errors(context: Context) -> tuple[Errors, list[Notice]]:
    """The jackknife MSE of each EB estimate, errors that are joint over the groups, and what is doubtful."""
    fitted = context.once(nested_error.fit)
    areas = np.unique(context.sample.area)
    tasks = [(fitted.estimator, fitted.reml, fitted.y, areas[part]) for part in slices(len(areas), _FITS_AT_ONCE)]
    fits = [fit for batch in context.executor.map(_fit_without, tasks, "Refitting without each area") for fit in batch]
    if len(areas) < 3 or len(fits) < 2:
        raise InputError('The survey has too few areas for the jackknife. Use estimate.mse = "bootstrap".')

    # Areas are independent given the parameters, so a group's variance is the sum of its parts'.
    parts = Parts.of(context.groups)
    engine, group_sums = context.engine(parts.groups), GroupSums(parts.whole, len(context.groups))
    values, variances = [], []
    fits.insert(0, fitted.reml)
    rounds = slices(len(fits), _FITS_AT_ONCE)
    for number, part in enumerate(rounds, 1):
        parameters = fitted.estimator.predictive(concatenate(fits[part]), fitted.y[None])
        means, part_variances = engine.with_variances(parameters, f"Jackknife, {number} of {len(rounds)}")
        people = group_sums(means.people.T)
        values.append(group_sums(np.where(means.people > 0, means.values * means.people, 0).T) / people)
        variances.append(group_sums(np.where(means.people > 0, part_variances * means.people**2, 0).T) / people**2)
        if number == 1:
            spreads = np.sqrt(np.where(means.people > 0, part_variances.clip(0), 0)) * means.people
            part_sds = spreads[:, :, 0] / people[0, 0, parts.whole, None]
    estimate, leading = np.concatenate(values), np.concatenate(variances)

    scale = (len(areas) - 1) / len(areas)
    bias = scale * (leading[1:] - leading[0]).sum(axis=0)
    plain = np.maximum(leading[0], 0) + scale * ((estimate[1:] - estimate[0]) ** 2).sum(axis=0)
    is_negative = (plain - bias <= 0) & (plain > 0)
    notices = _notices(int(is_negative.sum()), len(areas) + 1 - len(fits))
    moves = np.sqrt(scale) * (estimate[1:] - estimate[0]).T
    errors = _joint_errors(parts, part_sds, moves, context.generator(Purpose.REPLICATE_ERRORS))
    return Errors(np.where(plain - bias > 0, plain - bias, plain).T, errors), notices


def _joint_errors(parts: Parts, part_sds: Floats, moves: Floats, rng: np.random.Generator) -> Floats:
    """Normal errors (groups, indicators, K), in two terms.

    Each area has one of its own, which adds `part_sds` (parts, indicators) to the groups that hold its parts. The
    parameters' error is shared: a random combination of the refits' `moves` (groups, indicators, refits).
    """
    count = kept_count(part_sds.size, _DRAWS)
    own = rng.standard_normal((count, parts.area.max() + 1))[:, parts.area]
    shared = rng.standard_normal((moves.shape[2], count))
    group_sums = GroupSums(parts.whole, len(moves))
    errors = [group_sums(own * sds).T + moves[:, place] @ shared for place, sds in enumerate(part_sds.T)]
    return np.stack(errors, axis=1, dtype=np.float32)


def _fit_without(estimator: Estimator, fit: Fit, y: Floats, areas: Integers) -> list[Fit]:
    """One fit for each area that the model can be fitted without."""
    fits = []
    for area in areas:
        others = estimator.area != area
        try:
            fits.append(estimator.on_rows(others).fit(y[None, others], near=fit, rounds=3))
        except np.linalg.LinAlgError:
            continue
    return fits


def _notices(negative: int, unfitted: int) -> list[Notice]:
    causes = []
    if negative:
        causes.append(
            phrase(
                "The jackknife MSE was negative for {count:,} estimates, so their bias correction is left out.",
                count=negative,
            )
        )
    if unfitted:
        causes.append(
            phrase(
                "The jackknife skipped {count:,} areas that alone identify a coefficient, and may be too small.",
                count=unfitted,
            )
        )
    advice = phrase('estimate.mse = "bootstrap" avoids this.')
    return [Notice(Code.JACKKNIFE_ADJUSTED, sentences(cause, advice)) for cause in causes]
