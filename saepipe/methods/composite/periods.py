"""Each period is fitted alone, and the areas' tilts are then drawn for all periods together."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.errors import in_period
from saepipe.inputs import Floats
from saepipe.methods.composite.choices import Choices, choose
from saepipe.methods.composite.fit import CompositeFit, fit_composite
from saepipe.methods.composite.joint_tilts import fit_periods
from saepipe.methods.context import Context, Purpose
from saepipe.models.area_level.shrinkage import mirrored, own_effects
from saepipe.models.periods.panel import Panel, root_of


@dataclass(frozen=True)
class PeriodFit:
    chosen: Choices
    fit: CompositeFit
    tilts: Floats  # (areas, B, J) draws
    gamma: Floats  # (areas, J) the weight in them of the area's sample
    survey_errors: Floats | None = None  # (J, B) standard normal, for the whole survey; None: independent of others
    persistence: float | None = None  # the correlation of an area's centre in consecutive periods


def fit_alone(context: Context) -> PeriodFit:
    return _in_common_shapes(_in_own_shapes(context))


def _in_common_shapes(own: PeriodFit) -> PeriodFit:
    return replace(own, tilts=own.fit.tilts(own.tilts, own.gamma))


def _in_own_shapes(context: Context) -> PeriodFit:
    chosen, rng = choose(context), np.random.default_rng(context.seeds(Purpose.COMPOSITE, 0))
    draws = context.settings.estimate.draws
    fit = fit_composite(chosen.units, chosen.curve, chosen.facts, draws + draws % 2, rng)
    is_linked = context.sample.census_row is not None
    shared = np.zeros(1) if is_linked else np.nan_to_num(1 / chosen.facts.households)
    drawn = [own_effects(one.regression, one.values, one.noise, shared, rng) for one in fit.areas]
    own, gamma = (np.stack(one, axis=-1) for one in zip(*drawn, strict=True))
    return PeriodFit(chosen, fit, own, gamma)


def link_periods(first: Context) -> list[PeriodFit]:
    """An area that the census lacks, and a shape that some period lacks, keep the draws of their own period."""
    fits = []
    for context in first.periods:
        with in_period(context.inputs.period):
            fits.append(_in_own_shapes(context))
    areas, count = len(first.groups.levels[0].codes), fits[0].tilts.shape[1]
    samples, rng = [one.sample for one in first.periods], np.random.default_rng(first.seeds(Purpose.PERIODS, 3))
    panel = Panel.of(samples, [sample.area for sample in samples], areas)
    residuals, shapes = [one.fit.residuals.standardised() for one in fits], [len(one.fit.areas) for one in fits]
    survey_errors, persistence = mirrored(rng, (len(fits), max(shapes)), count), []
    for shape in range(min(shapes)):
        scores = [one[:, shape] for one in residuals]
        errors = panel.errors(scores, [one.chosen.units.weight for one in fits])
        joint = fit_periods([one.fit.areas[shape] for one in fits], errors.site_correlation(), first.times)
        for one, draws, gamma in zip(fits, *joint.draw(count, rng), strict=True):
            one.tilts[:areas, :, shape], one.gamma[:areas, shape] = draws, gamma
        whole = panel.errors(scores, [one.chosen.units.people for one in fits]).total_correlation()
        survey_errors[:, shape] = root_of(whole) @ survey_errors[:, shape]
        persistence.append(joint.correlation())
    return [
        replace(_in_common_shapes(one), survey_errors=errors[:own], persistence=persistence[0])
        for one, errors, own in zip(fits, survey_errors, shapes, strict=True)
    ]
