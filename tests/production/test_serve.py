"""`saepipe serve`, with the Prefect server that it starts itself."""

import os
import re
import socket
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest

from saepipe.errors import InputError
from tests.production.office import MARKS, SAEPIPE, files_with_marks, manifest_of, started, table_of, wait_for
from tests.production.test_flows import records


def test_a_schedule_fires_an_analyst_reruns_and_no_household_shows(config, tmp_path, temporary):
    runs, home, log = config.parent / "runs", tmp_path / "prefect", tmp_path / "serve.log"
    settings = {"PREFECT_HOME": str(home), "PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_LOGGING_LEVEL": "DEBUG"}
    settings["PREFECT_API_AUTH_STRING"] = ""
    for module in ("statistics", "multiprocessing", "xlsxwriter"):
        (temporary / f"{module}.py").write_text("raise SystemExit('a file in the working folder was run')")
    command = [*SAEPIPE, "serve", config, "--cron", "* * * * *", "--timezone", "Asia/Kathmandu", "--port", 0]
    with log.open("w") as file, started(command, env=settings, stdout=file, stderr=file, cwd=temporary) as service:

        def while_serving(condition):
            return wait_for(lambda: condition() if service.poll() is None else pytest.fail(log.read_text()), 600)

        api = while_serving(lambda: re.search(r"PREFECT_API_URL=(\S+)", log.read_text())).group(1)
        assert re.search(r"The next run is on \w+ [\d-]+ at \d\d:\d\d \+0545", log.read_text())
        assert api.startswith("http://127.0.0.1:")
        assert httpx.get(api.removesuffix("api"), trust_env=False).status_code == 404  # no UI
        assert httpx.post(f"{api}/flows/filter", trust_env=False).status_code == 401
        secret = Path(re.search(r"password is in (\S+)", log.read_text()).group(1))
        password = secret.read_text()
        assert os.name == "nt" or secret.stat().st_mode & 0o777 == 0o600
        published = while_serving(lambda: (runs / "latest").exists() and (runs / "latest").resolve())
        deployments = records(api, "deployments", password)
        flows = {deployment["entrypoint"].split(".")[-1] for deployment in deployments}
        assert flows == {"production", "rerun", "simulation"}
        (schedule,) = [entry["schedule"] for deployment in deployments for entry in deployment["schedules"]]
        assert (schedule["cron"], schedule["timezone"]) == ("* * * * *", "Asia/Kathmandu")

        override = ["saepipe-rerun/run", "-p", 'changes=["estimate.poverty_line=5000"]']
        trigger = [sys.executable, "-m", "prefect", "deployment", "run", *override]
        access = {"PREFECT_HOME": str(home), "PREFECT_API_URL": api, "PREFECT_API_AUTH_STRING": password}
        with started(trigger, env=access) as analyst:
            assert analyst.wait() == 0
        done = {"state": {"type": {"any_": ["COMPLETED"]}}}
        while_serving(
            lambda: records(api, "flow_runs", password, flows={"name": {"any_": ["saepipe-rerun"]}}, flow_runs=done)
        )
        assert records(api, "flow_runs", password, flow_runs=done, sort="START_TIME_ASC")[0]["auto_scheduled"]
        assert len(records(api, "artifacts", password)) >= 2
        assert records(api, "logs", password)

        service.terminate()
        assert service.wait(120) == 0
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{api}/health", trust_env=False)

    (rerun,) = set(runs.glob("2*")) - {published}
    assert manifest_of(rerun)["parent"]["folder"] == str(published) == str((runs / "latest").resolve())
    assert set(table_of(rerun)["poverty_line"]) == {None, "5000"}
    assert len(files_with_marks(config.parent)) == 2  # the survey and the census
    assert not files_with_marks(home)
    assert not any(mark in log.read_text() for mark in (*MARKS, password))
    assert not list(temporary.glob("saepipe-*"))


@pytest.mark.xdist_group("prefect")
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--cron", "at two"], "not a cron expression"),
        (["--cron", "0 0 2 * * mon"], "five fields"),
        (["--cron", "0 0 2 * * * 2030"], "five fields"),
        (["--cron", ""], "five fields"),
        (["--cron", "0 2 31 2 *"], "never run"),
        (["--cron", "0 2 31 apr,jun *"], "never run"),
        (["--cron", "0 2 * * *", "--timezone", "Rome"], "not a time zone"),
        (["--name", "a/b"], "--name"),
        ([], "Choose another with --port"),
    ],
)
def test_a_bad_flag_or_a_port_in_use_is_refused(saepipe, config, flags, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = saepipe("serve", config, "--port", taken.getsockname()[1], *flags)
    assert done.code == 2
    assert cause in done.err


@pytest.mark.xdist_group("prefect")
def test_the_next_run_may_be_years_away():
    from saepipe.flows.deployments import next_run, schedule

    assert f"{next_run(schedule('30 2 29 feb *', 'Africa/Nairobi')):%m-%d %H:%M %z}" == "02-29 02:30 +0300"
    assert f"{next_run(schedule('@weekly', 'UTC')):%w %H:%M}" == "0 00:00"


def test_services_do_not_take_each_others_names(using_prefect, tmp_path):
    from prefect import get_client

    from saepipe.flows.names import reserving_name
    from saepipe.flows.runs import production

    def register(config, is_chosen=False, changes=()):
        with reserving_name("twin", is_chosen, config, changes) as name:
            return name, production.to_deployment(name, parameters={"config": str(config)}).apply()

    north, south = tmp_path / "north" / "twin.toml", tmp_path / "south" / "twin.toml"
    first, second = register(north), register(south)
    assert first[0] == "twin" != second[0]
    assert (register(south), register(north)) == (second, first)
    with reserving_name("twin", False, north, ()):
        assert register(north, changes=["seed=2"])[0] not in (first[0], second[0])
    with pytest.raises(InputError, match=r"served already, for .*north"):
        register(south, is_chosen=True)
    with get_client(sync_client=True) as client:
        client.pause_deployment(first[1])
    assert register(south) == second
    assert register(south, is_chosen=True)[0] == "twin"


def test_a_dead_services_runs_wait_only_for_the_same_settings(using_prefect, tmp_path):
    from prefect import get_client
    from prefect.runner import Runner
    from prefect.states import Scheduled

    from saepipe.flows.deployments import Service, _register

    def start(*changes):
        _register(Service("phoenix", True, tmp_path / "run.toml", list(changes), tmp_path, None, {}), Runner())

    start("estimate.poverty_line=150")
    with get_client(sync_client=True) as client:
        deployment = client.read_deployment_by_name("saepipe-production/phoenix")
        overdue = Scheduled(scheduled_time=datetime.now(UTC) - timedelta(hours=1))
        run = client.create_flow_run_from_deployment(deployment.id, state=overdue)
        start("estimate.poverty_line=150")
        assert client.read_flow_run(run.id).state.is_scheduled()
        start("estimate.poverty_line=250")
        assert client.read_flow_run(run.id).state.is_cancelled()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
def test_the_password_lasts_until_others_could_read_it_and_the_users_own_wins(tmp_path):
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_SERVER_API_AUTH_STRING, temporary_settings

    from saepipe.flows.server import _password

    with temporary_settings({PREFECT_API_AUTH_STRING: ""}):
        password, file = _password(tmp_path)
        assert _password(tmp_path) == (password, file)
        file.chmod(0o644)
        assert _password(tmp_path)[0] != password
        with temporary_settings({PREFECT_SERVER_API_AUTH_STRING: "office:chosen"}):
            assert _password(tmp_path) == ("office:chosen", None)
