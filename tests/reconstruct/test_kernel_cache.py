"""Cached kernels are found again, and never when something that went into them has changed."""

import errno
import importlib
import logging
import os
import subprocess
import sys
import tempfile

import pytest
from numba.core import caching, config

from insonify import sdk
from insonify_reconstruct import compute, kernel_cache

HELPER = "from insonify import sdk\nGAIN = 2\n@sdk.kernel\ndef lift(x):\n    return x + 1\n"
KERNEL = """
import lab_helper
from insonify import sdk
from lab_helper import lift
@sdk.kernel
def gain(x):
    return lab_helper.GAIN * x
@sdk.kernel
def lifted(x):
    return lift(x)
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports the kernels as a new process would, so that only the disk can remember them."""
    (tmp_path / "lab_kernel.py").write_text(KERNEL, "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")

    def load(helper=HELPER):
        (tmp_path / "lab_helper.py").write_text(helper, "utf-8")
        importlib.invalidate_caches()
        forget()
        return importlib.import_module("lab_kernel")

    def forget():
        for name in "lab_kernel", "lab_helper":
            sys.modules.pop(name, None)

    yield load
    forget()


def found(kernel):
    """Whether it came from the disk."""
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


def edition(function):
    return list(kernel_cache._parts(function, set()))


def test_a_change_in_another_file_or_an_upgrade_compiles_again(fresh, tmp_path, monkeypatch):
    assert [found(fresh().gain), found(fresh().gain)] == [False, True]
    assert fresh(HELPER.replace("GAIN = 2", "GAIN = 3")).gain(21) == 63
    assert len(list(tmp_path.rglob("*.nbc"))) == 1
    assert edition(fresh().lifted) == edition(fresh().lifted)
    assert edition(fresh().lifted) != edition(fresh(HELPER.replace("x + 1", "x + 5")).lifted)
    monkeypatch.setattr(kernel_cache, "__version__", "99")
    upgraded = fresh(HELPER.replace("GAIN = 2", "GAIN = 3")).gain
    assert upgraded(21) == 63
    assert not upgraded.stats.cache_hits


def test_the_vector_code_counts_as_part_of_a_kernel():
    from insonify_plugins.blocks import lanes
    from insonify_plugins.das.kernels import sum_rows

    for module in sdk.lanes, lanes:
        assert kernel_cache._file_digest(module.__file__) in edition(sum_rows)
    assert kernel_cache._file_digest(sdk.lanes.__file__) in edition(lambda: sdk.lanes.splat(1))


def test_the_sdk_and_the_built_in_plugins_load_without_numba():
    code = (
        "import sys, insonify.sdk; from insonify.plugins.registry import registry; registry().catalogue;"
        "sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_under_a_numba_whose_insides_have_changed_its_own_cache_serves(fresh, monkeypatch):
    monkeypatch.setitem(sys.modules, kernel_cache.__name__, None)
    assert [found(fresh().gain), found(fresh().gain)] == [False, True]


def test_a_full_disk_or_a_damaged_entry_only_costs_time(fresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", full)
        assert not found(fresh().gain)
    [index] = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert [found(fresh().gain), found(fresh().gain)] == [False, True]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows finds a user's folders without the environment")
def test_without_a_home_a_read_only_install_caches_in_a_private_folder(fresh, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # a file blocks the folder even for an administrator
    for name in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(name, str(tmp_path / "__pycache__" / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert [found(fresh().gain), found(fresh().gain)] == [False, True]
    (tmp_path / f"insonify-kernels-{os.getuid()}").chmod(0o777)
    assert not found(fresh().gain)


def test_compiling_is_announced_and_loading_is_not(fresh, caplog, monkeypatch):
    monkeypatch.setattr(compute, "_QUIET_SECONDS", -1)
    for announced in True, False:
        caplog.clear()
        with caplog.at_level(logging.INFO, "insonify"):
            found(fresh().gain)
        assert ("Compiling kernels" in caplog.text) == announced
