"""What the fits leave behind: their record in model.json, their checks and their warnings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from saepipe.catalogue.notices import Code, Notice
from saepipe.estimates import flags
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import Floats
from saepipe.methods.context import Context
from saepipe.methods.fay_herriot import area_inputs
from saepipe.methods.fay_herriot.area_inputs import INTERCEPT
from saepipe.models.area_level.fit import AreaOptions
from saepipe.models.area_level.neighbours import MoranTest, Neighbourhood, moran_test
from saepipe.models.area_level.prediction import AreaPrediction
from saepipe.models.area_level.problem import AreaObservations, Criterion
from saepipe.wording import listing, named, phrase, quoted

CHECKS = "area_model"  # the key in diagnostics.json
_FALSE_ALARM_RATE = 0.01
_FAR_RESIDUAL = 5.0
_FEWEST_FOR_RAW_VARIANCE = 10  # clusters


@dataclass(frozen=True)
class IndicatorFit:
    indicator: Indicator
    observations: AreaObservations
    options: AreaOptions
    scale: str
    columns: tuple[str, ...]
    fixed: int
    sampling: Floats  # (D, T) the variances that the model used
    prediction: AreaPrediction
    copies: Sequence[str]  # candidates that were set aside

    @property
    def has_no_area_variance(self) -> bool:
        variances = self.prediction.variances
        return self.options.criterion is not Criterion.INTEGRATED and not (variances.tau2 or variances.period_variance)

    @property
    def has_rough_variance(self) -> np.ndarray | bool:
        """(D, T). A variance from few clusters can be nearly zero by chance, and without smoothing it is believed."""
        found = self.observations
        if self.options.smooth or found.clusters is None:
            return False
        return found.is_sampled & (found.clusters < _FEWEST_FOR_RAW_VARIANCE)

    @property
    def understates_inequality(self) -> bool:
        """Every area's estimate shares the bias of the typical sample."""
        rows = self.observations.effective_rows
        typical = np.inf if rows is None else np.median(rows[self.observations.is_sampled])
        return bool(flags.understates_inequality([self.indicator], np.array([typical])).item())

    @property
    def exceeds_bounds(self) -> bool:
        """Whether the direct estimates show that some incomes are negative."""
        lowest, highest = self.indicator.kind.bounds
        return bool(np.any(self.observations.estimate < lowest) or np.any(self.observations.estimate > highest))


def key(context: Context, indicator: Indicator) -> str:
    number = context.indicators.line_number(indicator)
    return indicator.name if number == 1 else f"{indicator.name}#{number}"


def record(context: Context, fit: IndicatorFit) -> dict[str, Any]:
    found, variances = fit.prediction, fit.prediction.variances
    used = np.flatnonzero(found.inclusion > 0)
    constants = {INTERCEPT, *(f"period[{one.inputs.period}]" for one in context.periods)}

    def by_column(values: Floats) -> dict[str, float]:
        return {fit.columns[column]: float(values[column]) for column in used}

    entry = {
        "coefficients": by_column(found.coefficients),
        "standard_errors": by_column(found.standard_errors),
        "tau2": variances.tau2,
        "scale": fit.scale,
        "fit": fit.options.criterion.value,
        "smooth": fit.options.smooth,
        "areas": int(fit.observations.is_direct.sum()),
        "covariates": [
            name for name, share in by_column(found.inclusion).items() if share > 0.5 and name not in constants
        ],
    }
    if stand_ins := int(fit.observations.is_sampled.sum() - fit.observations.is_direct.sum()):
        entry["stand_ins"] = stand_ins
    if not area_inputs.area_data(context).is_formula:
        entry |= {"candidates": len(fit.columns) - fit.fixed, "inclusion": by_column(found.inclusion)}
    if context.settings.area_model.neighbours is not None:
        entry["rho"] = variances.rho
    if len(context.periods) > 1:
        entry |= {"period_variance": variances.period_variance, "autocorrelation": variances.autocorrelation}
    if variances.regional:
        ratios = zip(context.once(area_inputs.regions), variances.regional, strict=True)
        entry["tau2_levels"] = {level: ratio * variances.tau2 for level, ratio in ratios}
    return entry


def _map(context: Context) -> Neighbourhood | None:
    """The neighbours to test with, unless the model has spatial effects already."""
    borders = area_inputs.area_data(context).borders
    if borders is None or context.settings.area_model.neighbours is not None:
        return None
    return Neighbourhood(borders, len(context.groups.levels[0].codes))


def _moran(context: Context, fit: IndicatorFit) -> MoranTest | None:
    neighbourhood = context.once(_map)
    return None if neighbourhood is None else moran_test(fit.prediction.residuals[:, 0], neighbourhood)


def _overall(context: Context, fit: IndicatorFit) -> dict[str, float]:
    """The means over the sampled areas, by population if it is known, and the standard error of their difference."""
    sampled = np.flatnonzero(fit.observations.is_sampled[:, 0])
    weight = np.nan_to_num(context.people[sampled], nan=1.0)
    weight /= weight.sum()
    variance = (fit.sampling * (1 - fit.prediction.shrinkage))[sampled, 0]
    return {
        "model": float(weight @ fit.prediction.estimate[sampled, 0]),
        "direct": float(weight @ fit.observations.estimate[sampled, 0]),
        "standard_error": float(np.sqrt(weight**2 @ variance)),
    }


