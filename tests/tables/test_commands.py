import tomllib

import polars as pl
import pytest

from saepipe.cli import main
from tests.tables.example import census, changed, survey


def drafted(tmp_path, capsys, sample, population, *flags):
    sample.write_csv(tmp_path / "s.csv")
    population.write_parquet(tmp_path / "c.parquet")
    assert main(["init", str(tmp_path / "s.csv"), str(tmp_path / "c.parquet"), *flags]) == 0
    (tmp_path / "run.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    return tomllib.loads((tmp_path / "run.toml").read_text(encoding="utf-8"))


def test_init_prints_a_config_that_validates(tmp_path, capsys):
    keys = drafted(tmp_path, capsys, survey().drop("number", "village"), census())
    assert keys["model"] == {
        "formula": "income ~ urban + age + rooms + educ + C(sex) + members",
        "area": "district",
        "size": "members",
        "id": "id",
    }
    assert keys["survey"]["weight"] == "weight"
    before = sorted(tmp_path.iterdir())
    assert main(["validate", str(tmp_path / "run.toml")]) == 0
    assert "6 in the census, 5 of them sampled" in capsys.readouterr().out
    assert sorted(tmp_path.iterdir()) == before


def test_init_leaves_out_what_would_not_run(tmp_path, capsys):
    def awkward(table):
        extra = {"twice": 2 * pl.col("age"), "one": 1, 'head\'s "job"': pl.col("educ").cast(pl.String) + "th"}
        return table.drop("number", "village", "educ").hstack(table.select(**extra))

    sample = changed(changed(awkward(survey()), "age", [0], None), "income", [1], -9.0)
    population = changed(changed(awkward(census()), "sex", [299], "x"), "rooms", [299], "many")
    keys = drafted(tmp_path, capsys, sample, population, "--set", "survey.missing_values=-9")
    assert keys["model"]["formula"] == 'income ~ urban + age + members + C(`head\'s "job"`)'
    assert keys["model"]["missing"] == "drop"
    assert main(["validate", str(tmp_path / "run.toml")]) == 0
    printed = capsys.readouterr()
    assert "2 left out" in printed.out
    assert "rows-dropped" in printed.err


def test_init_sees_area_codes_that_repeat_across_provinces(tmp_path, capsys):
    tables = (
        table.drop("number", "village").with_columns(district=table["number"] // 6) for table in (survey(), census())
    )
    assert drafted(tmp_path, capsys, *tables)["model"]["area"] == ["province", "district"]


@pytest.mark.parametrize(("outer", "inner"), [("district", "village"), ("province", "district")])
def test_init_puts_the_larger_place_first_though_it_has_more_codes(tmp_path, capsys, outer, inner):
    places = {outer: pl.col("district"), inner: pl.int_range(pl.len()) % 2}
    tables = (table.select(pl.col("^(income|age)$"), **places) for table in (survey(), census()))
    assert drafted(tmp_path, capsys, *tables)["model"]["area"] == [outer, inner]
    assert f'# levels = ["{outer}"]' in (tmp_path / "run.toml").read_text(encoding="utf-8")


def test_init_says_when_it_takes_a_column_for_an_id(tmp_path, capsys):
    rows = pl.int_range(pl.len())
    drafted(
        tmp_path, capsys, *(table.select("^(income|district)$", lot=rows, hhid=rows) for table in (survey(), census()))
    )
    draft = (tmp_path / "run.toml").read_text(encoding="utf-8")
    assert '# Left out "lot": every survey row has its own value' in draft
    assert '# id = "hhid"' in draft


def test_validate_explains_and_exits_with_2(tmp_path, capsys):
    drafted(tmp_path, capsys, survey(), census())
    assert main(["validate", str(tmp_path / "run.toml"), "--set", "model.size=member"]) == 2
    assert "Did you mean 'members'?" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("method", "income", "setting", "cause"),
    [
        ("eb", 1 + (pl.col("income") > pl.col("income").median()), "seed=1", "yes/no"),
        ("composite", pl.col("income") * (pl.col("income").rank() > 1), "composite.scale=log", "positive incomes"),
        ("fh", pl.col("income"), "publish.min_survey=500", "sampled areas can support"),
    ],
)
def test_validate_foresees_a_methods_refusal(tmp_path, capsys, method, income, setting, cause):
    drafted(tmp_path, capsys, survey(), census())
    survey().with_columns(income=income).write_csv(tmp_path / "s.csv")
    changes = [f"--set={one}" for one in (f'estimate.methods=["{method}"]', setting, "publish.gates=[]")]
    for command in ("validate", "run"):
        assert main([command, str(tmp_path / "run.toml"), *changes]) == 2
        assert cause in capsys.readouterr().err


def test_a_printed_config_for_files_elsewhere_keeps_their_full_paths(tmp_path, capsys, monkeypatch):
    for name in ("here", "project"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "here")
    keys = drafted(tmp_path / "project", capsys, survey(), census())
    assert keys["survey"]["path"] == (tmp_path / "project" / "s.csv").as_posix()
