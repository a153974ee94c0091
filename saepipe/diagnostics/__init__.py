"""What every run checks and records about itself."""

from saepipe.diagnostics.cautions import cautioned
from saepipe.diagnostics.checks import diagnose
from saepipe.diagnostics.review import review

__all__ = ["cautioned", "diagnose", "review"]
