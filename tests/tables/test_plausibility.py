"""Input that runs, but whose meaning is in doubt: spellings, cluster numbers and products in a formula."""

import polars as pl
import pytest

from saepipe.tables.plausibility.spellings import similar
from tests.tables.example import census, changed, content, prepared, row_codes, survey


def said(inputs, code):
    return " ".join(notice.message for notice in inputs.notices if notice.code == code)


def shouting(table, *columns):
    """The first row, and every fifth after it, in capitals."""
    is_loud = pl.int_range(pl.len()) % 5 == 0
    return table.with_columns(pl.when(is_loud).then(pl.col(c).str.to_uppercase()).otherwise(c) for c in columns)


@pytest.mark.parametrize("settings", [{}, {"id": "id"}, {"area": ["province", "district"]}, {"missing": "drop"}])
def test_letter_case_splits_no_code(small_pieces, settings):
    settings |= {"estimate__levels": ["province", "sex"], "survey__strata": "province", "survey__psu": "district"}
    tables = survey(), changed(census(), "age", [5], None) if "missing" in settings else census()
    clean = prepared(*tables, **settings)
    mixed = prepared(*(shouting(table, "district", "province", "sex") for table in tables), **settings)
    assert content(mixed) == content(clean)
    assert [row_codes(mixed, level) for level in range(3)] == [row_codes(clean, level) for level in range(3)]
    assert mixed.sample.design.stratum.tolist() == clean.sample.design.stratum.tolist()
    assert mixed.sample.design.cluster.tolist() == clean.sample.design.cluster.tolist()
    assert mixed.records["census"]["dropped"] == clean.records["census"]["dropped"]
    assert "('north', 'NORTH')" in said(mixed, "similar-codes")
    assert not said(clean, "similar-codes")


def test_a_survey_in_capitals_needs_no_warning():
    inputs = prepared(survey().with_columns(pl.col("district", "sex").str.to_uppercase()))
    assert content(inputs) == content(prepared())
    assert not inputs.notices


def test_an_area_that_only_the_survey_has_joins_its_province():
    rest = census().join(survey(), on="id", how="anti").filter(pl.col("district") != "Faro")
    loud = survey().with_columns(pl.col("province").str.to_uppercase())
    inputs = prepared(
        loud, rest, area=["province", "district"], estimate__levels="province", census__excludes_survey=True
    )
    assert inputs.population.levels[1].codes == ("north", "south")


def test_ids_keep_their_case():
    text = pl.format("{}{}", pl.when(pl.col("id") % 2 == 0).then(pl.lit("a")).otherwise(pl.lit("A")), pl.col("id") // 2)
    inputs = prepared(survey().with_columns(id=text), census().with_columns(id=text), id="id")
    assert content(inputs) == content(prepared(id="id"))


def test_areas_that_the_areas_table_tells_apart_stay_apart():
    tables = [table.with_columns(pl.col("district").replace("Braga", "FARO")) for table in (survey(), census())]
    inputs = prepared(*tables, tables[1].select("district").unique())
    assert {"FARO", "Faro"} <= set(inputs.population.areas.codes)
    assert "kept apart: ('FARO', 'Faro')" in said(inputs, "similar-codes")


@pytest.mark.parametrize(
    "pair",
    [
        ("Rural", "Rural."),
        ("Nord-Est", "nord est"),
        ("Évora", "Evora"),
        ("01", "1"),
        ("D01", "D1"),
        ("Straße", "STRASSE"),
        ("İZMİR", "izmir"),
        ("L'Aquila", "L\u2019Aquila"),
    ],
)
def test_codes_that_look_alike(pair):
    (found,) = similar(pl.DataFrame({"code": [*pair, "other"]}))
    assert sorted(found) == sorted(pair)


def test_codes_that_do_not_look_alike():
    distinct = ["1.1", "1.10", "11", "1-11", "11-1", "1.1.1", "-1", "1", "<5", ">5", "5+", "5", "?", "-", "कल", "काल"]
    assert similar(pl.DataFrame({"code": distinct})) == []


@pytest.mark.parametrize(
    ("table", "column", "settings"),
    [
        ("census", "district", {}),
        ("survey", "district", {}),
        ("census", "province", {"estimate__levels": "province"}),
        ("survey", "province", {"survey__strata": "province"}),
        ("survey", "sex", {}),
    ],
)
def test_a_stray_point_is_reported(table, column, settings):
    tables = {"survey": survey(), "census": census()}
    right = tables[table][column][1]
    tables[table] = changed(tables[table], column, [1], f"{right}.")
    code = "split-group" if column == "district" or "estimate__levels" in settings else "similar-codes"
    assert f"({right!r}, '{right}.')" in said(prepared(*tables.values(), **settings), code)


def test_cluster_numbers_that_restart_in_each_area():
    for strata in ([], "province"):
        inputs = prepared(survey__psu="village", survey__strata=strata)
        assert 'psu = ["district", "village"]' in said(inputs, "cluster-numbers-restart")
    assert not prepared(survey__psu=["district", "village"]).notices
    assert not prepared(survey__psu="village", survey__strata="district").notices
    assert not prepared(survey__psu="province").notices  # these clusters hold whole areas


def test_some_clusters_across_borders_are_only_a_warning():
    table = survey().with_columns(cluster=pl.when(pl.int_range(pl.len()) < 20).then("village").otherwise("id"))
    assert [notice.code for notice in prepared(table, survey__psu="cluster").notices] == ["clusters-cross-areas"]


def test_one_cluster_on_a_border_is_no_restart():
    table = survey().with_columns(cluster=pl.col("id"))
    other = (table["district"] != table["district"][0]).arg_true()[0]
    assert not prepared(changed(table, "cluster", [other], table["cluster"][0]), survey__psu="cluster").notices


@pytest.mark.parametrize(
    ("right", "factor"),
    [
        ("age + age:age", "age"),
        ("age*age", "age"),
        ("age*(age + rooms)", "age"),
        ("age + age:sex:age", "age"),
        ("log(rooms)*log(rooms)", "log(rooms)"),
        ("(age + rooms)**2", None),
        ("age*sex + age*rooms", None),
        ("sex*sex + C(educ):C(educ)", None),
    ],
)
def test_a_factor_times_itself(right, factor):
    message = said(prepared(formula=f"income ~ {right}"), "repeated-factor")
    assert f"I({factor}**2)" in message if factor else not message
