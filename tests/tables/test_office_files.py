"""The further tables, and stacked files, in the forms that offices save them in."""

import polars as pl
import pyreadstat
import pytest

from saepipe.catalogue.notices import Code
from saepipe.config.toml import read_toml
from saepipe.errors import InputError
from saepipe.tables.by_area.neighbours import read_neighbours
from saepipe.tables.reading.table import PIECE_ROWS
from tests.tables.example import AREAS, census, changed, content, prepared, refusal, survey

PEOPLE = [950, 1215, 14228, 420, 57500, 126832]
TARGETS = {"estimate__levels": "province", "estimate__benchmark": "province", "estimate__poverty_line": [900, 1250.5]}


def stata(path, frame, **labels):
    pyreadstat.write_dta(frame, str(path), variable_value_labels=labels)
    return path


def raised(inputs, code):
    return [notice.about for notice in inputs.notices if notice.code is code]


def targets(path, *tables):
    return prepared(*tables, targets__path=str(path), **TARGETS).targets.rows


def test_a_code_is_the_same_with_the_zero_of_a_floating_point_number():
    def mixed(name):
        return pl.col(name).cast(pl.String) + pl.when(pl.col("id") % 2 == 0).then(pl.lit(".0")).otherwise(pl.lit(""))

    keys = {"survey__psu": ["district", "village"], "survey__period": "year", "survey__strata": "urban"}
    clean = pl.concat(survey().with_columns(year=year) for year in (2018, 2022))
    ours, theirs = prepared(clean.with_columns(map(mixed, ("village", "year"))), **keys), prepared(clean, **keys)
    assert [period.name for period in ours.periods] == ["2018", "2022"]
    assert ours.sample.design.cluster.tolist() == theirs.sample.design.cluster.tolist()


def test_a_code_keeps_its_zero_beside_other_decimals():
    numbered = pl.col("district").replace_strict(AREAS, ["1.0", "1.1", "1.2", "2.0", "2.1", "2.2"])
    inputs = prepared(survey().with_columns(numbered), census().with_columns(numbered))
    assert inputs.domains.areas.codes == ("1.0", "1.1", "1.2", "2.0", "2.1", "2.2")


@pytest.mark.parametrize("words", [("FAUX", "VRAI"), ("FALSO", "VERDADERO")])
@pytest.mark.parametrize("term", ["urban", "C(urban)"])
def test_a_spreadsheet_may_write_true_and_false_in_its_own_language(words, term):
    ours = prepared(survey().with_columns(pl.col("urban").replace_strict([0, 1], words)), formula=f"income ~ {term}")
    assert content(ours) == content(prepared(formula=f"income ~ {term}"))


def test_people_with_a_point_between_thousands_are_refused_unless_all_are_in_thousands():
    def areas(people):
        return None, None, pl.DataFrame({"district": AREAS, "people": people}, strict=False)

    misread = [count / 1000 if count > 999 else float(count) for count in PEOPLE]
    assert "'people' has counts with three decimals" in refusal(*areas(misread), areas__population="people")
    thousands = [count / 1000 + 1 for count in PEOPLE]
    assert prepared(*areas(thousands), areas__population="people").domains.people.sum() == pytest.approx(sum(thousands))


@pytest.mark.parametrize(("name", "rounding"), [("Total", 1), ("9", 0)])
def test_totals_in_an_unused_column_of_counts_stop_the_run(name, rounding):
    cells = census().group_by("district", "educ", "sex", maintain_order=True).agg(n=pl.col("id").sum())
    totals = cells.group_by("district", "educ").agg(sex=pl.lit(name), n=pl.col("n").sum() + rounding)
    keys = {"formula": "income ~ educ", "census__count": "n"}
    assert raised(prepared(None, pl.concat([totals, cells]), **keys), Code.NESTED_AREAS) == ["sex"]
    assert not raised(prepared(None, cells, **keys), Code.NESTED_AREAS)
    chosen = prepared(None, pl.concat([totals, cells]), census__where=f'sex != "{name}"', **keys)
    assert not raised(chosen, Code.NESTED_AREAS)


