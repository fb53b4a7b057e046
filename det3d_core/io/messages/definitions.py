"""The message types that we read or write and that a stock ROS 2 installation may lack."""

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
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": """
        std_msgs/Header header
        int32 width
        int32 height
        string encoding
        uint64 pts
        uint8 flags
        bool is_bigendian
        uint8[] data
    """,
    "foxglove_msgs/msg/CompressedVideo": """
        builtin_interfaces/Time timestamp
        string frame_id
        uint8[] data
        string format
    """,
    "foxglove_msgs/msg/PackedElementField": """
        string name
        uint32 offset
        uint8 type
    """,
    "foxglove_msgs/msg/PointCloud": """
        builtin_interfaces/Time timestamp
        string frame_id
        geometry_msgs/Pose pose
        uint32 point_stride
        PackedElementField[] fields
        uint8[] data
    """,
    "point_cloud_interfaces/msg/CompressedPointCloud2": """
        std_msgs/Header header
        uint32 height
        uint32 width
        sensor_msgs/PointField[] fields
        bool is_bigendian
        uint32 point_step
        uint32 row_step
        uint8[] compressed_data
        bool is_dense
        string format
    """,
    "tf2_msgs/msg/TFMessage": """
        geometry_msgs/TransformStamped[] transforms
    """,
    "velodyne_msgs/msg/VelodynePacket": """
        builtin_interfaces/Time stamp
        uint8[1206] data
    """,
    "velodyne_msgs/msg/VelodyneScan": """
        std_msgs/Header header
        VelodynePacket[] packets
    """,
    "vision_msgs/msg/ObjectHypothesis": """
        string class_id
        float64 score
    """,
    "vision_msgs/msg/ObjectHypothesisWithPose": """
        ObjectHypothesis hypothesis
        geometry_msgs/PoseWithCovariance pose
    """,
    "vision_msgs/msg/Point2D": """
        float64 x
        float64 y
    """,
    "vision_msgs/msg/Pose2D": """
        Point2D position
        float64 theta
    """,
    "vision_msgs/msg/BoundingBox2D": """
        Pose2D center
        float64 size_x
        float64 size_y
    """,
    "vision_msgs/msg/Detection2D": """
        std_msgs/Header header
        ObjectHypothesisWithPose[] results
        BoundingBox2D bbox
        string id
    """,
    "vision_msgs/msg/Detection2DArray": """
        std_msgs/Header header
        Detection2D[] detections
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
