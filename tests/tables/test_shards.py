import itertools
import pickle
import stat
import sys

import numpy as np
import polars as pl
import pytest

from saepipe.config import Settings
from saepipe.config.loading import parse
from saepipe.config.sections import CensusFile
from saepipe.tables import prepare_population, relocate
from saepipe.tables.census import sorting
from saepipe.tables.census.shards import narrowest
from tests.tables.example import FORMULA, census, census_matrix, changed, content, prepared, row_codes, survey

ORDER = ["Braga", "Faro", "NA", "Porto", "São João", "Évora"]


def plain_matrix(table):
    educ = pl.col("educ")
    columns = [pl.lit(1), pl.col("age"), np.log(table["rooms"]), educ == 10, educ == 12, pl.col("sex") == "m"]
    return table.select(column.cast(pl.Float64).alias(str(j)) for j, column in enumerate(columns)).to_numpy()


def test_the_census_is_sorted_stably_into_cells(tmp_path, small_pieces, monkeypatch):
    monkeypatch.setattr(sorting, "SHARD_ROWS", 32)
    inputs = prepared(scratch=tmp_path, subarea="village", size="members", estimate__levels="urban")
    table = census().sort(pl.col("district").cast(pl.Enum(ORDER)), "village", "urban", maintain_order=True)
    assert inputs.population.columns == ("Intercept", "age", "log(rooms)", "C(educ)[T.10]", "C(educ)[T.12]", "sex[T.m]")
    np.testing.assert_allclose(census_matrix(inputs), plain_matrix(table), rtol=1e-15)
    np.testing.assert_allclose(inputs.sample.x, plain_matrix(survey()), rtol=1e-15)
    assert row_codes(inputs) == table["district"].to_list()
    shards = inputs.population.shards
    assert np.concatenate([shard.load().size for shard in shards]).tolist() == table["members"].to_list()
    assert max(shard.rows for shard in shards) <= 32
    assert sorted(tmp_path.iterdir()) == [shard.path for shard in shards]


def test_the_order_of_rows_changes_no_area_category_or_cell():
    one, other = prepared(), prepared(survey().reverse(), census().reverse())
    assert content(one)[1:] == content(other)[1:]
    np.testing.assert_array_equal(one.sample.x, other.sample.x[::-1])
    np.testing.assert_array_equal(one.population.cell_rows, other.population.cell_rows)


def test_shards_are_cut_between_areas_where_they_can_be():
    assert sorting.shard_bounds(np.array([40_000, 20_000, 10_000, 140_000, 5]), 17) == [
        *(0, 60_000, 70_000),
        *(116_666, 163_333, 210_000, 210_005),
    ]
    wide = sorting.shard_bounds(np.array([100_000]), 400)
    assert max(end - start for start, end in itertools.pairwise(wide)) == 10_000


def test_a_census_that_fits_into_memory_is_not_written(tmp_path):
    assert content(prepared(scratch=tmp_path)) == content(prepared())
    assert not list(tmp_path.iterdir())


def test_inputs_survive_pickling_and_a_move(tmp_path, small_pieces):
    inputs = prepared(scratch=tmp_path / "a")
    (shard,) = inputs.population.shards
    if sys.platform != "win32":
        assert stat.S_IMODE(shard.path.stat().st_mode) == 0o600
    assert sum(column.nbytes for column in shard.detached().arrays.values()) == 300 * (8 + 1 + 1 + 1)
    detached = pickle.loads(pickle.dumps(shard.detached()))
    (tmp_path / "a").rename(tmp_path / "b")
    assert content(relocate(pickle.loads(pickle.dumps(inputs)), tmp_path / "b")) == content(prepared())
    np.testing.assert_array_equal(detached.load().x, census_matrix(prepared()))


@pytest.mark.parametrize(
    ("last", "kind"), [(127, "int8"), (128, "int16"), (2**24 + 1, "int32"), (0.5, "float32"), (0.1, "float64")]
)
def test_narrowing_is_exact(last, kind):
    values = np.array([1.0] * 100 + [last])
    assert narrowest(values).dtype == kind
    np.testing.assert_array_equal(narrowest(values), values)


def test_a_population_without_a_survey(small_pieces):
    table = changed(census(), "age", [0, 150], None)
    settings = parse(Settings, {"model": {"formula": FORMULA, "area": "district", "id": "id", "missing": "drop"}})
    population = prepare_population(settings, CensusFile(path="census"), None, table)
    places = population.file_rows
    assert sorted(places) == sorted(set(range(300)) - {0, 150})
    np.testing.assert_allclose(population.shards[0].block.x, plain_matrix(table[places]), rtol=1e-15)
