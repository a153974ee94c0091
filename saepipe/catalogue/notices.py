"""Every warning that a run can raise."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Self

from saepipe.wording import listed, phrase

STOPS = True  # marks a default gate: a finding that almost surely means wrong input


class Code(StrEnum):
    """A warning's stable code, and its heading in the report. The gravest come first."""

    heading: str
    stops: bool

    def __new__(cls, code: str, heading: str = "", stops: bool = False) -> Self:
        member = str.__new__(cls, code)
        member._value_, member.heading, member.stops = code, heading, stops
        return member

    DELIVERY_CHANGED = "delivery-changed", phrase("The delivery may be incomplete, or hold rows twice"), STOPS
    EXTREME_INCOME = "extreme-income", phrase("Some incomes may be errors or codes"), STOPS
    LINE_OUTSIDE_SURVEY = "line-outside-survey", phrase("A poverty line may be in the wrong unit"), STOPS
    DOUBTFUL_UNIT = "doubtful-unit", phrase("The published estimates may be in another unit"), STOPS
    MISSING_VALUE_CODE = "missing-value-code", phrase("A column may hold a code for a missing value"), STOPS
    COVARIATE_MISMATCH = "covariate-mismatch", phrase("A covariate may be in other codes or units"), STOPS
    TOP_CODED_INCOME = "top-coded-income", phrase("The highest incomes may be top-coded"), STOPS
    BRACKET_MIDPOINTS = "bracket-midpoints", phrase("The incomes may be midpoints of brackets"), STOPS
    STACKED_IMPLICATES = "stacked-implicates", phrase("The survey may hold several imputations"), STOPS
    REPLICATE_MISMATCH = "replicate-mismatch", phrase("The replicate weights may be declared wrongly"), STOPS
    PERSONS_AS_HOUSEHOLDS = "persons-as-households", phrase("The survey's rows may be members of households"), STOPS
    SIZE_ON_PERSONS = "size-on-persons", phrase("People may be counted several times"), STOPS
    POPULATION_MISMATCH = "population-mismatch", phrase("The weights and the population disagree"), STOPS
    TABLE_OF_COUNTS = "table-of-counts", phrase("The census may be a table of counts"), STOPS
    MERGED_AREAS = "merged-areas", phrase("Different areas may share a code"), STOPS
    SPLIT_GROUP = "split-group", phrase("An area or a group may have two spellings"), STOPS
    NESTED_AREAS = "nested-areas", phrase("Some areas may contain others"), STOPS
    CLUSTER_NUMBERS_RESTART = "cluster-numbers-restart", phrase("Cluster numbers seem to start again"), STOPS
    OVERLAPPING_PERIODS = "overlapping-periods", phrase("The periods may share their sample"), STOPS
    MANY_ROWS_DROPPED = "many-rows-dropped", phrase("Much of a table was left out"), STOPS
    CONTRADICTED_TARGET = "contradicted-target", phrase("An official target may be in another unit"), STOPS
    GRID_MISMATCH = "grid-mismatch", phrase("The rasters and the boundaries may not belong together"), STOPS
    PERIOD_ORDER = "period-order", phrase("The order of the periods needs to be checked"), STOPS
    NO_USABLE_MODEL = "no-usable-model", phrase("The survey contradicts every model"), STOPS
    MODEL_VS_DIRECT = "model-vs-direct", phrase("The model and the survey disagree")
    NON_NORMAL_ERRORS = "non-normal-errors", phrase("The data do not have the shape that the model assumes")
    COVARIATE_SHIFT = "covariate-shift", phrase("The survey and the census describe different populations")
    ZERO_AREA_VARIANCE = "zero-area-variance", phrase("Margins of error may be too narrow")
    PRIOR_DOMINATES = "prior-dominates", phrase("The prior outweighs the data")
    FEW_DIRECT_ESTIMATES = "few-direct-estimates", phrase("The area-level model rests on few areas")
    EXTREME_COVARIATE = "extreme-covariate", phrase("An area covariate may hold an error or a code")
    OUTLYING_AREA = "outlying-area", phrase("Some areas do not fit the area-level model")
    SPATIAL_CORRELATION = "spatial-correlation", phrase("Neighbouring areas resemble each other")
    ESTIMATES_UNAVAILABLE = "estimates-unavailable", phrase("The area-level model cannot give some estimates")
    COVARIATES_LEFT_OUT = "covariates-left-out", phrase("Some columns were not used as covariates")
    SURVEY_AREA_NOT_IN_CENSUS = "survey-area-not-in-census", phrase("Some surveyed areas are not in the census"), STOPS
    AREA_SAMPLED_IN_FULL = "area-sampled-in-full", phrase("Some areas are taken to be fully surveyed"), STOPS
    LINE_APPROXIMATED = "line-approximated", phrase("A poverty line is approximate in some periods"), STOPS
    VALUE_LABELS = "value-labels", phrase("Some value labels need to be checked")
    ROWS_DROPPED = "rows-dropped", phrase("Records with missing values were left out")
    UNKNOWN_SUBAREA = "unknown-subarea", phrase("Some surveyed places are not among the sub-areas")
    GRID_COVERAGE = "grid-coverage", phrase("The rasters and the areas do not cover the same people")
    AREAS_FROM_COORDINATES = "areas-from-coordinates", phrase("The survey's areas were taken from its coordinates")
    SIMILAR_CODES = "similar-codes", phrase("Some codes are spelled in more than one way")
    RARE_CATEGORY = "rare-category", phrase("Some coefficients rest on very few records")
    REPEATED_FACTOR = "repeated-factor", phrase("The formula may lack a square")
    CLUSTERS_CROSS_AREAS = "clusters-cross-areas", phrase("Different clusters may share a number")
    SINGLE_CLUSTER_STRATUM = "single-cluster-stratum", phrase("Some strata have only one cluster")
    NO_POSTERIOR_MEAN = "no-posterior-mean", phrase("Some Bayesian estimates are unstable")
    POOR_CONVERGENCE = "poor-convergence", phrase("The Bayesian sampler has not settled")
    TRANSFORM_AT_BOUNDARY = "transform-at-boundary", phrase("The transformation reached its limit")
    JACKKNIFE_ADJUSTED = "jackknife-adjusted", phrase("Some margins of error are approximate")
    BENCHMARK_TARGET_MISSING = "benchmark-target-missing", phrase("Some areas could not be benchmarked")
    DOUBTFUL_TARGET = "doubtful-target", phrase("Some official targets need to be checked")
    UNDEFINED_INDICATOR = "undefined-indicator", phrase("Some indicators are undefined for these incomes")
    UNKNOWN_TAIL = "unknown-tail", phrase("Some indicators depend on incomes that the survey does not show")
    UNEQUAL_WEIGHTS = "unequal-weights", phrase("Some methods ignore the survey weights")
    DIRECT_INTERVAL_UNAVAILABLE = "direct-interval-unavailable", phrase("Some samples are too small for an interval")
    EXTREME_CENSUS_VALUE = "extreme-census-value", phrase("An extreme census value may distort an area's estimate")
    UNMATCHED_BOUNDARIES = "unmatched-boundaries", phrase("The map and the estimates do not list the same areas")
    REPETITIONS_FAILED = "repetitions-failed", phrase("Some repetitions of the study failed")


