import datetime
import ipaddress
import os
import shutil
import socket
from collections import Counter
from contextlib import contextmanager
from operator import methodcaller

import dask
import numpy as np
import polars as pl
import pytest
import tomli_w

from saepipe import pipeline, progress, tables
from saepipe import run as run_config
from saepipe.config import load_config
from saepipe.errors import InputError
from saepipe.execution import cluster as executors
from saepipe.execution import parcels
from saepipe.execution.cluster import open_executor
from saepipe.faults import Fault
from saepipe.runs.job import Job
from saepipe.tables.census import sorting
from tests.outcomes import towns
from tests.production.cluster import (
    ClientOnlyShard,
    blas_threads,
    pause_once,
    running_cluster,
    set_paused,
    weighted_total,
)
from tests.production.office import CONFIG, MARKS, ROOT, make_tables, table_of, wait_for

pytestmark = pytest.mark.xdist_group("cluster")

KILLED = 1 if os.name == "nt" else -9  # the exit code of a killed process
WEIGHTS = np.ones(10_000)
TOTALS = [sum(range(start, start + 10)) * 10_000.0 for start in range(0, 400, 10)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_workers(2)
        yield cluster


@pytest.fixture
def tasks(tmp_path):
    return [(ClientOnlyShard(start, 10, tmp_path / "reads"), WEIGHTS) for start in range(0, 400, 10)]


class Killer(progress.Reporter):
    """Kills a process when `after` tasks have ended."""

    def __init__(self, process, after):
        self.process, self.left = process, after

    @contextmanager
    def step(self, label, total=None):
        def advance(parts):
            self.left -= bool(total)
            if self.left == 0:
                self.process.kill()

        yield advance


@contextmanager
def all_paused(executor):
    """Pauses the workers that there are now, until the block ends."""
    executor._client.run(set_paused, True)
    try:
        wait_for(lambda: executor._paused()[1])
        yield
    finally:
        executor._client.run(set_paused, False)
        wait_for(lambda: not executor._paused()[0])


def test_shards_travel_once_a_run_and_shared_arrays_once_a_call(cluster, tasks, monkeypatch):
    sent, pack_cargo = [], parcels.pack_cargo
    monkeypatch.setattr(parcels, "pack_cargo", lambda item: sent.append(item) or pack_cargo(item))
    with open_executor(None, cluster.address) as executor:
        assert executor.map(weighted_total, tasks, "first") == TOTALS
        assert executor.map(weighted_total, tasks, "second", lambda total: -total) == [-total for total in TOTALS]
        assert executor.map(blas_threads, [()], "threads") == [{1}]
    assert sum(item is WEIGHTS for item in sent) == 2
    assert len(sent) == len(tasks) + 2


def test_a_failing_task_discloses_nothing(cluster):
    with pytest.raises(Fault, match="ValueError") as caught, open_executor(None, cluster.address) as executor:
        executor.map(float, [(MARKS[0],)], "failing")
    assert MARKS[0] not in str(caught.value) + cluster.logged()


def test_a_call_survives_the_death_of_a_worker(cluster, tasks):
    (doomed,) = cluster.add_workers(1)
    with open_executor(None, cluster.address) as executor, progress.reporting_to(Killer(doomed, after=20)):
        assert executor.map(weighted_total, tasks, "first") == TOTALS
        assert executor.map(weighted_total, tasks, "second") == TOTALS
    assert doomed.wait(10) == KILLED


def test_only_what_a_killed_worker_held_is_sent_again(cluster, tasks, tmp_path):
    with open_executor(None, cluster.address) as executor:
        assert executor.map(weighted_total, tasks[:25], "on the workers that stay") == TOTALS[:25]
        # Dask copies data to wherever a task runs. With the others paused, the new worker has the only copy.
        with all_paused(executor):
            (doomed,) = cluster.add_workers(1)
            assert executor.map(weighted_total, tasks[25:], "on the new worker") == TOTALS[25:]
        doomed.kill()
        assert executor.map(weighted_total, tasks, "after its death") == TOTALS
    reads = Counter(map(int, (tmp_path / "reads").read_text().split()))
    assert [reads[shard.start] for shard, _ in tasks] == [1] * 25 + [2] * 15


def test_a_paused_worker_is_passed_over_and_a_paused_cluster_is_given_up(cluster, tasks, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "PAUSE_SECONDS", 0.1)
    with open_executor(None, cluster.address) as executor:
        assert executor.map(pause_once, [(tmp_path / "marker",)] * 12, "one is paused") == [1] * 12
        executor._client.run(set_paused, False)
        wait_for(lambda: not executor._paused()[0])
        held = [executor.hold(lambda marker: [pause_once(marker)], (tmp_path / "other",), 1) for _ in range(12)]
        assert executor.map(abs, list(map(tuple, held)), "one is paused, and others wait for its outputs") == [1] * 12
        with all_paused(executor):
            monkeypatch.setattr(executors, "REPLACEMENT_SECONDS", 1)
            for function, work in ((abs, [(-1,)]), (weighted_total, tasks)):
                with pytest.raises(Fault, match="paused for lack of memory"):
                    executor.map(function, work, "all are paused")


def test_the_table_is_identical_on_a_cluster_that_loses_a_worker(cluster, config, saepipe, tmp_path):
    changes = ['estimate.methods=["direct", "composite", "eb", "hb"]', 'estimate.indicators=["mean", "fgt0", "gini"]']
    flags = [part for change in changes for part in ("--set", change)]
    assert saepipe("run", config, *flags, "--out", tmp_path / "threads").code == 0
    assert saepipe("run", config, *flags, "--out", tmp_path / "cluster", "--scheduler", cluster.address).code == 0
    (doomed,) = cluster.add_workers(1)
    with progress.reporting_to(Killer(doomed, after=1)):
        wounded = pipeline.run(Job(load_config(config, changes), scheduler=cluster.address))
    assert doomed.wait(10) == KILLED
    assert table_of(tmp_path / "threads").equals(table_of(tmp_path / "cluster"))
    assert table_of(tmp_path / "threads").equals(wounded.estimates)
    assert not any(mark in cluster.logged() for mark in MARKS)


def in_parts(config, change=lambda census: census, settings=(), **csv):
    """The config, with the census in seven files whose areas are mixed."""
    _, census = make_tables()
    census = change(census.sample(fraction=1, shuffle=True, seed=1).with_columns(row=pl.int_range(pl.len())))
    (config.parent / "parts").mkdir()
    for number, part in enumerate([*census.iter_slices(320), census.clear()]):
        part.write_csv(config.parent / "parts" / f"{number}.csv", **csv)
    return load_config(config, [f"census.path={config.parent / 'parts'}", *settings])


def where(rows, value, column):
    return pl.when(pl.col("row").is_in(rows)).then(pl.lit(value)).otherwise(column).alias(column)


def content(inputs):
    census, blocks = inputs.population, [shard.load() for shard in inputs.population.shards]
    arrays = [inputs.sample.x, inputs.sample.census_row, census.cell_rows, *census.area_lines.values()]
    arrays += [array for block in blocks for array in (block.x, block.people(), *block.lines.values())]
    levels = [(level.codes, level.of_cell.tolist()) for level in census.levels]
    return [None if array is None else array.tolist() for array in arrays], levels, inputs.records, inputs.notices


def untidy(census):
    late = pl.col("row") > 1300
    return census.with_columns(
        where([5, 900], None, "floor"),
        tenure=pl.when(late).then(pl.col("tenure").str.to_uppercase()).otherwise("tenure"),
        zone=pl.when(late)
        .then(pl.lit("NORTH"))
        .when(pl.col("row") % 3 == 0)
        .then(pl.lit("South"))
        .otherwise(pl.lit("North")),
        line=pl.col("district").cast(pl.Int64) * 100 + 3000,
        expansion=pl.col("row") % 4 + 1,
    )


UNTIDY = ["model.missing=drop", "estimate.levels=zone", "estimate.poverty_line=line", "census.weight=expansion"]
UNSAMPLED = pl.col("household").str.contains("[1-46-9]$") & (pl.col("household") != MARKS[0])


@pytest.mark.parametrize(
    ("change", "settings", "csv", "on_workers"),
    [
        (untidy, UNTIDY, {}, True),
        (lambda census: census.filter(UNSAMPLED), ["census.excludes_survey=true"], {}, True),
        (lambda census: census, ["model.id="], {"separator": ";", "decimal_comma": True}, True),
        (
            lambda census: census.with_columns(
                zone=pl.when(pl.col("row") < 700).then(pl.lit("NA")).otherwise(pl.lit("ZA"))
            ),
            ["estimate.levels=zone"],
            {},
            False,
        ),
    ],
    ids=["untidy", "excludes-survey", "decimal-comma", "namibia"],
)
def test_the_workers_prepare_the_census_as_the_client_does(
    cluster, config, monkeypatch, change, settings, csv, on_workers
):
    monkeypatch.setattr(sorting, "SHARD_ROWS", 200)
    config = in_parts(config, change, settings, **csv)
    with open_executor(None, cluster.address) as executor:
        inputs = tables.prepare(config, None, cluster=executor)
        assert isinstance(inputs.population.shards[0], parcels.HeldShard) == on_workers
        assert content(inputs) == content(tables.prepare(config, None))


@pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")
def test_deprivations_of_the_units_that_are_studied_are_identical_on_a_cluster(cluster, tmp_path):
    (tmp_path / "census").mkdir()
    for number, part in enumerate(towns.CENSUS.drop("water", "floor").iter_slices(2400)):
        part.write_parquet(tmp_path / "census" / f"{number}.parquet")
    towns.SURVEY.write_parquet(tmp_path / "survey.parquet")
    keys = {"survey": {"path": "survey.parquet"}, "census": {"path": "census"}, "estimate": {"draws": 20}}
    keys["model"] = {"formula": "~ x", "area": "area", "where": "sex == 'female'"}
    (tmp_path / "run.toml").write_text(tomli_w.dumps(keys | {"deprivations": towns.DEPRIVATIONS["deprivations"]}))
    one, two = (run_config(tmp_path / "run.toml", scheduler=address) for address in (None, cluster.address))
    assert one.estimates.equals(two.estimates)
    assert one.manifest["inputs"]["census"]["not_studied"] == two.manifest["inputs"]["census"]["not_studied"] > 4000


def test_the_workers_name_the_file_and_row_of_each_fault(cluster, config):
    def spoil(census):
        census = census.with_columns(pl.col("floor").cast(pl.String))
        return census.with_columns(
            where([3, 1700], "large", "floor"),
            where([9, 1500], "HH-twice", "household"),
            where([9, 1500], "001", "district"),
        )

    config, messages = in_parts(config, spoil), []
    with open_executor(None, cluster.address) as executor:
        for damage in ("", "a,b\n"):
            with (config.census.path / "3.csv").open("a") as file:
                file.write(damage)
            for helper in (executor, None):
                with pytest.raises(InputError) as caught:
                    tables.prepare(config, None, cluster=helper)
                messages.append(str(caught.value))
    assert "rows 5 of 0.csv, 102 of 5.csv" in messages[0]
    assert "rows 11 of 0.csv, 222 of 4.csv" in messages[0]
    assert "3.csv: the header has 5 fields" in messages[2]
    assert messages[0::2] == messages[1::2]


def test_a_census_that_the_workers_hold_survives_the_death_of_one(cluster, config, monkeypatch):
    monkeypatch.setattr(sorting, "SHARD_ROWS", 200)
    config = in_parts(config)
    (doomed,) = cluster.add_workers(1)
    with open_executor(None, cluster.address) as executor:
        inputs = tables.prepare(config, None, cluster=executor)
        doomed.kill()
        shards = [(shard,) for shard in inputs.population.shards]
        blocks = executor.map(methodcaller("load"), shards, "after the loss")
    expected = tables.prepare(config, None).population.shards
    assert [block.x.tolist() for block in blocks] == [shard.load().x.tolist() for shard in expected]
    assert pipeline.run(Job(config, scheduler=cluster.address)).estimates.equals(pipeline.run(Job(config)).estimates)
    assert not any(mark in cluster.logged() for mark in MARKS)


def test_the_workers_see_only_the_very_same_files(cluster, config):
    status = config.stat()
    with open_executor(None, cluster.address) as executor:
        assert executor.all_see({str(config): (status.st_size, status.st_mtime_ns)})
        assert not executor.all_see({str(config): (status.st_size, status.st_mtime_ns - 1)})
        assert not executor.all_see({f"{config}.absent": (0, 0)})


def test_a_study_is_identical_on_a_cluster(cluster, config, saepipe, tmp_path):
    settings = CONFIG[CONFIG.index("[model]") :].replace('id = "household"', "")
    study = '[census]\npath = "survey.csv"\n[simulation]\nkind = "design"\nrepetitions = 3\nfraction = 0.5\n'
    config.write_text(study + settings)
    for name, flags in (("threads", []), ("cluster", ["--scheduler", cluster.address])):
        done = saepipe("simulate", config, "--out", tmp_path / name, *flags)
        assert done.code == 0, done.err
    assert len({(tmp_path / name / "simulation.csv").read_text() for name in ("threads", "cluster")}) == 1


def test_a_worker_with_another_version_is_refused(cluster, tmp_path):
    older = shutil.copytree(ROOT / "saepipe", tmp_path / "saepipe", ignore=shutil.ignore_patterns("__pycache__"))
    with (older / "__init__.py").open("a") as file:
        file.write('__version__ = "0.0.1"\n')
    (stranger,) = cluster.add_workers(1, first_on_path=tmp_path)
    with pytest.raises(InputError, match=r"worker .* has saepipe 0\.0\.1"), open_executor(None, cluster.address):
        pass
    stranger.kill()


def test_a_worker_that_joins_later_checks_its_own_version():
    outcome = parcels.perform(parcels.environment() | {"numpy": "1.0"}, parcels.pack(abs, (-1,)).call)
    assert isinstance(outcome.error, InputError)
    assert "numpy" in str(outcome.error)


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{port}", "tls://127.0.0.1:{port}", "odd://127.0.0.1:{port}", ""])
def test_an_unreachable_scheduler_is_refused_before_the_tables_are_read(saepipe, config, monkeypatch, address):
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.3)
    (config.parent / "census.csv").unlink()
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        done = saepipe("run", config, "--scheduler", address.format(port=unheard.getsockname()[1]))
    assert (done.code, done.err.count("\n")) == (2, 1)
    assert "scheduler" in done.err


