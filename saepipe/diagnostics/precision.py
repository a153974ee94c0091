"""What the model gains over the survey alone."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import IndicatorKind, Sum, indicator_kind
from saepipe.catalogue.methods import DIRECT
from saepipe.estimates.columns import IS_DIRECT
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import AREA, Floats, Inputs
from saepipe.methods.agreement import SERIES, beside_direct
from saepipe.survey.design import DomainSizes

_FEWEST_AREAS = 3


def gains(
    inputs: Inputs, estimates: pl.DataFrame, direct: pl.DataFrame, chosen: Iterable[Indicator]
) -> Iterator[dict[str, Any]]:
    """Medians over the sampled areas, of the model's own errors and the direct estimates' smoothed ones."""
    estimates = _counts_as_rates(estimates)
    own_direct = estimates.filter(pl.col("method") == DIRECT.name)
    direct = direct if own_direct.is_empty() else own_direct  # these cover every indicator
    usable = (pl.col("level") == AREA) & (pl.col("mse") > 0) & pl.col("cv").is_finite() & ~pl.col("withheld")
    pairs = beside_direct(estimates.filter(usable, ~IS_DIRECT), direct.filter(pl.col("mse").is_not_null()))
    among = {one.key: one.among for one in chosen}
    number = {code: place for place, code in enumerate(inputs.domains.areas.codes)}
    surveys = {one: inputs.survey.among(one) for one in {None, *among.values()}} if inputs.has_survey else {}
    designs = {one: survey.sizes(survey.groups[AREA], len(number)) for one, survey in surveys.items()}
    for series, rows in pairs.group_by(SERIES, maintain_order=True):
        variance, estimate = rows["mse_direct"].to_numpy(), np.abs(rows["estimate"].to_numpy())
        if design := designs.get(among.get(series[:-1])):
            area = np.array([number[code] for code in rows["area"]])
            variance = smoothed(variance, _spread(indicator_kind(series[0]), estimate), design, area)
        if (known := variance > 0).sum() >= _FEWEST_AREAS:
            yield {
                **dict(zip(SERIES, series, strict=True)),
                "areas": int(known.sum()),
                "direct_cv": float(np.median(np.sqrt(variance[known]) / estimate[known])),
                "model_cv": float(np.median(rows["cv"].to_numpy()[known])),
                "rmse_ratio": float(np.median(np.sqrt(rows["mse"].to_numpy()[known] / variance[known]))),
            }


def _counts_as_rates(estimates: pl.DataFrame) -> pl.DataFrame:
    """Where the run has a count without its rate."""
    names, name = set(estimates["indicator"].unique()), pl.col("indicator")
    rates = {one: rate.name for one in names if (rate := indicator_kind(one, names).rate) and rate.name not in names}
    people = pl.when(name.is_in(list(rates))).then("population").otherwise(1)
    return estimates.with_columns(pl.col("estimate") / people, pl.col("mse") / people**2, name.replace(rates))


def _spread(kind: IndicatorKind, estimate: Floats) -> Floats:
    """What one row's variance is proportional to, at the model's estimate."""
    if kind.mean_of is Sum.POOR or kind.is_proportion:
        return estimate * np.maximum(1 - estimate, 0)
    return estimate if kind.is_shortfall else estimate**2


def smoothed(variance: Floats, spread: Floats, design: DomainSizes, area: np.ndarray) -> Floats:
    """`spread (a / rows + b / clusters)`, with effective numbers, fitted to the areas' design variances.

    An area's own variance is usually too small: it is skewed, and is measured about the area's own mean.
    """
    sizes = np.column_stack([design.effective_rows[area], design.effective_clusters[area]])
    terms = spread[:, None] / np.maximum(sizes, 1)
    retained = design.retained[area]
    used = (retained > 1e-9) & (spread > 0)
    if used.sum() < _FEWEST_AREAS:
        return np.full(len(area), np.nan)
    expected, variance = terms[used] * retained[used, None], variance[used]
    # A variance's own error is proportional to it, and falls with its degrees of freedom.
    weight = np.sqrt(design.freedom[area][used]) / expected.sum(axis=1)
    x, y = expected * weight[:, None], variance * weight
    if (both := np.linalg.lstsq(x, y)[0]).min() >= 0:
        return terms @ both
    best = np.argmax(y @ x / np.linalg.norm(x, axis=0))  # neither coefficient may be negative
    return terms[:, best] * (y @ x[:, best]) / (x[:, best] @ x[:, best])
