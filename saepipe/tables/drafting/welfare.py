"""Finds the measure of welfare among its parts, totals and logarithms, and the poverty line."""

import math
from dataclasses import dataclass, replace

import polars as pl

from saepipe.errors import InputError
from saepipe.tables.drafting import vocabulary as terms
from saepipe.tables.drafting.doubt import Guess, among
from saepipe.tables.drafting.profiling import MOST_LEVELS, Profile

# No census question predicts welfare this well.
_SAME_RANKING = 0.95
_NEARLY_ALL = 0.98


@dataclass(frozen=True)
class Line:
    guess: Guess
    value: float | None  # where the census lacks the column, and the survey has one value in it
    is_in_census: bool


def find_line(profile: Profile) -> Line | None:
    own = [name for name in profile.named(terms.LINE, profile.numeric) if _could_be_line(profile, name)]
    names = own or [name for name in profile.named(terms.LINE, profile.census_only) if profile.is_positive(name)]
    if not names:
        return None
    names = [name for name in names if not profile.says(terms.LOWER_LINE, name)] or names
    name = names[0]
    is_in_census = name in (*profile.shared, *profile.census_only)
    is_constant = not is_in_census and profile.distinct(name) == 1
    value = float(profile.codes(name).drop_nulls()[0]) if is_constant else None
    return Line(among(profile.without_twins(names) if own else names), value, is_in_census)


def _could_be_line(profile: Profile, name: str) -> bool:
    """Not a flag such as "below the poverty line", nor welfare divided by the line."""
    values = profile.values(name).drop_nulls()
    is_flag = values.cast(pl.Float64).is_in([1.0, 2.0]).all()
    is_welfare = profile.says(terms.WELFARE, name) and profile.distinct(name) > profile.height / 2
    return bool((values > 0).all()) and not is_flag and not is_welfare


def share_below(profile: Profile, line: Line, response: str, weights: list[str]) -> float | None:
    """The survey's poverty rate, which shows at once if the line is for another period or unit than the response."""
    if (column := line.guess.columns[0]) not in profile.numeric:
        return None
    people = math.prod((profile.values(name) for name in weights), start=pl.Series([1.0] * profile.height))
    is_poor = profile.values(response) < profile.values(column)
    total = float(people.filter(is_poor.is_not_null()).sum())
    return float(people.filter(is_poor).sum()) / total if 0 < total < math.inf else None


def find_welfare(profile: Profile, names: list[str], size: str | None) -> Guess:
    varying = [name for name in names if profile.distinct(name) > 2]
    if not varying:
        raise InputError("The survey has no numeric column that could be the response, such as an income.")
    named = [name for name in profile.named(terms.WELFARE, varying) if not _is_class(profile, name)]
    own = [name for name in varying if name not in profile.shared or not profile.has_census]
    hopeful = named or list(filter(profile.is_amount, own or varying))
    if not hopeful:
        first, *rest = sorted(own or varying, key=profile.distinct, reverse=True)
        return Guess((first,), tuple(rest), "no column has the name or the values of an income")
    totals = {name: total for name in hopeful for total in hopeful if size and profile.is_product(total, name, size)}

    def is_per_person(name: str) -> bool:
        return name in totals or profile.says(terms.PER_PERSON, name)

    def objection(name: str) -> tuple[int, str | None]:
        """With its weight. The least objectionable columns are the plausible ones."""
        if profile.says(terms.LOGARITHM, name):
            return 4, "seems to be a logarithm, and the response must be the amount itself"
        if profile.says(terms.COMPONENT, name) and not profile.says(terms.WHOLE, name):
            return 3, "seems to be only a part of the income"
        if name in totals.values() or not (is_per_person(name) or _is_for_one_person(profile, name, size)):
            return 2, "seems to be a household's total. For a line per person, add a column that divides it by the size"
        alike = [other for other in hopeful if other != name and is_per_person(other) == is_per_person(name)]
        is_final = profile.says(terms.REAL, name) or profile.says(terms.AGGREGATE, name)
        return not is_final and any(_is_part(profile, name, other) for other in alike), None

    def promise(name: str) -> tuple[float, ...]:
        signs = (terms.AGGREGATE, terms.REAL, terms.CONSUMPTION, terms.TOTAL)
        return (is_per_person(name), *(profile.says(term, name) for term in signs), profile.distinct(name))

    objections = {name: objection(name) for name in hopeful}
    least = min(weight for weight, _ in objections.values())
    best = sorted((name for name in hopeful if objections[name][0] == least), key=promise, reverse=True)
    best = [name for name in best if is_per_person(name) or profile.says(terms.AGGREGATE, name)] or best
    reason = objections[best[0]][1]
    guess = among(profile.without_twins(best))
    return replace(guess, doubt=f"{best[0]!r} {reason}") if reason else guess


def _is_class(profile: Profile, name: str) -> bool:
    """Such as the quintile of consumption, or the source of income."""
    return profile.distinct(name) <= min(MOST_LEVELS, profile.height / 4)


def _is_part(profile: Profile, name: str, whole: str) -> bool:
    """Never more than the whole, and not the same amount for a shorter period."""
    part, other = profile.values(name), profile.values(whole)
    return profile.share(part <= other) >= _NEARLY_ALL and profile.rank_correlation(name, whole) < 0.9999


def _is_for_one_person(profile: Profile, name: str, size: str | None) -> bool:
    """Welfare per person falls as households grow, and a household's total rises."""
    if size is None:  # where nothing has a telling name, the size is known by its values
        sizes = [] if profile.says(terms.WELFARE, name) else [one for one in profile.numeric if _is_size(profile, one)]
        rises = any(profile.rank_correlation(name, one) > 0.3 for one in sizes)
        return not (rises or profile.says(terms.OF_HOUSEHOLD, name))
    return profile.rank_correlation(name, size) <= (0.0 if profile.says(terms.TOTAL, name) else 0.2)


def _is_size(profile: Profile, name: str) -> bool:
    """Whole numbers from 1, of which the largest are rare."""
    values = profile.values(name)
    return profile.is_code(name) and values.min() == 1 and 0 < profile.share(values > 6) < 0.3


def is_personal(profile: Profile, response: str, household: list[str]) -> str | None:
    """Children have no income of their own, or a code for it. They are not all poor."""
    commonest = profile.codes(response).unique_counts().sort()[-1]
    if profile.is_constant_within(response, household) or commonest < 0.15 * profile.height:
        return None
    return f"{response!r} seems to be each person's own, which many lack. Poverty needs the household's, per person"


def restates_welfare(profile: Profile, name: str, response: str) -> bool:
    """A part of welfare, or something computed from it, would make the model look far better than it is."""
    if profile.says(terms.WELFARE, name) and name in profile.numeric and not _is_class(profile, name):
        return True
    if name in profile.numeric and abs(profile.rank_correlation(name, response)) > _SAME_RANKING:
        return True
    in_order = profile.codes(name).gather(profile.values(response).arg_sort()).drop_nulls()
    is_cut_from_it = _is_class(profile, name) and 1 < len(in_order.rle()) == profile.distinct(name)
    return is_cut_from_it or terms.FROM_WELFARE.in_name(name)
