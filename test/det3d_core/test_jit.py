"""The kernel cache. test/det3d_ros/test_install.py has it in a read-only install."""

import errno
import importlib
import os
import subprocess
import sys
import tempfile

import pytest
from numba.core import caching

from det3d_core import jit

INNER = """
from det3d_core.jit import kernel

@kernel
def step():
    return {}
"""
OUTER = """
from det3d_core.jit import kernel
from inner import step

@kernel
def advance(x):
    return x + step()
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Call `advance(10)` as a new process would. Gives the result, and whether it was cached."""
    (tmp_path / "inner.py").write_text(INNER.format(1))
    (tmp_path / "outer.py").write_text(OUTER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", "")
    jit._warn_once.cache_clear()

    def run():
        advance = importlib.import_module("outer").advance
        result = advance(10)
        del sys.modules["outer"], sys.modules["inner"]
        return result, bool(advance.stats.cache_hits)

    return run


def test_an_upgrade_of_a_called_kernel_reaches_its_caller(start, tmp_path):
    assert [start(), start()] == [(11, False), (11, True)]
    (tmp_path / "inner.py").write_text(INNER.format(20))
    assert start() == (30, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_files_emptied_by_a_power_cut_are_written_again(start, tmp_path, suffix):
    start()
    for file in tmp_path.rglob(f"*.{suffix}"):
        file.write_bytes(b"")
    assert [start(), start()] == [(11, False), (11, True)]


def test_a_full_disk_costs_one_warning_and_brings_back_no_old_code(start, tmp_path, caplog):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    start()
    (tmp_path / "inner.py").write_text(INNER.format(20))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", fail)
        assert start() == (30, False)
    assert caplog.text.count("No space left") == 1
    assert start() == (30, False)


def test_a_temporary_folder_that_others_may_write_to_is_not_used(
    start, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [caching.UserProvidedCacheLocator])
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert [start(), start()] == [(11, False), (11, True)]
    (tmp_path / f"det3d-kernels-{os.getuid()}").chmod(0o777)
    assert start() == (11, False)
    assert caplog.text.count("Set NUMBA_CACHE_DIR") == 1


def test_kernels_load_without_scipy_which_numba_can_still_use():
    script = """
import sys, numba, numpy as np
from det3d_core.pipeline.detection import load_pipeline
load_pipeline().warm_up()
assert "scipy.linalg" not in sys.modules
assert numba.njit(lambda x: np.vdot(x, x))(np.ones(3)) == 3
"""
    subprocess.run([sys.executable, "-c", script], check=True)
