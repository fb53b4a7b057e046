"""Where our files are, in a checkout, a pip install and a colcon install."""

import sys
from pathlib import Path

GENERATED_PYTHON = Path(sys.prefix, "lib", "det3d_ros", "python")
"""Holds the generated `det3d_ros.msg`. In site-packages it would hide an editable install."""


def config_file(name: str) -> Path:
    """Return the path of a file that the repository keeps under config/."""
    package = Path(__file__).resolve().parent
    for folder in (package / "config", package.parent / "config"):
        if (folder / name).is_file():
            return folder / name
    from ament_index_python import get_package_share_directory

    return Path(get_package_share_directory("det3d_ros"), "config", name)
