"""The flows, on a real Prefect server."""

import errno
import os
import re
import socket
from pathlib import Path

import httpx
import pytest

from saepipe import tables
from saepipe.errors import GateError
from saepipe.methods import stages
from tests.production.office import MARKS, files_with_marks, manifest_of, table_of, wait_for

pytestmark = pytest.mark.xdist_group("prefect")

STAGES = ["prepare", "boundaries", "review", "fit", "predict", "summarise", "diagnose", "gates", "publish"]


def records(api, kind, password=None, **filters):
    auth = tuple((password or os.environ["PREFECT_API_AUTH_STRING"]).split(":"))
    return httpx.post(f"{api}/{kind}/filter", json=filters, auth=auth, trust_env=False).raise_for_status().json()


def last_flow_run(api):
    return records(api, "flow_runs", sort="START_TIME_DESC", limit=1)[0]


def of_last_run(api, kind):
    return records(api, kind, flow_runs={"id": {"any_": [last_flow_run(api)["id"]]}})


def finished_task(api, name):
    def find():
        tasks = of_last_run(api, "task_runs")
        return [
            task for task in tasks if task["name"].startswith(name) and task["state_type"] in ("COMPLETED", "FAILED")
        ]

    return wait_for(find, 60)[0]


def steps(done):
    """The progress lines, but for those that depend on the machine's speed or on an earlier run."""
    return [line for line in done.err.splitlines() if not re.search("^Compiling|: done in |%, about ", line)]


def test_the_flow_and_the_plain_run_agree(saepipe, config, tmp_path, using_prefect):
    api, earlier = using_prefect, records(using_prefect, "flow_runs")
    plain = saepipe("run", config, "--out", tmp_path / "plain")
    assert len(records(api, "flow_runs")) == len(earlier)  # a configured API hears nothing without --prefect
    flow = saepipe("run", config, "--prefect", "--out", tmp_path / "flow")
    assert flow.code == 0, flow.err
    assert table_of(tmp_path / "flow").equals(table_of(tmp_path / "plain"))
    assert flow.out == plain.out.replace(str(tmp_path / "plain"), str(tmp_path / "flow"))
    assert steps(flow)[-3:] == steps(plain)[-3:]  # progress is heard from inside the tasks

    assert last_flow_run(api)["state_type"] == "COMPLETED"
    assert {finished_task(api, stage)["state_type"] for stage in STAGES} == {"COMPLETED"}
    (artifact,) = of_last_run(api, "artifacts")
    assert flow.out.strip() in artifact["data"]


def test_a_transient_error_is_retried(using_prefect, saepipe, config, monkeypatch):
    def fail_once(*arguments, **keywords):
        monkeypatch.setattr(tables, "prepare", prepare)
        raise OSError(errno.ESTALE, "stale file handle")

    prepare = tables.prepare
    monkeypatch.setattr(tables, "prepare", fail_once)
    assert saepipe("run", config, "--prefect").code == 0
    assert finished_task(using_prefect, "prepare")["run_count"] == 2


def test_bad_input_is_not_retried_and_shows_its_reason(using_prefect, saepipe, config):
    done = saepipe("run", config, "--prefect", "--set", "model.formula=income ~ flor")
    assert done.code == 2
    assert "Traceback" not in done.err
    assert last_flow_run(using_prefect)["state_type"] == "FAILED"
    assert "flor" in last_flow_run(using_prefect)["state"]["message"]
    assert finished_task(using_prefect, "prepare")["run_count"] == 1


def test_a_fault_puts_no_data_in_prefects_records(using_prefect, saepipe, config, monkeypatch):
    from prefect.logging.handlers import APILogWorker

    monkeypatch.delenv("SAEPIPE_DEBUG", raising=False)
    monkeypatch.setattr(stages, "predict", lambda *_: float(MARKS[0]))
    assert saepipe("run", config, "--prefect").code == 1
    assert "ValueError" in finished_task(using_prefect, "predict")["state"]["message"]
    APILogWorker.drain_all()
    assert not files_with_marks(Path(os.environ["PREFECT_HOME"]))


def test_production_skips_what_is_unchanged_and_moves_latest_only_past_the_gates(using_prefect, config):
    from saepipe.flows.runs import production

    runs, gate = config.parent / "runs", ["publish.gates=survey-area-not-in-census"]
    first = production(str(config), gate)
    assert (runs / "latest").resolve() == Path(first)
    production(str(config), gate)
    assert last_flow_run(using_prefect)["state_name"] == "Skipped"
    assert first in last_flow_run(using_prefect)["state"]["message"]
    assert len(os.listdir(runs)) == 2

    with (config.parent / "survey.csv").open("a") as survey:
        survey.write("HH-X,099,80.0,owner,5000.0,5.0\n")
    with pytest.raises(GateError):
        production(str(config), gate)
    assert "survey-area-not-in-census" in last_flow_run(using_prefect)["state"]["message"]
    assert finished_task(using_prefect, "review")["run_count"] == 1
    assert (runs / "latest").resolve() == Path(first)

    second = production(str(config), ["publish.gates=[]"])
    assert manifest_of(runs / "latest")["folder"] == second != first
    assert "warning [survey-area-not-in-census]" in of_last_run(using_prefect, "artifacts")[0]["data"]


def test_an_unreachable_api_is_refused(saepipe, config):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}/api"
        with temporary_settings({PREFECT_API_URL: url}):
            done = saepipe("run", config, "--prefect")
    assert done.code == 2
    assert url in done.err
