import errno
import os

import polars as pl
import pytest

from saepipe.tables import limits
from saepipe.tables.census import shards, spill
from saepipe.tables.cleaning import screening
from saepipe.tables.reading import files
from tests.tables.example import FORMULA, census, changed, content, prepared, refusal, survey


def test_missing_files_and_columns_are_reported_together(tmp_path):
    message = refusal(survey().rename({"rooms": "room"}).drop("age"), tmp_path / "none.csv")
    assert "none.csv: there is no such file" in message
    assert "no column 'rooms' (model.formula). Did you mean 'room'?" in message
    assert "no column 'age'" in message


def test_a_quoted_line_and_statas_prefixes_are_explained():
    message = refusal(survey(), formula="income ~ i.educ", estimate__poverty_line="9,000")
    assert "without quotes or separators" in message
    assert "For Stata's i.x write C(x)" in message


def test_advice_suits_the_column():
    message = refusal(survey().with_columns(weight=pl.lit("heavy")), survey__weight="weight")
    assert "decimal and thousands" in message
    assert "C()" not in message
    assert "asinh(x)" in refusal(changed(survey(), "rooms", [0], -2))


def test_a_missing_column_does_not_hide_faults_in_the_rows():
    message = refusal(changed(survey(), "income", [1], None), census().drop("age"))
    assert "no column 'age'" in message
    assert "'income' has a missing value" in message


def test_every_problem_is_reported_in_one_pass_without_values():
    bad_survey = changed(changed(survey(), "income", [0, 5], -4321.5), "weight", [2], -8.25)
    bad_census = changed(changed(changed(census(), "rooms", [7], 0), "educ", [8], 16), "age", [9], float("inf"))
    message = refusal(bad_survey, bad_census, survey__weight="weight", formula=f"{FORMULA} + I(2*age)")
    for expected in (
        "6 problems",
        "survey frame: column 'income' is zero or negative in 2 rows (rows 1, 6)",
        "shift",
        "column 'weight' is negative in 1 row (row 3)",
        "census frame: log(rooms) is undefined or infinite for the value of 'rooms' in 1 row (row 8)",
        "column 'educ' has a category that the survey lacks: '16'",
        "column 'age' has an infinite",
        "I(2*age) is collinear with age",
    ):
        assert expected in message
    assert "4321" not in message
    assert "8.25" not in message


def test_only_a_numeric_shift_needs_positive_incomes():
    table = changed(survey(), "income", [0], -5.0)
    assert "plus the shift of 5 is zero or negative" in refusal(table, shift=5)
    assert prepared(table, shift=5.5).sample.y[0] == prepared(table, shift="auto").sample.y[0] == -5


def test_a_direct_run_is_never_refused_for_the_models_sake():
    table = changed(survey().head(3), "income", [0], -5.0)
    inputs = prepared(table, changed(census(), "educ", [0], 99), subarea="village", estimate__methods=["direct"])
    assert inputs.sample.x.shape == (3, 1)


def test_the_response_in_the_census_is_ignored():
    assert content(prepared(None, census().with_columns(income=pl.lit("unknown")))) == content(prepared())


def test_a_mostly_numeric_column_is_no_category():
    assert "'age' has text that is not a number in 1 row" in refusal(changed(survey(), "age", [0], "old"))
    assert "'age' has text" in refusal(
        survey().with_columns(age=pl.Series(["$", "€"] * 50)[: survey().height] + pl.col("age").cast(pl.String))
    )


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("age + rooms + urban + I(age - 2*rooms + 1)", "I(age-2*rooms+1) is collinear with age, rooms in"),
        ("age + I(0*age + 0.1)", "constant in the survey: I(0*age+0.1)"),
        ("age + one", "one is constant"),
        ("age + C(number)", "constant within areas (C(number)[T.4]"),
        ("C(id)", "not identified"),
    ],
)
def test_terms_that_cannot_be_estimated(terms, message):
    tables = (
        table.with_columns(one=pl.lit("a")).filter(pl.col("district") != "Porto") for table in (survey(), census())
    )
    assert message in refusal(*tables, formula=f"income ~ {terms}")


