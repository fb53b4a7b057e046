import json

import numpy as np
import pytest
from shapely import Point, affinity, box
from support.bags import START, STEP, cloud_message, points_of, pose_message, record, write_ros1
from support.fleet import yard_bags

from det3d_core.fleet.search import footprint_distances
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import Transform
from det3d_core.io.bags import Bag
from det3d_core.io.detections import Detections, encode_line

LATE = 1000 * 10**9
"""How far the recorder's clock is from the sensor's."""


def results(folder, distances, frame_id="lidar"):
    """Write 60 frames with a near car, and a pedestrian at the `distances` of some."""
    folder.mkdir()
    with (folder / "detections.jsonl").open("w") as file:
        for index in range(60):
            geometry = [[0, 3, 0, 4, 2, 2, 0], [distances.get(index, 30) + 0.5, 0, 9, 1, 1, 2, 0]]
            boxes = Boxes(np.array(geometry, float), ["car", "pedestrian"], np.array([0.9, 0.6]))
            file.write(
                encode_line(Detections(f"{index:06d}", boxes, START + index * STEP, frame_id))
            )
    return folder


def test_distances_are_shapelys_in_any_frame():
    geometry = np.random.default_rng(0).uniform(
        (-6, -6, -2, 1, 1, 1, -3), (6, 6, 2, 9, 3, 3, 3), (50, 7)
    )
    expected = [
        affinity.rotate(
            box(x - a / 2, y - b / 2, x + a / 2, y + b / 2), yaw, use_radians=True
        ).distance(Point(0, 0))
        for x, y, _, a, b, _, yaw in geometry
    ]
    level = Detections("0", Boxes(geometry, ["car"] * 50))
    optical = level.transformed(Transform.from_euler(np.pi / 2, 0, np.pi / 2), "optical")
    assert min(expected) == 0
    for detections in (level, optical):
        assert footprint_distances(detections) == pytest.approx(expected, abs=1e-5)


def test_near_frames_join_into_moments(det3d, tmp_path):
    folder = results(tmp_path / "[red]", {10: 4.5, 11: 2, 15: 5, 16: 5.1, 40: 3})
    query = "find", folder, "--class", "Pedestrian", "--within", 5
    keys = "first", "last", "start", "seconds", "frames", "distance"
    assert [[row[key] for key in keys] for row in json.loads(det3d(*query, "--json").out)] == [
        ["000010", "000015", 1.0, 0.5, 3, 2.0],
        ["000040", "000040", 4.0, 0.0, 1, 3.0],
    ]
    assert det3d(*query).out.splitlines()[1].split()[:3] == ["[red]", "000010", "000015"]
    assert det3d(*query, "--gap", 0.2).out.endswith("Moments: 3, in 1 of 1 inputs.\n")
    assert det3d(*query, "--min-score", 0.7).out == "Moments: 0, in 0 of 1 inputs.\n"


def test_questions_that_would_be_answered_wrongly_are_not(det3d, tmp_path):
    good, fixed = results(tmp_path / "good", {}), results(tmp_path / "fixed", {}, "map")
    assert "Did you mean 'pedestrian'?" in det3d("find", good, "--class", "pedestrain").err
    status, out, err = det3d("find", good, fixed, "--within", 5)
    assert (status, "good" in out, "fixed frame map" in err) == (1, True, True)
    assert "Add --source" in det3d("find", good, "--clips", tmp_path / "clips").err
    other = record(tmp_path / "other.mcap", [("/points", 5, cloud_message(5, points_of(0)))])
    assert "no message" in det3d("find", good, "--clips", tmp_path / "clips", "--source", other).err


@pytest.mark.parametrize(("write", "name"), [(record, "a.mcap"), (write_ros1, "a.bag")])
def test_a_clip_holds_its_moment_and_the_static_transforms(det3d, tmp_path, write, name):
    messages = [
        ("/tf_static", LATE + START, pose_message(START, child=c)) for c in ("lidar", "imu")
    ]
    for index, stamp in enumerate(range(START, START + 60 * STEP, STEP)):
        messages.append(("/points", LATE + stamp, cloud_message(stamp, points_of(index, 5))))
    write(tmp_path / name, messages)
    query = "find", results(tmp_path / "a", {30: 1, 32: 1}), "--class", "pedestrian", "--within", 5
    query += "--clips", tmp_path / "clips", "--source", tmp_path / name, "--margin", 0.3
    assert det3d(*query).status == 0
    with Bag(tmp_path / "clips/a_000030.mcap") as clip, Bag(tmp_path / name) as whole:
        assert [m[1:] for m in clip.raw(["/points"])] == [m[1:] for m in whole.raw(["/points"])][
            27:36
        ]
        assert [m.data for m in clip.raw()][:2] == [m.data for m in whole.raw(["/tf_static"])]
    assert "already exists" in det3d(*query).err


def test_a_batch_knows_its_bags(det3d, bucket, tmp_path, no_workers):
    yard_bags(tmp_path / "bags", 2)
    bags, out = bucket.upload(tmp_path / "bags", "bags"), bucket / "out"
    det3d("detect", f"{bags}/*", f"{bags}/lost.bag", "--out", out, "--model", "geometric")
    _, shown, err = det3d("find", out, "--clips", bucket / "clips", "--json")
    assert "not finished, first lost" in err
    assert [row["source"] for row in json.loads(shown)] == [f"{bags}/yard_{n}.mcap" for n in (0, 1)]
    with Bag(json.loads(shown)[1]["clip"]) as clip, Bag(tmp_path / "bags/yard_1.mcap") as whole:
        assert clip.topics == whole.topics
