"""Guesses each column's role from its name, its label and its values."""

from dataclasses import dataclass, replace

from saepipe.catalogue.indicators import AMOUNT
from saepipe.tables.drafting import covariates, sampling
from saepipe.tables.drafting import vocabulary as terms
from saepipe.tables.drafting.answers import find_answers, outcome_of
from saepipe.tables.drafting.doubt import Guess
from saepipe.tables.drafting.places import find_area
from saepipe.tables.drafting.profiling import Link, Profile
from saepipe.tables.drafting.welfare import Line, find_line, find_welfare, is_personal, share_below


@dataclass(frozen=True)
class Guesses:
    outcome: str
    welfare: Guess  # or the answers, if the outcome is no amount
    line: Line | None
    share_below_line: float | None
    size: sampling.Size | None
    household: Guess
    area: Guess  # after the larger places across which its codes repeat
    other_areas: list[str]
    weight: Guess
    strata: Guess
    psu: Guess
    period: Guess
    covariates: covariates.CovariateGuess
    has_missing: bool  # in the survey
    census_weight: str | None = None
    census_count: str | None = None
    census_gaps: tuple[str, ...] = ()  # columns that no model can do without, and that have blanks in the census
    census_has_households: bool = False
    id: str | None = None
    id_links: bool = False

    @property
    def people(self) -> list[str]:
        return [self.size.column] if self.size and not self.size.obstacle else []


def guess_survey(profile: Profile, area_columns: list[str] | None = None) -> Guesses:
    """All but the model's terms. `area_columns` are the key of the areas table, if there is one."""
    line, size_column = find_line(profile), sampling.find_size(profile)
    strata, cluster = sampling.find_strata(profile), sampling.find_cluster(profile)
    period = sampling.find_period(profile)
    known = {*(line.guess.candidates if line else ()), size_column, period}
    ids = [name for name in filter(profile.is_id, profile.names) if name not in (cluster.name, strata.name)]
    design = {*strata.candidates, *cluster.candidates}
    free = [name for name in profile.numeric if name not in {*known, *ids, *design, *(area_columns or ())}]
    weight = sampling.find_weight(profile, free, size_column, cluster.name)
    known |= {*ids, *profile.named(terms.WEIGHT, free), *weight.columns}
    free = [name for name in free if name not in known or profile.says(terms.WELFARE, name)]
    unused = [name for name in profile.names if name not in {*known, *design, *(area_columns or ())}]
    answers = find_answers(profile, [*dict.fromkeys([*unused, *free])], profile.responses)
    welfare = answers or find_welfare(
        profile, [name for name in free if name != weight.name or weight.doubt], size_column
    )
    response = welfare.columns[0]
    weight = sampling.without(weight, response)

    free = [name for name in profile.shared if name not in {*known, response}]
    area, other_areas = (Guess(tuple(area_columns)), []) if area_columns else find_area(profile, free, cluster.name)
    places = list(area.columns)
    if not cluster.columns:
        unused = [name for name in profile.names if name not in {*known, *design, response, *places, *other_areas}]
        cluster = sampling.cluster_by_values(profile, unused, places, weight.name, response)
    psu = sampling.cluster_key(profile, cluster, places)
    size = sampling.judge_size(profile, size_column, response) if size_column else None
    household = sampling.find_household(profile, response, [*places, *psu.columns], period, size_column)
    if size and household.columns and not household.doubt:
        size = replace(size, obstacle=sampling.PERSONS)
    if household.columns and not answers:
        own = is_personal(profile, response, [*household.columns, *filter(None, [period])])
        welfare = replace(welfare, doubt=own or welfare.doubt)
    people = [size.column] if size and not size.obstacle else []
    used = [response, *weight.columns, *strata.columns, *psu.columns, *filter(None, [period]), *places, *people]
    weights = [*weight.columns, *people]
    return Guesses(
        outcome=outcome_of(profile, welfare.columns) if answers else AMOUNT,
        welfare=welfare,
        line=line,
        share_below_line=share_below(profile, line, response, weights) if line else None,
        size=size,
        household=household,
        area=area,
        other_areas=other_areas,
        weight=weight.doubted(len(weights) == 2 and sampling.counts_people(profile, *weights)),
        strata=strata.doubted(sampling.divides_clusters(profile, strata.name, psu)),
        psu=psu,
        period=sampling.judge_period(profile, period, places, weight.name),
        covariates=covariates.CovariateGuess(),
        has_missing=any(profile.codes(name).has_nulls() for name in used),
    )


def guess_with_census(profile: Profile) -> Guesses:
    found = guess_survey(profile)
    response, area, line, period = found.welfare.columns[0], list(found.area.columns), found.line, found.period.name
    design = [*found.strata.columns, *found.psu.columns[-1:], *found.household.columns[-1:]]
    ids = [name for name in profile.shared if profile.is_id(name) and name not in design]
    named_ids = [*profile.named(terms.HOUSEHOLD, ids), *profile.named(terms.ID, ids)]
    ids = named_ids or ids
    taken = {
        *found.welfare.columns,
        *area,
        *design,
        period,
        *found.weight.candidates,
        *(line.guess.candidates if line else ()),
    }
    count = profile.count_column()
    taken |= {*profile.named(terms.WEIGHT, profile.numeric), *named_ids, count}
    names = [name for name in profile.shared if name not in taken]
    objections = {name: covariates.objection(profile, name, response, found.other_areas) for name in names}
    hopeful = [name for name in names if not objections[name]]

    lines = [*line.guess.columns] if line and line.is_in_census else []
    expansion = [] if count else sampling.census_weights(profile)[:1]
    numeric = [*(name for name in hopeful if name in profile.numeric), *found.people, *lines, *expansion]
    link = Link(profile, [*area, ids[0]], hopeful, period) if ids else None
    census = profile.read_census(numeric, [*area, *ids[:1], *(name for name in hopeful if name not in numeric)], link)
    chosen = covariates.choose(profile, objections, census, response, area)
    expansion = [name for name in expansion if sampling.expands_census(profile, census[name].total, found.weight.name)]
    in_survey = [name for name in (*chosen.terms, *lines) if name in profile.names]
    return replace(
        found,
        covariates=chosen,
        has_missing=found.has_missing or any(profile.codes(name).has_nulls() for name in in_survey),
        census_weight=next(iter(expansion), None),
        census_count=count,
        census_gaps=tuple(name for name in (*area, *found.people, *lines, *expansion) if census[name].missing),
        census_has_households=bool(found.household.columns) and set(found.household.columns) <= set(profile.shared),
        id=next(iter(ids), None),
        id_links=link is not None and link.holds(),
    )
