import os
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from support import interruptions
from support.bags import START, STEP, cloud_message, drive, points_of, pose_message, record
from support.damage import check_damage, peak_bytes
from support.samples import CAR, INTRINSICS, OPTICAL_AXES, Samples, sample

from det3d_core.convert.config import ExtractionConfig
from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.convert.to_dataset import bag_to_dataset
from det3d_core.datasets.opening import is_dataset, open_dataset
from det3d_core.errors import InputError, OutputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.bags import Bag
from det3d_core.io.messages.boxes import detection_array
from det3d_core.io.messages.cloud import encode_cloud
from det3d_core.io.messages.factory import header
from det3d_core.io.messages.image import encode_camera, encode_image
from det3d_core.io.messages.store import make_stored as make
from det3d_core.io.messages.tf import tf_message


@pytest.fixture
def convert(tmp_path):
    def run(messages, **settings):
        bag = Bag(record(tmp_path / "bag", messages))
        bag_to_dataset(bag, tmp_path / "set", ExtractionConfig(**settings))
        return open_dataset(tmp_path / "set")

    return run


def clouds_only(messages):
    return [message for message in messages if message[0] == "/points"]


def labels(topic, index, frame_id="odom", delay=0):
    stamp = START + index * STEP
    message = detection_array(make, header(make, stamp, frame_id), Boxes.from_list([CAR]))
    return topic, stamp + delay, message


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({"every": 0.3}, [0, 3, 6, 9]),
        ({"min_distance": 4}, [0, 4, 8]),
        ({"every": 0.5, "min_distance": 2}, [0, 5]),
    ],
)
def test_thinning(convert, settings, kept):
    assert [int(name) for name in convert(drive(10), **settings).names] == kept


@pytest.mark.parametrize(
    ("messages", "settings", "text"),
    [
        (clouds_only(drive()), {"min_distance": 1}, "--min-distance needs"),
        (clouds_only(drive()), {"deskew": True}, "Record /tf"),
        (drive(), {"deskew": True}, "carry no time"),
        (drive(), {"labels": "/boxes"}, "no messages for --labels /boxes"),
        ([*drive(), labels("/a", 0), labels("/b", 0)], {}, "--labels /a\n  --labels /b"),
    ],
)
def test_what_cannot_be_done_is_refused_and_leaves_nothing(
    convert, tmp_path, messages, settings, text
):
    with pytest.raises(InputError, match=text):
        convert(messages, **settings)
    assert os.listdir(tmp_path) == ["bag"]


def test_without_tf_frames_have_no_pose(convert):
    assert [frame.world_from_cloud for frame in convert(clouds_only(drive(2)))] == [None, None]


