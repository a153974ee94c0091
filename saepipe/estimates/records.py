"""The rule of `rounding.py` for model.json and diagnostics.json. A number under any other key is rounded too."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from saepipe.catalogue.methods import DIRECT, METHODS, Need
from saepipe.estimates.columns import PLACE, key_without
from saepipe.estimates.rounding import MODEL_DIVISOR, significant, step_for, step_of, to_probability, to_step
from saepipe.inputs import AREA, Floats

Record = dict[str, Any]

_ERRORS = {"standard_error", "standard_errors", "raw_se", "used_se", "direct_cv", "model_cv", "rmse_ratio"}
_TWO_DIGITS = _ERRORS | {"p_value", "cooks_distance", "shrinkage"}
_STANDARDISED = {"skewness", "excess_kurtosis", "observed", "mean", "means", "difference", "largest_residual"}
_FROM_NO_HOUSEHOLD = {"edges", "normal", "r_hat", "expected", "influence_limit"}
# A parameter with no stated error takes a step of its size over the number of households, but over these at most.
_FINEST, _FINEST_STANDARDISED = 1000, 100
_FINEST_SHIFT = 10  # at the end of its range, an automatic shift is a formula in the lowest income


def rounded_records(
    model: Record, diagnostics: Record, estimates: pl.DataFrame, config: Mapping[str, Any]
) -> tuple[Record, Record]:
    """`estimates` are rounded, and have their `households`."""
    settings = {one for name in ("model", "prior") for one in config.get(name, {}).values() if isinstance(one, float)}
    models, checks = (record.get("periods") or {estimates["period"].last(): record} for record in (model, diagnostics))
    rows = {name: estimates.filter(pl.col("period").eq_missing(name)) for name in models}
    rules = {name: _Period(rows[name], checks[name], settings) for name in models}
    models = {name: {key: rules[name].of_method(key, one) for key, one in own.items()} for name, own in models.items()}
    return latest_and_all(models), latest_and_all({name: rules[name].of(own) for name, own in checks.items()})


def latest_and_all(records: Mapping[str | None, Record]) -> Record:
    """model.json and diagnostics.json describe the latest period, and have every one under "periods"."""
    *earlier, latest = records.values()
    return latest | {"periods": records} if earlier else latest


def without_rare(record: Any, rare_columns: Collection[str]) -> Any:
    """Any record, with no coefficient of a rare column. Such a coefficient is little else than a few incomes."""
    if isinstance(record, list):
        return [without_rare(item, rare_columns) for item in record]
    if not isinstance(record, dict):
        return record
    kept = {key: without_rare(value, rare_columns) for key, value in record.items()}
    coefficients = kept.get("coefficients")
    if isinstance(coefficients, dict):
        kept["coefficients"] = {name: None if name in rare_columns else one for name, one in coefficients.items()}
    elif isinstance(coefficients, list):
        hidden = dict.fromkeys(("estimate", "p_value"))
        kept["coefficients"] = [row | hidden if row["column"] in rare_columns else row for row in coefficients]
    return kept


@dataclass(frozen=True)
class _Period:
    estimates: pl.DataFrame
    diagnostics: Record
    settings: Collection[float]  # the user's own numbers, which stay as they are

    @cached_property
    def _households(self) -> float:
        """Of the whole survey."""
        return float(self.estimates["households"].to_numpy().max(initial=1))

    @cached_property
    def _of_place(self) -> dict[tuple[str, str], float]:
        return {row[:2]: row[2] for row in self.estimates.group_by(PLACE).agg(pl.min("households")).iter_rows()}

    @cached_property
    def _shown(self) -> dict[tuple[Any, ...], float | None]:
        rows = self.estimates.filter(pl.col("level") != AREA).select(*key_without("period"), "estimate")
        return {row[:-1]: row[-1] for row in rows.iter_rows()}

    def of_method(self, name: str, record: Record) -> Record:
        if "coefficients" not in record:
            return self.of(record)
        # Without a fit's errors, a coefficient has about that of a simple regression with a residual variance of 1.
        spreads = {row["column"]: row["survey_sd"] for row in self.diagnostics.get("covariates", ())}
        errors = {column: 1 / (sd * self._households**0.5) for column, sd in spreads.items() if sd}
        if name in METHODS and Need.NESTED_ERROR_FIT in METHODS[name].needs and (fit := self.diagnostics.get("fit")):
            errors = {row["column"]: row["standard_error"] for row in fit["coefficients"]}
        return self.of(record) | {"coefficients": self._coefficients(record["coefficients"], errors)}

    def of(self, value: Any, key: str = "") -> Any:
        if isinstance(value, float):
            return self._numbers(np.array([value]), key)[0]
        if isinstance(value, list):
            if any(isinstance(item, float) for item in value):
                return self._numbers(np.array(value, float), key)
            return [self.of(item) for item in value]
        if not isinstance(value, dict):
            return value
        by_name = key in ("coefficients", "standard_errors", "inclusion", "tau2_levels", "r_hat", "area_sd")
        rounded = {name: self.of(item, key if by_name else name) for name, item in value.items()}
        return rounded if by_name else rounded | self._with_errors(value)

    def _numbers(self, values: Floats, key: str) -> list[float | None]:
        if key in _TWO_DIGITS:
            return _listed(significant(values))
        if key in _FROM_NO_HOUSEHOLD:
            return _listed(significant(values, 4))
        if key == "inclusion":
            return _listed(to_probability(values))
        finest = _FINEST_SHIFT if key == "shift" else _FINEST_STANDARDISED if key in _STANDARDISED else _FINEST
        size = np.maximum(np.abs(values), key in _STANDARDISED)
        rounded = to_step(values, step_of(size / np.clip(self._households, _FINEST_SHIFT, finest)))
        return _listed(np.where(np.isin(values, list(self.settings)), values, rounded))

    def _with_errors(self, record: Record) -> Record:
        """The entries of a record whose errors it states."""
        if "standard_errors" in record:
            return {"coefficients": self._coefficients(record["coefficients"], record["standard_errors"])}
        if "used_se" in record:
            return self._area_check(record)
        if not (error := record.get("standard_error")):
            return {}
        if "direct" in record:
            return self._comparison(record, error)
        if record.get("estimate") is None:
            return {}
        estimate = self._coefficient(record["estimate"], error)
        return {"estimate": estimate, "p_value": float(significant(2 * ndtr(-abs(estimate) / significant(error))))}

    def _coefficients(self, values: Record, errors: Record) -> Record:
        return {
            name: self._coefficient(value, errors[name]) if value and errors.get(name) else self.of(value)
            for name, value in values.items()
        }

    def _coefficient(self, value: float, error: float) -> float:
        return float(to_step(value, step_for(error, self._households, MODEL_DIVISOR)))

    def _comparison(self, record: Record, error: float) -> Record:
        """A value is that of the table, if it has one. Two roundings of it would say more than either."""
        step = step_for(error, self._of_place.get((record.get("level", ""), record.get("area", "")), self._households))
        found = {}
        for name, row in (("model", record), ("direct", record | {"method": DIRECT.name})):
            shown = self._shown.get(tuple(map(row.get, key_without("period"))))
            found[name] = _listed(to_step(np.array([record[name]], float), step))[0] if shown is None else shown
        return found

    def _area_check(self, record: Record) -> Record:
        """An area's residual is its direct estimate in other units, and its normal score is its rank."""
        households = np.array([self._of_place.get((AREA, code), 1) for code in record["areas"]])
        fitted, residuals, error = (np.array(record[name], float) for name in ("fitted", "residuals", "used_se"))
        residuals = to_step(residuals, step_for(1, households))
        ranks = pl.Series(residuals).rank().to_numpy()
        return {
            "fitted": _listed(to_step(fitted, step_for(error, households))),
            "residuals": _listed(residuals),
            "normal": _listed(ndtri((ranks - 0.5) / len(ranks)).round(2)),
        }


def _listed(values: Floats) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]
