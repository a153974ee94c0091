"""Ids, levels, lines, sub-areas and the areas table, each against the frames themselves."""

import numpy as np
import polars as pl
import pytest

from tests.tables.example import AREAS, census, census_matrix, changed, content, prepared, refusal, row_codes, survey


def sample_codes(inputs, level):
    (known,) = (found.codes for found in inputs.population.levels if found.name == level)
    return [known[place] if place >= 0 else None for place in inputs.sample.groups[level]]


def unsampled():
    return census().join(survey(), on="id", how="anti", maintain_order="left")


def assert_linked(inputs):
    rows = inputs.sample.census_row
    np.testing.assert_array_equal(census_matrix(inputs)[rows[rows >= 0]], inputs.sample.x[rows >= 0])
    for place, level in enumerate(inputs.population.levels):
        of_row = row_codes(inputs, place)
        assert [of_row[row] if row >= 0 else None for row in rows] == sample_codes(inputs, level.name)


def test_ids_need_be_unique_within_an_area_only(small_pieces):
    table = census().with_columns(serial=pl.int_range(pl.len()).over("district"))
    sample = survey().join(table.select("id", "serial"), on="id", maintain_order="left")
    inputs = prepared(sample, table, id="serial", subarea="village", estimate__levels=["urban"])
    assert (inputs.sample.census_row >= 0).all()
    assert_linked(inputs)


def test_repeated_and_absent_ids(small_pieces, tmp_path):
    message = refusal(None, pl.concat([census(), census()[1]]), id="id", scratch=tmp_path)
    assert "census frame: the id 'id' is repeated within an area in 2 rows (rows 2, 301)" in message
    assert "survey frame: the id 'id' is repeated" in refusal(pl.concat([survey(), survey()[0]]), id="id")
    message = refusal(changed(survey(), "district", [1], "Porto"), id="id")
    assert "is not found in the same area of the census in 1 row (row 2)" in message
    assert str(survey()["id"][1]) not in message


def test_survey_areas_that_the_census_lacks():
    table = census().filter(pl.col("district") != "Braga")
    inputs = prepared(None, table, id="id", subarea="village", estimate__levels=["province"])
    outside = (survey()["district"] == "Braga").to_numpy()
    sample = inputs.sample
    assert set(sample.area[outside]) == {5}
    assert sample.subarea[outside].min() == inputs.population.cell_subarea.max() + 1
    for places in (sample.census_row, *sample.groups.values()):
        np.testing.assert_array_equal(places < 0, outside)
    assert [(notice.code, "'Braga'" in notice.message) for notice in inputs.notices] == [
        ("survey-area-not-in-census", True)
    ]


@pytest.mark.parametrize("column", ["age", "id"])
def test_a_unit_dropped_from_the_census_leaves_the_survey_too(column):
    row = census()["id"].index_of(survey()["id"][0])
    inputs = prepared(None, changed(census(), column, [row], None), id="id", missing="drop")
    assert inputs.sample.y.tolist() == survey()["income"][1:].to_list()
    assert inputs.records["survey"]["dropped"]["rows"] == 1
    assert_linked(inputs)


def test_a_unit_dropped_from_the_survey_stays_in_the_census():
    inputs = prepared(changed(survey(), "income", [0], None), id="id", missing="drop")
    assert inputs.population.cell_rows.sum() == 300
    assert_linked(inputs)


def test_levels_that_nest_contain_and_cross():
    levels = ["province", "urban", "village"]
    inputs = prepared(estimate__levels=levels)
    assert [level.name for level in inputs.population.levels] == ["area", *levels, "total"]
    table = census().select("district", *levels).cast(pl.String)
    assert sorted(zip(*(row_codes(inputs, place) for place in range(4)), strict=True)) == sorted(table.rows())
    for level in levels:
        assert sample_codes(inputs, level) == survey()[level].cast(pl.String).to_list()


def test_a_level_that_the_survey_lacks():
    bare = survey().drop("province", "urban")
    assert sample_codes(prepared(bare, estimate__levels="province"), "province") == survey()["province"].to_list()
    assert "no column 'urban' (estimate.levels)" in refusal(bare, estimate__levels="urban")
    for table in (bare, survey().with_columns(urban=7)):
        inputs = prepared(table, id="id", estimate__levels="urban")
        assert sample_codes(inputs, "urban") == survey()["urban"].cast(pl.String).to_list()
    assert "groups that the census lacks ('7')" in refusal(changed(survey(), "urban", [0], 7), estimate__levels="urban")


def test_the_census_overrules_the_groups_but_not_the_covariates_or_strata():
    table = survey().with_columns(urban=1 - pl.col("urban"))
    settings = {"id": "id", "formula": "income ~ age + C(urban)", "survey__strata": "urban"}
    plain, grouped = prepared(table, **settings), prepared(table, estimate__levels="urban", **settings)
    assert sample_codes(grouped, "urban") == survey()["urban"].cast(pl.String).to_list()
    np.testing.assert_array_equal(grouped.sample.x, plain.sample.x)
    np.testing.assert_array_equal(grouped.sample.design.stratum, plain.sample.design.stratum)


