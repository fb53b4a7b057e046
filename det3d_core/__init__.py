"""3D perception without ROS."""

__version__ = "0.1.0"
