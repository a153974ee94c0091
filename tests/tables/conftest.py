import pytest

from saepipe.tables.census import identifiers, sorting, spill
from saepipe.tables.formats import text as text_format
from saepipe.tables.reading import table


@pytest.fixture
def small_pieces(monkeypatch):
    """Makes 300 rows take every path that 100 million do."""
    monkeypatch.setattr(table, "PIECE_ROWS", 70)
    monkeypatch.setattr(table, "HEAD_ROWS", 20)
    monkeypatch.setattr(text_format, "FIRST_BLOCK_BYTES", 701)
    monkeypatch.setattr(text_format, "BLOCK_BYTES", 2503)
    monkeypatch.setattr(spill, "MEMORY_BYTES", 2000)
    monkeypatch.setattr(sorting, "BUCKET_BYTES", 1000)
    monkeypatch.setattr(identifiers, "HEAPS", 3)
