"""The typed configuration. It imports nothing heavy, so that a typo is reported at once."""

from saepipe.config.loading import load_config
from saepipe.config.settings import Config, Settings

__all__ = ["Config", "Settings", "load_config"]
