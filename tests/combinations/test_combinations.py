"""Random combinations of the options. `SAEPIPE_SEEDS=100:600 pytest tests/combinations` tries 500 others."""

import os

import pytest

from tests.combinations import trial
from tests.combinations.cases import Case

SEEDS = range(*map(int, os.environ.get("SAEPIPE_SEEDS", "0:16").split(":")))
KEPT = {
    1115: "a pooled count near its population",
    1306: "exact targets for contributions alone",
    2305: "targets that move the regions' ratios apart",
    2343: "only three areas with two clusters",
    2521: "a benchmark that moves an area which was observed in full",
}


@pytest.mark.parametrize("seed", [*SEEDS, *KEPT])
def test_a_combination_is_right_or_is_refused(seed, tmp_path):
    """The tables and `run.toml` of a failure are in `tmp_path`."""
    further = trial.FURTHER[seed % 8] if seed % 8 < len(trial.FURTHER) else None
    faults = trial.faults(Case(seed), tmp_path, further)
    assert not faults, "\n".join(faults)
