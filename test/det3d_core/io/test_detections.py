import json

import numpy as np
import pytest
from support.damage import check_damage

from det3d_core import Box, Boxes, Transform
from det3d_core.errors import InputError
from det3d_core.io.detections import Detections, encode_line, read_detections

CAR = Box("car", (10.0, 2.0, -1.0), (4.0, 2.0, 1.5), 0.5, 0.9, (1.0, 3.0, 0.0), 7)
RESULT = Detections('a "b"', Boxes.from_list([CAR]), 1_317_042_272_349_829_121, "velo")
OPTICAL_FROM_BODY = Transform.from_euler(-np.pi / 2, 0, -np.pi / 2).inverse()


def test_a_line_has_the_documented_keys():
    box = Box("car", (1.0, 2.0, 3.0), (4.0, 5.0, 6.0), 0.1, 0.9)
    assert json.loads(encode_line(Detections("000010", Boxes.from_list([box])))) == {
        "frame": "000010",
        "stamp": None,
        "frame_id": "lidar",
        "boxes": [
            {"label": "car", "score": 0.9, "center": [1, 2, 3], "size": [4, 5, 6], "yaw": 0.1}
            | {"velocity": None, "track_id": None}
        ],
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_results_read_back_to_the_nanosecond(tmp_path, encoding):
    (tmp_path / "detections.jsonl").write_text(encode_line(RESULT) + "\n", encoding, newline="\r\n")
    (read,) = read_detections(tmp_path)
    assert (read.frame, read.stamp_ns, read.frame_id) == ('a "b"', RESULT.stamp_ns, "velo")
    assert list(read.boxes) == [CAR]


@pytest.mark.parametrize(
    "line",
    [
        '{"frame": "1", "boxes": [{"lab',
        '{"frame": "1"}',
        "[]",
        '{"frame": "1", "stamp": 1e18, "boxes": []}',
        encode_line(RESULT).replace("car", "car" * 99),
    ],
)
def test_a_broken_line_is_named(tmp_path, line):
    (tmp_path / "detections.jsonl").write_text(encode_line(RESULT) + line)
    with pytest.raises(InputError, match=r"detections\.jsonl:2: "):
        list(read_detections(tmp_path))


def test_a_label_typed_on_macos_is_the_same_class(tmp_path):
    (tmp_path / "a.jsonl").write_text(encode_line(RESULT).replace("car", "Ve\u0301lo"), "utf-8")
    assert next(read_detections(tmp_path / "a.jsonl")).boxes.labels.tolist() == ["v\xe9lo"]


def test_boxes_keep_their_pose_through_a_file_in_an_optical_frame(tmp_path):
    path = tmp_path / "optical.jsonl"
    path.write_text(encode_line(RESULT.transformed(OPTICAL_FROM_BODY, "optical")))
    (optical,) = read_detections(path)
    up = Transform.from_quaternion(optical.orientations[0]).rotation[:, 2]
    np.testing.assert_allclose(up, (0, -1, 0), atol=1e-5)

    back = optical.transformed(OPTICAL_FROM_BODY.inverse(), "velo")
    assert back.orientations is None
    np.testing.assert_allclose(back.boxes.geometry, RESULT.boxes.geometry, atol=1e-4)


def test_damage_gives_usable_results_or_a_clear_error(tmp_path):
    path = tmp_path / "detections.jsonl"
    path.write_text(encode_line(RESULT.transformed(OPTICAL_FROM_BODY, "optical")))

    def read():
        for result in read_detections(path):
            assert abs(result.stamp_ns or 0) < 2**63
            encode_line(result.transformed(OPTICAL_FROM_BODY.inverse(), "velo"))

    check_damage(path, read, rounds=100)