def test_a_benchmark_must_contain_the_areas():
    assert prepared(estimate__levels="province", estimate__benchmark="province")
    assert "'urban' divides the areas" in refusal(estimate__levels="urban", estimate__benchmark="urban")


def test_poverty_lines_in_the_census_alone():
    by_area, by_unit = pl.col("number") * 100.0, pl.col("members") * 100.0
    for line, settings in ((by_area, {}), (by_unit, {"id": "id"})):
        inputs = prepared(None, census().with_columns(z=line), estimate__poverty_line="z", **settings)
        assert inputs.sample.lines["z"].tolist() == survey().select(line).to_series().to_list()
    table = census().with_columns(z=by_unit)
    assert "no column 'z' (estimate.poverty_line)" in refusal(None, table, estimate__poverty_line="z")
    assert prepared(None, table, estimate__poverty_line="z", estimate__methods=["eb"]).sample.lines == {}
    assert "'z' is not positive" in refusal(None, changed(table, "z", [0], 0.0), estimate__poverty_line="z")


def test_subarea_codes_may_repeat_across_areas():
    inputs = prepared(survey().with_columns(pl.col("village").cast(pl.String).str.zfill(2)), subarea="village")
    np.testing.assert_array_equal(inputs.population.cell_subarea, np.arange(18))
    np.testing.assert_array_equal(inputs.sample.subarea, 3 * inputs.sample.area + survey()["village"].to_numpy() - 1)
    moved = changed(survey(), "village", [0], survey()["village"][0] % 3 + 1)
    assert "is not that of the census row" in refusal(moved, subarea="village", id="id")


def test_clusters_are_unique_across_strata():
    sample = prepared(survey__strata="province", survey__psu="village").sample
    np.testing.assert_array_equal(sample.design.stratum, survey()["province"] == "south")
    np.testing.assert_array_equal(sample.design.cluster, 3 * sample.design.stratum + survey()["village"].to_numpy() - 1)


@pytest.mark.parametrize("settings", [{}, {"id": "id"}])
def test_a_census_that_excludes_the_survey(settings):
    table = unsampled().filter(pl.col("district") != "Faro").head(40).with_columns(factor=10)
    inputs = prepared(
        survey().with_columns(pl.col("district").str.to_uppercase().replace("FARO", "Faro")),
        table,
        census__excludes_survey=True,
        census__weight="factor",
        estimate__levels=["province", "urban"],
        subarea="village",
        **settings,
    )
    assert sorted(inputs.population.areas.codes) == sorted(AREAS)
    assert [notice.code for notice in inputs.notices] == ["area-sampled-in-full"]
    assert "Faro" in inputs.notices[0].message
    assert_linked(inputs)
    weight = np.concatenate([shard.load().weight for shard in inputs.population.shards])
    assert sorted(np.flatnonzero(weight == 1)) == sorted(inputs.sample.census_row)
    assert (weight == 10).sum() == 40


def test_an_excluded_id_cannot_be_in_the_census():
    assert "is also in the census" in refusal(id="id", census__excludes_survey=True)


def areas_table():
    return pl.DataFrame(
        {
            "number": [f"{3 * place + 1:03}" for place in range(7)],
            "name": [*AREAS, "Unused"],
            "altitude": [10.5, 300, 7, 950, 80, 41, None],
            "coast": ["no", "no", "yes", "no", "yes", "yes", "no"],
            "z": [5.0, 6, 7, 8, 9, 10, 11],
        }
    )


def test_the_areas_table_lends_covariates_levels_lines_and_names(small_pieces):
    settings = {
        "area": "number",
        "formula": "income ~ age + log(altitude) + coast",
        "estimate__levels": "coast",
        "estimate__poverty_line": "z",
    }
    inputs = prepared(None, None, areas_table(), areas__name="name", **settings)
    lent = areas_table().cast({"number": pl.Int64})
    joined = prepared(
        *(table.join(lent, on="number", maintain_order="left") for table in (survey(), census())), **settings
    )
    assert content(inputs) == content(joined)
    assert sample_codes(inputs, "coast") == sample_codes(joined, "coast")
    assert inputs.sample.lines["z"].tolist() == joined.sample.lines["z"].tolist()
    assert inputs.domains.area_names == tuple(AREAS)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ((None, None, areas_table().filter(pl.col("name") != "Porto")), "areas frame lacks areas of the census: '13'"),
        ((None, None, pl.concat([areas_table(), areas_table()[0]])), "an area is repeated ('001') in 2 rows"),
        ((None, None, changed(areas_table(), "number", [6], "1")), "an area is repeated ('001', '1')"),
        ((None, None, changed(areas_table(), "altitude", [1], None)), "areas frame: column 'altitude' has a missing"),
        ((survey().with_columns(altitude=pl.col("age")), None, areas_table()), "'altitude' differs from the one in"),
        ((None, changed(census(), "number", [0], "01"), areas_table()), "one row for the different areas"),
    ],
)
def test_faults_of_the_areas_table(tables, message):
    assert message in refusal(*tables, area="number", formula="income ~ age + altitude")
