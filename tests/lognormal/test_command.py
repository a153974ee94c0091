import csv
import io

import polars as pl
import pyreadstat
import pytest

from saepipe.cli import main
from saepipe.lognormal import LocationPrior, difference, expand_empirical, fit, fit_empirical, ratio, zellner_variance
from tests.lognormal.test_thesis import CHRYSENE, KETONE

FIGURES = ("estimate", "sd", "lower", "upper")


@pytest.fixture
def command(tmp_path, capsys):
    """Runs the command on a file, or on a table of these groups. Gives the exit code, the rows and the messages."""

    def run(data, arguments):
        if isinstance(data, dict):
            lines = [f"{group},{value}" for group, values in data.items() for value in values]
            (data := tmp_path / "samples.csv").write_text("\n".join(["site,y", *lines]), encoding="utf-8")
        code = main(["lognormal", str(data), "--value", "y", *arguments.split()])
        output = capsys.readouterr()
        return code, list(csv.DictReader(io.StringIO(output.out))), output.err

    return run


def assert_row_is(row, summary):
    assert int(row["n"]) == summary.n
    figures = [getattr(summary, name) for name in FIGURES]
    printed = [float(row[name] or -1) for name in FIGURES]
    assert printed == pytest.approx([-1 if value is None else value for value in figures], rel=1e-8)


def test_the_whole_file(command):
    code, [row], messages = command({"a": CHRYSENE}, "--target mean --interval upper")
    assert (code, messages, list(row), row["group"]) == (0, "", ["group", "n", *FIGURES], "all")
    assert [float(row[name]) for name in FIGURES] == pytest.approx([15.42667, 4.241931, 0, 22.864], rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--target quantile --p 0.1 --interval lower", lambda y: fit(y, "quantile", p=0.1).summary(interval="lower")),
        ("--target mean --location-prior 2 3", lambda y: fit(y, location=LocationPrior(2, 3)).summary()),
        ("--target variance --future 12", lambda y: fit(y, "variance", future=12).summary()),
        ("--target variance --estimator unbiased --confidence 0.9", lambda y: zellner_variance(y, "unbiased", 0.9)),
        (
            "--target mean --empirical-likelihood --closed-form --normal-prior 12 9 --interval hpd",
            lambda y: expand_empirical(y, interval="hpd", normal_prior=(12, 9)),
        ),
        ("--target median --loss relative", lambda y: fit(y, "median").summary(loss="relative")),
        ("--target mean --bias-corrected --confidence 0.9", lambda y: fit(y, bias_corrected=True).summary(0.9)),
        ("--target variance --zeros --interval hpd", lambda y: fit(y, "variance", zeros=True).summary(interval="hpd")),
        (
            "--target mean --empirical-likelihood --normal-prior 12 3",
            lambda y: fit_empirical(y, log_prior=lambda t: -((t - 12) ** 2) / 18).summary(),
        ),
    ],
)
def test_options_reach_the_methods(command, arguments, expected):
    assert_row_is(command({"a": CHRYSENE}, arguments)[1][0], expected(CHRYSENE))


def test_a_missing_moment_is_empty_and_explained(command):
    _, [row], messages = command({"a": [1.5, 2, 2.5, 3.5, 5]}, "--target variance --prior independence-jeffreys")
    assert (float(row["estimate"]), row["sd"]) == (pytest.approx(2.703, abs=5e-4), "")
    assert "the estimate is the posterior median" in messages


def test_unusable_groups_are_reported_and_the_others_answered(command):
    groups = {"10": CHRYSENE, "007": [3], "9": [4, -123.5, 6], "x": [2, 2, 2], "y": [1, "", 3], "z": [0, 1, 2]}
    code, rows, messages = command(groups, "--by site --target mean")
    assert code == 0
    assert [(row["group"], row["n"], bool(row["estimate"])) for row in rows] == [
        (name, str(len(groups[name])), name == "10") for name in ("007", "9", "10", "x", "y", "z")
    ]
    reasons = [
        "'007': too few",
        "negative value, and log-normal values are positive. See data row 11",
        "constant",
        "no value in data row 17",
        "--zeros",
    ]
    assert [reason in line for reason, line in zip(reasons, messages.splitlines(), strict=True)] == [True] * 5
    assert "123.5" not in messages


