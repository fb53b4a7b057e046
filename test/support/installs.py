"""Installing det3d outside the checkout, with no network: libraries are lent by this Python."""

import importlib.metadata
import os
import shutil
import subprocess
import venv
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]


def run(*command, cwd, **variables):
    """Run to the end. A variable that is None is taken out of the environment."""
    wanted = {**os.environ, **variables}
    environment = {name: str(value) for name, value in wanted.items() if value is not None}
    return subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
    )


def succeed(*command, cwd, **variables):
    result = run(*command, cwd=cwd, **variables)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def sourced(workspace, *command):
    """The command line that runs `command` in a colcon workspace."""
    return ("bash", "-c", 'source "$0/local_setup.bash" && exec "$@"', workspace, *command)


def files_of_packages(folder):
    files = (path for name in ("det3d_core", "det3d_ros") for path in (folder / name).rglob("*"))
    return {f.relative_to(folder) for f in files if f.is_file() and "__pycache__" not in f.parts}


def lend_compiled_kernels(site):
    """Spare each install the compiling. Numba uses a cache only for identical source."""
    for cached in (ROOT / "det3d_core").rglob("*.nb[ic]"):
        target = site / cached.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(cached, target)


def bare_environment(folder):
    """Make a virtual environment with pip, setuptools and what det3d needs without extras.

    Returns its site-packages.
    """
    venv.create(folder, symlinks=True)
    (site,) = folder.glob("lib/python*/site-packages")
    ours = importlib.metadata.distributions(name="det3d_ros")
    required = next(each.requires for each in ours if each.requires)
    for distribution in _closure([*required, "pip", "setuptools"]):
        for name in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(distribution.locate_file(name))
    return site


def _closure(lines, extras=()):
    for requirement in map(Requirement, lines):
        marker = requirement.marker
        if not marker or any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            distribution = importlib.metadata.distribution(requirement.name)
            yield distribution
            yield from _closure(distribution.requires or (), requirement.extras)