DEFAULT_GATES = frozenset(code.value for code in Code if code.stops)


@dataclass(frozen=True)
class Notice:
    """A warning that goes into the manifest, with a message that says what to try."""

    code: Code
    message: str
    tables: tuple[str, ...] = ()  # the keys in `Inputs.records` of the files concerned; empty for all
    about: str = ""  # the column or setting, so that to accept one finding is not to accept the next. Never a value
    areas: tuple[str, ...] = ()  # whose flags it changes, if not those of all groups
    indicators: tuple[str, ...] = ()  # likewise

    def __post_init__(self) -> None:
        object.__setattr__(self, "code", Code(self.code))

    def record(self) -> dict[str, Any]:
        """As the manifest holds it."""
        return {"code": self.code.value, "message": self.message}


def across_periods(notices: Mapping[str | None, Iterable[Notice]]) -> list[Notice]:
    """Each notice once. One that does not hold in every period says in which it does."""
    periods: dict[Notice, dict[str | None, None]] = {}
    for period, own in notices.items():
        for notice in own:
            periods.setdefault(notice, {})[period] = None
    return [
        notice
        if len(names) == len(notices)
        else replace(notice, message=phrase("In {periods}: {message}", periods=listed(names), message=notice.message))
        for notice, names in periods.items()
    ]
