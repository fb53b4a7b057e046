import numpy as np
import pytest
from support.results import car

from det3d_core import Boxes, Frame, PointCloud, Prediction, load_segmenter
from det3d_core.augmentation.tta import TtaConfig, fuse_boxes, predict_augmented
from det3d_core.errors import ConfigError
from det3d_core.geometry.frame import Sweep
from det3d_core.io.clouds import write_cloud
from det3d_core.io.detections import read_detections
from det3d_core.runtime.model import Model
from det3d_core.sim.drive import SimConfig, SimulatedDrives

ALL = TtaConfig(flip=("x", "y"), scales=(0.9,))


class Ruler(Model):
    """Puts a box from the first point to the second, half a metre too far along +y."""

    inputs, classes, min_score = ("points",), ("unlabelled", "left", "right"), 0.3

    def __init__(self):
        self.seen = []

    def predict(self, frame, min_score=None):
        tail, nose = frame.cloud.xyz[:2].astype(float)
        self.seen.append(nose[:2].round(3).tolist())
        length, yaw = np.linalg.norm(nose - tail), np.arctan2(*(nose - tail)[1::-1])
        center = (tail + nose) / 2 + (0, 0.5, 0)
        velocity = tail - frame.sweeps[0].cloud.xyz[0]
        boxes = Boxes([[*center, length, length / 2, length / 4, yaw]], ["car"], [0.8], [velocity])
        return Prediction(boxes, frame.cloud.valid() * (1 + (frame.cloud.xyz[:, 1] < 0)))

    def warm_up(self):
        pass


def ruled(**more):
    cloud = PointCloud.of([(10, 2, 1), (14, 5, 1), (np.nan, 0, 0), (0, 0, 0)])
    return Frame("a", cloud, sweeps=(Sweep(PointCloud.of([(9, 4, 1)]), 0.1),), **more)


def test_every_variant_comes_back_to_the_same_box_and_a_bias_cancels():
    model = Ruler()
    prediction = predict_augmented(model, ruled(), ALL)
    (box,) = prediction.boxes
    assert len({tuple(place) for place in model.seen}) == len(model.seen) == 8
    assert (*box.center, *box.size, box.yaw, box.score, *box.velocity) == pytest.approx(
        (12, 3.5, 1, 5, 2.5, 1.25, np.arctan2(3, 4), 0.8, 1, -2, 0), abs=1e-5
    )
    assert prediction.point_labels.tolist() == [1, 1, 0, 0]


def test_left_and_right_are_the_vehicles():
    model = Ruler()
    predict_augmented(model, ruled(forward_yaw=np.pi / 2), TtaConfig(flip=("y",)))
    assert model.seen == [[14, 5], [-14, 5]]


def test_fusion_by_hand():
    first = [car(10, 0, 0.9, yaw=np.pi), car(10, 0, 0.3, label="truck"), car(10.5, 0, 0.15)]
    length, width, height = first[0].size
    across = car(11, 0, 0.6, yaw=np.pi / 2, size=(width, length, height))
    runs = first, [car(10, 0, 0.75)], [across], [car(10, 0, 0.75)]
    best, *others = fuse_boxes([Boxes.from_list(run) for run in runs])
    assert (best.center[0], best.yaw, best.score) == pytest.approx((10.2, 0, 0.75))
    assert best.size == pytest.approx(first[0].size)
    assert [(box.label, box.score) for box in others] == [("truck", 0.075), ("car", 0.0375)]
    assert len(fuse_boxes([Boxes(), Boxes()])) == 0


def test_a_model_that_reads_images_is_refused():
    model = Ruler()
    model.inputs = ("points", "images")
    with pytest.raises(ConfigError, match="only points"):
        predict_augmented(model, ruled(), ALL)


@pytest.fixture(scope="module")
def street():
    return SimulatedDrives(1, SimConfig(sensor="spin16"))[0]


def test_a_segmenters_probabilities_are_averaged(street):
    segmenter, xyz = load_segmenter(), np.vstack([street.cloud.xyz, [(np.nan, 0, 0)]], dtype="f4")
    plain, mirrored = (
        segmenter.probabilities(xyz),
        segmenter.probabilities(xyz * np.float32([1, -1, 1])),
    )
    np.testing.assert_array_equal(plain.argmax(axis=1), segmenter(xyz))
    np.testing.assert_allclose(plain.sum(axis=1), 1, atol=1e-5)
    frame, config = Frame("a", PointCloud.of(xyz)), TtaConfig(flip=("y",))
    labels = predict_augmented(segmenter, frame, config).point_labels
    assert (labels == (plain + mirrored).argmax(axis=1)).mean() > 0.9995
    assert (labels != plain.argmax(axis=1)).any()


def test_the_command_finds_the_same_cars(det3d, street, tmp_path):
    write_cloud(tmp_path / "a.pcd", street.cloud)
    found = []
    for flip in ("[]", "[x,y]"):
        options = "--out", tmp_path / "out", "--overwrite", "--set", f"tta.flip={flip}"
        assert det3d("detect", tmp_path / "a.pcd", *options).status == 0
        found.append(next(read_detections(tmp_path / "out")).boxes)
    gaps = np.linalg.norm(found[0].centers[:3, None] - found[1].centers, axis=2).min(axis=1)
    assert 0 < gaps.max() < 0.5
