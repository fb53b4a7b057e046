"""The two ways to install, each run outside the checkout. Dependencies come from this Python."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support.lidar_client import CARS, Client, assert_found, scan

from det3d_core import __version__
from det3d_core.io.detections import read_detections

ROOT = Path(__file__).parents[2]
PACKAGED = (
    *("det3d_core", "det3d_ros", "config", "launch", "msg"),
    *("CMakeLists.txt", "LICENSE", "README.md", "package.xml", "pyproject.toml", "setup.py"),
)
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["rclpy", "torch"]))
import det3d_core.cli.app as app
print(app.__file__)
app.main()
"""


def run(*command, cwd, **variables):
    environment = {**os.environ, **{name: str(value) for name, value in variables.items()}}
    return subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
    )


def succeed(*command, cwd, **variables):
    result = run(*command, cwd=cwd, **variables)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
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


def files_of_packages(folder):
    files = (path for name in ("det3d_core", "det3d_ros") for path in (folder / name).rglob("*"))
    return {f.relative_to(folder) for f in files if f.is_file() and "__pycache__" not in f.parts}


def lend_compiled_kernels(site):
    """Spare each install the compiling. Numba uses a cache only for identical source."""
    for cached in (ROOT / "det3d_core").rglob("*.nb[ic]"):
        target = site / cached.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(cached, target)


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """The unpacked wheel, built from the source distribution."""
    folder = tmp_path_factory.mktemp("wheel")
    succeed(sys.executable, "-m", "build", "--no-isolation", "-o", "dist", source, cwd=folder)
    (built,) = (folder / "dist").glob("*-py3-none-any.whl")
    with zipfile.ZipFile(built) as archive:
        archive.extractall(folder / "site")
    lend_compiled_kernels(folder / "site")
    return folder / "site"


@pytest.fixture(scope="module")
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


def sourced(workspace, *command):
    return ("bash", "-c", 'source "$0/local_setup.bash" && exec "$@"', workspace, *command)


def test_both_manifests_give_the_same_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == __version__


def test_the_wheel_holds_every_file(source, wheel):
    config = {Path("det3d_ros", "config", path.name) for path in (source / "config").iterdir()}
    expected = files_of_packages(source) - {Path("det3d_ros/executable.in")}
    assert files_of_packages(wheel) == expected | config


def test_the_wheel_detects_without_ros_or_torch(wheel, tmp_path):
    np.save(tmp_path / "street.npy", scan(CARS).xyz)
    arguments = ("detect", "street.npy", "--out", "out", "--model", "geometric")
    out = succeed(sys.executable, "-c", WITHOUT_EXTRAS, *arguments, cwd=tmp_path, PYTHONPATH=wheel)
    assert out.startswith(str(wheel))
    assert_found(next(read_detections(tmp_path / "out")).boxes, CARS)


@pytest.mark.parametrize("arguments", [("node", "lidar_det"), ("play", "bag"), ("build-messages",)])
def test_without_ros_one_line_gives_the_install_command(wheel, tmp_path, arguments):
    result = run(sys.executable, "-c", WITHOUT_EXTRAS, *arguments, cwd=tmp_path, PYTHONPATH=wheel)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "pip install '.[ros]'" in line


def test_the_wheel_runs_the_node_which_restarts_once_after_compiling(wheel, domain):
    for cached in wheel.glob("det3d_core/tracking/__pycache__/assignment.*.nb[ic]"):
        cached.unlink()
    command = (sys.executable, "-m", "det3d_core", "node", "lidar_det")
    node = domain.run(*command, "--ros-args", "-p", "model:=geometric", PYTHONPATH=str(wheel))
    client = Client(domain)
    client.connect()
    assert_found(client.ask(scan(CARS)), CARS)
    assert node.log.count("Restarting") == node.log.count("Ready") == 1
    assert node.stop() == 0


def test_colcon_installs_every_file(source, workspace):
    (package,) = workspace.glob("**/det3d_core")
    absent = files_of_packages(source) - files_of_packages(package.parent)
    assert absent == {Path("det3d_ros/executable.in")}
    assert (workspace / "share/det3d_ros/launch/lidar_det.launch.py").is_file()
    script = "from det3d_ros.paths import config_file; print(config_file('lidar_det.rviz'))"
    found = succeed(*sourced(workspace, sys.executable, "-c", script), cwd=workspace)
    assert found.strip() == str(workspace / "share/det3d_ros/config/lidar_det.rviz")


def test_the_launch_file_runs_the_node_as_asked(workspace, domain):
    pytest.importorskip("launch_ros", reason="launch_ros comes only with a full ROS 2")
    arguments = ("namespace:=robot", "points:=front,rear", "model:=geometric", "use_sim_time:=true")
    launch = domain.run(
        *sourced(workspace, "ros2", "launch", "det3d_ros", "lidar_det.launch.py", *arguments)
    )
    client = Client(domain, "/robot", "front")
    client.connect()
    assert_found(client.ask(scan(CARS)), CARS)
    domain.served_node = "/robot/lidar_det"
    assert domain.get_parameter("use_sim_time") is True
    assert domain.get_parameter("model") == "geometric"
    assert domain.node.count_subscribers("/robot/rear") == 1
    assert launch.stop() == 0
    assert "process has finished cleanly" in launch.log


def test_the_executable_that_colcon_installs_runs_the_node(workspace, domain):
    executable = workspace / "lib/det3d_ros/lidar_det"
    node = domain.run(*sourced(workspace, executable, "--ros-args", "-p", "model:=geometric"))
    client = Client(domain)
    client.connect()
    assert_found(client.ask(scan(CARS)), CARS)
    assert node.stop() == 0
