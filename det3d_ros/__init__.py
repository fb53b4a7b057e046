"""3D perception nodes for ROS 2."""

import os
import pkgutil

from det3d_ros.paths import GENERATED_PYTHON

# `det3d_ros.msg` is generated outside this folder, by colcon or by `det3d build-messages`.
__path__ = [*pkgutil.extend_path(__path__, __name__), os.fspath(GENERATED_PYTHON / __name__)]
