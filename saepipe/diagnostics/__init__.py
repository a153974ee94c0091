"""What every run checks and records about itself."""

from saepipe.diagnostics.checks import diagnose

__all__ = ["diagnose"]
