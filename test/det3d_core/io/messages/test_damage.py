"""Cut and altered messages of every type that we decode, and images."""

import io
import struct

import numpy as np
import pytest
from PIL import Image
from support.bags import START, cloud_message, points_of, pose_message
from support.damage import check_damage
from support.samples import CAR, sample

from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import Transform
from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_core.io.messages import image
from det3d_core.io.messages.boxes import box_array, detection_array
from det3d_core.io.messages.cloud import decode_cloud, point_times
from det3d_core.io.messages.factory import header
from det3d_core.io.messages.labels import decode_boxes
from det3d_core.io.messages.livox import livox_to_cdr, parse_livox
from det3d_core.io.messages.markers import marker_array
from det3d_core.io.messages.store import deserialize, serialize
from det3d_core.io.messages.store import make_stored as make

HEADER = header(make, START, "lidar")
BOXES = Boxes.from_list([CAR])
PIXELS = np.random.default_rng(0).integers(0, 255, (4, 6, 3), np.uint8)


def compressed(kind):
    file = io.BytesIO()
    Image.fromarray(PIXELS).save(file, kind)
    return image.encode_compressed_image(make, HEADER, file.getvalue())


def raw(encoding):
    message = image.encode_image(make, HEADER, PIXELS)
    message.encoding = encoding
    return message


def read_cloud(message):
    cloud = decode_cloud(message)
    times = point_times(cloud, START)
    assert cloud.xyz.shape == (len(cloud), 3)
    assert times is None or np.abs(times).max() <= 3


def read_image(message):
    pixels = image.decode_image(message)
    assert (pixels.shape[2], pixels.dtype) == (3, np.uint8)


def read_camera(message):
    for rectified in (False, True):
        camera = image.decode_camera(message, Transform(), (16, 12), rectified=rectified)
        assert np.isfinite([*camera.intrinsics.ravel(), *camera.distortion]).all()
        assert np.isfinite(camera.camera_from_lidar.matrix).all()
        assert np.linalg.det(camera.camera_from_lidar.rotation) == pytest.approx(1, abs=0.1)


def read_boxes(message):
    assert np.isfinite(decode_boxes(message).geometry).all()


def read_tf(message):
    buffer = TransformBuffer()
    buffer.add_message(message, static=False)
    assert np.isfinite(buffer.lookup("odom", "lidar", START).matrix).all()


MESSAGES = {
    "cloud": (cloud_message(START, points_of(0, 4)), read_cloud),
    "rgb": (raw("rgb8"), read_image),
    "bayer": (raw("bayer_rggb16"), read_image),
    "yuv": (raw("yuv422"), read_image),
    "png": (compressed("png"), read_image),
    "jpeg": (compressed("jpeg"), read_image),
    "camera": (
        image.encode_camera(make, HEADER, sample(0).views["front"].camera, (16, 12)),
        read_camera,
    ),
    "boxes": (box_array(make, HEADER, BOXES), read_boxes),
    "detections": (detection_array(make, HEADER, BOXES), read_boxes),
    "markers": (marker_array(make, HEADER, BOXES), read_boxes),
    "tf": (pose_message(START, 1, 0.5), read_tf),
}


@pytest.mark.parametrize("kind", MESSAGES)
def test_damage_gives_a_sound_result_or_a_clear_error(tmp_path, kind):
    (message, read), path = MESSAGES[kind], tmp_path / kind
    path.write_bytes(serialize(message))
    check_damage(path, lambda: read(deserialize(path.read_bytes(), message.__msgtype__)))


@pytest.mark.parametrize("ros1", [True, False])
def test_damage_to_a_livox_message(tmp_path, ros1):
    points = b"".join(struct.pack("<I3f3B", 1000 * n, n, 2, 3, 4, 5, 6) for n in range(3))
    content = struct.pack("<4I5sQI4BI", 0, 1, 2, 5, b"livox", 9, 3, 0, 0, 0, 0, 3) + points
    path, to_cdr = tmp_path / "livox", livox_to_cdr if ros1 else bytes
    path.write_bytes(content if ros1 else livox_to_cdr(content))
    check_damage(path, lambda: read_cloud(parse_livox(to_cdr(path.read_bytes()))))
