"""The message types that we write and that a stock ROS 2 installation may lack."""

DEFINITIONS = {
    "det3d_ros/msg/Box3D": """
        int64 NO_TRACK=-1
        string label
        float64 score
        geometry_msgs/Pose pose
        geometry_msgs/Vector3 size
        geometry_msgs/Vector3 velocity
        bool has_velocity
        int64 track_id
        string attribute
    """,
    "det3d_ros/msg/Box3DArray": """
        std_msgs/Header header
        Box3D[] boxes
    """,
    "tf2_msgs/msg/TFMessage": """
        geometry_msgs/TransformStamped[] transforms
    """,
    "vision_msgs/msg/ObjectHypothesis": """
        string class_id
        float64 score
    """,
    "vision_msgs/msg/ObjectHypothesisWithPose": """
        ObjectHypothesis hypothesis
        geometry_msgs/PoseWithCovariance pose
    """,
    "vision_msgs/msg/BoundingBox3D": """
        geometry_msgs/Pose center
        geometry_msgs/Vector3 size
    """,
    "vision_msgs/msg/Detection3D": """
        std_msgs/Header header
        ObjectHypothesisWithPose[] results
        BoundingBox3D bbox
        string id
    """,
    "vision_msgs/msg/Detection3DArray": """
        std_msgs/Header header
        Detection3D[] detections
    """,
}
