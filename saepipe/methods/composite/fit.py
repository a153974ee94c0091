"""Sections 2 and 3: the baseline is fitted to the units, and the area-level models to what it leaves, in turn."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, nested, within
from saepipe.methods.composite.areas import AreaFacts, for_centre, shape_terms, with_centres
from saepipe.methods.composite.baseline import Baseline, fit_baseline, normal_baseline
from saepipe.methods.composite.constants import ANSWER_CONSTANTS
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.methods.composite.logistic import BinaryScale
from saepipe.methods.composite.residuals import Residuals
from saepipe.methods.composite.scale import LogScale, Scale
from saepipe.methods.composite.subareas import OwnEffects, Subareas
from saepipe.models.area_level.shrinkage import AreaRegression, AreaTerms, Posterior
from saepipe.survey.clustering import Clustering, DesignEffect, intraclass_correlation


@dataclass(frozen=True)
class Crossing:
    """A level that divides areas."""

    place: int  # among the levels
    group: Integers  # (n,) -1 for none
    count: int


@dataclass(frozen=True)
class Problem:
    """The survey's n rows and the areas, as the model takes them."""

    scale: Scale
    x: Floats
    area: Integers
    clustering: Clustering
    share: Floats  # of the people; totals are held to these
    weight: Floats  # for the fit
    weighted_by: tuple[str, ...]  # which of "weight" and "size" went into that
    facts: AreaFacts
    crossing: tuple[Crossing, ...]
    is_linked: bool  # the rows are then observed, and no part of what is predicted
    subareas: Subareas | None = None  # if they take the place of a census

    @property
    def index(self) -> Floats:
        return self.x @ self.scale.coefficients

    @property
    def layers(self) -> list[Integers]:
        """Each row's group in whatever has tilts: the areas first."""
        return [self.area, *(level.group for level in self.crossing)]

    def row_tilts(self, tilts: list[Floats], *draw: Integers) -> Floats:
        """(n, J): the sum of the layers' `tilts` (groups, J), or of each row's `draw` of `tilts` (groups, B, J)."""
        pairs = zip(tilts, self.layers, strict=True)
        return np.sum([one[group, *draw] * (group >= 0)[:, None] for one, group in pairs], axis=0)


@dataclass(frozen=True)
class Fit:
    problem: Problem
    baseline: Baseline
    residuals: Residuals
    design_effect: DesignEffect
    posteriors: list[Posterior]  # of the areas, for each shape
    tilts: list[Floats]  # for each layer, draws (groups, B, J). The areas' are in their own shapes until `in_common`
    gamma: Floats  # (areas, J) the weight in them of the area's sample
    centre_slopes: Floats  # (J,) how each further shape follows the area's centre
    part_variances: list[Floats]  # for each level that divides areas, the variance (J,) between an area's parts
    survey_errors: Floats | None = None  # (J, B) standard normal, and tied to those of other periods
    persistence: float | None = None  # the correlation of an area's centre in consecutive periods
    own_effects: OwnEffects | None = None  # of the sub-areas. The areas' `tilts` hold them

    def in_common(self) -> "Fit":
        """Equation 12: from each area's own shapes, which hold the centre at its mean, to the common ones."""
        own = self.tilts[0]
        following = C.centre_following * (1 - self.gamma) * self.centre_slopes
        tilts = (own[:, :, :1] - own[:, :, :1].mean(axis=1, keepdims=True)) * following.astype(np.float32)[:, None]
        tilts += own
        return replace(self, tilts=[tilts @ self.residuals.inverse.astype(np.float32), *self.tilts[1:]])


