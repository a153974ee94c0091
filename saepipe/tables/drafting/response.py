"""Finds the response: answers, or welfare among its parts, totals and logarithms. Also finds its poverty line."""

import math
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from saepipe.catalogue.indicators import AMOUNT, BINARY, CATEGORIES, DEPRIVATIONS
from saepipe.errors import InputError
from saepipe.tables import vocabulary as terms
from saepipe.tables.drafting.profiling import Guess, Profile, among

# No census question predicts welfare this well.
_SAME_RANKING = 0.95
_NEARLY_ALL = 0.98
_FEWEST_DEPRIVATIONS = 3
_ANSWER = terms.Term(
    r"employ|emple[oa]|emploi|chomage|ocupa|labou?r|activ|status|stunt|wast|vaccin|vacuna|immuni|\bpoor|pobre|pauvre"
)
_DEPRIVATION = terms.Term(r"^(d|dep|ic) |depriv|priva[ct]i|caren[ct]")


def find_answers(profile: Profile, names: Sequence[str]) -> Guess | None:
    """The columns that were asked for; or else some of `names`, if none of them seems to be an income."""
    if unknown := [name for name in profile.responses if name not in profile.names]:
        raise InputError(f"--response names {unknown[0]!r}, but the survey has no such column.")
    if profile.responses:
        return Guess(tuple(profile.responses))
    own = profile.not_in_census(names)
    many = [name for name in names if name in profile.numeric and not _has_few_values(profile, name)]
    if profile.named(terms.WELFARE, many) or any(profile.is_amount(name) for name in many if name in own):
        return None
    flags = [name for name in profile.named(_DEPRIVATION, names) if name in profile.numeric]
    if len(flags := [name for name in flags if profile.values(name).is_in([0, 1]).all()]) >= _FEWEST_DEPRIVATIONS:
        return Guess(tuple(flags))
    few = [name for name in own if _has_few_values(profile, name) and not profile.says(terms.AREA, name)]
    named = profile.named(_ANSWER, few)
    return among(named or few) if named or (few and not set(many) & set(own)) else None


def _has_few_values(profile: Profile, name: str) -> bool:
    return profile.distinct(name) == 2 or (profile.distinct(name) > 2 and profile.is_class(name))


def outcome_of(profile: Profile, columns: Sequence[str]) -> str:
    if len(columns) > 1:
        return DEPRIVATIONS
    (name,) = columns
    return BINARY if profile.distinct(name) == 2 else CATEGORIES if _has_few_values(profile, name) else AMOUNT


def find_line(profile: Profile) -> Guess:
    own = [name for name in profile.named(terms.LINE, profile.numeric) if _could_be_line(profile, name)]
    names = own or [name for name in profile.named(terms.LINE, profile.second_only) if profile.is_positive(name)]
    names = [name for name in names if not profile.says(terms.LOWER_LINE, name)] or names
    return among(profile.without_twins(names) if own else names)


def _could_be_line(profile: Profile, name: str) -> bool:
    """Not a flag such as "below the poverty line", nor welfare divided by the line."""
    values = profile.values(name).drop_nulls()
    is_flag = values.cast(pl.Float64).is_in([1.0, 2.0]).all()
    is_welfare = profile.says(terms.WELFARE, name) and profile.distinct(name) > profile.height / 2
    return bool((values > 0).all()) and not is_flag and not is_welfare


def share_below(profile: Profile, line: str, response: str, weights: list[str]) -> float | None:
    """The survey's poverty rate, which shows at once if the line is for another period or unit than the response."""
    if line not in profile.numeric:
        return None
    people = math.prod((profile.values(name) for name in weights), start=pl.Series([1.0] * profile.height))
    is_poor = profile.values(response) < profile.values(line)
    total = float(people.filter(is_poor.is_not_null()).sum())
    return float(people.filter(is_poor).sum()) / total if 0 < total < math.inf else None


def find_welfare(profile: Profile, names: list[str], size: str | None) -> Guess:
    varying = [name for name in names if profile.distinct(name) > 2]
    if not varying:
        raise InputError("The survey has no numeric column that could be the response, such as an income.")
    named = [name for name in profile.named(terms.WELFARE, varying) if not profile.is_class(name)]
    own = profile.not_in_census(varying)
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
    if profile.says(terms.WELFARE, name) and name in profile.numeric and not profile.is_class(name):
        return True
    if name in profile.numeric and abs(profile.rank_correlation(name, response)) > _SAME_RANKING:
        return True
    in_order = profile.codes(name).gather(profile.values(response).arg_sort()).drop_nulls()
    is_cut_from_it = profile.is_class(name) and 1 < len(in_order.rle()) == profile.distinct(name)
    return is_cut_from_it or terms.FROM_WELFARE.in_name(name)
