"""The kernels' cache, on a small kernel in files of the test's own."""

import importlib.util
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numba
import pytest

from saepipe.methods.nested_error.engine import machine_code

SOURCES = {
    "constants": "STEP = 1\n",
    "parts": (
        "from saepipe.methods.nested_error.engine.compiling import inlined\n@inlined\ndef twice(x):\n    return 2 * x\n"
    ),
    "loops": (
        "from saepipe.methods.nested_error.engine.compiling import kernel\n"
        "from saepipe.constants import STEP\n"
        "from saepipe.parts import twice\n"
        "@kernel\ndef loop(x):\n    return twice(x) + STEP\n"
    ),
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path / "cache" / "saepipe-kernels"


@pytest.fixture
def call(cache, tmp_path, monkeypatch):
    """Imports the kernel afresh from a new folder. Gives its value at 10, and whether it had to be compiled."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def call(**changed):
        folder = tmp_path / f"package-{len(list(tmp_path.iterdir()))}"
        folder.mkdir()
        machine_code.source_checksum.cache_clear()
        for name, text in (SOURCES | changed).items():
            (folder / f"{name}.py").write_text(text)
            spec = importlib.util.spec_from_file_location(f"saepipe.{name}", folder / f"{name}.py")
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, spec.name, module)
            spec.loader.exec_module(module)
        value = module.loop(10)
        assert len(list(folder.iterdir())) == len(SOURCES)
        return value, not module.loop.stats.cache_hits

    return call


def test_the_same_sources_at_another_path_are_not_compiled_again(call):
    assert [call(), call()] == [(21, True), (21, False)]


def test_a_change_to_anything_that_a_kernel_is_made_from_is_noticed(call, monkeypatch):
    call()
    assert call(parts=SOURCES["parts"].replace("2 *", "3 *")) == (31, True)
    assert call(constants="STEP = 5\n") == (25, True)
    assert call() == (21, False)
    monkeypatch.setattr(numba, "__version__", "99.0")
    assert call() == (21, True)
    codegen = numba.core.registry.cpu_target.target_context.codegen()
    monkeypatch.setattr(type(codegen), "magic_tuple", lambda _: "another processor")
    assert call() == (21, True)


@pytest.mark.parametrize("damage", [lambda _: b"", lambda whole: whole[:-99], lambda whole: whole[::-1]])
def test_a_damaged_file_is_rebuilt(call, cache, damage):
    call()
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [call(), call()] == [(21, True), (21, False)]


def test_the_temporary_folder_serves_when_the_cache_cannot_be_written(call, cache, tmp_path):
    cache.parent.write_text("a file, so that not even root can write beneath it")
    assert [call(), call()] == [(21, True), (21, False)]
    tempfile.tempdir = str(cache.parent)
    assert [call(), call()] == [(21, True), (21, True)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_code_is_not_loaded_from_a_folder_that_others_can_write(call, cache):
    call()
    cache.chmod(0o777)
    assert call() == (21, True)


def test_only_the_files_last_used_are_kept(call, cache, monkeypatch):
    monkeypatch.setattr(machine_code, "FILES_KEPT", 2)
    for step in (1, 2, 1, 3):
        call(constants=f"STEP = {step}\n")
    assert len(list(cache.iterdir())) == 2
    assert call() == (21, False)


def test_a_reader_among_writers_sees_whole_files(cache):
    # Windows refuses to replace a file that is open, and the cache then does without it.
    refusals = [PermissionError] if sys.platform == "win32" else []

    def write_and_read(number):
        with suppress(*refusals):
            machine_code._write(cache / "kernel", bytes([number]) * 200_000)
            return len(machine_code._read(cache / "kernel"))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, range(40))) - {None} == {200_000}
    assert [path.name for path in cache.iterdir()] == ["kernel"]
