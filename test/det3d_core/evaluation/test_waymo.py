import math

import pytest
from support.results import car, write_labelled, write_results


def crowd(frame):
    """People so close together that detections compete for them, some of them poorly seen."""
    labels, found = [], []
    for i in range(12):
        n, x = 12 * frame + i, 10 + 3 * (i // 2) + 0.25 * (i % 2)
        person = {"label": "pedestrian", "size": (0.8, 0.8, 1.7)}
        labels.append(car(x, frame, **person))
        score, yaw = 0.505 + round(0.49 * math.sin(7 * n), 2), math.pi * (n % 5 == 0) + n % 3 / 20
        found.append(car(x + 0.4 * math.sin(3 * n), frame, score, yaw=yaw, **person))
    return labels, found


def points(box):
    return 2 if box.center[0] > 18 else 6


def test_figures_equal_those_of_waymos_own_operator(tmp_path, figures):
    scenes = {str(frame): crowd(frame) for frame in range(5)}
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