def fit_composite(problem: Problem, draws: int, rng: np.random.Generator) -> Fit:
    """Equations 6 to 11. It starts from the normal linear model of equation 4."""
    scale, area, weight, areas = problem.scale, problem.area, problem.weight, len(problem.facts.means)
    is_free = not isinstance(scale, LogScale | BinaryScale)
    if isinstance(scale, BinaryScale):
        baseline, usual_tilt = scale.baseline, ANSWER_CONSTANTS.usual_log_odds / scale.spread
    else:
        baseline = normal_baseline(scale.scores, scale.mass if is_free else None, problem.index, scale.spread)
        usual_tilt = C.usual_tilt
    terms, shapes = baseline.terms(problem.index), np.arange(1.0, baseline.shapes.shape[1] + 1)
    medians, usual = usual_tilt / shapes**2, C.usual_correlation / shapes**4
    means = [scale.area_effects[:, None] * baseline.slopes[0]]
    means += [np.zeros((level.count, len(shapes))) for level in problem.crossing]
    drawn = problem.row_tilts(means)
    prior = np.outer([0, medians[0] ** 2 + 2 * means[0][:, 0].var()], np.ones(areas))  # of the centres

    for remaining in reversed(range(C.rounds)):
        count = C.fitting_draws if remaining else draws
        if is_free:  # each unit takes a draw of its tilts, since their means would flatter the fit (stochastic EM)
            baseline = fit_baseline(baseline, terms, drawn, scale.classes, weight)
        chances = baseline.chances(terms, problem.row_tilts(means))
        if isinstance(scale, LogScale):  # incomes vary within a class, and are rounded to one: width² / 12 each
            chances = chances + np.diff(np.pad(chances, ((0, 0), (1, 1)), "edge"), 2) / 12
        residuals = Residuals.of(chances, baseline.shapes, scale.classes, area, areas, weight)
        effect = problem.clustering.design_effect(residuals.standardised(), usual)
        of_areas = effect if problem.subareas else effect.in_areas_of(problem.facts.households)
        steps, noise = residuals.steps(area, areas, weight, of_areas)
        if problem.subareas:  # the clusters of one sub-area share its effect
            of_subareas = problem.subareas.design_effect(effect, residuals, usual)
            noise = np.maximum(noise, residuals.steps(area, areas, weight, of_subareas)[1])
        if isinstance(scale, BinaryScale):
            odds = np.diff(baseline.logits(terms, problem.row_tilts(means)))[:, 0]
            steps, noise = scale.matched(odds, area, weight, steps, noise, prior - [means[0][:, 0], np.zeros(areas)])
        direct = np.einsum("dj,djk->dk", means[0], residuals.lower) + steps
        of_sample, of_census = _compositions(problem, residuals)
        posteriors, slopes = _shrink_areas(problem, direct - of_sample, noise, medians, count, rng)
        centres = posteriors[0]
        prior = np.array([centres.means.mean(axis=1) + of_sample[:, 0], centres.variances.mean(axis=1)])
        crossing = []
        for level, mean in zip(problem.crossing, means[1:], strict=True):
            step, noise = residuals.steps(level.group, level.count, weight, effect)
            crossing.append(_shrink_groups(mean + step, noise, medians, count, rng))
        if remaining:
            tilts = _draw(posteriors, rng)[0] @ residuals.inverse
            means = [one.mean(axis=1) for one in (tilts, *crossing)]
            drawn = problem.row_tilts(means) + tilts[area, np.arange(len(area)) % count] - means[0][area]

    posteriors = [one.moved_by(known) for one, known in zip(posteriors, of_census.T, strict=True)]
    mixed = [one.with_outliers(*C.outlying_areas, rng) for one in posteriors]
    own, gamma = _draw(mixed, rng, 0.0 if problem.is_linked else np.nan_to_num(1 / problem.facts.households))
    parts = (nested(area, level.group) for level in problem.crossing)
    shares = (intraclass_correlation(residuals.standardised(), area, part, usual) for part in parts)
    part_variances: list[Floats] = [share / np.maximum(1 - share, 0.1) for share in shares]
    fit = Fit(problem, baseline, residuals, effect, posteriors, [own, *crossing], gamma, slopes, part_variances)
    if problem.subareas is None:
        return fit
    start = posteriors[0].direct - steps[:, 0]
    effects = problem.subareas.effects(effect, of_subareas, residuals, weight, start, draws, rng)
    effects.add_to(own, gamma)
    return replace(fit, own_effects=effects)


def _compositions(problem: Problem, residuals: Residuals) -> tuple[Floats, Floats]:
    """Equation 9a: the tilts (areas, J) that the covariates of each area's sample and of its census account for."""
    x, weight, sums = problem.x, problem.weight, GroupSums(problem.area, len(problem.facts.means))
    centre, slopes = np.average(x, 0, weight), residuals.slopes(x, problem.area, weight, problem.clustering)
    of_sample = sums((x - centre).T * weight) / np.maximum(sums(weight[None]), 1e-300)
    return of_sample.T @ slopes, (problem.facts.means - centre) @ slopes


def _shrink_areas(
    problem: Problem, direct: Floats, noise: Floats, medians: Floats, count: int, rng: np.random.Generator
) -> tuple[list[Posterior], Floats]:
    """Equation 10 for each shape's `direct` tilts (areas, J), and the further shapes' slopes on the centre."""
    inside, weight = within(problem.x, problem.area), problem.weight
    terms = shape_terms(problem.facts, problem.scale.coefficients, isinstance(problem.scale, LogScale | BinaryScale))
    terms = replace(terms, smallness=None) if problem.subareas else terms  # their own effects explain it
    first = for_centre(terms, problem.facts.means, (inside.T * weight) @ inside * weight.sum() / (weight @ weight))
    centre = AreaRegression(first, direct[:, 0], noise[:, 0], medians[0]).posterior(count, rng)
    centres = centre.draw(rng)[0].mean(axis=1, dtype=float)
    further = [
        AreaRegression(with_centres(terms, centres), *one).posterior(count, rng)
        for one in zip(direct.T[1:], noise.T[1:], medians[1:], strict=True)
    ]
    return [centre, *further], np.r_[0, [one.coefficients[-1] for one in further]] / (centres.std() or 1)


def _shrink_groups(direct: Floats, noise: Floats, medians: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Equations 10 and 11 with no terms, for the groups of a level that divides areas."""
    plain = AreaTerms(np.empty((len(direct), 0)), np.empty((0, 0)))
    models = (AreaRegression(plain, *one) for one in zip(direct.T, noise.T, medians, strict=True))
    return _draw([model.posterior(count, rng) for model in models], rng)[0]


def _draw(shapes: list[Posterior], rng: np.random.Generator, finite: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Equation 11: draws (groups, B, J), and the weight (groups, J) in them of the group's sample."""
    draws, gamma = zip(*(one.draw(rng, finite) for one in shapes), strict=True)
    return np.stack(draws, axis=-1), np.stack(gamma, axis=-1)