def test_missing_rows_are_dropped_only_on_request(command):
    data = {"a": [*CHRYSENE, "", -99], "": [4]}
    code, rows, messages = command(data, "--by site --target mean")
    assert (code, rows) == (2, [])
    assert "no group in data row 11" in messages
    _, [row], messages = command(data, "--by site --target mean --missing drop --missing-value=-99")
    assert_row_is(row, fit(CHRYSENE).summary())
    assert messages.endswith(": 3\n")


def test_comparisons(command):
    first, second = (fit(values, "variance", prior="reference") for values in (CHRYSENE, KETONE))
    arguments = "--by site --target variance --prior reference --compare"
    _, [row], _ = command({"a": CHRYSENE, "b": KETONE}, f"{arguments} ratio")
    assert row["group"] == "a / b"
    assert_row_is(row, ratio(first, second).summary())
    _, rows, _ = command({"a": CHRYSENE, "b": KETONE, "c": [1]}, f"{arguments} difference --baseline a")
    assert [(row["group"], bool(row["estimate"])) for row in rows] == [("b - a", True), ("c - a", False)]
    assert_row_is(rows[0], difference(second, first).summary())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--target mean", "column 'y': the sample has 1 zero"),
        ("--target mean --by site", "3 problems"),
        ("--target mean --by place", "place"),
        ("--target mean --by y", "same column"),
        ("--target quantile", "needs a probability"),
        ("--target mean --confidence 95", "between 0 and 1"),
        ("--target mean --compare ratio", "needs --by"),
        ("--target mean --by site --compare ratio", "--baseline"),
        ("--target mean --by site --compare ratio --baseline d", "no group 'd'"),
        ("--target mean --by site --compare ratio --baseline b", "baseline 'b': too few"),
        ("--target median --empirical-likelihood", "--target mean"),
        ("--target mean --empirical-likelihood --prior uniform", "does not go with"),
        ("--target mean --normal-prior 1 2", "needs --empirical-likelihood"),
        ("--target mean --header-row 0", "header_row"),
        ("--target mean --location-prior 1 0", "must be positive"),
        ("--target mean --location-prior 1 1 --bias-corrected", "location prior"),
        ("--target mean --location-prior 1 1 --empirical-likelihood", "does not go with"),
        ("--target mean --future 5", "for the target 'variance'"),
        ("--target variance --future 0", "2 or more"),
        ("--target mean --estimator unbiased", "for --target variance"),
        ("--target variance --estimator unbiased --future 5", "does not go with"),
        ("--target mean --closed-form", "needs --empirical-likelihood"),
    ],
)
def test_refusals(command, arguments, message):
    code, rows, messages = command({"a": [0, 1, 2], "b": [5], "c": [3, 3]}, arguments)
    assert (code, rows) == (2, [])
    assert message in messages


def write_european(frame, path):
    lines = [f"{value:,.1f}".translate(str.maketrans(",.", ".,")) + ";é" for value in frame["y"]]
    path.write_text("\n".join(["Relevé", "y;site", *lines]), encoding="cp1252")


@pytest.mark.parametrize(
    ("name", "write", "flags"),
    [
        ("a.parquet", pl.DataFrame.write_parquet, ""),
        ("a.xlsx", pl.DataFrame.write_excel, "--sheet 1"),
        ("a.dta", lambda frame, path: pyreadstat.write_dta(frame, str(path)), ""),
        ("a.txt", write_european, "--delimiter ; --decimal , --thousands . --encoding cp1252 --header-row 2"),
    ],
)
def test_formats(command, tmp_path, name, write, flags):
    frame = pl.DataFrame({"y": [round(1000.0 * value, 1) for value in CHRYSENE]})
    write(frame, tmp_path / name)
    assert_row_is(command(tmp_path / name, f"--target mean {flags}")[1][0], fit(frame["y"]).summary())


def test_a_total_below_the_values_is_refused(command):
    code, rows, errors = command({"a": CHRYSENE, "Total": [sum(CHRYSENE)]}, "--target mean")
    assert (code, rows) == (2, []) and "the last row seems to be a total" in errors
