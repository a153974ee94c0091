"""Three years of an office, through `saepipe serve` and a real Prefect server."""

import os
import subprocess
import sys
from pathlib import Path

import polars as pl

from tests.production.office import SAEPIPE, manifest_of, snapshot, started, wait_for
from tests.production.years import corrected, deliver, make_years, published, survey_of

PAUSED = [sys.executable, Path(__file__).with_name("paused.py"), "saepipe.runs.releases", "write_files"]


def test_three_years(using_prefect, saepipe, tmp_path, temporary):
    from prefect.deployments import run_deployment

    config = make_years(tmp_path / "office", 2021)
    runs, www, log = config.parent / "runs", tmp_path / "www" / "poverty", tmp_path / "serve.log"
    latest, place = runs / "latest", ["--to", www.parent, "--name", www.name]

    def flow(name="production", **parameters):
        return run_deployment(f"saepipe-{name}/years", parameters=parameters, poll_interval=0.3, timeout=300).state

    serve = [*SAEPIPE, "serve", config, "--name", "years"]
    polling = {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with log.open("w") as file, started(serve, env=polling, stdout=file, stderr=file) as service:
        wait_for(lambda: "Serving" in log.read_text() or service.poll() is not None)
        assert flow().is_completed(), log.read_text()
        first = Path(manifest_of(latest)["folder"])
        assert saepipe("release", latest, *place).code == 0
        as_released = snapshot(www / "v1")

        # Half of the regions of 2022 have arrived.
        deliver(config, 2022, survey_of(2022).filter(pl.col("region") < "s"))
        assert "delivery-changed" in flow().message
        assert manifest_of(latest)["folder"] == str(first)

        # The rest arrives, with a correction of 2021. The new year is released alone, at the second attempt.
        deliver(config, 2022, survey_of(2022))
        deliver(config, 2021, corrected(survey_of(2021)))
        assert flow().is_completed()
        second_year = ["release", latest, *place, "--period", "2022", "--reason", "Adds 2022."]
        with started([*PAUSED, *second_year], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as killed:
            assert killed.stdout.readline() == "paused\n"
        assert [name for name in os.listdir(www) if not name.startswith(".")] == ["v1"]
        assert saepipe(*second_year).code == 0
        assert published(www / "v2").filter(period="2021").equals(published(www / "v1"))

        deliver(config, 2023, survey_of(2023))
        assert flow().is_completed()
        earlier = set(runs.glob("2*"))
        assert flow("rerun", changes=["estimate.poverty_line=5000"]).is_completed()
        (what_if,) = set(runs.glob("2*")) - earlier
        assert "estimate.poverty_line" in saepipe("release", what_if, *place, "--reason", "A new line.").err
        service.terminate()
        assert service.wait(120) == 0

    # Two people release at once. The second waits for the first, and revises that version.
    with started(
        [*PAUSED, "release", latest, *place, "--reason", "Adds 2023."], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as one:
        assert one.stdout.readline() == "paused\n"
        waiting = [*PAUSED[:-1], "public_table", "release", latest, *place, "--reason", "Again."]
        with started(waiting, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
            assert other.stdout.readline() == "paused\n"
            other.stdin.close()
            one.stdin.close()
            assert (one.wait(120), other.wait(120)) == (0, 0)
    assert sorted(os.listdir(www)) == ["v1", "v2", "v3", "v4"]
    assert set(published(www / "v3", "revisions")["period"]) == {"2021", "2022"}
    assert published(www / "v4", "revisions").is_empty()
    assert snapshot(www / "v1") == as_released

    repeated = saepipe("rerun", first)
    assert "identical" in repeated.out and ".saepipe-archive" in repeated.err
