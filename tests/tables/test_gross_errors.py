"""`extreme-income`, `line-outside-survey` and `rare-category`."""

import itertools
import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from saepipe import pipeline
from saepipe.cli import main
from saepipe.config import Settings
from saepipe.config.loading import parse
from saepipe.tables.plausibility.incomes import suspects
from saepipe.tables.plausibility.lines import line_notices, misplaced
from saepipe.tables.plausibility.rare import rare_combinations, rare_notices, withheld_columns
from tests.tables.example import FORMULA, census, changed, prepared, survey

POPULATIONS = Path(__file__).parents[3] / "shared" / "populations"


def warned(code, *tables, line=(), min_survey=3, **settings):
    inputs = prepared(*tables, estimate__poverty_line=line, **settings)
    keys = {"model": {"formula": FORMULA, "area": "district"}, "estimate": {"poverty_line": line}}
    lines = line_notices(inputs, parse(Settings, keys).estimate, FORMULA.split()[0])
    notices = (*inputs.notices, *lines, *rare_notices(inputs, min_survey))
    return " ".join(notice.message for notice in notices if notice.code == code)


def real_incomes(name):
    if name == "demo":
        table = pl.read_csv(str(files("saepipe.data") / "population.csv")).select(y="income", area="state")
    elif (POPULATIONS / f"{name}.parquet").exists():
        table = pl.read_parquet(POPULATIONS / f"{name}.parquet")
    else:
        pytest.skip("this population is not part of the project")
    return table["y"].to_numpy(), table["area"].rank("dense").to_numpy()


@pytest.mark.parametrize("name", ["demo", "chile", "pakistan", "us-cps"])
def test_real_incomes_raise_no_alarm(name):
    y, area = real_incomes(name)
    rng = np.random.default_rng(0)
    for rows in (np.arange(len(y)), *(rng.choice(len(y), 3000, replace=False) for _ in range(20))):
        assert not np.any(suspects(y[rows], area[rows]))
        assert not misplaced(y[rows], 0.6 * np.median(y), "")


@pytest.mark.parametrize(
    ("count", "value"),
    [(10, 999999999), (1, 1e8), (3, 9999999), (10, 9999), (60, -9), (4, -1), (12, -250), (1, -5e7), (900, 99999999)],
)
def test_planted_values_are_found_and_no_others(count, value):
    y, area = (column[::15].copy() for column in real_incomes("demo"))
    y[:count] = value
    assert np.flatnonzero(np.any(suspects(y, area), axis=0)).tolist() == list(range(count))


@pytest.mark.parametrize("factor", [100, 0.001])
def test_an_area_in_another_unit(factor):
    scaled = pl.when(district="Faro").then(pl.col("income") * factor).otherwise("income")
    assert "another unit in the areas 'Faro'," in warned("extreme-income", survey().with_columns(income=scaled))


def test_rows_are_named_as_the_file_has_them_without_their_values(tmp_path):
    changed(changed(survey(), "income", [3, 7], 123456789.0), "age", [0, 3], None).write_csv(tmp_path / "s.csv")
    message = warned("extreme-income", tmp_path / "s.csv", missing="drop")
    assert "rows: 5, 9." in message
    assert "123" not in message
    assert not warned("extreme-income", tmp_path / "s.csv", missing="drop", survey__missing_values=123456789)


@pytest.mark.parametrize(
    ("line", "side"),
    [(1000, None), (3000, None), (12_000, "above"), (80, "below"), ({"median_share": 60}, "above")],
)
def test_lines_in_the_wrong_unit(line, side):
    message = warned("line-outside-survey", line=[1100, line])
    assert f"is {side} nearly all" in message if side else not message


def test_line_columns_in_the_wrong_unit():
    def message(in_survey, in_census, **settings):
        table = survey() if in_survey is None else survey().with_columns(z=in_survey)
        return warned("line-outside-survey", table, census().with_columns(z=in_census), line="z", **settings)

    by_size = 300.0 * pl.col("members")
    assert not message(by_size, by_size)
    assert "above" in message(12 * by_size, by_size)
    assert "above" in message(by_size, 12 * by_size)
    assert "above" in message(None, 12 * by_size, estimate__methods="eb")
    assert "1 area (Porto)" in message(None, pl.when(district="Porto").then(12_000).otherwise(1000))


