import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from det3d_core.cli.app import main

pytest_plugins = ["support.clouds", "support.devkit", "support.ros_fixtures", "support.s3"]

# Some tests move the cache folder. The weights that `make setup` fetched stay where they are.
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
os.environ.setdefault("HF_HOME", str(_CACHE / "huggingface"))

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def missing():
    """Call with a reason when a prerequisite is absent: it skips, or fails in CI."""
    return pytest.fail if os.environ.get("CI") else pytest.skip


@pytest.fixture(scope="session")
def data(missing):
    """The folder of real sample data."""
    folder = os.environ.get("DET3D_DATA", "")
    if not folder or not Path(folder).is_dir():
        missing("DET3D_DATA does not name the folder of real sample data")
    return Path(folder)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def det3d(capsys):
    """Run the `det3d` command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def pretend_gpu(monkeypatch, tmp_path):
    """A `PretendMachine` with two GPUs, for as long as the test lasts."""
    from support.pretend_gpu import pretending

    with pretending(monkeypatch, tmp_path) as machine:
        yield machine
