"""The sections of the outcomes that are no amount."""

from typing import Annotated

from pydantic import Field

from saepipe.catalogue.methods import COMPOSITE, DIRECT, FH
from saepipe.config.types import Column, Items, Section

SUITED_METHODS = (DIRECT, COMPOSITE, FH)
MOST_DEPRIVATIONS = 30  # a unit's answers are held in the bits of one number


class Ratio(Section):
    of: Items[str | int] = Field(min_length=1)
    among: Items[str | int] = Field(min_length=1)


class Deprivations(Section):
    weights: dict[Column, Annotated[float, Field(gt=0)]] = Field(min_length=2, max_length=MOST_DEPRIVATIONS)
    cutoff: Items[Annotated[float, Field(gt=0, le=1)]] = Field(min_length=1, max_length=100)
