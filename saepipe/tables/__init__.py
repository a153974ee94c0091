"""From the files that offices have to validated arrays: see `saepipe.inputs`."""

from saepipe.tables.census.shards import relocate
from saepipe.tables.formats.columnar import to_polars
from saepipe.tables.formula.design import model_matrix
from saepipe.tables.formula.identification import check_identified
from saepipe.tables.formula.parsing import parse_formula
from saepipe.tables.plausibility.rare import withheld_columns
from saepipe.tables.preparation import population_answers, prepare, prepare_population
from saepipe.tables.reading.files import fingerprint
from saepipe.tables.reading.whole import read_table

__all__ = [
    "check_identified",
    "fingerprint",
    "model_matrix",
    "parse_formula",
    "population_answers",
    "prepare",
    "prepare_population",
    "read_table",
    "relocate",
    "to_polars",
    "withheld_columns",
]
