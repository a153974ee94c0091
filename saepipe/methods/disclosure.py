"""Applies the rules of `estimates/disclosure.py` to one period's inputs. Ask with `context.once(disclosure.decide)`."""

from typing import TYPE_CHECKING

from saepipe.estimates.disclosure import AnyDisclosure, Disclosure, PublishedDisclosure

if TYPE_CHECKING:
    from saepipe.methods.context import Context


def decide(context: "Context") -> AnyDisclosure:
    groups, publish, people = context.groups, context.settings.publish, context.inputs.domains.people
    if context.inputs.published:
        return PublishedDisclosure(context.survey_rows, publish)
    totals = None if people is None else groups.totals(people)
    return Disclosure(context.survey, groups, context.indicators.lines, context.census_rows, publish, totals)
