"""What a run gives back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from saepipe.estimates.outputs import Outputs

if TYPE_CHECKING:
    from saepipe.publish.notebook import Plot


@dataclass(frozen=True, repr=False)
class Result(Outputs):
    """A run's tables. `model`, `manifest` and `diagnostics` are the contents of the JSON files of those names.

    `estimates` is the office's complete, internal table. Printing a result, or plotting it, shows no withheld figure.
    """

    def plot(
        self,
        chart: str = "ranking",
        *,
        indicator: str | None = None,
        poverty_line: float | str | None = None,
        method: str | None = None,
        level: str = "area",
    ) -> "Plot":
        """One of the report's charts, for a notebook to show. By default, of the report's headline figures.

        `chart` is "map", "cv-map", "ranking", "model-vs-direct", "cv", "eb-vs-hb", "residuals",
        "residual-quantiles", "residuals-by-fitted", "area-effects" or "covariates".
        """
        from saepipe.publish.notebook import plot

        return plot(self, chart, indicator, poverty_line, method, level)

    def __repr__(self) -> str:
        from saepipe.publish import summary_text

        return summary_text(self)

    def _repr_html_(self) -> str:
        from saepipe.publish.notebook import summary_html

        return summary_html(self)