def check(context: Context, fit: IndicatorFit) -> dict[str, Any]:
    """Rounded, so that it says no more of an area than the shared table does."""
    found, observed, moran = fit.prediction, fit.observations, _moran(context, fit)
    sampled = np.flatnonzero(observed.is_direct[:, 0])
    ranks = np.argsort(np.argsort(found.residuals[sampled, 0]))

    def rounded(values: Floats, digits: int) -> list[float | None]:
        return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values[sampled, 0].tolist()]

    return {
        "indicator": fit.indicator.name,
        "line": context.indicators.line_number(fit.indicator),
        "scale": fit.scale,
        "sampled": len(sampled),
        "residual_sd": float(np.sqrt(np.mean(found.residuals[sampled] ** 2))),
        "median_shrinkage": float(np.median(found.shrinkage[sampled])),
        "largest_residual": float(np.nanmax(np.abs(found.residuals))),
        "overall": _overall(context, fit) if context.inputs.published else None,
        "moran": moran and vars(moran),
        "areas": [context.groups.levels[0].codes[area] for area in sampled],
        "fitted": rounded(found.estimate, 3),
        "residuals": rounded(found.residuals, 2),
        "normal": np.round(ndtri((ranks + 0.5) / len(ranks)), 2).tolist(),
        "shrinkage": rounded(found.shrinkage, 2),
        "raw_se": rounded(np.sqrt(observed.variance), 2),
        "used_se": rounded(np.sqrt(fit.sampling), 2),
    }


def notices(context: Context, fits: Sequence[IndicatorFit]) -> Iterator[Notice]:
    if flat := [fit for fit in fits if fit.has_no_area_variance]:
        message = phrase(
            "The area variance of {indicators} is estimated as zero, so the area-level model gives each area what its "
            'covariates predict, and its MSE understates the error. Leave area_model.fit = "auto".',
            indicators=_names(flat),
        )
        yield Notice(Code.ZERO_AREA_VARIANCE, message)
    tests = [(fit, test) for fit in fits if (test := _moran(context, fit))]
    if failed := [(fit, test) for fit, test in tests if test.p_value < _FALSE_ALARM_RATE / len(tests)]:
        message = phrase(
            "Neighbouring areas have similar residuals for {indicators} (Moran's I is {statistic:.2f}). The errors of "
            "groups of areas are then understated, and spatial effects may gain precision: set area_model.neighbours "
            '= "boundaries".',
            indicators=_names([fit for fit, _ in failed]),
            statistic=max(test.statistic for _, test in failed),
        )
        yield Notice(Code.SPATIAL_CORRELATION, message)
    if copies := list(dict.fromkeys(name for fit in fits for name in fit.copies)):
        message = phrase(
            "The area-level model does not consider {columns}. They follow the direct estimates more closely than "
            "sampling errors allow, so they probably come from the same survey.",
            columns=quoted(copies),
        )
        yield Notice(Code.COVARIATES_LEFT_OUT, message)
    sampled = int(context.inputs.is_sampled.sum())
    if thin := [fit for fit in fits if 3 * fit.observations.is_direct.sum() < sampled]:
        message = phrase(
            "The direct estimates of {indicators} are withheld in more than two thirds of the sampled areas, so the "
            "area-level model rests on the few that remain, and may be biased. Use larger areas, or fewer poverty "
            "lines.",
            indicators=_names(thin),
        )
        yield Notice(Code.FEW_DIRECT_ESTIMATES, message, indicators=tuple(fit.indicator.name for fit in thin))
    if far := _marked(context, fits, lambda fit: np.abs(fit.prediction.residuals) > _FAR_RESIDUAL):
        message = phrase(
            "The direct estimate of {indicator} is more than {limit:g} standard deviations from what the "
            "area-level model expects in {areas}. Check those estimates and their covariates. If they are right, "
            "the model may pull such areas too far towards the others.",
            limit=_FAR_RESIDUAL,
            **_named(far),
        )
        yield replace(far, message=message)
    if far := _marked(context, fits, _is_extrapolated):
        message = phrase(
            "The area-level estimate of {indicator} lies far outside the range of the direct estimates in {areas}. "
            "Check the covariates there: they are probably unlike those of any sampled area.",
            **_named(far),
        )
        yield replace(far, message=message)


def _names(fits: Sequence[IndicatorFit]) -> str:
    return listing(dict.fromkeys(fit.indicator.name for fit in fits))


def _marked(context: Context, fits: Sequence[IndicatorFit], mark: Callable[[IndicatorFit], Any]) -> Notice | None:
    """The indicators and the areas of which `mark` holds, as a notice that still lacks its message."""
    if not (found := [fit for fit in fits if mark(fit).any()]):
        return None
    areas = np.flatnonzero(np.any([mark(fit)[:, 0] for fit in found], axis=0))
    codes, names = context.groups.levels[0].codes, dict.fromkeys(fit.indicator.name for fit in found)
    return Notice(Code.OUTLYING_AREA, "", areas=tuple(codes[one] for one in areas), indicators=tuple(names))


def _named(far: Notice) -> dict[str, str]:
    return {"indicator": listing(far.indicators), "areas": named(far.areas, "area")}


def _is_extrapolated(fit: IndicatorFit) -> np.ndarray:
    """Beyond the direct estimates by half their range, or ten times nearer to a bound than any of them."""
    direct, estimate = fit.observations.estimate, fit.prediction.estimate
    if not fit.observations.is_sampled.any():
        return fit.observations.is_sampled
    low, high = np.nanmin(direct), np.nanmax(direct)
    margin = max((high - low) / 2, 2 * np.sqrt(np.median(fit.sampling[fit.observations.is_sampled])))
    least = max(low - margin, low / 10) if low > 0 else low - margin
    most = min(high + margin, 1 - (1 - high) / 10) if fit.observations.is_rate else high + margin
    return ((estimate < least) | (estimate > most)) & ~fit.observations.is_sampled