def test_totals_at_the_end_of_a_long_table_of_counts_stop_the_run():
    cells = census().group_by("district", "educ", maintain_order=True).agg(n=pl.col("id").sum())
    blocks = cells.join(pl.select(block=pl.int_range(20_000)), how="cross").with_columns(pl.col("block").cast(str))
    totals = cells.select("district", "educ", pl.col("n") * 20_000, block=pl.lit("all"))
    keys = {"formula": "income ~ educ", "census__count": "n"}
    assert blocks.height > PIECE_ROWS
    assert raised(prepared(None, pl.concat([blocks, totals]), **keys), Code.NESTED_AREAS) == ["block"]
    assert not raised(prepared(None, blocks, **keys), Code.NESTED_AREAS)


def test_another_spelling_of_a_condition_or_an_answer_stops_the_run():
    dotted = changed(survey(), "sex", [0, 1], "f.")
    assert raised(prepared(dotted, formula="income ~ age", where='sex == "f"'), Code.SPLIT_GROUP) == ["'sex'"]
    assert raised(prepared(dotted, formula="sex ~ age", outcome="categories"), Code.SPLIT_GROUP) == ["'sex'"]


@pytest.mark.parametrize(("line", "value"), [("1250,5", "0,3"), ("1,250.50", "0.3"), ("$1250.5", "0.3")])
def test_the_line_of_a_target_is_read_as_other_numbers_are(tmp_path, line, value):
    (path := tmp_path / "targets.csv").write_text(f"province;indicator;poverty_line;value\nnorth;fgt0;{line};{value}")
    assert [(row.line, row.value) for row in targets(path)] == [("1250.5", 0.3)]


@pytest.mark.parametrize("name", ["Std. error", "s.e."])
def test_the_errors_of_targets_are_not_ignored_under_another_name(tmp_path, name):
    (path := tmp_path / "targets.csv").write_text(f"province,indicator,value,{name}\nnorth,mean,2000,50")
    with pytest.raises(InputError, match=f"'{name}' would be ignored"):
        targets(path)


def test_targets_are_matched_by_their_value_labels(tmp_path):
    official = pl.DataFrame({"province": [1, 2], "indicator": 1, "value": [2100.0, 1900.0]})
    path = stata(tmp_path / "targets.dta", official, province={1: "south", 2: "north"}, indicator={1: "mean"})
    coded = census().with_columns(pl.col("province").replace_strict({"north": 1, "south": 2}))
    for table in (census(), stata(tmp_path / "census.dta", coded, province={1: "north", 2: "south"})):
        rows = targets(path, survey().drop("province"), table)
        assert {row.region: (row.indicator, row.value) for row in rows} == {0: ("mean", 1900), 1: ("mean", 2100)}


def test_neighbours_are_matched_by_their_value_labels(tmp_path):
    labels = {1: "1", 2: "10", 3: "2"}  # as Stata's encode sorts them
    path = stata(tmp_path / "pairs.dta", pl.DataFrame({"a": [1, 2], "b": [3, 3]}), a=labels, b=labels)
    assert read_neighbours(path, None, ["1", "2", "3", "10"])[0].tolist() == [[0, 1], [3, 1]]


def test_backslashes_are_folders_in_rasters_and_in_inline_tables(tmp_path):
    (path := tmp_path / "run.toml").write_text(
        'survey = { path = "new\\a.csv" }\n[grid]\npopulation = "gis\\pop.TIF"\ncovariates = { t = "gis\\travel.tif" }'
    )
    grid = {"population": "gis\\pop.TIF", "covariates": {"t": "gis\\travel.tif"}}
    assert read_toml(path)[0] == {"survey": {"path": "new\\a.csv"}, "grid": grid}


def test_the_notes_below_a_sheet_are_no_rows(tmp_path):
    notes = pl.DataFrame({"district": ["Source: the office", "* Provisional values"]})
    pl.concat([survey(), notes], how="diagonal").write_excel(path := tmp_path / "survey.xlsx")
    assert content(prepared(path)) == content(prepared())
