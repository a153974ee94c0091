"""Pandera schemas for the survey, the census, the checks across the two, and the estimates."""

from saepipe.schemas.estimates import validate_estimates

__all__ = ["validate_estimates"]
