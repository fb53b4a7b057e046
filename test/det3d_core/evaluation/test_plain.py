import json

import pytest
from PIL import Image
from support.results import car, write_labelled, write_results

from det3d_core.datasets.opening import open_dataset


@pytest.fixture
def folders(tmp_path):
    def write(labels, results, **options):
        dataset = write_labelled(tmp_path / "labels", labels, **options)
        return dataset, write_results(tmp_path / "results", results)

    return write


def test_average_precision_by_hand(folders, figures):
    labels = {"a": [car(10), car(20)], "b": [car(10), car(30)]}
    # Best first: right, a double, right at 1.9 m, in the wrong frame, right.
    results = {
        "a": [car(10, score=0.9), car(10.5, score=0.8), car(30, score=0.6), car(20, score=0.5)],
        "b": [car(11.9, score=0.7)],
    }
    entry = figures("plain", *folders(labels, results))["classes"]["car"]
    ap = pytest.approx(25 * (1 + 2 / 3 + 3 / 5))
    assert entry == {"ap": ap, "recall": 75, "precision": 60, "labels": 4, "detections": 5}


@pytest.mark.parametrize(
    ("options", "ap"),
    [
        ((), 100),
        (("--threshold", 0.9), 0),
        (("--match", "bev"), 100),
        (("--match", "bev", "--threshold", 0.61), 0),
        (("--match", "3D"), 0),
    ],
)
def test_kinds_of_match(folders, figures, options, ap):
    places = folders({"a": [car(10)]}, {"a": [car(0, center=(11, 0, 0.5))]})
    assert figures("plain", *places, *options)["map"] == ap


def test_ignored_labels_are_not_missed_and_their_detections_not_false(folders, figures):
    labels = {"a": [car(10), car(20), car(25), car(39.5), car(0, 40.5), car(60)]}
    found = [car(20, score=0.9), car(0, 39.5, 0.9), car(70, score=0.9), car(40.5), car(10, 0, 0.1)]
    places = folders(labels, {"a": found}, points=lambda box: 4 if 15 < box.center[0] < 30 else 5)
    entry = figures("plain", *places, "--max-range", 40, "--min-points", 5)["classes"]["car"]
    assert entry == {"ap": 100, "recall": 100, "precision": 100, "labels": 2, "detections": 2}


def test_classes_are_chosen_and_mapped(folders, figures, refusal):
    labels = {"a": [car(10, label="van"), car(20, label="cone")]}
    places = folders(labels, {"a": [car(10)]})
    assert figures("plain", *places)["map"] == 0
    assert figures("plain", *places, "--map", "Van=car")["map"] == 50
    assert figures("plain", *places, "--map", "van=car", "--class", "Car")["map"] == 100
    assert "Choose from: cone, van" in refusal("plain", *places, "--class", "bus")
    assert "OLD=NEW" in refusal("plain", *places, "--map", "van")
    assert "cannot reach" in refusal("plain", *places, "--match", "bev", "--threshold", 50)


def test_frames_without_results(folders, figures, refusal, tmp_path):
    labels, results = folders({"a": [car(10)], "b": [car(10)]}, {"a": [car(10)]})
    assert figures("plain", labels, results)["map"] == 100
    assert figures("plain", labels, results, "--split", "val")["map"] == 50
    assert "No frame has both" in refusal("plain", labels, write_results(tmp_path / "x", {"c": []}))


def test_detections_outside_the_labelled_view_are_not_false(data, figures, tmp_path):
    dataset = open_dataset(data / "kitti_object", "val")
    found = {name: [car(-20), *dataset.boxes(i)] for i, name in enumerate(dataset.names)}
    results = write_results(tmp_path, found)
    assert figures("plain", data / "kitti_object", results, "--split", "val")[
        "map"
    ] == pytest.approx(100)


def test_table_and_plot_keep_names_as_text(folders, det3d, tmp_path):
    boxes = {"a": [car(10, label="[red]$\\x$")]}
    labels, results = folders(boxes, boxes)
    command = ("eval", "plain", "--labels", labels, "--results", results, "--plot")
    outcome = det3d(*command, tmp_path / "curves.png")
    assert "[red]$" in outcome.out
    assert Image.open(tmp_path / "curves.png").format == "PNG"
    assert "already exists" in det3d(*command, tmp_path / "curves.png").err
    assert ".svg" in det3d(*command, tmp_path / "curves.txt").err


def test_results_in_another_frame_than_the_labels_are_pointed_out(folders, det3d):
    labels, results = folders({"a": [car(10)]}, {"a": [car(10)]})
    command = "eval", "plain", "--labels", labels, "--results", results
    assert det3d(*command).err == ""
    file = results / "detections.jsonl"
    file.write_text(file.read_text().replace('"lidar"', '"base_link"'))
    assert "in the frame 'base_link' and the labels in 'lidar'" in det3d(*command).err


def test_results_of_another_recording_are_pointed_out(data, det3d, tmp_path):
    scan = open_dataset(data / "kitti_raw").scan(0)
    command = "eval", "plain", "--labels", data / "kitti_raw", "--results", tmp_path
    for delay in (0.05, 60):
        line = {"stamp": scan.stamp_ns / 1e9 + delay, "frame_id": scan.frame_id, "boxes": []}
        lines = (json.dumps({"frame": name, **line}) for name in (scan.name, "other"))
        (tmp_path / "detections.jsonl").write_text("\n".join(lines))
        warnings = det3d(*command).err
        assert "1 of 2 frames with results have no labels" in warnings
        assert ("another recording" in warnings) == (delay == 60)
