import numpy as np
import pytest

from det3d_core import Transform
from det3d_core.pipeline.sources import open_frames
from det3d_core.rig.heading import forward_yaw
from det3d_core.rig.report import RigReport


@pytest.mark.parametrize(
    ("frame_id", "yaw", "place", "expected"),
    [
        ("LIDAR_TOP", None, None, np.pi / 2),
        ("lidar_top", None, None, 0),
        ("lidar_top", -1.56, (0, 0, 2), np.pi / 2),
        ("LIDAR_TOP", 3.14, (1.2, 0, 1.8), 0),
        ("right_lidar", -1.57, (0.5, -0.4, 0.6), 0),
        ("velodyne", 0, (0.94, 0, 1.84), 0),
    ],
)
def test_only_nuscenes_lidar_is_turned(frame_id, yaw, place, expected):
    mount, report = place and Transform.from_euler(yaw=yaw, translation=place), RigReport()
    assert forward_yaw(frame_id, mount, report) == expected
    assert ("heading" in report.conclusions) == bool(expected)


def test_a_real_info_file_and_its_bag_tell_their_axes(data, det3d, tmp_path):
    (infos,) = data.glob("formats/nuscenes_keyframe/*.pkl")
    assert det3d("convert", infos, "--to", "bag", "--out", tmp_path / "bag").status == 0
    for path in (infos, tmp_path / "bag"):
        with open_frames(path) as source:
            assert [frame.forward_yaw for frame in source.frames] == [np.pi / 2]
