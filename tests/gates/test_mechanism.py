"""Which findings stop a run, and how one is accepted."""

import json
import re

import polars as pl
import pytest

import saepipe
from saepipe.cli import main
from saepipe.runs.gates import unaccepted
from tests.gates.country import CENSUS, SURVEY, estimate, every, stops

CODED = SURVEY.with_columns(every(20, "y", -9))


def tokens(*tables, **keys):
    with pytest.raises(saepipe.GateError) as caught:
        estimate(*tables, **keys)
    return re.findall(r'add "(.+?)"', str(caught.value))


def test_a_list_adds_to_the_default_gates_and_an_empty_one_stops_nothing():
    product = {"formula": "y ~ age + age:age"}
    assert not stops(estimate, **product)
    both = stops(estimate, CODED, publish={"gates": "repeated-factor"}, **product)
    assert set(both) == {"extreme-income", "repeated-factor"}
    result = estimate(CODED, methods="direct", publish={"gates": []})
    (finding,) = unaccepted(result.manifest)
    assert finding["code"] == "extreme-income" and "Nobody has accepted it" in finding["message"]


def test_a_token_accepts_one_finding_in_one_version_of_a_table():
    code, line = tokens(CODED, poverty_line=7200)
    assert tokens(CODED, poverty_line=7200, publish={"accept": code}) == [line]
    assert tokens(CODED, poverty_line=9000, publish={"accept": [code, line]}) not in ([], [line])
    assert tokens(CODED.to_pandas(), CENSUS.reverse(), seed=2) == [code]
    assert tokens(CODED[1:], publish={"accept": code}) not in ([], [code])
    result = estimate(CODED, methods="direct", publish={"accept": code})
    assert [(one["token"], one["accepted"]) for one in result.warnings if "token" in one] == [(code, True)]
    assert not unaccepted(result.manifest)
    with pytest.raises(saepipe.InputError, match="is not a token"):
        estimate(CODED, publish={"accept": "extreme-income"})


def test_the_commands_stop_and_the_report_says_what_was_accepted(tmp_path, capsys):
    CODED.write_csv(tmp_path / "survey.csv")
    config = tmp_path / "run.toml"
    config.write_text(
        '[survey]\npath = "survey.csv"\n[model]\nformula = "y ~ 1"\narea = "district"\n'
        '[estimate]\nindicators = "mean"\n'
    )
    assert main(["validate", str(config)]) == 3
    printed = capsys.readouterr().err
    assert all(part in printed for part in ("survey.csv", "'y'", "missing_values", "publish.accept"))
    (token,) = re.findall(r"extreme-income:\w+", printed)

    assert main(["run", str(config), "--out", str(tmp_path / "stopped")]) == 3
    assert token in capsys.readouterr().err
    assert "fit" not in json.loads((tmp_path / "stopped" / "manifest.json").read_text())["timings"]
    accepting = ["--set", f"publish.accept=[{token}]"]
    assert main(["validate", str(config), *accepting]) == 0
    assert main(["rerun", str(tmp_path / "stopped"), "--out", str(tmp_path / "run"), *accepting]) == 0
    assert f"accepted in publish.accept, as {token}" in (tmp_path / "run" / "report.html").read_text("utf-8")


def test_a_gate_on_the_fit_stops_after_it():
    keys = {"methods": "hb", "prior": {"family": "uniform-shrinkage"}, "publish": {"gates": "no-posterior-mean"}}
    assert not stops(estimate, **keys)
    assert tokens(**keys)[0].startswith("no-posterior-mean:")


def test_a_warning_takes_the_flag_ok_from_the_rows_that_it_concerns():
    def reliable(result):
        return set(result.estimates.filter(flag="ok")["method"])

    assert reliable(estimate()) == {"direct", "composite"}
    old = CENSUS.with_columns(pl.col("children") ** 1.5)
    assert reliable(estimate(census=old)) == {"direct", "composite"}  # it corrects the drift
    drifted = estimate(census=old, composite={"census_drift": False})
    assert "covariate-shift" in [warning["code"] for warning in drifted.warnings]
    assert reliable(drifted) == {"direct"}
