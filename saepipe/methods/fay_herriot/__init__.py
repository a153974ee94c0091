"""The area-level model of Fay and Herriot (1979), as a method."""

from saepipe.methods.fay_herriot.description import note
from saepipe.methods.fay_herriot.estimation import check, estimate, link_periods, refusals

__all__ = ["check", "estimate", "link_periods", "note", "refusals"]
