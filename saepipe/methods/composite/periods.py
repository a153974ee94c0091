"""Section 6: the area-level model of each shape, for all periods together.

An area's own effect, and its regions', partly last and partly follow an AR(1). What the census says of an area has the
same effect in every period. The constant, the index's error and a slope on the mean index are each period's own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from saepipe.arrays import Floats, Integers, mirrored, root_of
from saepipe.methods.composite.drift import Drift
from saepipe.methods.composite.fit import Fit
from saepipe.models.area_level.effects import WorkingData
from saepipe.models.area_level.persistence import Persistence
from saepipe.models.area_level.problem import AreaStructure
from saepipe.models.area_level.shrinkage import AreaTerms, Posterior
from saepipe.survey.panel import Panel
from saepipe.survey.sample import Sample

_MOST_OWN_TERMS = 100  # of all periods together, beside those that are not faint


def linked(fits: list[Fit], samples: list[Sample], areas: int, times: Floats, rng: np.random.Generator) -> list[Fit]:
    """Redraws the tilts of the census's `areas` in place. A shape that some period lacks keeps its period's draws."""
    panel, count = Panel.of(samples, [sample.area for sample in samples], areas), fits[0].tilts[0].shape[1]
    residuals, shapes = [fit.residuals.standardised() for fit in fits], [len(fit.posteriors) for fit in fits]
    survey_errors, persistence = mirrored(rng, (len(fits), max(shapes)), count), []
    for shape in range(min(shapes)):
        scores = [one[:, shape] for one in residuals]
        errors = panel.errors(scores, [fit.problem.weight for fit in fits])
        joint = _joint_model([fit.posteriors[shape] for fit in fits], errors.site_correlation(), times)
        for fit, draws, gamma in zip(fits, *joint.draw(count, rng), strict=True):
            fit.tilts[0][:areas, :, shape], fit.gamma[:areas, shape] = draws, gamma
        whole = panel.errors(scores, [fit.problem.share for fit in fits]).total_correlation()
        survey_errors[:, shape] = root_of(whole) @ survey_errors[:, shape]
        persistence.append(joint.correlation())
    for fit in fits:
        if fit.own_effects:
            fit.own_effects.add_to(fit.tilts[0], fit.gamma)
    return [
        replace(fit, survey_errors=errors[:own], persistence=persistence[0])
        for fit, errors, own in zip(fits, survey_errors, shapes, strict=True)
    ]


def link_drifts(
    every: list[Drift | None], samples: list[Sample], areas: int, times: Floats, rng: np.random.Generator
) -> None:
    """Equation 20 for the drift, in place. A period whose census is probably fresh has nothing to share."""
    drifts = {place: drift for place, drift in enumerate(every) if drift and drift.probability > 0.5}
    if len(drifts) < 2:
        return
    own, gaps = [samples[place] for place in drifts], [drift.gaps for drift in drifts.values()]
    panel = Panel.of(own, [sample.area for sample in own], areas)
    errors = panel.errors([one.index for one in gaps], [one.share for one in gaps])
    joint = _joint_model([one.posterior for one in drifts.values()], errors.site_correlation(), times[list(drifts)])
    normals = np.array([drift.survey_errors for drift in drifts.values()])
    shifts, tied = joint.draw(normals.shape[2], rng)[0], np.tensordot(root_of(errors.total_correlation()), normals, 1)
    for drift, *draws in zip(drifts.values(), shifts, tied, strict=True):
        drift.shifts[:areas], drift.survey_errors[:] = draws


def _joint_model(periods: Sequence[Posterior], correlation: Floats, times: Floats) -> Persistence:
    """Equation 20, for the first areas, whose sampling errors have the `correlation` (areas, T, T)."""
    areas, eye = len(correlation), np.eye(len(periods))
    direct, noise = (np.column_stack([getattr(one, name)[:areas] for one in periods]) for name in ("direct", "noise"))
    is_sampled = np.isfinite(noise)
    spread = np.sqrt(np.where(is_sampled, noise, 0))
    own = np.mean([one.variances[:areas].mean(axis=1) for one in periods], axis=0, dtype=float)
    data = WorkingData(
        np.where(is_sampled, direct, 0),
        is_sampled,
        spread[:, :, None] * correlation * spread[:, None],
        np.zeros(direct.shape),
        own / np.median(own),
    )

    first = periods[0].terms
    regions = [group[:areas] for group in first.regions]
    chain = _nested(regions)
    # The blocks' variances are those that the periods gave alone. A level that crosses the others is such a block.
    spreads = np.sqrt(np.mean([one.spreads**2 for one in periods], axis=0))
    blocks = [block[:areas] * size for block, size in zip(first.shrunken, spreads, strict=False)]
    of_regions = enumerate(zip(regions, spreads[len(first.shrunken) :], strict=True))
    blocks += [np.eye(group.max() + 1)[group] * size for place, (group, size) in of_regions if place not in chain]
    own_terms = (one.terms.leading(one.noise, max(_MOST_OWN_TERMS // len(periods), 1)) for one in periods)
    columns = [_whitened(terms)[:areas, None] * eye[:, [place]] for place, terms in enumerate(own_terms)]
    # Richer areas may change differently from poorer ones.
    columns += [
        block[:, None] * eye[:, [place]] for block in blocks if block.shape[1] == 1 for place in range(len(eye))
    ]
    x = np.dstack([*columns, *(np.repeat(block[:, None], len(periods), axis=1) for block in blocks)])
    structure = AreaStructure(tuple(chain.values()), times=times)
    return Persistence.fit(data, x, np.ones(x.shape[2]), structure, periods[0].median ** 2)


def _whitened(terms: AreaTerms) -> Floats:
    """The fixed terms, mixed so that their coefficients have a standard normal prior."""
    return solve_triangular(np.linalg.cholesky(terms.precision), terms.fixed.T, lower=True).T


def _nested(groupings: Sequence[Integers]) -> dict[int, Integers]:
    """By their places: the finest grouping, and those that each hold the one before."""
    chain: dict[int, Integers] = {}
    for place, group in sorted(enumerate(groupings), key=lambda one: -one[1].max()):
        finer = next(reversed(chain.values()), group)
        if len(np.unique(finer * (group.max() + 1) + group)) == finer.max() + 1:
            chain[place] = group
    return chain
