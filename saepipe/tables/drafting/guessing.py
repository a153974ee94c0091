"""Guesses each column's role from its name, its label and its values."""

from dataclasses import dataclass, replace

from saepipe.errors import InputError
from saepipe.tables.drafting import covariates, sampling
from saepipe.tables.drafting import vocabulary as terms
from saepipe.tables.drafting.profiling import Link, Profile
from saepipe.tables.drafting.welfare import Line, Welfare, find_line, find_welfare, share_below


@dataclass(frozen=True)
class Guesses:
    welfare: Welfare
    line: Line | None
    share_below_line: float | None
    size: sampling.Size | None
    area: list[str]  # after the larger places across which its codes repeat
    other_areas: list[str]
    weights: list[str]  # the likeliest first
    weight_counts_people: bool
    strata: str | None
    psu: list[str]
    period: str | None
    census_weight: str | None
    id: str | None
    id_links: bool
    covariates: covariates.CovariateGuess
    has_missing: bool


def guess(profile: Profile) -> Guesses:
    line, size_column = find_line(profile), sampling.find_size(profile)
    weights = sampling.find_weights(profile, size_column)
    strata, cluster = sampling.find_strata(profile), sampling.find_cluster(profile)
    period = sampling.find_period(profile)
    ids = sorted(filter(profile.is_id, profile.shared), key=lambda name: not terms.ID.in_name(name))
    ids = [name for name in ids if name not in (cluster, strata)]
    amounts = [*weights, *([line.column, *line.others] if line else [])]

    known = {*amounts, *ids, strata, cluster, size_column, period}
    welfare = find_welfare(profile, [name for name in profile.numeric if name not in known], size_column)
    size = sampling.judge_size(profile, size_column, welfare.name) if size_column else None
    people = [size.column] if size and not size.obstacle else []
    not_places = {welfare.name, *amounts, *ids, size_column, period}
    area, other_areas = _places(profile, [name for name in profile.shared if name not in not_places], cluster)

    taken = {welfare.name, *area, *amounts, strata, cluster, period, *filter(terms.ID.in_name, ids)}
    names = [name for name in profile.shared if name not in taken]
    objections = {name: covariates.objection(profile, name, welfare.name, other_areas) for name in names}
    hopeful = [name for name in names if not objections[name]]
    lines = [line.column] if line and line.is_in_census else []
    expansion = sampling.census_weights(profile)[:1]
    numeric = [*(name for name in hopeful if name in profile.numeric), *people, *lines, *expansion]
    link = Link(profile, [*area, ids[0]], hopeful, period) if ids else None
    census = profile.read_census(numeric, [*area, *ids[:1], *(name for name in hopeful if name not in numeric)], link)
    chosen = covariates.choose(profile, objections, census, welfare.name, area)

    weight = next(iter(weights), None)
    expansion = [name for name in expansion if sampling.expands_census(profile, census[name].total, weight)]
    in_both = [*area, *chosen.terms, *people, *lines]
    used = (welfare.name, weight, strata, cluster, period, *in_both)
    in_survey = [name for name in used if name and name in profile.names]
    return Guesses(
        welfare=welfare,
        line=line,
        share_below_line=share_below(profile, line, welfare.name, [*weights[:1], *people]) if line else None,
        size=size,
        area=area,
        other_areas=other_areas,
        weights=weights,
        weight_counts_people=any(sampling.counts_people(profile, name, one) for name in weights[:1] for one in people),
        strata=strata,
        psu=sampling.cluster_key(profile, cluster, area) if cluster else [],
        period=period,
        census_weight=next(iter(expansion), None),
        id=next(iter(ids), None),
        id_links=link is not None and link.holds(),
        covariates=chosen,
        has_missing=any(profile.codes(name).has_nulls() for name in in_survey)
        or any(census[name].missing for name in (*in_both, *expansion)),
    )


def guess_without_census(profile: Profile, area: list[str] | None) -> Guesses:
    """`area` is the key of the areas table, if there is one."""
    line, size_column = find_line(profile), sampling.find_size(profile)
    weights = sampling.find_weights(profile, size_column)
    strata, cluster = sampling.find_strata(profile), sampling.find_cluster(profile)
    period = sampling.find_period(profile)
    ids = [name for name in filter(profile.is_id, profile.names) if name not in (cluster, strata)]
    known = {*weights, *([line.column, *line.others] if line else []), *ids, size_column, period}
    free = [name for name in profile.numeric if name not in {*known, strata, cluster, *(area or ())}]
    welfare = find_welfare(profile, free, size_column)
    others: list[str] = []
    if area is None:
        area, others = _places(profile, [name for name in profile.names if name not in {*known, welfare.name}], cluster)
    size = sampling.judge_survey_size(profile, size_column, welfare.name) if size_column else None
    people = [size.column] if size and not size.obstacle else []
    used = [name for name in (welfare.name, *weights[:1], strata, cluster, period, *area, *people) if name]
    return Guesses(
        welfare=welfare,
        line=line and replace(line, is_in_census=True),
        share_below_line=share_below(profile, line, welfare.name, [*weights[:1], *people]) if line else None,
        size=size,
        area=area,
        other_areas=others,
        weights=weights,
        weight_counts_people=any(sampling.counts_people(profile, name, one) for name in weights[:1] for one in people),
        strata=strata,
        psu=sampling.cluster_key(profile, cluster, area) if cluster else [],
        period=period,
        census_weight=None,
        id=None,
        id_links=False,
        covariates=covariates.CovariateGuess(),
        has_missing=any(profile.codes(name).has_nulls() for name in used),
    )


def _places(profile: Profile, names: list[str], cluster: str | None) -> tuple[list[str], list[str]]:
    """The area's key, and the other places."""
    area, *others = _areas(profile, names, cluster)
    key = [*(name for name in reversed(others) if _repeats_across(profile, area, name)), area]
    # Villages numbered afresh in each district can have fewer codes than the districts, so names settle the order.
    key.sort(key=lambda name: profile.says(terms.SMALL_PLACE, name) - profile.says(terms.LARGE_PLACE, name))
    return key, [name for name in dict.fromkeys([*others, *key]) if name != key[-1]]


def _areas(profile: Profile, names: list[str], cluster: str | None) -> list[str]:
    """The likeliest first: the finest with a telling name, or else the finest column of codes."""
    possible = [name for name in names if profile.is_code(name) and 2 <= profile.distinct(name) <= profile.height / 2]
    if not possible:
        raise InputError(
            "The tables have no column in common that could be the area. Give it one name in all of them, and name "
            "the survey or the published estimates first."
        )
    possible = [name for name in possible if name != cluster] or possible
    named = [name for name in profile.named(terms.AREA, possible) if not profile.says(terms.NOT_RESIDENCE, name)]
    # In much of Latin America "area" is urban or rural.
    named = [name for name in named if terms.words(name) != "area" or profile.distinct(name) > 3] or named
    ranked = sorted(named or possible, key=lambda name: (-profile.distinct(name), name not in profile.numeric))
    return ranked if named else ranked[:1]


def _repeats_across(profile: Profile, area: str, larger: str) -> bool:
    return profile.distinct(area) < profile.combinations([area, larger]) <= profile.height / 2
