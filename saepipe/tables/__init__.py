"""From the files that offices have to validated arrays: see `saepipe.inputs`."""

from saepipe.tables.census.shards import relocate
from saepipe.tables.cleaning.cleaner import read_table
from saepipe.tables.preparation import population_answers, prepare, prepare_population
from saepipe.tables.reading.files import fingerprint

__all__ = ["fingerprint", "population_answers", "prepare", "prepare_population", "read_table", "relocate"]
