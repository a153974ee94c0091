"""The words and number formats that every output for people shares."""

import math
from collections.abc import Iterable, Sequence

from saepipe.catalogue.notices import Code
from saepipe.config.sections import PERCENTILE, POVERTY_INDICATORS
from saepipe.wording import listed

_INDICATORS = {
    "mean": ("Mean", "the average value"),
    "fgt0": ("Poverty rate", "the share below the poverty line (FGT0)"),
    "fgt1": (
        "Poverty gap",
        "the average shortfall from the poverty line as a share of that line, counting zero for the non-poor (FGT1)",
    ),
    "fgt2": ("Poverty severity", "the average squared relative shortfall, which stresses the poorest (FGT2)"),
    "gini": ("Gini coefficient", "inequality, from 0 (all have the same) to 1 (one has everything)"),
    "median": ("Median", "the value that half fall below"),
    "qsr": ("Quintile share ratio", "the total of the richest fifth over that of the poorest fifth"),
}

# In the order of preference for a headline: the first that a run has is its main method.
METHODS = {
    "eb-benchmarked": ("EB benchmarked", "empirical best prediction, scaled to agree with the survey's own totals"),
    "hb-benchmarked": ("HB benchmarked", "hierarchical Bayes, scaled to agree with the survey's own totals"),
    "eb": ("EB", "empirical best prediction, which fits a model to the survey and applies it to the census"),
    "hb": ("HB", "hierarchical Bayes, which fits a model to the survey and applies it to the census"),
    "direct": ("Direct", "each area's own sample, with no model"),
    "direct-lognormal": ("Direct log-normal", "each area's own sample, taken to be log-normal"),
    "direct-el": ("Direct EL", "each area's own sample, with an interval from its empirical likelihood"),
}


def indicator_title(indicator: str, line: str | None = None) -> str:
    """For example "Poverty rate, line 6,000". A user's own indicator keeps its function's name."""
    if percentile := PERCENTILE.fullmatch(indicator):
        return f"Percentile {percentile[1]}"
    title = _INDICATORS[indicator][0] if indicator in _INDICATORS else indicator
    return f"{title}, line {line_title(line)}" if line else title


def indicator_meaning(indicator: str) -> str:
    if percentile := PERCENTILE.fullmatch(indicator):
        return f"the value that {percentile[1]}% fall below"
    return _INDICATORS[indicator][1] if indicator in _INDICATORS else "a function supplied by the analyst"


def line_title(line: str) -> str:
    """A poverty line is a number or a column's name."""
    try:
        return amount(float(line))
    except ValueError:
        return line


def amount(value: float) -> str:
    """To the cent, or to six significant digits if that is finer."""
    rounded = round(value, 2) if abs(value) >= 1000 else float(f"{value:.6g}")
    return f"{rounded:,.15g}"


def method_title(method: str) -> str:
    return METHODS[method][0]


def method_meaning(method: str) -> str:
    return METHODS[method][1]


def warning_title(code: str) -> str:
    return Code(code).heading if code in set(Code) else code.replace("-", " ").capitalize()


def gravest_first(warnings: Iterable[dict[str, str]]) -> list[dict[str, str]]:
    ranks = {code.value: rank for rank, code in enumerate(Code)}
    return sorted(warnings, key=lambda warning: ranks.get(warning["code"], len(ranks)))


def is_share(indicator: str) -> bool:
    """Whether people read the indicator as a percentage."""
    return indicator in POVERTY_INDICATORS


def decimals(indicator: str, typical: float | None) -> int:
    """Decimal places that show about three digits of a typical value, on the scale that people read."""
    if not typical or not math.isfinite(typical):
        return 1
    shown = abs(typical) * (100 if is_share(indicator) else 1)
    places = min(max(2 - math.floor(math.log10(shown)), 0), 12)
    return min(max(places - 1, 1), 3) if is_share(indicator) else places


def figure(value: float | None, indicator: str, places: int) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:.{places}%}" if is_share(indicator) else f"{value:,.{places}f}"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def listing(items: Iterable[str]) -> str:
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def quoted(columns: str | Sequence[str]) -> str:
    return listing(f"“{column}”" for column in ([columns] if isinstance(columns, str) else columns))


def some(items: Sequence[str], most: int = 10) -> str:
    return listed(map(repr, items[:most]), len(items), most)
