"""A small office's files, and ways to run commands on them."""

import json
import os
import subprocess
import sys
import time
import zipfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

ROOT = Path(__file__).parents[2]
SAEPIPE = [sys.executable, "-m", "saepipe"]

# One sampled household's id, income and floor area, in an area of ordinary size.
MARKS = ("HH-MARKED-7391", "7391.82645", "83.640719")

CONFIG = """\
[survey]
path = "survey.csv"
weight = "weight"

[census]
path = "census.csv"

[model]
formula = "income ~ floor + C(tenure)"
area = "district"
id = "household"
shift = 0
errors = "normal"
weighted = false

[estimate]
methods = ["direct", "eb"]
poverty_line = 4000
replicates = 20
draws = 50
"""


def make_tables():
    """Twelve districts of 150 households and one of 4. The first eleven and the small one are sampled."""
    random = np.random.default_rng(7)
    district = np.repeat(np.arange(13), [150] * 12 + [4])
    rows = district.size
    floor, owner = random.normal(80, 15, rows).round(1), random.random(rows) < 0.6
    log_income = 7.6 + 0.01 * floor + 0.2 * owner + random.normal(0, 0.2, 13)[district] + random.normal(0, 0.4, rows)
    ids, income = [f"HH-{row}" for row in range(rows)], np.exp(log_income).round(2)
    ids[0], income[0], floor[0] = MARKS[0], float(MARKS[1]), float(MARKS[2])
    census = pl.DataFrame(
        {
            "household": ids,
            "district": [f"{code + 1:03}" for code in district],
            "floor": floor,
            "tenure": np.where(owner, "owner", "tenant"),
        }
    )
    is_sampled = (np.arange(rows) % 5 == 0) & (district != 11)
    return census.with_columns(income=income, weight=5.0).filter(is_sampled), census


def make_office(folder):
    """Write the tables and a config, and return the config's path."""
    folder.mkdir(parents=True, exist_ok=True)
    survey, census = make_tables()
    survey.write_csv(folder / "survey.csv")
    census.write_csv(folder / "census.csv")
    (folder / "run.toml").write_text(CONFIG)
    return folder / "run.toml"


@dataclass
class Done:
    code: int
    out: str
    err: str


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text("utf-8"))


def table_of(folder):
    return pl.read_parquet(folder / "estimates.parquet")


def snapshot(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def files_with_marks(folder):
    def content(path):
        if path.suffix == ".parquet":
            return pl.read_parquet(path).write_csv().encode()
        if path.suffix != ".xlsx":
            return path.read_bytes()
        with zipfile.ZipFile(path) as archive:
            return b"".join(map(archive.read, archive.namelist()))

    files = [path for path in folder.rglob("*") if path.is_file()]
    assert files
    return [path for path in files if any(mark.encode() in content(path) for mark in MARKS)]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.2)
    return outcome


@contextmanager
def started(command, **options):
    """A process that is gone when the block ends."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {})
    with subprocess.Popen(list(map(str, command)), env=environment, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()
