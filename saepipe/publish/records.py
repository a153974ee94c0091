"""Each method's record in model.json, laid out for the report. No method is known by name."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from saepipe.catalogue.indicators import built_in
from saepipe.catalogue.methods import METHODS
from saepipe.publish.edition import Edition
from saepipe.wording import Numeral, counted, joined, phrase

_MOST_LISTED = 12
_MOST_ROWS = 120
# A key that is not here is shown as model.json spells it.
_TITLES = {
    "coefficients": phrase("Coefficients"),
    "sigma2": phrase("Variance between records"),
    "tau2": phrase("Variance between areas"),
    "tau2_subarea": phrase("Variance between sub-areas"),
    "transform": phrase("Transformation"),
    "shift": phrase("Shift"),
    "geometric_mean": phrase("Geometric mean"),
    "errors": phrase("Distribution of the errors"),
    "weighted": phrase("Uses the survey weights"),
    "mixture": phrase("Mixture of normal distributions"),
    "area_means": phrase("Area means in the model"),
    "local_errors": phrase("Errors by band of the fitted value"),
    "share": phrase("Share"),
    "weights": phrase("Weights"),
    "means": phrase("Means"),
    "sds": phrase("Standard deviations"),
    "prior": phrase("Prior"),
    "family": phrase("Family"),
    "r_hat": phrase("R-hat"),
    "effective_size": phrase("Effective sample size"),
    "scale": phrase("Scale"),
    "formula": phrase("Formula"),
    "classes": phrase("Income classes"),
    "explained": phrase("Share of the variation explained"),
    "size_weighted": phrase("Uses the records' sizes"),
    "cluster_correlation": phrase("Correlation within clusters"),
    "level_effects": phrase("Levels with effects of their own"),
    "migration": phrase("Levels between whose groups people were moved"),
    "drift": phrase("Change since the census"),
    "probability": phrase("Probability"),
    "column": phrase("Term"),
    "difference": phrase("Difference in standard deviations"),
    "subareas": phrase("The sub-areas"),
    "sampled": phrase("Sampled"),
    "area_sd": phrase("Standard deviation between areas"),
    "centre": phrase("Centre"),
    "spread": phrase("Spread"),
    "skewness": phrase("Skewness"),
    "tails": phrase("Tails"),
    "own_sample_weight": phrase("Mean weight of an area's own sample"),
    "standard_errors": phrase("Standard errors"),
    "inclusion": phrase("Probability of being in the model"),
    "covariates": phrase("Covariates"),
    "candidates": phrase("Candidate covariates"),
    "areas": phrase("Areas in the fit"),
    "stand_ins": phrase("Areas with a substitute for a withheld estimate"),
    "fit": phrase("Fit of the variance"),
    "smooth": phrase("Smooths the sampling variances"),
    "tau2_levels": phrase("Variance between the groups of a level"),
    "period_variance": phrase("Variance of the effects that pass"),
    "autocorrelation": phrase("Their correlation from one period to the next"),
    "persistence": phrase("Correlation of an area's effect from one period to the next"),
    "steps": phrase("Modelled answers"),
    "measured": phrase("Deprivations that the census measures"),
    "rho": phrase("Spatial correlation"),
}
_CHOICES = {
    "normal": phrase("normal"),
    "empirical": phrase("empirical"),
    "local": phrase("local"),
    "none": phrase("none"),
    "arcsine": phrase("arcsine"),
    "free": phrase("estimated from the ranks"),
    "auto": phrase("automatic"),
    "uniform-shrinkage": phrase("uniform shrinkage"),
}


class RecordRow(NamedTuple):
    depth: int
    title: str
    value: str | None  # None for the heading of the rows below it


def method_records(model: Mapping[str, Any], edition: Edition) -> dict[str, list[RecordRow]]:
    """By method, the preferred one first."""
    methods = sorted((name for name in METHODS if model.get(name)), key=lambda name: METHODS[name].preference)
    return {name: list(_rows(model[name], edition, 0)) for name in methods}


def _rows(record: Mapping[str, Any], edition: Edition, depth: int, are_terms: bool = False) -> Iterator[RecordRow]:
    for key, value in record.items():
        title = edition.names.term(key) if are_terms else _title(key, edition)
        if key == "covariates" and isinstance(value, list):
            value = [edition.names.term(column) for column in value]
        if isinstance(value, list) and any(isinstance(item, Mapping | list) for item in value):
            value = {str(number): item for number, item in enumerate(value, start=1)}
        if isinstance(value, Mapping) and 0 < len(value) <= _MOST_ROWS:
            yield RecordRow(depth, title, None)
            yield from _rows(value, edition, depth + 1, key in ("coefficients", "standard_errors", "inclusion"))
        else:
            yield RecordRow(depth, title, _shown(value))


def _title(key: str, edition: Edition) -> str:
    """The key of an indicator's fit at its second poverty line is like "fgt0#2"."""
    name, _, number = key.partition("#")
    measures = [measure for measure in edition.measures if measure.indicator == name]
    if len(measures) > 1 and (place := int(number or 1)) <= len(measures):
        return measures[place - 1].title
    return _TITLES.get(key) or (kind.title if (kind := built_in(name)) else edition.names.variable(key))


def _shown(value: Any) -> str:
    if isinstance(value, Mapping | list) and len(value) > _MOST_LISTED:
        return phrase("{values} in model.json", values=counted(len(value), "value"))
    if value is None or value in ([], {}):
        return "\N{EN DASH}"
    if isinstance(value, list):
        return joined("; ", map(_shown, value))
    if isinstance(value, bool):
        return phrase("yes") if value else phrase("no")
    if isinstance(value, int | float):
        return Numeral(f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}")
    return _CHOICES.get(value) or (value.replace("`", "") if "`" in value else value)
