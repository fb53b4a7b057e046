import math

import pytest
from support.results import car, write_labelled, write_results
from support.waymo_records import STAMP, frame, label, write_records

from det3d_core.datasets.public.waymo_proto import BOX_FIELDS, parse
from det3d_core.geometry.boxes import Box


def crowd(number):
    """People so close together that detections compete for them, some of them poorly seen."""
    labels, found = [], []
    for i in range(12):
        n, x = 12 * number + i, 10 + 3 * (i // 2) + 0.25 * (i % 2)
        person = {"label": "pedestrian", "size": (0.8, 0.8, 1.7)}
        labels.append(car(x, number, **person))
        score, yaw = 0.505 + round(0.49 * math.sin(7 * n), 2), math.pi * (n % 5 == 0) + n % 3 / 20
        found.append(car(x + 0.4 * math.sin(3 * n), number, score, yaw=yaw, **person))
    return labels, found


def points(box):
    return 2 if box.center[0] > 18 else 6


def test_figures_equal_those_of_waymos_own_operator(tmp_path, figures):
    scenes = {str(n): crowd(n) for n in range(5)}
    labels = write_labelled(tmp_path / "labels", {n: s[0] for n, s in scenes.items()}, points)
    results = write_results(tmp_path / "results", {n: s[1] for n, s in scenes.items()})
    # From detection_metrics of waymo-open-dataset 1.6.7, which needs TensorFlow.
    assert figures("waymo", labels, results)["pedestrian"] == {
        "level_1": pytest.approx({"ap": 57.5897, "aph": 47.8507}, abs=1e-3),
        "level_2": pytest.approx({"ap": 45.1078, "aph": 37.0946}, abs=1e-3),
    }


def test_trucks_are_vehicles_and_labels_without_points_are_dropped(tmp_path, figures, refusal):
    boxes = {"a": [car(10, label="truck"), car(20)]}
    labels = write_labelled(tmp_path / "labels", boxes, lambda box: 9 * (box.label == "truck"))
    results = write_results(tmp_path / "results", {"a": [car(10, yaw=math.pi)]})
    entry = figures("waymo", labels, results)["vehicle"]["level_2"]
    assert entry == pytest.approx({"ap": 100, "aph": 0}, abs=1e-3)
    assert "--map" in refusal("waymo", labels, results, "--map", "truck=tram")


def test_the_records_levels_and_no_label_zones_count(tmp_path, figures):
    """The middle columns look ahead, so the zone holds the wall at (20, 0) but not at (0, 20)."""
    easy, marked, sparse, unseen = (car(-10, 5 * n) for n in range(4))
    labels = [label(easy), label(marked, level=2), label(sparse, points=5), label(unseen, points=0)]
    records = write_records(tmp_path / "a.tfrecord", [frame(0, labels, zone=slice(170, 190))])

    def aps(folder, *boxes):
        results = write_results(tmp_path / folder, {"a_000": [car(-10, 0, 0.5), *boxes]})
        return [entry["ap"] for entry in figures("waymo", records, results)["vehicle"].values()]

    assert aps("in_zone", car(20)) == pytest.approx([100, 100 / 3])
    assert aps("elsewhere", car(0, 20)) == pytest.approx([50, 50 / 3])
    write_records(records, [frame(0, [label(easy), label(car(20))], zone=slice(170, 190))])
    assert aps("matched", car(20)) == pytest.approx([100, 100])


def test_the_submission_is_the_message_that_waymos_tools_read(data, det3d, tmp_path):
    (real,) = parse("Objects", (data / "waymo/gt.bin").read_bytes()).objects
    *center, length, width, height, yaw = (getattr(real.label.box, name) for name in BOX_FIELDS)
    assert (real.label.type, length > width) == (1, True)
    assert 1.4e15 < real.timestamp < 1.7e15
    records = write_records(tmp_path / "a.tfrecord", [frame(0), frame(1)])
    truck = Box("truck", tuple(center), (length, width, height), yaw, 0.5, track_id=7)
    found = {"a_000": [car(5, label="pedestrian"), car(9, label="unknown")], "a_001": [truck]}
    results, out = write_results(tmp_path / "results", found), tmp_path / "out.bin"
    assert (
        det3d("eval", "submission", "--data", records, "--results", results, "--out", out).status
        == 0
    )
    first, second = parse("Objects", out.read_bytes()).objects
    assert [(o.label.type, o.timestamp - STAMP) for o in (first, second)] == [(2, 0), (1, 100_000)]
    assert (second.context_name, second.score, second.label.id) == ("drive", 0.5, "7")
    for name in BOX_FIELDS:
        assert getattr(second.label.box, name) == pytest.approx(
            getattr(real.label.box, name), abs=1e-3
        )
