"""What a run gives back."""

import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from saepipe.errors import InputError, QualityWarning, reworded
from saepipe.estimates.derived_tables import DERIVED_TABLES
from saepipe.estimates.outputs import Outputs
from saepipe.runs import stored
from saepipe.runs.folder import reserve
from saepipe.runs.migration import OLD_RUN, RERUN_ADVICE, is_outdated

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

    from saepipe.publish.boundaries import Boundaries
    from saepipe.publish.notebook import Plot


@dataclass(frozen=True, repr=False)
class Result(Outputs):
    """A run's tables. `model`, `manifest` and `diagnostics` are the contents of the JSON files of those names.

    `estimates` is the office's complete, internal table. Printing a result, or plotting it, shows no withheld figure.
    """

    _boundaries: "Boundaries | None" = field(default=None, compare=False)  # those of a result that has no folder

    def to_pandas(self, table: str = "estimates") -> "pd.DataFrame":
        """`estimates`, or another of the result's tables, as a pandas frame. It does not need pyarrow."""
        import pandas as pd

        frames = {"estimates": self.estimates} | {one.name: self.derived_table(one) for one in DERIVED_TABLES}
        if table not in frames:
            raise InputError(f"this result has no table {table!r}. Choose from {', '.join(map(repr, frames))}.")
        return pd.DataFrame({column.name: column.to_numpy(writable=True) for column in frames[table]})

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a run's folder, with the report and the workbook, and return its path. It must be new or empty."""
        from saepipe.runs.writing import write_run

        if is_outdated(self.manifest):
            raise InputError(f"{OLD_RUN}: {RERUN_ADVICE.format(folder=self.folder)}")
        with reworded(_without_flag), reserve(Path(folder), Path()) as target:
            write_run(self, target, self._map(), enclosures=())
        return target

    def _map(self) -> "Boundaries | None":
        from saepipe.publish.boundaries import stored_boundaries

        return self._boundaries or stored_boundaries(self.folder)

    def plot(
        self,
        chart: str = "ranking",
        *,
        indicator: str | None = None,
        category: str | None = None,
        poverty_line: float | str | None = None,
        method: str | None = None,
        level: str = "area",
    ) -> "Plot":
        """One of the report's charts, for a notebook to show. By default, of the report's headline figures.

        `chart` is "map", "cv-map", "contrast-map", "ranking", "series", "change-map", "model-vs-direct", "cv",
        "eb-vs-hb", "residuals", "residual-quantiles", "residuals-by-fitted", "area-effects" or "covariates".
        """
        from saepipe.publish.notebook import plot

        choices = {"indicator": indicator, "category": category, "poverty_line": poverty_line, "method": method}
        return plot(self, self._map(), chart, level, **choices)

    def difference(
        self,
        area: str | int,
        other: str | int,
        indicator: str | None = None,
        *,
        category: str | None = None,
        poverty_line: float | str | None = None,
        method: str | None = None,
        level: str = "area",
        period: str | int | None = None,
    ) -> "pl.DataFrame":
        """`area` minus `other`, allowing for the correlation of their errors. Either is a code, a name or "total".

        There is a row for each indicator, line and model-based method, unless the keywords choose one. It has the
        `difference`, its `mse`, the limits `lower` and `upper`, and `p_higher`, the probability that it is positive.
        """
        from saepipe.publish.notebook import difference

        choices = {"indicator": indicator, "category": category, "poverty_line": poverty_line, "method": method}
        return difference(self, area, other, level, period=period, **choices)

    def __repr__(self) -> str:
        from saepipe.publish.summary import summary_text

        return summary_text(self)

    def _repr_html_(self) -> str:
        from saepipe.publish.notebook import summary_html

        return summary_html(self)


def _without_flag(message: str) -> str:
    return message.replace("Give --out", "Give save()").replace("another --out", "another folder")


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a stored run, as `saepipe run` or `Result.save` wrote it."""
    result = Result(**vars(stored.load(Path(folder))))
    if is_outdated(result.manifest):
        warnings.warn(f"{OLD_RUN}: {RERUN_ADVICE.format(folder=result.folder)}", QualityWarning, stacklevel=2)
    return result
