"""Fits the baseline to the units, and the area-level models to what it leaves, in turn."""

from dataclasses import dataclass

import numpy as np

from saepipe.inputs import Floats, Integers
from saepipe.methods.composite.areas import AreaFacts, area_terms, with_centres
from saepipe.methods.composite.baseline import Baseline, fit_baseline, normal_baseline
from saepipe.methods.composite.incomes import IncomeCurve
from saepipe.methods.composite.index import Index, fit_index, normal_scores
from saepipe.methods.composite.log_scale import LogScale
from saepipe.methods.composite.tilts import Residuals
from saepipe.models import clustering as design
from saepipe.models.area_level.shrinkage import DOUBTFUL, AreaRegression, AreaTerms, Regression, own_effects

# The prior's median for the standard deviation of the areas' centres, in units of a household's error.
# That of shape j is this over j squared.
_USUAL_TILT = 0.3
_USUAL_CORRELATION = 0.1  # within a cluster, for the centre
# The shapes' slopes on the centre are learnt from its predicted part. Its error may follow them fully, or not at all.
_FOLLOWED = 0.5
_CLASS_WIDTHS = (0.05, 0.15)
_ROUNDS = 2
_FITTING_DRAWS = 64


@dataclass(frozen=True)
class SurveyUnits:
    """The survey's rows."""

    x: Floats
    area: Integers
    cluster: Integers  # within areas, numbered from 0; each row is one if there are none
    people: Floats  # what each row stands for; totals are held to these
    weight: Floats  # for the fit
    crossing: tuple[tuple[Integers, int], ...] = ()  # for each level that divides areas: each row's group, and how many


@dataclass(frozen=True)
class Measured:
    """A shape's tilt in each group as its sample alone gives it, and the area-level model of those."""

    values: Floats
    noise: Floats
    regression: Regression
    terms: AreaTerms
    scale: float  # the priors' median


@dataclass(frozen=True)
class CompositeFit:
    curve: IncomeCurve | LogScale
    classes: Integers  # (n,)
    mass: Floats  # (classes,) their shares of the people
    index: Index
    baseline: Baseline
    residuals: Residuals
    correlation: Floats  # (J,) within clusters
    areas: tuple[Measured, ...]  # for each shape
    centre_slopes: Floats  # (J,) how each further shape follows the area's centre
    crossing: tuple[Floats, ...]  # for each level that divides areas, draws of its groups' tilts (groups, B, J)
    part_variances: tuple[Floats, ...]  # and the variance (J,) that remains between its parts of one area

    def tilts(self, own: Floats, gamma: Floats) -> Floats:
        """From draws of each area's own shapes (areas, B, J), which hold the centre at its mean, to the common ones."""
        centre_errors = own[:, :, :1] - own[:, :, :1].mean(axis=1, keepdims=True)
        followed = centre_errors * (_FOLLOWED * (1 - gamma) * self.centre_slopes).astype(np.float32)[:, None]
        followed += own
        return followed @ self.residuals.inverse.astype(np.float32)