def test_deskewing_straightens_a_wall(convert):
    def pose(seconds):
        return Transform.from_euler(yaw=0.5 * seconds, translation=(20 * seconds, 0, 0))

    offsets = np.linspace(-0.1, 0, 200)
    wall = np.column_stack([np.full(200, 30.0), np.linspace(-20, 20, 200), np.ones(200)])
    seen = np.array([pose(t).inverse().apply(p) for t, p in zip(offsets, wall, strict=True)])
    assert np.abs(seen - wall).max() > 1
    scan = encode_cloud(make, header(make, START, "lidar"), PointCloud(seen, {"time": offsets}))
    poses = [
        ("/tf", t, tf_message(make, t, [("odom", "lidar", pose((t - START) / 1e9))]))
        for t in range(START - 2 * STEP, START + STEP, STEP // 3)
    ]
    (frame,) = convert([*poses, ("/points", START, scan)], deskew=True)
    np.testing.assert_allclose(frame.cloud.xyz, wall, atol=1e-3)


def test_late_boxes_in_another_frame_reach_their_cloud(convert, tmp_path, caplog):
    late = [labels("/objects", index, delay=8 * STEP) for index in range(20) if index != 2]
    dataset = convert(drive(20) + late)
    assert dataset.boxes(7).geometry[0] == pytest.approx([3, 2, 1, *CAR.size, CAR.yaw], abs=1e-4)
    assert dataset.boxes(2) is None
    assert "000002" not in open_dataset(tmp_path / "set", "train").names
    assert "without labels from /objects: 1." in caplog.text


def test_images_are_matched_in_time_and_the_motion_between_is_taken_out(convert, caplog):
    mounting = tf_message(make, 0, [("lidar", "optical", Transform(OPTICAL_AXES.T))])
    info = encode_camera(
        make, header(make, 0, "optical"), Camera(INTRINSICS, Transform()), (16, 12)
    )
    messages = [*drive(), ("/tf_static", START, mounting), ("/front/camera_info", START, info)]
    for index in range(5):
        stamp, pixels = START + index * STEP + 3 * STEP // 10, np.full((12, 16, 3), index, np.uint8)
        image = encode_image(make, header(make, stamp, "optical"), pixels)
        messages += [(f"/{name}/image_raw", stamp, image) for name in ("front", "uncalibrated")]
    dataset = convert(messages)
    view = dataset[2].views["front"]
    assert (view.pixels().max(), view.stamp_ns) == (2, START + 23 * STEP // 10)
    assert view.camera.project(np.array([10.0, 0, 0]))[1] == pytest.approx(9.7)
    assert not dataset[5].views
    assert "no /uncalibrated/camera_info" in caplog.text


def test_lidars_are_merged(convert):
    mounting = ("/tf_static", START, pose_message(0, -2, parent="lidar", child="rear"))
    rear = ("/rear", START, cloud_message(START, [[-5, 0, 1, 7]], "rear"))
    (frame,) = convert([mounting, *drive(1), rear], topics=("/points", "/rear"))
    assert (len(frame.cloud), frame.cloud.xyz[-1].tolist()) == (301, [-7, 0, 1])


def test_an_optical_cloud_is_stored_upright(convert):
    (frame,) = convert([("/points", START, cloud_message(START, [[1, 2, 9]], "depth_optical"))])
    assert frame.cloud.xyz.tolist() == [[9, -1, -2]]


def test_the_rounds_of_a_looped_bag_are_sequences_and_share_their_split(convert, tmp_path):
    again = [(topic, time_ns + 20 * STEP, message) for topic, time_ns, message in drive(20)]
    assert {frame.sequence for frame in convert(drive(20) + again)} == {"drive_0", "drive_1"}
    val = [int(name) for name in open_dataset(tmp_path / "set", "val").names]
    assert val == [16, 17, 18, 19, 36, 37, 38, 39]


@pytest.mark.parametrize("target", ["dataset", "laz"])
def test_a_kill_or_a_full_disk_loses_nothing_and_a_rerun_gives_the_same(tmp_path, target):
    dataset_to_bag(Samples(map(sample, range(4))), tmp_path / "bag", compress_images=True)
    (tmp_path / "work").mkdir()
    arguments = [tmp_path / "work", tmp_path / "bag", "--to", target]
    subprocess.run([sys.executable, interruptions.__file__, *arguments], check=True)


def test_an_interrupted_run_looks_unfinished_and_resumes_only_with_its_settings(tmp_path):
    def interrupted(matches, _):
        yield from islice(matches, 3)
        raise KeyboardInterrupt

    bag = Bag(record(tmp_path / "bag", drive()))
    with pytest.raises(KeyboardInterrupt):
        bag_to_dataset(bag, tmp_path / "set", progress=interrupted)
    assert not is_dataset(tmp_path / "set")
    with pytest.raises(OutputError, match="other input or settings"):
        bag_to_dataset(bag, tmp_path / "set", ExtractionConfig(every=1))
    assert bag_to_dataset(bag, tmp_path / "set").frames == 6


def test_damage_to_a_bag_with_images_and_boxes_gives_a_data_set_or_a_clear_error(tmp_path):
    cloud = PointCloud.of(points_of(0, 4))
    samples = Samples(sample(index, cloud=cloud) for index in range(2))
    # SQLite has no checksums, so the damage reaches the messages.
    dataset_to_bag(samples, tmp_path / "a.db3", compress_images=True)

    def convert():
        shutil.rmtree(tmp_path / "work", ignore_errors=True)
        bag_to_dataset(Bag(tmp_path / "a.db3"), tmp_path / "work/set")
        assert len(list(open_dataset(tmp_path / "work/set"))) <= 2

    check_damage(tmp_path / "a.db3", convert, rounds=5)


def test_a_bag_ten_times_as_long_takes_the_same_memory(tmp_path):
    cloud = PointCloud.of(points_of(0, 10_000))

    def peak(frames):
        samples = Samples(replace(sample(index), cloud=cloud) for index in range(frames))
        dataset_to_bag(samples, tmp_path / "bag", overwrite=True, images=False, labels=False)
        return peak_bytes(lambda: bag_to_dataset(Bag(tmp_path / "bag"), tmp_path / str(frames)))

    peak(2)
    assert peak(250) < 1.2 * peak(25)
