"""How many people each group holds."""

from saepipe.inputs import Floats
from saepipe.methods.context import Context


def group_people(context: Context) -> Floats:
    return context.people
