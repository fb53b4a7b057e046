import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.published import published

from det3d_core import PointCloud, Transform, load_segmenter
from det3d_core.errors import ModelError
from det3d_core.evaluation.segmentation import score_points
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.sim.drive import SIMULATED, SimConfig, SimulatedDrives

BENCHMARK = Path(__file__).parents[3] / "benchmarks" / "semantickitti.py"


@pytest.fixture(scope="module")
def segmenter():
    return load_segmenter(device="cpu")


@pytest.fixture(scope="module")
def street():
    return SimulatedDrives(1, SimConfig(sensor="spin32"))[0]


def test_it_has_the_six_classes_in_at_most_5_mb(segmenter):
    names = "unlabelled", "ground", "vehicle", "person", "vegetation", "structure", "pole"
    assert segmenter.classes == names
    assert sum(path.stat().st_size for path in SavedModel.open("segmenter").folder.iterdir()) <= 5e6


def test_it_reaches_its_mean_iou_on_semantickitti_without_pytorch(data):
    program = (
        "import runpy, sys; sys.modules['torch'] = None; del sys.argv[0]; "
        "runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    command = [sys.executable, "-c", program, BENCHMARK, data / "semantickitti", "--json"]
    report = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    for scans, row in (
        ("all", "93.9 | 90.1 | 57.3 | 64.4 | 65.3 | 49.4"),
        ("08", "94.6 | 96.0 | 47.4 | 82.5 | 54.9 | 78.1"),
    ):
        assert list(report[scans].values())[2:] == published("segmentation", row, 0.5)
    assert report["all"]["scans"] == 18
    assert [report["all"]["mean"]] == published("segmentation", "70.1", 0.3)


def test_it_labels_an_unseen_simulated_street(segmenter, street):
    frames = [(street.point_labels + 1, segmenter(street.cloud))]
    assert score_points(frames, segmenter.classes).figures["accuracy"] > 93


def test_invalid_and_distant_points_are_unlabelled_and_change_nothing_else(segmenter, street):
    bad = [(np.nan, 1, 1), (np.inf, 0, 0), (0, 0, 0), (1000, 0, 0), (0, 0, 500), (3e38, 3e38, 0)]
    rows = np.arange(len(bad)) * 1000
    labels = segmenter(np.insert(street.cloud.xyz, rows, bad, axis=0))
    rows += np.arange(len(bad))
    assert labels.dtype == np.uint32
    assert np.flatnonzero(labels == 0).tolist() == rows.tolist()
    assert (np.delete(labels, rows) == segmenter(street.cloud)).mean() > 0.995


@pytest.mark.parametrize("scale", [1, 255, 5000])
def test_intensity_changes_nothing(segmenter, street, scale):
    cloud = PointCloud(street.cloud.xyz, {"intensity": street.cloud.intensity * scale})
    np.testing.assert_array_equal(segmenter(cloud), segmenter(street.cloud.xyz))


def test_labels_follow_the_order_of_the_points(segmenter, street):
    order = np.random.default_rng(0).permutation(len(street.cloud))
    assert (segmenter(street.cloud.xyz[order]) == segmenter(street.cloud)[order]).mean() > 0.98


@pytest.mark.parametrize(("pitch", "lift"), [(0, 1.8), (0.25, 0), (-0.1, -1.2)])
def test_the_mounting_needs_no_tuning(segmenter, street, pitch, lift):
    cloud = street.cloud.transformed(Transform.from_euler(0.05, pitch, 1, (0, 0, lift)))
    assert (segmenter(cloud) == segmenter(street.cloud)).mean() > 0.95


def test_degenerate_clouds_get_a_label_a_point(segmenter):
    rng = np.random.default_rng(0)
    floor = rng.uniform((-15, -15, -1.7), (15, 15, -1.69), (20_000, 3))
    assert len(segmenter([])) == 0
    assert segmenter([(5, 1, 0)]).all()
    assert segmenter(np.tile((5.0, 1, 0), (10_000, 1))).all()
    assert segmenter(np.linspace((1, 0, 0), (30, 0, 0), 500)).all()
    assert not segmenter(np.add(floor, (1000, 0, 0))).any()
    assert not segmenter(np.full((9, 3), np.nan)).any()
    assert (segmenter(floor) == segmenter.classes.index("ground")).mean() > 0.99


def test_the_detector_helps_with_things_unless_it_is_switched_off(segmenter, street):
    alone = load_segmenter(device="cpu", settings={"guided": False})
    guided, plain = (
        score_points([(street.point_labels + 1, model(street.cloud))], model.classes).figures
        for model in (segmenter, alone)
    )
    assert alone.guide is None
    assert guided["classes"]["person"]["iou"] > plain["classes"]["person"]["iou"]


def test_it_saw_no_real_scan():
    notes = SavedModel.open("segmenter").notes
    assert all(run["data"].startswith(SIMULATED) for run in (*notes["earlier_runs"], notes))
    assert notes["earlier_runs"][0]["init"] is None


def test_a_detector_is_refused():
    with pytest.raises(ModelError, match="boxes from points, not point labels"):
        load_segmenter(SavedModel.open("default").folder)
