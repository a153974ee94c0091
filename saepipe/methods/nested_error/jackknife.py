"""The jackknife MSE of EB (Jiang, Lahiri and Wan 2002).

With `M` the variance of a group's value given the sample, and `(-j)` the parameters fitted without area j,

    mse = M - (D-1)/D sum_j (M(-j) - M) + (D-1)/D sum_j (estimate(-j) - estimate)^2
"""

from collections.abc import Iterator

import numpy as np

from saepipe.arrays import Floats, GroupSums, concatenate, slices
from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.estimates.values import kept_count
from saepipe.indicators.groups import Parts
from saepipe.methods.context import Context, Purpose
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error.bootstrap import Errors
from saepipe.methods.nested_error.engine.exact import COARSE, FINE, Resolution
from saepipe.models import deletion
from saepipe.models.deletion import Probes
from saepipe.models.eb import Fit
from saepipe.wording import phrase, sentences

_FITS_AT_ONCE = 32
_DRAWS = 1000
_MOST_EXACT_WORK = 5_000_000  # census rows times refits


def check_areas(context: Context) -> None:
    """With more areas than this, the model can be fitted without each of two of them."""
    if len(np.unique(context.sample.area)) <= context.once(nested_error.fit).reml.linear.coefficients.size + 2:
        _refits(context)


def _refits(context: Context) -> tuple[Fit, int]:
    """The fits without each area, where the model can do without it, and the number of sampled areas."""
    fitted, areas = context.once(nested_error.fit), np.unique(context.sample.one_per_household.area)
    size = len(areas) if deletion.is_downdated(fitted.estimator) else _FITS_AT_ONCE
    tasks = [(fitted.estimator, fitted.reml, fitted.y, areas[part]) for part in slices(len(areas), size)]
    batches = context.executor.map(deletion.fits_without, tasks, "Refitting without each area")
    if len(areas) < 3 or sum(len(fits.at_boundary) for batch in batches for fits in batch) < 2:
        raise InputError('The survey has too few areas for the jackknife. Use estimate.mse = "bootstrap".')
    return concatenate([fits for batch in batches for fits in batch]), len(areas)


def jackknife_errors(context: Context) -> tuple[Errors, list[Notice]]:
    """The jackknife MSE of each EB estimate, errors that are joint over the groups, and what is doubtful."""
    fitted, (refits, areas) = context.once(nested_error.fit), _refits(context)
    count = len(refits.at_boundary)
    is_large = count * context.population.cell_rows.sum() > _MOST_EXACT_WORK
    probes = Probes.condensed(refits, fitted.reml) if is_large else Probes.of(refits)

    parts, resolution = Parts.of(context.groups), COARSE if probes.is_condensed else FINE
    _, (variance,), part_sds = _evaluate(context, parts, [fitted.reml], FINE)
    estimates, variances, _ = _evaluate(context, parts, probes.batches(fitted.reml, _FITS_AT_ONCE), resolution)

    scale = (areas - 1) / areas
    bias = scale * np.tensordot(probes.weights, variances[1:] - variances[0], 1)
    moves = np.sqrt(scale) * probes.moves(estimates[1:] - estimates[0])
    plain = np.maximum(variance, 0) + (moves**2).sum(axis=0)
    notices = list(_notices(int(((plain - bias <= 0) & (plain > 0)).sum()), areas - count))
    errors = _joint_errors(parts, part_sds, moves.T, context.generator(Purpose.REPLICATE_ERRORS))
    return Errors(np.where(plain - bias > 0, plain - bias, plain).T, errors), notices


def _evaluate(
    context: Context, parts: Parts, batches: list[Fit], resolution: Resolution
) -> tuple[Floats, Floats, Floats]:
    """The estimates and `M`, (fits, indicators, groups), and what each part adds to the root of the first fit's `M`.

    Areas are independent given the parameters, so a group's variance is the sum of its parts'.
    """
    fitted = context.once(nested_error.fit)
    engine, group_sums = nested_error.engine(context, parts.groups), GroupSums(parts.whole, len(context.groups))
    values, variances = [], []
    for number, fits in enumerate(batches, 1):
        parameters, label = fitted.estimator.predictive(fits, fitted.y[None]), f"Jackknife, {number} of {len(batches)}"
        means, part_variances = engine.with_variances(parameters, resolution, label)
        people = group_sums(means.people.T)
        values.append(group_sums(np.where(means.people > 0, means.values * means.people, 0).T) / people)
        variances.append(group_sums(np.where(means.people > 0, part_variances * means.people**2, 0).T) / people**2)
        if number == 1:
            spreads = np.sqrt(np.where(means.people > 0, part_variances.clip(0), 0)) * means.people
            part_sds = spreads[:, :, 0] / people[0, 0, parts.whole, None]
    return np.concatenate(values), np.concatenate(variances), part_sds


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


def _notices(negative: int, unfitted: int) -> Iterator[Notice]:
    advice = phrase('estimate.mse = "bootstrap" avoids this.')
    if negative:
        cause = phrase(
            "The jackknife MSE was negative for {count:,} estimates, so their bias correction is left out.",
            count=negative,
        )
        yield Notice(Code.JACKKNIFE_ADJUSTED, sentences(cause, advice))
    if unfitted:
        cause = phrase(
            "The jackknife skipped {count:,} areas that alone identify a coefficient, and may be too small.",
            count=unfitted,
        )
        yield Notice(Code.JACKKNIFE_ADJUSTED, sentences(cause, advice))
