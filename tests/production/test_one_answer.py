"""A cached run and a rerun give what a plain run gives."""

import json
import pickle

import polars as pl
import pytest

from saepipe import InputError, estimate, pipeline, tables
from saepipe.config import load_config
from saepipe.runs import dependencies
from saepipe.runs.cache import Cache
from saepipe.runs.job import Job
from saepipe.runs.manifest import new_manifest, written_keys
from saepipe.runs.rerun import plan_rerun
from saepipe.tables.census import spill
from tests.production.office import manifest_of


def test_the_cache_skips_no_refusal(saepipe, config, tmp_path):
    census = pl.read_csv(config.parent / "census.csv", infer_schema=False)
    census.with_columns(line=4000 + pl.int_range(pl.len()) % 2).write_csv(config.parent / "census.csv")
    flags, cache = ["--set", "estimate.poverty_line=line", "--set", "model.id="], ["--cache", tmp_path / "cache"]
    assert saepipe("run", config, *flags, *cache, "--set", "estimate.methods=eb").code == 0
    plain, cached = (saepipe("run", config, *flags, "--quiet", *more) for more in ([], cache))
    assert cached == plain
    assert plain.code == 2 and "no column 'line'" in plain.err


def test_the_cache_names_every_missing_file_and_repeats_every_warning(saepipe, config, tmp_path):
    with (config.parent / "survey.csv").open("a") as survey:
        survey.write("HH-X,099,80.0,owner,5000.0,5.0\n")
    cache = ["--cache", tmp_path / "cache"]
    for name, more in {"plain": [], "filling": cache, "cached": cache}.items():
        done = saepipe("run", config, "--out", tmp_path / name, "--set", "publish.gates=[]", *more)
    assert "Using the cached tables" in done.err
    assert manifest_of(tmp_path / "cached")["warnings"] == manifest_of(tmp_path / "plain")["warnings"] != []
    for table in config.parent.glob("*.csv"):
        table.unlink()
    assert saepipe("run", config, *cache, "--quiet") == saepipe("run", config, "--quiet")


def test_a_census_on_disk_gives_the_same_table(config, tmp_path, monkeypatch):
    def table(name, cache=None):
        return pipeline.run(Job(load_config(config), tmp_path / name, cache=cache)).estimates

    in_memory = table("memory")
    monkeypatch.setattr(spill, "MEMORY_BYTES", 0)
    assert table("scratch").equals(in_memory)
    for name in ("filled", "cached"):
        assert table(name, tmp_path / "cache").equals(in_memory)
    assert list((tmp_path / "cache").glob("*/shard-*"))


def test_whatever_preparation_reads_is_in_the_key(config, tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "MEMORY_BYTES", 0)
    seen, prepare = [], tables.prepare
    monkeypatch.setattr(tables, "prepare", lambda config, *rest: seen.append(config.seed) or prepare(config, *rest))
    cache = Cache.open(tmp_path / "cache", tmp_path / "run")
    for change in ("seed=1", "seed=2", "estimate.replicates=9", "seed=2", "publish.min_survey=5"):
        cache.prepare(load_config(config, [change]))
    assert seen == [1, 2]
    shard = next((tmp_path / "cache").glob("*/shard-*"))
    shard.write_bytes(shard.read_bytes()[::-1])
    for change in ("seed=1", "seed=2"):
        cache.prepare(load_config(config, [change]))
    assert len(seen) == 3


def test_a_file_that_a_setting_names_and_a_copied_section_are_watched(config):
    (config.parent / "map.json").write_text("one")
    mapped = [f"report.boundaries={config.parent / 'map.json'}"]
    settings, answers = load_config(config, mapped), []
    watched = dependencies.watched(settings, answers)
    assert watched.report.boundaries == settings.report.boundaries
    assert pickle.loads(pickle.dumps(watched.prior)) == settings.prior
    assert dependencies.gives_same(load_config(config, [*mapped, "seed=2"]), answers)
    assert not dependencies.gives_same(load_config(config, [*mapped, "prior.delta=1.0"]), answers)
    (config.parent / "map.json").write_text("two")
    assert not dependencies.gives_same(settings, answers)


BOX_COX, LOG, NO_LINE = "model.transform=box-cox", "model.transform=log", "estimate.poverty_line="


@pytest.mark.parametrize(
    ("first", "then", "needs_record"),
    [
        ([BOX_COX], [LOG], False),
        ([BOX_COX], ["model.transform="], False),
        ([], [BOX_COX], False),
        ([], [NO_LINE], False),
        ([NO_LINE], ["estimate.poverty_line=4000"], False),
        ([BOX_COX, "model.shift=5"], [LOG], False),
        (["model.shift=auto"], [BOX_COX], False),
        ([BOX_COX, "model.shift=auto"], [LOG], False),
        (["model.shift=0"], [BOX_COX], False),
        ([NO_LINE, "estimate.indicators=mean"], ["estimate.poverty_line=4000"], True),
    ],
)
def test_a_rerun_implies_the_defaults_that_a_run_would(config, tmp_path, first, then, needs_record):
    original = load_config(config, first)
    of_first_release = new_manifest(original.resolved(), {}, [], {})
    for manifest in [of_first_release | {"written": written_keys(original)}, of_first_release]:
        (tmp_path / "manifest.json").write_text(json.dumps(manifest))
        is_same = plan_rerun(tmp_path, then, False)[0] == load_config(config, [*first, *then])
        assert is_same == ("written" in manifest or not needs_record)


def test_a_rerun_keeps_a_written_value_that_equals_its_default(saepipe, config, tmp_path):
    assert saepipe("run", config, "--set", "model.shift=0", "--out", tmp_path / "run").code == 0
    assert plan_rerun(tmp_path / "run", [BOX_COX], False)[0].model.shift == 0


def test_the_note_counts_the_records_of_a_method_that_has_no_total(saepipe, config, tmp_path):
    changes = ["--set", "estimate.methods=direct-el", "--set", "estimate.indicators=mean"]
    assert saepipe("run", config, *changes, "--out", tmp_path / "el").code == 0
    # Eleven districts have 30 each. The smallest has one, and so no estimate.
    assert "The survey has 330 records in these areas" in (tmp_path / "el" / "report.html").read_text("utf-8")


def test_a_function_with_a_rates_name_is_refused_before_anything_is_read():
    def fgt0(incomes, sizes):
        return 0.5

    with pytest.raises(InputError, match="a function named fgt0"):
        estimate("no-survey.csv", "no-census.csv", formula="y ~ x", area="area", indicators=[fgt0])
