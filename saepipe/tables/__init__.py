"""From the files that offices have to validated arrays: see `saepipe.inputs`."""

from saepipe.tables import codes
from saepipe.tables.design import model_matrix
from saepipe.tables.files import fingerprint
from saepipe.tables.formula import parse_formula
from saepipe.tables.frames import to_polars
from saepipe.tables.identification import check_identified
from saepipe.tables.preparation import prepare, prepare_population
from saepipe.tables.reading import read_table
from saepipe.tables.shards import relocate

__all__ = [
    "check_identified",
    "codes",
    "fingerprint",
    "model_matrix",
    "parse_formula",
    "prepare",
    "prepare_population",
    "read_table",
    "relocate",
    "to_polars",
]
