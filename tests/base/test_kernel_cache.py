"""Kernels of a small made-up installation, loaded afresh as a new process would load them."""

import importlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from polynya.core.base import kernel_cache
from polynya.core.base.files import ROOT

KERNEL = "from numba import njit\n{}\n@njit(cache=True)\ndef {}():\n    return {}\n"
MODULES = ("made_up_constants", "made_up_inner", "made_up_outer")


@pytest.fixture
def core(tmp_path, monkeypatch):
    (folder := tmp_path / "core").mkdir()
    (folder / "made_up_constants.py").write_text("SIZE = 1\n")
    (folder / "made_up_inner.py").write_text(
        KERNEL.format("from made_up_constants import SIZE", "inner", "SIZE")
    )
    (folder / "made_up_outer.py").write_text(
        KERNEL.format("from made_up_inner import inner", "outer", "10 * inner()")
    )
    monkeypatch.setattr(kernel_cache, "ROOT", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(folder)
    return folder


def run():
    """The kernel's result, whether it came from the cache, and the cache's folder."""
    kernel = importlib.import_module(MODULES[-1]).outer
    value = kernel()
    for name in MODULES:
        del sys.modules[name]
    return value, bool(kernel.stats.cache_hits), Path(kernel.stats.cache_path)


def allow_only(monkeypatch, folder):
    """Permissions would not bind a test that runs as root."""
    writable = kernel_cache._is_writable
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda at: at.is_relative_to(folder) and writable(at))


def test_a_changed_constant_reaches_kernels_two_imports_away(core):
    assert [run(), run()] == [(10, False, core / "__pycache__"), (10, True, core / "__pycache__")]
    (core / "made_up_constants.py").write_text("SIZE = 2\n")
    assert run()[:2] == (20, False)


def test_kernels_that_another_account_prepared_are_not_compiled_again(core, monkeypatch):
    run()
    allow_only(monkeypatch, cache := Path(os.environ["POLYNYA_CACHE"]))
    value, cached, folder = run()
    assert (value, cached) == (10, True) and folder.is_relative_to(cache)


@pytest.mark.parametrize("mode", [0o700, 0o777][: 1 if sys.platform == "win32" else 2])
def test_the_last_resort_is_a_temporary_folder_that_no_one_else_can_write(core, tmp_path, monkeypatch, mode):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    usual = kernel_cache._temporary_folder.__wrapped__()
    usual.mkdir(exist_ok=True)
    usual.chmod(mode)
    monkeypatch.setattr(kernel_cache, "_temporary_folder", kernel_cache._temporary_folder.__wrapped__)
    allow_only(monkeypatch, temporary)
    value, _, folder = run()
    assert value == 10 and folder.is_relative_to(temporary)
    assert folder.is_relative_to(usual) == (mode == 0o700)


@pytest.mark.parametrize("order", ["numba, polynya.core", "polynya.core, numba"])
def test_the_locator_is_in_place_whichever_loads_first(order):
    code = f"import {order}; print(numba.core.caching.CacheImpl._locator_classes[0].__module__)"
    printed = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True).stdout
    assert printed.decode().strip() == kernel_cache.__name__


def test_a_file_that_moved_is_compiled_again(core, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "shared"))
    (core / "made_up_moved").mkdir()
    (core / "made_up_moved" / "made_up_inner.py").write_text((core / "made_up_inner.py").read_text())
    run()
    moved = importlib.import_module("made_up_moved.made_up_inner").inner
    assert moved() == 1 and not moved.stats.cache_hits
