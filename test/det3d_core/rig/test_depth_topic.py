"""Bags of an RGB-D camera, through `det3d detect --model camera`."""

import numpy as np
import pytest
from support.lifting import ROOM, camera_at, depth_message, misses, room_depth, room_view

from det3d_core import Transform
from det3d_core.io.bags import BagWriter
from det3d_core.io.detections import read_detections
from det3d_core.io.messages.detections_2d import encode_detections_2d
from det3d_core.io.messages.factory import header
from det3d_core.io.messages.image import encode_camera
from det3d_core.io.messages.tf import tf_message

SECOND = 10**9
COLOR = camera_at(1.2, pitch=15, size=(320, 240), focal=260.0)
INFRARED = camera_at(1.2, pitch=15, size=(424, 240), focal=220.0, left=0.2)


@pytest.fixture
def detect(det3d, tmp_path):
    def run(topic, sensor, *flags, calibrated=True, frames=3, depth_frames=3):
        frame_id = "color_optical" if sensor is COLOR else "depth_optical"
        mounts = {"color_optical": COLOR, frame_id: sensor}
        links = [("base_link", name, c.camera_from_lidar.inverse()) for name, c in mounts.items()]
        links.append(("base_footprint", "base_link", Transform()))
        boxes, depth = room_view(COLOR).detections, room_depth(sensor)
        with BagWriter(tmp_path / "bag") as bag:
            bag.write("/tf_static", tf_message(bag.make, 0, links), SECOND)
            for index in range(frames):
                now = SECOND + index * SECOND // 5
                color, own = (header(bag.make, now, name) for name in ("color_optical", frame_id))
                info = encode_camera(bag.make, color, COLOR, COLOR.size)
                bag.write("/camera/color/camera_info", info, now)
                bag.write("/camera/color/boxes", encode_detections_2d(bag.make, color, boxes), now)
                if calibrated:
                    info = encode_camera(bag.make, own, sensor, sensor.size)
                    bag.write(f"{topic.rpartition('/')[0]}/camera_info", info, now)
                if index < depth_frames:
                    bag.write(topic, depth_message(bag.make, own, depth), now + SECOND // 50)
        out = tmp_path / "out"
        outcome = det3d("detect", tmp_path / "bag", "--model", "camera", "--out", out, *flags)
        assert outcome.status == 0, outcome.err
        return [misses(each.boxes, ROOM) for each in read_detections(out)], outcome.err

    return run


@pytest.mark.parametrize(
    ("topic", "sensor"),
    [
        ("/camera/aligned_depth_to_color/image_raw", COLOR),
        ("/camera/depth/image_rect_raw", INFRARED),
    ],
)
def test_depth_is_found_and_registered_to_the_colour_camera(detect, topic, sensor):
    missed, log = detect(topic, sensor)
    assert np.shape(missed) == (3, 3)
    assert np.max(missed) < 0.15
    assert f"is read from {topic}" in log


def test_frames_go_on_without_depth_that_has_stopped(detect):
    missed, log = detect("/camera/depth/image_raw", COLOR, depth_frames=1)
    assert np.isfinite(missed).tolist() == [[True] * 3, *2 * [[True, True, False]]]
    assert log.count("is late or silent") == 1


def test_depth_of_another_sensor_needs_its_calibration(detect):
    missed, log = detect("/camera/depth/image_raw", INFRARED, calibrated=False)
    assert np.isinf(missed)[:, 2].all()
    assert "no CameraInfo has come on /camera/depth/camera_info" in log


def test_depth_can_be_left_out(detect):
    missed, _ = detect("/camera/depth/image_raw", COLOR, "--set", "detector.depth=false")
    assert np.isfinite(missed).tolist() == 3 * [[True, True, False]]
