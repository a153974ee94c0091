"""Moved to `saepipe.survey.panel`."""

from saepipe.arrays import root_of
from saepipe.survey.panel import Panel, PanelErrors

__all__ = ["Panel", "PanelErrors", "root_of"]
