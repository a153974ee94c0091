"""The layout of diagnostics.json.

It is plain JSON, with null for a figure that cannot be computed. Everything in it may be shown: it holds
no household's values, no extremes, no small bins and no figure of a withheld row.
"""

from dataclasses import dataclass
from typing import Literal, Self, TypedDict

Outcome = Literal["passed", "failed", "skipped"]


class Check(TypedDict):
    code: str  # the warning's code
    title: str  # what was checked, in a few words
    outcome: Outcome
    detail: str  # what was found, what to try, or why it was skipped


class Comparison(TypedDict):
    """A model estimate beside the direct one, for the total or for one group of a level."""

    level: str
    area: str
    indicator: str
    category: str | None
    poverty_line: str | None
    method: str
    model: float
    direct: float
    standard_error: float  # of the difference
    failed: bool


class CovariateShift(TypedDict):
    """A model column in the weighted survey and in the census."""

    column: str
    term: str
    survey_mean: float
    census_mean: float
    survey_sd: float
    census_sd: float
    difference: float  # survey mean less census mean, in pooled standard deviations
    margin: float  # the largest absolute `difference` that passes
    failed: bool  # by its mean or by its spread


class Precision(TypedDict):
    """What a method gains over direct estimates, in the sampled areas where its own estimate is not withheld."""

    method: str
    indicator: str
    category: str | None
    poverty_line: str | None
    areas: int
    direct_cv: float  # median, from the smoothed variance
    model_cv: float  # median
    rmse_ratio: float  # median of sqrt(model mse / smoothed direct variance); below 1 is a gain


class Coefficient(TypedDict):
    column: str
    term: str
    estimate: float | None  # null, like the p-value, if it rests on too few rows
    standard_error: float
    p_value: float | None
    vif: float | None  # null for the intercept


class Quantiles(TypedDict):
    """A normal quantile plot without its extremes. Both lists are empty if there are too few values."""

    normal: list[float]
    observed: list[float]  # standardised


class Density(TypedDict):
    """Standardised values. Sparse bins are merged, so widths differ; the outer tails are left out."""

    edges: list[float]  # one more than `density`; empty if there are too few values
    density: list[float]


class Bin(TypedDict):
    """Standardised residuals of rows with similar fitted values."""

    fitted: float  # mean, on the transformed scale
    mean: float
    sd: float
    rows: int


class ResidualSummary(TypedDict):
    skewness: float
    excess_kurtosis: float
    quantiles: Quantiles
    histogram: Density
    by_fitted: list[Bin]


class AreaEffectSummary(TypedDict):
    areas: int  # those with at least `publish.min_survey` rows, which alone are summarised
    skewness: float | None
    excess_kurtosis: float | None
    quantiles: Quantiles


class InfluentialArea(TypedDict):
    area: str
    n_survey: int
    cooks_distance: float  # of the coefficients, with the area left out
    influential: bool  # above `FitRecord.influence_limit`


class FitRecord(TypedDict):
    """The REML fit, on the transformed scale."""

    rows: int
    areas: int  # sampled
    shift: float
    power: float  # Box-Cox's lambda; 0 for the log
    sigma2: float
    tau2: float
    tau2_subarea: float | None
    marginal_r2: float
    conditional_r2: float
    icc: float
    coefficients: list[Coefficient]
    residuals: ResidualSummary
    area_effects: AreaEffectSummary
    influence: list[InfluentialArea]  # the ten largest, in falling order
    influence_limit: float


class Diagnostics(TypedDict):
    checks: list[Check]  # always the same five, in the same order
    comparisons: list[Comparison]
    covariates: list[CovariateShift]  # without the intercept
    precision: list[Precision]
    fit: FitRecord | None  # null if only direct methods ran


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    detail: str

    @classmethod
    def passed(cls, detail: str) -> Self:
        return cls("passed", detail)

    @classmethod
    def failed(cls, detail: str) -> Self:
        return cls("failed", detail)

    @classmethod
    def skipped(cls, detail: str) -> Self:
        return cls("skipped", detail)
