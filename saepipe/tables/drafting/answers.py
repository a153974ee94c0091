"""Finds an outcome that is no amount: a yes or no, a category, or deprivations."""

from collections.abc import Sequence

from saepipe.catalogue.indicators import AMOUNT, BINARY, CATEGORIES, DEPRIVATIONS
from saepipe.errors import InputError
from saepipe.tables.drafting import vocabulary as terms
from saepipe.tables.drafting.doubt import Guess, among
from saepipe.tables.drafting.profiling import MOST_LEVELS, Profile

_FEWEST_DEPRIVATIONS = 3
_ANSWER = terms.Term(
    r"employ|emple[oa]|emploi|chomage|ocupa|labou?r|activ|status|stunt|wast|vaccin|vacuna|immuni|\bpoor|pobre|pauvre"
)
_DEPRIVATION = terms.Term(r"^(d|dep|ic) |depriv|priva[ct]i|caren[ct]")


def find_answers(profile: Profile, names: Sequence[str], asked: Sequence[str]) -> Guess | None:
    """The columns that were `asked` for; or else some of `names`, if none of them seems to be an income."""
    if unknown := [name for name in asked if name not in profile.names]:
        raise InputError(f"--response names {unknown[0]!r}, but the survey has no such column.")
    if asked:
        return Guess(tuple(asked))
    own = [name for name in names if name not in profile.shared or not profile.has_census]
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
    return 2 <= profile.distinct(name) <= max(min(MOST_LEVELS, profile.height / 4), 2)


def outcome_of(profile: Profile, columns: Sequence[str]) -> str:
    if len(columns) > 1:
        return DEPRIVATIONS
    return (
        BINARY if profile.distinct(columns[0]) == 2 else CATEGORIES if _has_few_values(profile, columns[0]) else AMOUNT
    )
