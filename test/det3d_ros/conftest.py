import importlib.util
import os
import shutil
import sys
import sysconfig

import pytest
from support.installs import ROOT, lend_compiled_kernels, succeed

PACKAGED = (
    *("det3d_core", "det3d_ros", "config", "launch", "msg"),
    *("CMakeLists.txt", "LICENSE", "README.md", "package.xml", "pyproject.toml", "setup.py"),
)


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """A copy of what is packaged, so that no build writes into the checkout."""
    target = tmp_path_factory.mktemp("source")
    for name in PACKAGED:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, target / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, target)
    return target


@pytest.fixture(scope="session")
def workspace(source, ros_support, missing, tmp_path_factory):
    """The install folder of a colcon workspace."""
    if importlib.util.find_spec("colcon_ros") is None:
        missing("colcon is not installed")
    folder = tmp_path_factory.mktemp("workspace")
    shutil.copytree(source, folder / "src" / "det3d")
    prefixes = os.environ.get("AMENT_PREFIX_PATH", sys.prefix)
    succeed(
        *(sys.executable, "-m", "colcon", "build", "--merge-install"),
        cwd=folder,
        AMENT_PREFIX_PATH=prefixes,
        CMAKE_PREFIX_PATH=prefixes,
        PATH=os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]]),
    )
    shutil.rmtree(folder / "src")
    lend_compiled_kernels(next(folder.glob("install/**/det3d_core")).parent)
    return folder / "install"
