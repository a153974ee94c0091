"""Random combinations of the options. `SAEPIPE_SEEDS=100:600 pytest tests/combinations` tries 500 others."""

import os

import pytest

from tests.combinations import trial
from tests.combinations.cases import Case

SEEDS = range(*map(int, os.environ.get("SAEPIPE_SEEDS", "0:16").split(":")))
KEPT = (1115, 1306)  # a pooled count near its population, and exact targets for quotients alone


@pytest.mark.parametrize("seed", [*SEEDS, *KEPT])
def test_a_combination_is_right_or_is_refused(seed, tmp_path):
    """The tables and `run.toml` of a failure are in `tmp_path`."""
    further = trial.FURTHER[seed % 8] if seed % 8 < len(trial.FURTHER) else None
    faults = trial.faults(Case(seed), tmp_path, further)
    assert not faults, "\n".join(faults)