@pytest.mark.parametrize(
    ("term", "values", "named", "hidden"),
    [
        ("C(k)", [9], "C(k)[T.9]", ["C(k)[T.9]"]),
        ("C(k)", [9, 9], "C(k)[T.9]", ["C(k)[T.9]"]),
        ("C(k)", [9, 9, 9], None, []),
        ("C(k)", [-1], "C(k)[-1]", ["Intercept", "C(k)[T.0]", "C(k)[T.1]"]),
        ("I(k > 5)", [9], "I(k>5)", ["I(k>5)"]),
        ("I(k < 5)", [9], "I(k<5)", ["Intercept", "I(k<5)"]),
        ("max(k - 1, 0)", [2, 900], "max(k-1,0)", ["max(k-1,0)"]),
        ("I(k > 0) + I(k > 0.6)", [0.5], "I(k>0.6)", ["I(k>0)", "I(k>0.6)"]),
    ],
)
def test_rare_columns(term, values, named, hidden):
    table = survey().with_columns(k=survey()["urban"].cast(pl.Float64).scatter(range(len(values)), values))
    tables, formula = (table, census().with_columns(k="urban")), f"income ~ age + sex + {term}"
    message = warned("rare-category", *tables, formula=formula)
    assert f"rows: {named}." in message if named else not message
    assert withheld_columns(prepared(*tables, formula=formula), 3) == set(hidden)
    assert not withheld_columns(prepared(*tables, formula=formula), 1)


@pytest.mark.parametrize("seed", range(25))
def test_rare_combinations_against_every_pair_of_rows(seed):
    """A coefficient is exposed if the survey without some two rows cannot estimate it."""
    rng = np.random.default_rng(seed)
    a, b = rng.choice(3, 24, p=[0.2, 0.5, 0.3]), rng.choice(2, 24)
    dummies = [a == 1, a == 2, b == 1, (a == 1) & (b == 1), (a == 2) & (b == 1)]
    x = np.column_stack([np.ones(24), rng.normal(40, 10, 24), *dummies])
    x = x if np.linalg.matrix_rank(x) == 7 else x[:, :5]
    exposed = set()
    for pair in itertools.combinations(range(24), 2):
        rest = np.delete(x, pair, axis=0)
        exposed |= set(np.flatnonzero(np.diag(np.linalg.pinv(rest, 1e-10) @ rest) < 1 - 1e-9))
    assert {column for columns in rare_combinations(x, 3) for column in columns} == exposed


@pytest.fixture
def doubtful_config(tmp_path):
    table = changed(changed(survey(), "income", [3, 7], 999999999.0), "sex", [1], "x")
    table.write_csv(tmp_path / "s.csv")
    census().write_csv(tmp_path / "c.csv")
    (tmp_path / "run.toml").write_text(
        f'[survey]\npath = "s.csv"\n[census]\npath = "c.csv"\n[model]\nformula = "{FORMULA}"\narea = "district"\n'
        '[estimate]\npoverty_line = 5\nmethods = ["direct", "eb", "hb"]\nmse = "none"\ndraws = 20\n'
        "[publish]\ngates = []\n"
    )
    return tmp_path / "run.toml"


def test_warnings_come_once_and_before_the_fit(doubtful_config, capsys, monkeypatch):
    def counts(text):
        return [text.count(f"[{code}]") for code in ("extreme-income", "line-outside-survey", "rare-category")]

    assert main(["validate", str(doubtful_config)]) == 0
    assert counts(capsys.readouterr().err) == [1, 1, 1]

    before, call = {}, pipeline.Stages.call

    def noting(stages, name, stage):
        before[name] = capsys.readouterr().err
        return call(stages, name, stage)

    monkeypatch.setattr(pipeline.Stages, "call", noting)
    out = doubtful_config.parent / "out"
    assert main(["run", str(doubtful_config), "--out", str(out), "--quiet", "--workers", "1"]) == 0
    assert counts(before["fit"]) == counts("".join(before.values()) + capsys.readouterr().err) == [1, 1, 1]

    for record in json.loads((out / "model.json").read_text()).values():
        assert [name for name, value in record["coefficients"].items() if value is None] == ["sex[T.x]"]
    row = json.loads((out / "diagnostics.json").read_text())["fit"]["coefficients"][-1]
    assert (row["column"], row["estimate"], row["p_value"]) == ("sex[T.x]", None, None)


def test_the_cache_hides_no_warning_and_no_refusal(doubtful_config, capsys):
    folder = doubtful_config.parent
    census().with_columns(z=300 * pl.col("members")).write_csv(folder / "c.csv")

    def run(*changes):
        flags = [f"--set={change}" for change in ("estimate.methods=eb", *changes)]
        code = main(["run", str(doubtful_config), "--cache", str(folder / "cache"), "--workers", "1", *flags])
        return code, capsys.readouterr().err

    assert "[line-outside-survey]" not in run("estimate.poverty_line=1000", "publish.min_survey=30")[1]
    printed = run()[1]
    assert all(part in printed for part in ("cached", "[line-outside-survey]", "[extreme-income]", "fewer than 3 "))
    assert run("estimate.poverty_line=z")[0] == 0
    code, printed = run("estimate.poverty_line=z", 'estimate.methods=["direct", "eb"]')
    assert (code, "no column 'z'" in printed) == (2, True)
