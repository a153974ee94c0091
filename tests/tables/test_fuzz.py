"""Whatever comes in, the outcome is a result or an InputError."""

import csv
import io
import random
from contextlib import suppress

import polars as pl

from saepipe.errors import InputError
from saepipe.tables.formats import text as text_format
from saepipe.tables.formula.design import model_matrix
from saepipe.tables.formula.parsing import parse_formula
from tests.tables.example import census, changed, prepared, read, survey


def test_formulas():
    rng = random.Random(1)
    frame = pl.DataFrame({"x": [1.0, 2, 3], "z": [0, 1, 1]})
    parts = [*"xxxzzz++++*:-^()(),<|~`.'0122 ", "**", "C(x)", "I(", "log(", "max(", "1e999", "==", "é", "\n"]
    accepted = 0
    for _ in range(8000):
        try:
            formula = parse_formula("y ~ " + "".join(rng.choices(parts, k=rng.randint(1, 9))))
            if set(formula.columns()) <= set(frame.columns):
                names, x = model_matrix(formula, frame)
                assert x.shape == (3, len(names))
                accepted += 1
        except InputError:
            pass
    assert accepted > 100


def test_damaged_text(tmp_path):
    rng = random.Random(2)
    parts = [*(bytes([byte]) for byte in b',;\t|"\n\r. 0a\0\xe9\xff'), b"\xef\xbb\xbf", b"\xff\xfe", b"NA", b"\r\n"]
    accepted = 0
    for _ in range(400):
        data = bytearray(b'a,v,c\nx,1.5,7\n"y z",2,08\nw,3,9\n')
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 0, 1, 9])] = rng.choice(parts)
        with suppress(InputError):
            accepted += read(tmp_path / "t", bytes(data), numeric=rng.choice([[], ["v"]])).height > 0
    assert accepted > 50


def test_any_well_formed_text_is_read_back(tmp_path, monkeypatch):
    rng = random.Random(3)
    for _ in range(60):
        monkeypatch.setattr(text_format, "FIRST_BLOCK_BYTES", rng.randint(30, 60))
        monkeypatch.setattr(text_format, "BLOCK_BYTES", rng.randint(20, 90))
        rows = [
            (f"a{''.join(rng.choices('é,;| b' + chr(34) + chr(10), k=3))}z", rng.randrange(999) / 4) for _ in range(12)
        ]
        text = io.StringIO()
        delimiter, ending = rng.choice(",;\t|"), rng.choice(["\n", "\r\n"])
        csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows([("name", "v"), *rows])
        table = read(tmp_path / "t", text.getvalue().encode(rng.choice(["utf-8", "utf-16", "cp1252"])), ["name"], ["v"])
        assert table.rows() == [(" ".join(name.split()), value) for name, value in rows]


def test_damaged_tables_under_any_options():
    rng = random.Random(4)
    options = {
        "id": "id",
        "subarea": "village",
        "size": "members",
        "missing": "drop",
        "area": ["province", "number"],
        "survey__weight": "weight",
        "survey__psu": "village",
        "census__weight": "members",
        "census__excludes_survey": True,
        "estimate__levels": ["province", "urban", "educ"],
        "estimate__poverty_line": "rooms",
        "estimate__methods": ["direct"],
    }
    accepted = 0
    for _ in range(40):
        tables = [survey(), census()]
        for _ in range(rng.randint(0, 2)):
            which = rng.randrange(2)
            table, column = tables[which], rng.choice(tables[which].columns)
            rows = rng.choice([[0], list(range(table.height)), list(range(0, table.height, 2))])
            value = rng.choice([None, None, "NA", "x", "0", "-1", "inf", "01"])
            damaged = [changed(table, column, rows, value)] * 4 + [table.drop(column), table.head(rng.randint(1, 9))]
            tables[which] = rng.choice(damaged)
        try:
            inputs = prepared(*tables, **dict(rng.sample(list(options.items()), rng.randint(0, 7))))
        except InputError:
            continue
        accepted += 1
        assert sum(len(shard.load().x) for shard in inputs.population.shards) == inputs.population.cell_rows.sum()
    assert accepted > 10
