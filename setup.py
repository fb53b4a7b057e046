"""What pyproject.toml cannot say. This file serves pip alone: colcon uses CMakeLists.txt."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

CONFIG_FILES = sorted(str(path) for path in Path("config").iterdir())


class BuildWithConfig(build_py):
    """Ship config/, which ROS expects at the top level, inside the `det3d_ros` package."""

    def run(self) -> None:
        super().run()
        self.copy_tree("config", str(Path(self.build_lib, "det3d_ros", "config")))

    def get_source_files(self) -> list[str]:
        return [*super().get_source_files(), *CONFIG_FILES]


setup(cmdclass={"build_py": BuildWithConfig})
