"""The values that the config declares to be missing, however a file stores them."""

from collections.abc import Iterable

import polars as pl

from saepipe.tables import codes
from saepipe.tables.cleaning import floats
from saepipe.tables.cleaning.labels import Labels, without_own_codes


class MissingValues:
    def __init__(self, declared: Iterable[object]) -> None:
        texts = codes.trim(pl.Series([str(value) for value in declared], dtype=pl.String))
        self._numbers = texts.cast(pl.Float64, strict=False).drop_nulls()
        whole = [int(value) for value in self._numbers if value.is_integer()]
        spellings = [f"{value}{ending}" for value in whole for ending in ("", ".0", ",0", ".00", ",00")]
        self._texts = pl.concat([texts, pl.Series(spellings, dtype=pl.String)])

    def remove(self, values: pl.Series) -> pl.Series:
        """Numbers or trimmed text, with nulls for the declared values."""
        missing = self._numbers if values.dtype.is_numeric() else self._texts
        if missing.is_empty():
            return values
        if values.dtype in floats.SHORT:  # four bytes store 99999999 as 100000000
            missing = missing.cast(values.dtype).cast(pl.Float64)
        is_missing = values.cast(missing.dtype).is_in(missing.implode()).fill_null(False)
        return values.clone().scatter(is_missing.arg_true(), None) if is_missing.any() else values

    def remove_labelled(self, values: pl.Series, labels: Labels) -> pl.Series:
        """A declared label, such as `Not stated`, stands for its code."""
        if self._texts.is_empty() or not labels:
            return values
        texts = set(self._texts)
        declared = [code for form in (labels, without_own_codes(labels)) for code in form if form[code] in texts]
        return MissingValues(declared).remove(values)
