"""The indicators of a binary outcome, of categories and of deprivations."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from saepipe.catalogue.indicators import BINARY, CONTRIBUTION, COUNT, MPI_A, MPI_H, MPI_M0, MPI_POOR, RATIO, SHARE, Sum
from saepipe.config import Settings
from saepipe.indicators.definitions import Indicator, Indicators, choose_indicators, line_label
from saepipe.survey.answers import NO_YES, Answers, Categories
from saepipe.survey.outcome import Variable
from saepipe.survey.sample import Sample


def survey_indicators(settings: Settings, survey: Sample) -> Indicators:
    """The one place where the kind of outcome decides what is estimated."""
    if isinstance(survey.outcome, Answers):
        return answer_indicators(settings, survey.outcome)
    y, people = np.hstack([(one.y, one.people) for one in survey.imputations or [survey]])
    return choose_indicators(settings.estimate, y, people)


def answer_indicators(settings: Settings, outcome: Answers) -> Indicators:
    shares = {name: Indicator(SHARE, None, variable=_member([name]), category=name) for name in outcome.names}
    cutoffs = settings.deprivations.cutoff if settings.deprivations else ()
    if settings.model.outcome == BINARY and outcome.names == NO_YES:
        shares = {NO_YES[1]: replace(shares[NO_YES[1]], category=None)}
    every = [*shares.values(), *(replace(one, kind=COUNT, rate=one) for one in shares.values())]
    if isinstance(outcome, Categories):
        wholes = [tuple(shares.values())] if len(shares) > 1 else []
        for name, (of, among) in outcome.ratios.items():
            ratio = Indicator(RATIO, None, variable=_member(of), among=_member(among), category=name)
            every.append(replace(ratio, top=tuple(map(shares.__getitem__, of)), base=tuple(shares[c] for c in among)))
    else:
        every += [one for cutoff in cutoffs for one in _at_cutoff(cutoff, outcome.names)]
        wholes = [
            tuple(one for one in every if one.kind is CONTRIBUTION and one.line == line_label(k)) for k in cutoffs
        ]
    asked = tuple(one for kind in settings.estimate.kinds for one in every if one.name == kind.name)
    needed = {*asked, *(part for one in asked for part in (one.rate, *one.base))}
    return Indicators(asked, cutoffs, False, wholes=tuple(whole for whole in wholes if needed & set(whole)))


def _member(names: Iterable[str]) -> Variable:
    return Variable(Sum.MEMBER, of=tuple(names))


def _at_cutoff(cutoff: float, names: tuple[str, ...]) -> list[Indicator]:
    """A contribution is the mean of a deprivation's part of the score, where each poor unit counts by its score."""
    label, poor, score = line_label(cutoff), Variable(Sum.POOR, cutoff), Variable(Sum.GAP, cutoff)
    h, m0 = Indicator(MPI_H, label, variable=poor), Indicator(MPI_M0, label, variable=score)
    part = Indicator(CONTRIBUTION, label, among=score, base=(m0,))
    return [
        h,
        m0,
        Indicator(MPI_A, label, variable=score, among=poor, top=(m0,), base=(h,)),
        replace(h, kind=MPI_POOR, rate=h),
        *(replace(part, variable=Variable(Sum.PART, of=(name,)), category=name) for name in names),
    ]
