"""Every method. Other code asks these records for a trait, and never branches on a method's name."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import partial

from saepipe.wording import phrase


class Need(Flag):
    """What must be read or fitted before a method can run."""

    NOTHING = 0
    UNIT_COVARIATES = auto()  # the formula's terms, for every row of a survey and a census
    NESTED_ERROR_FIT = auto()  # the fit that `[model]` describes
    AREA_COVARIATES = auto()  # what `[area_model]` describes, for every area


@dataclass(frozen=True)
class MethodKind:
    name: str  # in the config and the tables
    title: str
    meaning: str
    preference: int  # of the methods in a run, the report opens on the lowest
    module: str  # in `saepipe.methods`
    needs: Need = Need.NOTHING
    is_direct: bool = False  # it uses each area's own sample alone
    is_benchmarked: bool = False
    shows_shape: bool = False  # its limits follow the sample's skewness, so they say more about its incomes
    takes_imputations: bool = False  # its results on several imputations of the incomes can be combined
    is_bootstrapped: bool = False  # it makes estimate.replicates, and estimate.draws only for ranked indicators
    value_bytes: int = 0  # measured: the memory for one value of one draw, with its copies; 0 if it thins them first

    @property
    def benchmarked(self) -> "MethodKind":
        return replace(
            self,
            name=f"{self.name}-benchmarked",
            title=phrase("{method} benchmarked", method=self.title),
            meaning=phrase("{meaning}, then scaled to agree with the totals", meaning=self.meaning),
            is_benchmarked=True,
        )


_UNIT_MODEL = Need.UNIT_COVARIATES | Need.NESTED_ERROR_FIT
_direct = partial(MethodKind, module="direct", is_direct=True)
_own_sample = partial(_direct, module="own_sample", shows_shape=True)

DIRECT = _direct(
    "direct", phrase("Direct"), phrase("each area's own sample, with no model"), preference=7, takes_imputations=True
)
DIRECT_LOGNORMAL = _own_sample(
    "direct-lognormal", phrase("Direct log-normal"), phrase("each area's own sample, taken to be log-normal"), 8
)
DIRECT_EL = _own_sample(
    "direct-el",
    phrase("Direct EL"),
    phrase("each area's own sample, with an interval from its empirical likelihood"),
    9,
)
COMPOSITE = MethodKind(
    "composite",
    phrase("Composite"),
    phrase("a model of the whole distribution, applied to the census and corrected by each area's sample"),
    preference=1,
    module="composite",
    needs=Need.UNIT_COVARIATES,
    value_bytes=16,
    takes_imputations=True,
)
EB = MethodKind(
    "eb",
    phrase("EB"),
    phrase("empirical best prediction, which fits a model to the survey and applies it to the census"),
    preference=2,
    module="nested_error.eb",
    needs=_UNIT_MODEL,
    is_bootstrapped=True,
    value_bytes=32,
)
HB = MethodKind(
    "hb",
    phrase("HB"),
    phrase("hierarchical Bayes, which fits a model to the survey and applies it to the census"),
    preference=3,
    module="nested_error.hb",
    needs=_UNIT_MODEL,
    value_bytes=28,
)
FH = MethodKind(
    "fh",
    phrase("Fay-Herriot"),
    phrase("an area-level model, which combines each area's direct estimate with a regression on area covariates"),
    preference=4,
    module="fay_herriot",
    needs=Need.AREA_COVARIATES,
    takes_imputations=True,
)

# What `estimate.methods` may list, in the order of the tables' rows.
METHODS = {kind.name: kind for kind in (DIRECT, DIRECT_LOGNORMAL, DIRECT_EL, COMPOSITE, EB, HB, FH)}
DEFAULT_METHODS = (DIRECT, COMPOSITE, EB, HB)
DEFAULT_WITHOUT_CENSUS = (DIRECT, FH)
TWINS = (EB.name, HB.name)  # two ways to fit one model, which a chart compares


def with_benchmarked(kinds: Iterable[MethodKind]) -> tuple[MethodKind, ...]:
    return tuple(row for kind in kinds for row in ((kind,) if kind.is_direct else (kind, kind.benchmarked)))


# What the tables' `method` column may hold.
ROW_METHODS = {kind.name: kind for kind in with_benchmarked(METHODS.values())}
PREFERRED = min(METHODS.values(), key=lambda kind: kind.preference)
DIRECT_METHODS = tuple(name for name, kind in METHODS.items() if kind.is_direct)


def by_preference(names: Iterable[str]) -> tuple[str, ...]:
    """The method for a headline comes first."""
    return tuple(sorted(names, key=lambda name: (not ROW_METHODS[name].is_benchmarked, ROW_METHODS[name].preference)))
