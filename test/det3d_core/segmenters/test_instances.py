import json

import numpy as np
import pytest
from PIL import Image

from det3d_core import Frame, PointCloud, Prediction, read_cloud
from det3d_core.datasets.opening import open_dataset
from det3d_core.errors import ConfigError
from det3d_core.evaluation.panoptic import Segments, score_panoptic
from det3d_core.io.clouds import write_cloud
from det3d_core.pipeline.config import SegmentationConfig
from det3d_core.pipeline.pipeline import Pipeline
from det3d_core.runtime.model import Model
from det3d_core.segmenters.instances import find_things, group_instances
from det3d_core.sim.drive import SimConfig, SimulatedDrives

CLASSES = ("unlabelled", "ground", "vehicle", "person", "pallet")


def block(low, size, count=3000):
    return low + np.random.default_rng(0).random((count, 3)) * size


def ids_of(blocks, name, things=()):
    """Return each block's set of ids, with the scene turned off the axes."""
    xyz = np.vstack(blocks) @ np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
    ids = group_instances(xyz, np.full(len(xyz), CLASSES.index(name)), find_things(CLASSES, things))
    return [set(part.tolist()) for part in np.split(ids, np.cumsum([*map(len, blocks)])[:-1])]


def test_a_gap_parts_two_cars_but_not_one_car_or_a_lorry():
    def halves(length, height):
        return [
            block((x, 0, 0), (length, 1.8, height), n) for x, n in ((0, 900), (length + 1, 1500))
        ]

    assert ids_of(halves(4.5, 1.5), "vehicle") == [{2}, {1}]
    assert ids_of(halves(1.7, 1.5), "vehicle") == [{1}, {1}]
    assert ids_of(halves(4.5, 3.2), "vehicle") == [{1}, {1}]


def test_people_in_a_queue_are_told_apart():
    queue = [block((0.7 * n, 0, 0), (0.4, 0.5, 1.7), 400 - n) for n in range(4)]
    assert ids_of(queue, "person") == [{1}, {2}, {3}, {4}]


def test_any_class_can_be_named_a_thing():
    pallets = [block((2 * n, 0, 0), (1.2, 0.8, 0.2), 400 - n) for n in range(2)]
    assert ids_of(pallets, "pallet") == [{0}, {0}]
    assert ids_of(pallets, "pallet", ["pallet"]) == [{1}, {2}]
    with pytest.raises(ConfigError, match="Did you mean 'pallet'"):
        find_things(CLASSES, ["palet"])
    with pytest.raises(ConfigError, match=r"things=\["):
        find_things(("unlabelled", "floor", "pallet"))


def test_true_classes_of_real_scans_group_into_their_true_instances(data):
    dataset, frames = open_dataset(data / "semantickitti"), []
    for index in range(0, len(dataset), 2):
        xyz = dataset.cloud(index).xyz
        labels, ids = dataset.panoptic_labels(index, len(xyz))
        found = group_instances(xyz, labels, find_things(dataset.point_classes))
        frames.append((Segments(labels, ids), Segments(labels, found)))
    entries = score_panoptic(frames, dataset.point_classes, (), 50).figures["classes"]
    assert entries["car"]["tp"] > 70
    assert min(entries["car"]["pq"], entries["person"]["pq"]) > 95


class AllVehicles(Model):
    inputs, classes = ("points",), CLASSES

    def predict(self, frame, min_score=None):
        return Prediction(point_labels=np.full(len(frame.cloud), 2, np.uint32))

    def warm_up(self):
        pass


def test_the_pipeline_groups_upright_and_in_the_inputs_order():
    """With x up, these two are apart on the ground. Seen along z they would be one."""
    xyz = np.vstack([block((0, 3, z), (1.5, 2, 4), n) for z, n in ((0, 300), (8, 400), (90, 500))])
    settings = {"panoptic": True, "up_axis": "+x", "filter.crop": [-50] * 3 + [50] * 3}
    pipeline = Pipeline(AllVehicles(), SegmentationConfig().updated(settings))
    result = pipeline.run(Frame("a", PointCloud.of(xyz)))
    assert result.instances.tolist() == [2] * 300 + [1] * 400 + [0] * 500


def test_the_command_adds_ids_above_the_same_classes(det3d, tmp_path):
    scan, out = tmp_path / "a.pcd", tmp_path / "panoptic"
    write_cloud(scan, SimulatedDrives(1, SimConfig(sensor="spin32"))[0].cloud)
    assert det3d("segment", scan, "--out", tmp_path / "plain", "--pictures").status == 0
    assert det3d("segment", scan, "--out", out, "--panoptic", "--clouds", "--pictures").status == 0
    ids, labels = np.divmod(np.fromfile(out / "a.label", "<u4"), 1 << 16)
    np.testing.assert_array_equal(labels, np.fromfile(tmp_path / "plain/a.label", "<u4"))
    names = np.array(json.loads((out / "classes.json").read_text()))
    np.testing.assert_array_equal(ids > 0, np.isin(names[labels], ("vehicle", "person")))
    np.testing.assert_array_equal(read_cloud(out / "clouds/a.pcd").fields["instance"], ids)
    assert ids.max() > 3
    plain, shown = (np.array(Image.open(p / "pictures/a.png")) for p in (tmp_path / "plain", out))
    assert (plain != shown)[100:].any()
