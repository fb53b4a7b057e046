from pathlib import Path
from textwrap import dedent
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from rosbags.typesys import get_types_from_msg

from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.geometry.transform import Transform
from det3d_core.io.messages.boxes import box_array, detection_array
from det3d_core.io.messages.definitions import DEFINITIONS
from det3d_core.io.messages.factory import ImportedTypes, header, pose, vector
from det3d_core.io.messages.labels import decode_boxes
from det3d_core.io.messages.markers import CUBE, DELETE_ALL, marker_array
from det3d_core.io.messages.store import deserialize, serialize
from det3d_core.io.messages.store import make_stored as make
from det3d_core.palette import class_color

CAR = Box("car", (10, 2, -1), (4.5, 1.8, 1.5), np.radians(30), 0.9, (3, 4, 0), 7, "moving")
BOXES = Boxes.from_list([CAR, Box("forklift", (5, -2, 0), (2, 1, 2), -3.0, 0.4)])
HEADER = header(make, 1_500_000_000, "lidar")
OPTICAL_FROM_LIDAR = Transform(np.array([[0, -1, 0], [0, 0, -1], [1.0, 0, 0]]))


def through_cdr(message):
    return deserialize(serialize(message), message.__msgtype__)


@pytest.mark.parametrize("name", ["Box3D", "Box3DArray"])
def test_definitions_agree_with_the_message_files(name):
    text = (Path(__file__).parents[4] / "msg" / f"{name}.msg").read_text()
    kind = f"det3d_ros/msg/{name}"
    assert get_types_from_msg(text, kind) == get_types_from_msg(dedent(DEFINITIONS[kind]), kind)


@pytest.mark.parametrize(
    ("build", "kept"),
    [
        (box_array, ["labels", "scores", "track_ids", "velocities", "attributes"]),
        (detection_array, ["labels", "scores", "track_ids"]),
        (marker_array, ["labels"]),
    ],
)
def test_round_trip(build, kept):
    back = decode_boxes(through_cdr(build(make, HEADER, BOXES)))
    np.testing.assert_allclose(back.geometry, BOXES.geometry)
    for column in kept:
        np.testing.assert_array_equal(getattr(back, column), getattr(BOXES, column))
    assert len(decode_boxes(through_cdr(build(make, HEADER, Boxes())))) == 0


@pytest.mark.parametrize("build", [box_array, detection_array, marker_array])
def test_orientations_carry_boxes_through_an_optical_frame(build):
    turns = [OPTICAL_FROM_LIDAR @ Transform.from_euler(yaw=yaw) for yaw in BOXES.yaws]
    orientations = np.array([turn.quaternion for turn in turns])
    message = build(make, HEADER, BOXES.transformed(OPTICAL_FROM_LIDAR), orientations)
    back = decode_boxes(message, OPTICAL_FROM_LIDAR.inverse())
    np.testing.assert_allclose(back.geometry, BOXES.geometry, atol=1e-9)


@pytest.mark.parametrize("build", [box_array, detection_array, marker_array])
def test_builders_pass_plain_numbers_of_the_declared_type(build):
    checked = []

    def checking(type_name, **fields):
        defaults = vars(make(type_name))
        for name, value in fields.items():
            if isinstance(defaults[name], int | float | str):
                checked.append(type(value) is type(defaults[name]))
        return make(type_name, **fields)

    build(checking, HEADER, BOXES, np.tile(np.float32([0, 0, 0, 1]), (2, 1)))
    assert checked
    assert all(checked)


def test_no_marker_is_left_behind():
    shown = {}
    for count in (5, 2, 0):
        markers = marker_array(make, HEADER, BOXES[np.arange(count) % 2]).markers
        assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
        assert {marker.header.frame_id for marker in markers} == {"lidar"}
        for marker in markers:
            shown = {} if marker.action == DELETE_ALL else {**shown, (marker.ns, marker.id): marker}
        assert sum(marker.type == CUBE for marker in shown.values()) == count
    assert not shown


def test_markers_show_colour_heading_id_and_velocity():
    markers = {marker.ns: marker for marker in marker_array(make, HEADER, BOXES[:1]).markers}
    color, tip, end = (
        markers["boxes/car"].color,
        markers["headings"].points[1],
        markers["velocities"].points[1],
    )
    assert (color.r, color.g, color.b) == pytest.approx(np.divide(class_color("car"), 255))
    assert (tip.x, tip.y, tip.z) == pytest.approx((10 + 2.25 * 0.75**0.5, 2 + 2.25 * 0.5, -0.25))
    assert (end.x, end.y) == (13, 6)
    assert markers["captions"].text == "car#7\n5.0m/s"


def test_rclpy_and_bags_serialise_markers_alike(missing):
    try:
        from rclpy.serialization import serialize_message
    except ImportError:
        missing("rclpy is not installed")
    live = ImportedTypes()
    cdr = serialize_message(marker_array(live, header(live, 1_500_000_000, "lidar"), BOXES))
    again = serialize(deserialize(cdr, "visualization_msgs/msg/MarkerArray"))
    assert again == serialize(marker_array(make, HEADER, BOXES))


LEFT = pose(make, (1.0, 2.0, 3.0), (0, 0, 0.5**0.5, 0.5**0.5))
SIZE = vector(make, (4.0, 2.0, 1.5))


def test_autoware_velocities_are_turned_into_the_frame():
    motion = Fields(
        pose_with_covariance=Fields(pose=LEFT),
        twist_with_covariance=Fields(twist=Fields(linear=vector(make, (5.0, 0.0, 0.0)))),
    )
    item = Fields(
        kinematics=motion,
        shape=Fields(dimensions=SIZE),
        existence_probability=0.8,
        classification=[Fields(label=1, probability=0.3), Fields(label=2, probability=0.7)],
        object_id=Fields(uuid=np.arange(16, dtype=np.uint8)),
    )
    (box,) = decode_boxes(Fields(objects=[item]))
    assert (box.label, box.score, box.size) == ("truck", 0.8, (4, 2, 1.5))
    assert box.velocity == pytest.approx((0, 5, 0))
    assert box.track_id is not None


def test_numbered_classes_of_jsk_and_old_vision_msgs():
    jsk = Fields(boxes=[Fields(pose=LEFT, dimensions=SIZE, value=0.5, label=3)])
    old = Fields(results=[Fields(id=3, score=0.5)], bbox=Fields(center=LEFT, size=SIZE))
    for message in (jsk, Fields(detections=[old])):
        (box,) = decode_boxes(message)
        assert (box.label, box.score, box.yaw) == ("class_3", 0.5, pytest.approx(np.pi / 2))


def test_a_box_that_is_not_finite_is_refused():
    message = box_array(make, HEADER, BOXES)
    message.boxes[0].size.x = float("nan")
    with pytest.raises(InputError, match="not finite"):
        decode_boxes(message)