def fit_composite(
    units: SurveyUnits, curve: IncomeCurve | LogScale, facts: AreaFacts, draws: int, rng: np.random.Generator
) -> CompositeFit:
    x, area, weight, areas = units.x, units.area, units.weight, len(facts.means)
    classes, mass, index = _classes_and_index(units, curve, areas)
    is_free = isinstance(curve, IncomeCurve)
    baseline = normal_baseline(index.scores, mass if is_free else None, x @ index.coefficients, index.spread)
    terms, shapes = baseline.terms(x @ index.coefficients), baseline.shapes.shape[1]
    scales = _USUAL_TILT / np.arange(1, shapes + 1) ** 2
    inside = design.within(x, area)
    information = (inside.T * weight) @ inside * weight.sum() / (weight @ weight)
    absent = 0.0 if is_free else DOUBTFUL  # where the textbook scale fits, the textbook model may
    explaining = [
        area_terms(facts, index.coefficients, None if shape else information, absent) for shape in range(shapes)
    ]

    tilts = index.area_effects[:, None] * baseline.slopes[0]
    group_tilts = [np.zeros((count + 1, shapes)) for _, count in units.crossing]  # the last is for rows of no group
    doubt = np.zeros((len(area), shapes))
    for remaining in reversed(range(_ROUNDS)):
        count = _FITTING_DRAWS if remaining else draws
        offsets = tilts[area] + sum(one[group] for one, (group, _) in zip(group_tilts, units.crossing, strict=True))
        if is_free:  # each unit takes a draw of its tilts, since their means would flatter the fit (stochastic EM)
            baseline = fit_baseline(baseline, terms, offsets + doubt, classes, weight)
        residuals = Residuals.of(baseline.chances(terms, offsets), baseline.shapes, classes, area, areas, weight)
        usual = _USUAL_CORRELATION * (scales / scales[0]) ** 2
        correlation = design.correlation_within(residuals.standardised(), area, units.cluster, usual)
        steps, noise = residuals.steps(area, areas, weight, units.cluster, correlation)
        own = np.einsum("dj,djk->dk", tilts, residuals.lower) + steps
        measured = [_measure(explaining[0], own[:, 0], noise[:, 0], scales[0], count, rng)]
        centres = _draws(measured, rng).mean(axis=1, dtype=float)
        further = [with_centres(one, centres) for one in explaining[1:]]
        measured += [
            _measure(*one, count, rng) for one in zip(further, own.T[1:], noise.T[1:], scales[1:], strict=True)
        ]
        crossing = []
        for before, (group, groups) in zip(group_tilts, units.crossing, strict=True):
            steps, noise = residuals.steps(group, groups, weight, units.cluster, correlation)
            plain = AreaTerms(np.empty((groups, 0)), np.empty((0, 0)))
            found = zip((before[:-1] + steps).T, noise.T, scales, strict=True)
            crossing.append(_draws([_measure(plain, *one, count, rng) for one in found], rng))
            before[:-1] = crossing[-1].mean(axis=1)
        if remaining:
            drawn = _draws(measured, rng) @ residuals.inverse
            tilts = drawn.mean(axis=1)
            doubt = drawn[area, np.arange(len(area)) % count] - tilts[area]
    slopes = [one.regression.coefficients[-1] / (centres.std() or 1) for one in measured[1:]]
    parts = [design.nested(area, group) for group, _ in units.crossing]
    shares = [design.correlation_within(residuals.standardised(), area, part, usual) for part in parts]
    part_variances = tuple(share / np.maximum(1 - share, 0.1) for share in shares)
    return CompositeFit(
        curve,
        classes,
        mass,
        index,
        baseline,
        residuals,
        correlation,
        tuple(measured),
        np.r_[0, slopes],
        tuple(crossing),
        part_variances,
    )


def _classes_and_index(units: SurveyUnits, curve: IncomeCurve | LogScale, areas: int) -> tuple[Integers, Floats, Index]:
    """The classes are narrow beside a unit's error."""
    if isinstance(curve, LogScale):
        mass = np.bincount(curve.classes, units.people, len(curve.logs)) / units.people.sum()
        return curve.classes, mass, curve.index
    scores = normal_scores(curve.run_mass)[curve.run_of_row]
    errors = scores - units.x @ np.linalg.lstsq(units.x, scores)[0]
    of_run = curve.classes(float(np.clip(errors.std() / 3, *_CLASS_WIDTHS)))
    classes, mass = of_run[curve.run_of_row], np.bincount(of_run, curve.run_mass).astype(float)
    return classes, mass, fit_index(units.x, units.area, areas, units.weight, classes, mass)


def _measure(
    terms: AreaTerms, values: Floats, noise: Floats, scale: float, count: int, rng: np.random.Generator
) -> Measured:
    return Measured(values, noise, AreaRegression(terms, values, noise, scale).draw(count, rng), terms, scale)


def _draws(shapes: list[Measured], rng: np.random.Generator) -> Floats:
    return np.stack([own_effects(one.regression, one.values, one.noise, np.zeros(1), rng)[0] for one in shapes], axis=2)
