"""How many people each group holds."""

import numpy as np

from saepipe.inputs import Floats
from saepipe.methods.context import Context
from saepipe.methods.nested_error import model as nested_error


def group_people(context: Context) -> Floats:
    """(groups,), from the census or from `areas.population`; NaN with neither."""
    if context.inputs.census:
        return context.once(nested_error.census_profile).people
    people = context.inputs.domains.people
    return np.full(len(context.groups), np.nan) if people is None else context.groups.totals(people)
