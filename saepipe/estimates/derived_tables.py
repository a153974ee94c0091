"""The tables that follow from the estimates and their draws. No shared one rests on a withheld estimate.

With a record here and a rule in `sharing.py`, a table is stored, loaded, compared, exported and shown in the workbook.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from saepipe.estimates.columns import KEY, MEASURE, key_without
from saepipe.wording import phrase


@dataclass(frozen=True)
class ValueColumn:
    type: Any
    title: str = ""  # without one, it is not for people
    number_format: str | None = None  # Excel's; None for that of the indicator


@dataclass(frozen=True)
class DerivedTable:
    """It is stored as NAME.parquet, and if it is for people, as NAME.csv too. Its `shown` columns go by area."""

    name: str
    key: tuple[str, ...]  # all are text
    values: Mapping[str, ValueColumn]
    title: str = ""  # for one that has `shown` columns
    meaning: str = ""

    @property
    def types(self) -> dict[str, Any]:
        return dict.fromkeys(self.key, pl.String) | {name: column.type for name, column in self.values.items()}

    @property
    def shown(self) -> dict[str, ValueColumn]:
        return {name: column for name, column in self.values.items() if column.title}

    @property
    def is_for_people(self) -> bool:
        return bool(self.shown) or "area" not in self.key

    def of(self, parts: list[pl.DataFrame]) -> pl.DataFrame:
        """The parts' rows, in this table's columns."""
        typed = [part.select(pl.col(name).cast(kind) for name, kind in self.types.items()) for part in parts]
        return pl.concat([pl.DataFrame(schema=self.types), *typed])


RANKINGS = DerivedTable(
    "rankings",
    KEY,
    {
        "rank": ValueColumn(pl.Int64, phrase("rank"), "#,##0"),
        "rank_lower": ValueColumn(pl.Int64, phrase("rank, lower limit"), "#,##0"),
        "rank_upper": ValueColumn(pl.Int64, phrase("rank, upper limit"), "#,##0"),
        "p_above_total": ValueColumn(pl.Float64, phrase("probability above the total"), "0%"),
        "p_top_fifth": ValueColumn(pl.Float64, phrase("probability in the top fifth"), "0%"),
    },
    phrase("Rankings"),
    phrase(
        "Rank 1 has the highest value, among the areas that are not withheld. Each rank's interval holds for that "
        "area alone, not for all areas at once. The probabilities are that the area's true value is above the "
        "total's, and that it is in the highest fifth of the areas. For the number of poor, the first compares the "
        "poverty rates."
    ),
)
# The correlation of two estimates' errors is the cosine of the angle between their loadings: signed bytes, in base 64.
CORRELATIONS = DerivedTable("correlations", KEY, {"loadings": ValueColumn(pl.String)})
CHANGES = DerivedTable(
    "changes",
    (*key_without("period"), "from", "to"),
    {
        "change": ValueColumn(pl.Float64, phrase("change")),
        "mse": ValueColumn(pl.Float64, phrase("MSE of the change"), "General"),
        "lower": ValueColumn(pl.Float64, phrase("change, lower limit")),
        "upper": ValueColumn(pl.Float64, phrase("change, upper limit")),
    },
    phrase("Changes"),
    phrase(
        "A change is the later estimate minus the earlier one. Its interval allows for the correlation between the "
        "periods. The rise or fall is clear if the interval excludes zero."
    ),
)
STEPS = DerivedTable(
    "steps",
    KEY,
    {
        "step": ValueColumn(pl.Float64),  # to which the estimate is rounded outside the office; a count's is its rate's
        "households": ValueColumn(pl.Float64),  # the effective number, or the whole survey's for a group with none
        "is_target": ValueColumn(pl.Boolean),  # an official target, which is not rounded
    },
)
_RATIOS = [f"rmse_over_{other}{side}" for other in ("recommended", "direct") for side in ("", "_lower", "_upper")]
EVALUATION = DerivedTable(
    "evaluation",
    (*MEASURE, "method"),
    {
        "recommended": ValueColumn(pl.Boolean),
        "clearly_worse": ValueColumn(pl.Boolean),
        **dict.fromkeys(_RATIOS, ValueColumn(pl.Float64)),
        "coverage": ValueColumn(pl.Float64),
        "too_narrow": ValueColumn(pl.Boolean),
        "areas": ValueColumn(pl.Int64),
    },
)

DERIVED_TABLES = (RANKINGS, CORRELATIONS, CHANGES, STEPS, EVALUATION)
