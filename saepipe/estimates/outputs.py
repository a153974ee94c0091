"""A run's tables and records, apart from the ways to show them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl


@dataclass(frozen=True, repr=False)
class Outputs:
    estimates: pl.DataFrame
    model: dict[str, Any]
    manifest: dict[str, Any]
    diagnostics: dict[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    area_names: dict[str, str] = field(default_factory=dict)  # by code; empty without `areas.name`

    @property
    def warnings(self) -> list[dict[str, str]]:
        return self.manifest["warnings"]
