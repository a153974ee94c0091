"""Guesses the role of each column of a survey, and writes the keys that every config for a survey has."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from saepipe.catalogue.indicators import AMOUNT, BINARY, CATEGORIES, DEFAULT_INDICATORS, DEPRIVATIONS, OUTCOMES
from saepipe.catalogue.methods import MethodKind
from saepipe.config.sections import METHODS_FOR_ANSWERS
from saepipe.tables import vocabulary as terms
from saepipe.tables.drafting import response, sampling
from saepipe.tables.drafting.places import find_area
from saepipe.tables.drafting.profiling import Guess
from saepipe.tables.drafting.releases import Release, write_replicates
from saepipe.tables.drafting.writing import Draft, toml
from saepipe.tables.formula.parsing import quote

_MOST_NEGATIVE = 0.25
_USUAL_RATES = (0.002, 0.97)


class Survey:
    """The guesses. `area` is the key of the areas, if a second table shows it."""

    def __init__(self, draft: Draft, area: Sequence[str] = ()) -> None:
        self._draft, profile = draft, draft.profile
        self.line, size = response.find_line(profile), sampling.find_size(profile)
        strata, cluster = sampling.find_strata(profile), sampling.find_cluster(profile)
        period = sampling.find_period(profile)
        ids = [name for name in filter(profile.is_id, profile.names) if name not in (cluster.name, strata.name)]
        known, design = {*self.line.candidates, size, *period, *ids}, {*strata.candidates, *cluster.candidates, *area}
        free = [name for name in profile.numeric if name not in known | design]
        weight = sampling.find_weight(profile, free, size, cluster.name)
        known |= {*profile.named(terms.WEIGHT, free), *weight.columns}
        free = [name for name in free if name not in known or profile.says(terms.WELFARE, name)]
        unused = [name for name in profile.names if name not in known | design]
        answers = response.find_answers(profile, [*dict.fromkeys([*unused, *free])])
        amounts = [name for name in free if name != weight.name or weight.doubt]
        self.response = answers or response.find_welfare(profile, amounts, size)
        self.outcome = response.outcome_of(profile, answers.columns) if answers else AMOUNT
        y = self.response.columns[0]
        weight = sampling.without(weight, y)

        free = [name for name in profile.shared if name not in {*known, y}]
        self.area, self.other_areas = (Guess(tuple(area)), []) if area else find_area(profile, free, cluster.name)
        places = list(self.area.columns)
        if not cluster.columns:
            unused = [name for name in unused if name not in {y, *places, *self.other_areas}]
            cluster = sampling.cluster_by_values(profile, unused, places, weight.name, y)
        self.psu = sampling.cluster_key(profile, cluster, places)
        self.household = sampling.find_household(profile, y, [*places, *self.psu.columns], period, size)
        if self.household.columns and not answers:
            doubt = response.is_personal(profile, y, [*self.household.columns, *period])
            self.response = replace(self.response, doubt=doubt or self.response.doubt)
        self._size, self._obstacle = size, size and sampling.size_obstacle(profile, size, y, places, self.household)
        self.people = [size] if size and not self._obstacle else []
        weights = [*weight.columns, *self.people]
        self.weight = weight.doubted(len(weights) == 2 and sampling.counts_people(profile, *weights))
        self.strata = strata.doubted(sampling.divides_clusters(profile, strata.name, self.psu))
        self.period = sampling.judge_period(profile, period[0], places, weight.name) if period else Guess()
        used = [y, *weights, *strata.columns, *self.psu.columns, *period, *places]
        self.has_missing = any(profile.codes(name).has_nulls() for name in used)

    def write_design(self, release: Release) -> None:
        draft = self._draft
        draft.table("survey", draft.profile.survey)
        if self.weight.columns:
            draft.guess("weight", self.weight, "the design weight of a row")
        else:
            draft.suggest("weight", "column", "CONFIRM: no design weight was found, so all rows count alike")
        if release.replicates:
            write_replicates(draft, release, self.weight)
        else:
            draft.guess("strata", self.strata, "the strata")
            draft.guess("psu", self.psu, "the clusters (primary sampling units)")
        if release.implicate:
            draft.choose("implicate", [release.implicate], "each row comes once for each imputation")
        if self.household.columns:
            draft.guess("household", self.household, "each person's household")
        if self.period.columns:
            draft.guess("period", self.period, "the survey's rounds, as periods")

    def write_model(self, covariates: Iterable[str], left_out: Mapping[str, str], gaps: Sequence[str] = ()) -> None:
        """`left_out` gives a reason for each column. `gaps` are needed columns that have blanks in the census."""
        draft = self._draft
        draft.add("\n[model]")
        self._write_formula(" + ".join(covariates) or "1")
        for name, reason in left_out.items():
            draft.add(f"# Left out {draft.described(name)}: {reason}.")
        draft.guess("area", self.area, "the small areas; a list, if codes repeat across provinces")
        if self.people:
            draft.choose("size", self.people, "the people in each row, so that rates are shares of people")
        elif self._size:
            draft.suggest("size", self._size, f"CONFIRM: not used, so rows are counted, because {self._obstacle}")
        else:
            draft.suggest("size", "column", "CONFIRM: rows are counted; to count people, name the household's size")
        if gaps:
            doubt = f"the census has blanks in {gaps[0]!r}. Fill them in, or those rows count nowhere"
            draft.ask("missing", "what to do with missing values", doubt)
            draft.suggest("missing", "drop")
        elif self.has_missing:
            draft.set("missing", "drop", "CONFIRM: some survey rows have missing values; this leaves them out")

    def _write_formula(self, covariates: str) -> None:
        draft, is_amount, first = self._draft, self.outcome == AMOUNT, self.response.columns[0]
        formulas = {name: f"{quote(name)} ~ {covariates}" for name in self.response.candidates}
        codes = "CONFIRM: put C() around numbers that are only codes" if covariates != "1" else ""
        if self.outcome in (BINARY, CATEGORIES):
            draft.set("outcome", self.outcome, f'CONFIRM: "{BINARY}" for two answers, "{CATEGORIES}" for more')
        if not is_amount:
            draft.suggest("where", "age >= 15", "the units that are studied, if not all")
        if self.outcome == DEPRIVATIONS:
            draft.set("formula", f"~ {covariates}", codes)
        elif self.response.doubt:
            meaning = "the response, an income or consumption for each person" if is_amount else "the response"
            draft.ask("formula", meaning, self.response.doubt, formulas)
        else:
            advice = " It must not be a logarithm." if is_amount else ""
            draft.add(f"# CONFIRM: the response is {draft.described(first)}.{advice}")
            draft.set("formula", formulas[first], codes)

    def write_estimate(self, methods: Iterable[MethodKind], table: str | None) -> None:
        """`table` is what the model predicts, such as "census". It needs the poverty lines too."""
        draft = self._draft
        if self.outcome == DEPRIVATIONS:
            weights = ", ".join(f"{toml(name)} = 1" for name in self.response.columns)
            draft.add("\n[deprivations]")
            draft.add(f"weights = {{ {weights} }}", "CONFIRM: 1 must mean deprived. Give your measure's weights")
            draft.set("cutoff", 0.333, "CONFIRM: a unit is poor if its score is at least this")
        elif self.outcome == CATEGORIES:
            draft.add('\n# [ratios]\n# unemployment = { of = ["unemployed"], among = ["employed", "unemployed"] }')
        draft.add("\n[estimate]")
        draft.set("methods", [kind.name for kind in methods if self.outcome == AMOUNT or kind in METHODS_FOR_ANSWERS])
        if self.outcome != AMOUNT:
            draft.suggest("indicators", [kind.name for kind in OUTCOMES[self.outcome].kinds], "all that can be chosen")
            return
        draft.set("indicators", [kind.name for kind in DEFAULT_INDICATORS], 'also "gini", "median", "q10" and "qsr"')
        if self.line.name:
            self._write_line(self.line.name, table)
        elif draft.profile.share(draft.profile.values(self.response.columns[0]) < 0) > _MOST_NEGATIVE:
            doubt = "the response is often negative, as an index is, so a share of its median is no line"
            draft.ask("poverty_line", "a number, or a list of them", doubt)
        else:
            draft.add("poverty_line = { median_share = 0.6 }", "CONFIRM: or a number, a list of them, or a column")

    def _write_line(self, column: str, table: str | None) -> None:
        draft, profile = self._draft, self._draft.profile
        rate = response.share_below(profile, column, self.response.columns[0], [*self.weight.columns, *self.people])
        is_odd = rate is not None and not _USUAL_RATES[0] < rate < _USUAL_RATES[1] and not self.response.doubt
        line = self.line.doubted(is_odd and "nearly all or none are below it, so it may be for another unit or period")
        is_lacking = table == "grid" or not profile.second.has(column)
        is_constant = is_lacking and profile.distinct(column) == 1
        if is_constant and not line.doubt:
            value = profile.values(column).drop_nulls()[0]
            draft.set("poverty_line", value, f"CONFIRM: the one value of {draft.described(column)}")
        else:
            draft.guess("poverty_line", line, "the column that holds each row's line")
        if rate is not None:
            draft.add(f"# With this line, the survey's poverty rate is {rate:.0%}.")
        if not (table and is_lacking) or is_constant:
            return
        lack = f"# The {table} lacks this column"
        if self.period.columns:
            draft.add(f"{lack}. It gets each period's line from the survey's rows in the same area.")
        else:
            draft.add(f"{lack}, so the run will be refused. Add the column to it or to [areas],")
            draft.add("# or write one number here and use a response that is corrected for differences in prices.")
