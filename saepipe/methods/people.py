"""How many people each group holds."""

import numpy as np

from saepipe.inputs import Floats
from saepipe.methods import nested_error
from saepipe.methods.context import Context


def group_people(context: Context) -> Floats:
    """(groups,), from the census or from `areas.population`; NaN with neither."""
    if context.inputs.census:
        return context.once(nested_error.census_profile).people
    people = context.inputs.domains.people
    return np.full(len(context.groups), np.nan) if people is None else context.groups.totals(people)