def test_tls_settings_pass_through_and_a_lost_scheduler_is_reported(tmp_path, tasks, monkeypatch):
    pem = str(write_certificate(tmp_path / "cluster.pem"))
    settings = {f"distributed.comm.tls.{role}.cert": pem for role in ("client", "scheduler", "worker")}
    settings |= {"distributed.comm.tls.ca_file": pem, "distributed.comm.require_encryption": True}
    for key, value in settings.items():
        monkeypatch.setenv(f"DASK_{key.upper().replace('.', '__')}", str(value))
    monkeypatch.setattr(executors, "FIRST_WORKER_SECONDS", 0.1)
    with dask.config.set(settings), running_cluster(tmp_path, "tls") as secure:
        assert secure.address.startswith("tls://127.0.0.1")
        with pytest.raises(InputError, match="no workers"), open_executor(None, secure.address):
            pass
        secure.add_workers(1)
        with pytest.raises(Fault, match="scheduler was lost"), open_executor(None, secure.address) as executor:
            assert executor.map(weighted_total, tasks, "encrypted") == TOTALS
            with progress.reporting_to(Killer(secure.scheduler, after=2)):
                executor.map(weighted_total, tasks, "orphaned")


def test_a_lost_scheduler_is_named_whatever_dask_raises(cluster, monkeypatch):
    """Over TLS, a connection that breaks as it is made gives a ValueError."""

    def broken(*given):
        raise ValueError("IOStream is not idle; cannot convert to SSL")

    with pytest.raises(Fault, match="scheduler was lost"), open_executor(None, cluster.address) as executor:
        client, close = executor._client, executor._client.close
        monkeypatch.setattr(client, "nthreads", broken)
        monkeypatch.setattr(client, "close", lambda: broken(close()))
        executor.map(abs, [(-1,)], "orphaned")
    assert client.status == "closed"


def write_certificate(path):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key = rsa.generate_private_key(65537, 2048)
    name = x509.Name.from_rfc4514_string("CN=test")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + certificate.public_bytes(pem))
    return path
