"""From the files that offices have to validated arrays: see `saepipe.inputs`."""

from saepipe.tables.census.shards import relocate
from saepipe.tables.cleaning.cleaner import read_table
from saepipe.tables.formats.columnar import to_polars
from saepipe.tables.formula.parsing import parse_formula
from saepipe.tables.plausibility.rare import withheld_columns
from saepipe.tables.preparation import population_answers, prepare, prepare_population
from saepipe.tables.reading.files import fingerprint

__all__ = [
    "fingerprint",
    "parse_formula",
    "population_answers",
    "prepare",
    "prepare_population",
    "read_table",
    "relocate",
    "to_polars",
    "withheld_columns",
]
