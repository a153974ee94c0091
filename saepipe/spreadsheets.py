"""CSV files that people open in a spreadsheet, which would run a name such as `=1+1` as a formula."""

import polars as pl

_FORMULA = r"^'*(?:\s*[=+\-@].|[\t\r])"
_NUMBER = r"^[+-]?[0-9]*\.?[0-9]+(?:e[+-]?[0-9]+)?$"


def spreadsheet_csv(table: pl.DataFrame) -> bytes:
    """Text that could be a formula gets an apostrophe in front. A code such as -1 stays as it is."""
    text = pl.col(pl.String)
    is_formula = text.str.contains(f"(?s){_FORMULA}") & ~text.str.contains(_NUMBER)
    return table.with_columns(pl.when(is_formula).then("'" + text).otherwise(text).name.keep()).write_csv().encode()


def without_apostrophes(table: pl.DataFrame) -> pl.DataFrame:
    """A table that was read from such a file, with its text as it was."""
    text = pl.col(pl.String)
    is_marked = text.str.contains(f"(?s){_FORMULA}") & text.str.starts_with("'")
    return table.with_columns(pl.when(is_marked).then(text.str.slice(1)).otherwise(text))
