import struct

import pytest
from mcap.writer import Writer
from support.bags import (
    START,
    STEP,
    cloud_message,
    drive,
    frames_of,
    points_of,
    pose_message,
    record,
)

from det3d_core.errors import InputError
from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_core.io.bags import Bag, read_frames

POINTS = points_of(0, 5)


def places(path, target="odom"):
    tf = TransformBuffer(tolerance=0)
    return [
        tf.lookup(target, "lidar", frame.stamp_ns).translation[0]
        for (frame,) in read_frames(Bag(path), None, tf)
    ]


def test_poses_are_interpolated_from_tf_that_is_recorded_later(tmp_path):
    stamps = [START + index * STEP for index in range(150)]
    clouds = [("/points", t, cloud_message(t + STEP // 2, POINTS)) for t in stamps[:-1]]
    poses = [("/tf", t + 2 * STEP, pose_message(t, i**2)) for i, t in enumerate(stamps)]
    expected = [(i**2 + (i + 1) ** 2) / 2 for i in range(149)]
    assert places(record(tmp_path / "a", clouds + poses)) == pytest.approx(expected)


def test_static_transforms_hold_from_the_start_and_until_they_change(tmp_path):
    mountings = [
        ("/tf_static", START + index * STEP - 1, pose_message(0, x, parent="base_link"))
        for index, x in ((10, 1.0), (12, 2.0))
    ]
    clouds = [message for message in drive(14, 5) if message[0] == "/points"]
    assert places(record(tmp_path / "a", clouds + mountings), "base_link") == [1] * 12 + [2] * 2


@pytest.mark.parametrize("length", [3, 12])
def test_each_round_of_a_looped_recording_has_its_own_poses(tmp_path, length):
    messages = []
    for index in range(2 * length):
        time_ns, stamp = START + index * STEP, START + index % length * STEP
        messages.append(("/points", time_ns, cloud_message(stamp, POINTS)))
        messages.append(("/tf", time_ns + 1, pose_message(stamp, index)))
    assert places(record(tmp_path / "a", messages)) == list(range(2 * length))


def test_further_lidars_give_their_nearest_cloud(tmp_path):
    times = [START + index * STEP + 3 * STEP // 10 for index in range(6)]
    rear = [("/rear", t, cloud_message(t, POINTS, "rear")) for t in times]
    bag = Bag(record(tmp_path / "a", drive() + rear))
    pairs = list(read_frames(bag, ["/points", "/rear"], TransformBuffer()))
    assert [second.stamp_ns for _, second in pairs] == times


def test_malformed_messages_are_skipped_and_keep_their_number(tmp_path, caplog):
    messages = drive()
    messages[3] = (*messages[3][:2], b"\0\1\0\0 cut off")
    messages[7][2].width = 2**31
    names = [frame.name for frame in frames_of(record(tmp_path / "a", messages))]
    assert names == ["000000", "000002", "000004", "000005"]
    assert len(caplog.records) == 1


def test_a_bag_of_only_malformed_clouds_is_an_error(tmp_path):
    messages = drive(1)
    messages[1][2].fields.clear()
    with pytest.raises(InputError, match="No cloud on /points"):
        frames_of(record(tmp_path / "a", messages))


def test_the_point_limit_stops_the_run(tmp_path):
    bag = Bag(record(tmp_path / "a", drive()), max_points=299)
    with pytest.raises(InputError, match="--max-points"):
        next(read_frames(bag, None, TransformBuffer()))


def test_livox_needs_no_definition(tmp_path):
    head = struct.pack("<IIII5sQIB3xI", 0, 7, 8, 5, b"livox", 0, 2, 0, 2)
    with (tmp_path / "a.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start("ros1")
        schema = writer.register_schema("livox_ros_driver/CustomMsg", "ros1msg", b"")
        channel = writer.register_channel("/livox/lidar", "ros1", schema)
        writer.add_message(channel, 1, head + struct.pack("<I3f3B", 0, 1, 2, 3, 9, 0, 0) * 2, 1)
        writer.finish()
    (frame,) = frames_of(tmp_path / "a.mcap")
    assert (frame.frame_id, frame.stamp_ns) == ("livox", 7_000_000_008)
    assert frame.cloud.xyz.tolist() == [[1, 2, 3]] * 2
