import importlib
import os
import sys

import numpy as np
import pytest

from cmrcore.kernels import compiler, fingerprint
from cmrcore.support import disk_cache

SOURCES = {
    "probe_constants": "STEP = 1.0",
    "probe_callee": """
from cmrcore.kernels.compiler import inlined
from probe_constants import STEP
@inlined
def step(x, times=2):
    return x + times * STEP
""",
    "probe_caller": """
from cmrcore.kernels.compiler import kernel
from probe_callee import step
@kernel
def outer(x):
    return step(x) + step(x, times=3)
def scaled(factor):
    return kernel(lambda x: factor * x)
""",
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "folders", lambda: [tmp_path / "cache"])
    return tmp_path / "cache"


@pytest.fixture
def start(tmp_path, monkeypatch, cache):
    """Loads the probes as a new process would, and gives what they return and whether they were compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(call=lambda module: module.outer(0.0), **edits):
        for name, source in SOURCES.items():
            (tmp_path / f"{name}.py").write_text(source.replace(*edits.get(name, ("", ""))))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        fingerprint._module_hash.cache_clear()
        compiled = []
        monkeypatch.setattr(compiler, "compile_listeners", [lambda: compiled.append(True)])
        return call(importlib.import_module("probe_caller")), bool(compiled)

    return run


def test_the_cache_is_never_stale(start):
    assert [start(), start()] == [(5, True), (5, False)]
    assert start(probe_callee=("x +", "x -")) == (-5, True)
    assert start(probe_constants=("1.0", "2.0")) == (10, True)
    assert start(lambda module: [module.scaled(factor)(1.0) for factor in (2.0, 3.0)]) == ([2, 3], True)


def test_a_damaged_cache_is_mended(start, cache):
    start()
    [file] = cache.iterdir()
    whole = file.read_bytes()
    for damaged in (b"", whole[:2000] + bytes(200) + whole[2200:]):
        file.write_bytes(damaged)
        assert [start(), start()] == [(5, True), (5, False)]


def test_a_cache_that_cannot_be_written_costs_only_time(start, cache):
    cache.touch()
    assert [start(), start()] == [(5, True), (5, True)]
    assert disk_cache.writable_folder() is None


def test_the_cache_drops_what_has_gone_unused_for_longest(cache, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        disk_cache.save(key, np.random.default_rng(age).bytes(1000))
        os.utime(cache / disk_cache._name(key), (age, age))
    assert disk_cache.load("a")
    disk_cache.save("d", bytes(1000))
    assert [key for key in "abcd" if disk_cache.load(key)] == ["a", "c", "d"]
