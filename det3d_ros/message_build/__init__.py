"""Generating message types where ROS 2 came from pip, and there is no colcon workspace."""
