"""ROS messages to and from our types, without ROS: for rclpy and rosbags messages alike."""
