"""An old census in a study."""

import numpy as np
import polars as pl
import pytest

from saepipe.simulation.config import load_plan
from saepipe.simulation.preparation import prepare_study
from tests.simulation.studies import population, rows_of, simulate, write_study


def test_the_census_is_older_by_the_drift_that_was_asked_for(tmp_path):
    people = population(6000).with_columns(area=pl.col("id") % 60)
    changes = ["simulation.census_drift=0.3", "simulation.census_drift_sd=0.1", 'model.formula="income ~ x"']
    study = prepare_study(load_plan(write_study(tmp_path, frame=people), changes))
    (census,), (incomes,) = study.population(0)
    old = np.concatenate([shard.load().x for shard in study.as_counted((census,), incomes, 0)[0].shards])[:, 1]
    drifts = np.bincount(census.cell, census.block.x[:, 1] - old) / 100 / people["x"].std()
    assert (drifts.mean(), drifts.std()) == pytest.approx((0.3, 0.1), abs=0.03)
    assert set(zip(census.cell, old, strict=True)) < set(zip(census.cell, census.block.x[:, 1], strict=True))


def test_the_methods_get_the_old_census_and_the_truth_stays_todays(tmp_path):
    fresh, old = (simulate(tmp_path, f"simulation.census_drift={drift}").summary for drift in (0, 0.4))
    assert rows_of(old, method="direct").equals(rows_of(fresh, method="direct"))
    bias = [rows_of(one, method="eb", sample_size="all")["relative_bias"].item() for one in (fresh, old)]
    assert bias[1] - bias[0] == pytest.approx(np.expm1(-0.4 * 0.5), abs=0.04)
