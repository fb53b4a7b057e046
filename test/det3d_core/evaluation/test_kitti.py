import zipfile

import numpy as np
import pytest
from support.results import car, write_results

from det3d_core.datasets.opening import open_dataset
from det3d_core.evaluation.kitti import score_detections
from det3d_core.evaluation.kitti_files import evaluate_kitti
from det3d_core.geometry.boxes import Boxes
from det3d_core.io.remote import as_path

OFFICIAL = {
    "3d": "car_detection_3D_AP",
    "bev": "car_detection_BEV_AP",
    "2d": "car_detection_AP",
    "aos": "car_orientation_AOS",
}


def row(name="Car", left=100, x=0.0, height=60, occluded=0, score=""):
    outline = f"{left} 100 {left + 80} {100 + height}"
    return f"{name} 0 {occluded} 0 {outline} 1.5 1.8 4 {x} 1.6 20 0 {score}\n"


@pytest.fixture
def folders(tmp_path):
    """Write 50 frames, each with a car that is found and the further rows given."""

    def write(labels="", results=""):
        for side in ("label_2", "results"):
            (tmp_path / side).mkdir(exist_ok=True)
        for frame in range(50):
            (tmp_path / "label_2" / f"{frame:06}.txt").write_text(row() + labels)
            (tmp_path / "results" / f"{frame:06}.txt").write_text(row(score=frame + 1) + results)
        return tmp_path / "label_2", tmp_path / "results"

    return write


def test_curves_and_averages_equal_the_official_evaluators(data):
    root = data / "kitti_eval"
    scores = evaluate_kitti(root / "label_2", root / "results")
    for metric, file in OFFICIAL.items():
        official = np.loadtxt(root / "official_curves" / f"{file}.txt")[:, 1:].T
        ours = [curve.precision for curve in scores.curves if curve.panel == f"car {metric}@0.7"]
        np.testing.assert_allclose(ours, official, atol=2e-6)
        entry = scores.figures["car"][f"{metric}@0.7"]
        np.testing.assert_allclose(entry["ap40"], 100 * official[:, 1:].mean(axis=1), atol=1e-3)
        np.testing.assert_allclose(entry["ap11"], 100 * official[:, ::4].mean(axis=1), atol=1e-3)


STRAY = row(left=500, x=9, score=99)


@pytest.mark.parametrize(
    ("labels", "results", "in_image", "in_3d"),
    [
        ("", "", 100, 100),
        ("", STRAY, 50, 50),
        (row("Van", 500, 9), STRAY, 100, 100),
        (row("Truck", 500, 9), STRAY, 50, 50),
        (row("Car", 500, 9, occluded=2), "", 100, 100),
        ("", row(left=500, x=9, height=24, score=99), 100, 100),
        ("DontCare -1 -1 -10 490 90 700 200 -1 -1 -1 -1000 -1000 -1000 -10\n", STRAY, 100, 50),
    ],
    ids=["perfect", "false", "van", "truck", "too hard", "too small", "dont care"],
)
def test_what_moderate_ignores(folders, figures, labels, results, in_image, in_3d):
    entry = figures("kitti", *folders(labels, results))["car"]
    assert entry["2d@0.7"]["ap40"][1] == pytest.approx(in_image)
    assert entry["3d@0.7"]["ap40"][1] == pytest.approx(in_3d)


def test_pedestrians_have_their_own_overlaps_and_results_can_be_renamed(folders, figures):
    places = folders(row("Pedestrian", 500, 9), row("Walker", 500, 11, score=0.5))
    entry = figures("kitti", *places, "--map", "Walker=pedestrian")["pedestrian"]
    assert (entry["bev@0.5"]["ap40"], entry["bev@0.25"]["ap40"]) == ([0] * 3, [100] * 3)


def test_frames_without_results_count_only_in_a_named_split(folders, figures, tmp_path, caplog):
    labels, results = folders()
    for frame in range(5):
        (results / f"{frame:06}.txt").unlink()
    assert figures("kitti", tmp_path, results)["car"]["3d@0.7"]["ap40"] == [100] * 3
    assert "Frames without results (5" in caplog.text
    (tmp_path / "ImageSets").mkdir()
    (tmp_path / "ImageSets" / "val.txt").write_text("\n".join(map(str, range(50))))
    for split in ("val", tmp_path / "ImageSets" / "val.txt"):
        entry = figures("kitti", labels, results, "--split", split)["car"]
        assert entry["3d@0.7"]["ap40"] == pytest.approx([90] * 3)


def test_bad_input_is_named(folders, refusal, tmp_path):
    labels, results = folders(results="Car 0 0 0 1 2 3\n")
    assert "000000.txt:2" in refusal("kitti", labels, results)
    assert "does not exist" in refusal("kitti", labels, tmp_path / "nowhere")
    assert "no calib/" in refusal("kitti", labels, write_results(tmp_path / "out", {"0": []}))


def test_lidar_boxes_score_alike_in_python_from_detect_and_as_a_submission(
    data, det3d, figures, tmp_path
):
    root = data / "kitti_object"
    dataset = open_dataset(root, "val")
    behind = Boxes.from_list([car(-20)])
    found = {n: Boxes.concatenate([dataset.boxes(i), behind]) for i, n in enumerate(dataset.names)}
    expected = score_detections(dataset, found).figures
    assert expected["car"]["3d@0.7"]["ap40"][1] == 100
    results = write_results(tmp_path / "results", found)
    detected = figures("kitti", root / "training" / "label_2", results, "--split", "val")

    out = tmp_path / "kitti.zip"
    det3d(
        "eval", "submission", "--data", root, "--split", "val", "--results", results, "--out", out
    )
    zipfile.ZipFile(out).extractall(tmp_path / "files")
    assert len(list((tmp_path / "files").iterdir())) == len(dataset)
    submitted = figures("kitti", root, tmp_path / "files", "--split", "val")
    for name, entries in expected.items():
        for metric, entry in entries.items():
            assert detected[name][metric]["ap40"] == pytest.approx(entry["ap40"], abs=1e-3)
            assert submitted[name][metric]["ap40"] == pytest.approx(entry["ap40"], abs=1e-3)


def test_labels_in_a_bucket_have_their_split_lists_beside_them(bucket):
    for frame in ("000000", "000001"):
        bucket.put(f"kitti/training/label_2/{frame}.txt", row())
    bucket.put("kitti/ImageSets/val.txt", "000001\n")
    bucket.put("results/000001.txt", row(score=1))
    labels, results = as_path(bucket / "kitti"), as_path(bucket / "results")
    assert evaluate_kitti(labels, results, "val").figures == evaluate_kitti(labels, results).figures