def test_badly_scaled_terms_are_not_collinear():
    tables = (table.with_columns(year=pl.col("age") + 1900) for table in (survey(), census()))
    assert prepared(*tables, formula="income ~ year + I(year**2) + I(year**3) + I(rooms/1e9)").sample.x.shape[1] == 5


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (survey().head(3), {}, "3 survey rows cannot estimate"),
        (survey().filter(district="Faro"), {}, "one area only"),
        (survey().unique("district", keep="first"), {}, "one row in every area"),
        (survey().with_columns(income=5), {}, "same value"),
        (survey(), {"subarea": "province"}, "no area has two sampled sub-areas"),
        (survey(), {"subarea": "id"}, "too few sub-areas with more than one row"),
    ],
)
def test_models_that_are_not_identified(table, settings, message):
    assert message in refusal(table, formula="income ~ age", **settings)


def test_weights_and_sizes():
    assert "'weight' is zero in every row" in refusal(survey().with_columns(weight=0), survey__weight="weight")
    assert "'weight' has a missing value" in refusal(changed(survey(), "weight", [0], None), survey__weight="weight")
    empty_faro = census().with_columns(pl.col("members") * (pl.col("district") != "Faro"))
    assert "'members' is zero in every row of the areas 'Faro'" in refusal(None, empty_faro, size="members")
    assert prepared(changed(survey(), "members", [0], 0), changed(census(), "members", [0], 0), size="members")


def test_dropping_counts_what_it_leaves_out(small_pieces):
    gappy_survey = changed(survey(), "income", [0], None)
    gappy_census = changed(changed(census(), "age", [0, 200], float("nan")), "district", [200, 250], None)
    assert 'missing = "drop"' in refusal(gappy_survey, gappy_census)
    inputs = prepared(gappy_survey, gappy_census, missing="drop")
    assert content(inputs) == content(prepared(survey()[1:], gappy_census.fill_nan(None).drop_nulls()))
    assert inputs.records["census"]["dropped"] == {
        "rows": 3,
        "by_column": {"age": 2, "district": 2},
        "by_area": {"(missing)": 2, census()["district"][0]: 1},
    }
    assert {notice.code for notice in inputs.notices} == {"rows-dropped"}


def test_dropping_a_whole_area_is_said():
    table = census().with_columns(age=pl.when(pl.col("district") != "Porto").then("age"))
    assert "No row is left of Porto" in prepared(None, table, missing="drop").notices[0].message


def test_dropping_never_hides_text_or_empties_a_table():
    assert "not a number" in refusal(None, changed(census(), "age", [0], "old"), missing="drop")
    assert "leaves none of its rows" in refusal(None, census().with_columns(age=None), missing="drop")


def test_limits(monkeypatch):
    assert "limit is 1,000" in refusal(formula="income ~ C(id):C(age)")
    monkeypatch.setattr(limits, "AREAS", 5)
    assert "limit of 5 areas" in refusal()


def test_the_environment_cannot_switch_validation_off():
    from pandera.config import config_context

    with config_context(validation_enabled=False):
        assert "missing value" in refusal(changed(survey(), "age", [0], None))


def test_a_file_that_changes_while_it_is_read(tmp_path, monkeypatch):
    path = tmp_path / "c.csv"
    census().write_csv(path)
    apply = screening.Screen.apply

    def append_a_row(self, frame):
        if self.cleaner.table.name == "census":
            census().head(200).write_csv(path)
        return apply(self, frame)

    monkeypatch.setattr(screening.Screen, "apply", append_a_row)
    assert "c.csv changed while it was being read" in refusal(None, path)


def failing(number):
    def fail(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return fail


def test_faults_of_the_system_are_not_blamed_on_the_input(tmp_path, monkeypatch):
    census().write_parquet(tmp_path / "c.parquet")
    with monkeypatch.context() as patch:
        patch.setattr(spill, "MEMORY_BYTES", 0)
        patch.setattr(shards, "open_private", failing(errno.ENOSPC))
        with pytest.raises(OSError, match="space"):
            prepared(scratch=tmp_path / "scratch")
    with monkeypatch.context() as patch:
        patch.setattr("pyarrow.parquet.ParquetFile", failing(errno.EIO))
        with pytest.raises(OSError) as caught:
            prepared(None, tmp_path / "c.parquet")
        assert caught.value.errno == errno.EIO
    monkeypatch.setattr(files, "_part", failing(errno.EACCES))
    assert "cannot be read" in refusal(None, tmp_path / "c.parquet")
