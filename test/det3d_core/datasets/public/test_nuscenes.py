import json
import logging
import shutil

import numpy as np
import pytest
from support import car_formats
from support.car_formats import put, put_image
from support.devkit import devkit  # noqa: F401
from support.nuscenes_tables import write_tables

from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.public.nuscenes_names import (
    CLASSES,
    POINT_CLASSES,
    label_of,
    official_splits,
)
from det3d_core.errors import InputError
from det3d_core.geometry.transform import wrap_angle

READ_WITH_DEVKIT = """
import sys
import numpy as np
from nuscenes import NuScenes
from nuscenes.eval.common.utils import quaternion_yaw
from nuscenes.utils.data_classes import LidarPointCloud
from nuscenes.utils.geometry_utils import BoxVisibility, view_points
from pyquaternion import Quaternion

def read(nusc, sample):
    scan = nusc.get("sample_data", sample["data"]["LIDAR_TOP"])
    ego = nusc.get("ego_pose", scan["ego_pose_token"])
    mount = nusc.get("calibrated_sensor", scan["calibrated_sensor_token"])
    turn = (Quaternion(ego["rotation"]) * Quaternion(mount["rotation"])).inverse
    boxes = nusc.get_sample_data(scan["token"])[1]
    cloud, lags = LidarPointCloud.from_file_multisweep(nusc, sample, "LIDAR_TOP", "LIDAR_TOP", 10)
    _, seen, lens = nusc.get_sample_data(sample["data"]["CAM_FRONT"], BoxVisibility.NONE)
    notes = [nusc.get("sample_annotation", box.token)["attribute_tokens"] for box in boxes]
    return {
        "boxes": [[*b.center, *b.wlh[[1, 0, 2]], quaternion_yaw(b.orientation)] for b in boxes],
        "categories": [box.name for box in boxes],
        "attributes": [nusc.get("attribute", n[0])["name"] if n else "" for n in notes],
        "velocities": [turn.rotation_matrix @ nusc.box_velocity(box.token) for box in boxes],
        "pixels": [view_points(box.center[:, None], lens, True)[:2, 0] for box in seen],
        "points": np.vstack([cloud.points, lags]).T,
    }

nusc = NuScenes("v1.0-mini", sys.argv[1], verbose=False)
result = {sample["token"]: read(nusc, sample) for sample in nusc.sample}
"""
NAMES_IN_DEVKIT = """
from nuscenes.eval.detection.utils import category_to_detection_name
from nuscenes.eval.lidarseg.utils import LidarsegClassMapper as Mapper
from nuscenes.utils.splits import create_splits_scenes
Mapper.ignore_class = Mapper.get_ignore_class()
coarse = Mapper.get_fine2coarse(Mapper)
result = {
    "splits": create_splits_scenes(),
    "boxes": {name: category_to_detection_name(name) for name in coarse},
    "points": {name: Mapper.get_coarse2idx(Mapper)[group] for name, group in coarse.items()},
}
"""


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    return write_tables(tmp_path_factory.mktemp("nuscenes"))


def assert_agrees(root, expected):
    dataset = open_dataset(root, sweeps=9)
    assert sorted(dataset.names) == sorted(expected)
    for index, sample in enumerate(dataset):
        theirs, boxes = expected[sample.name], sample.boxes
        offsets = boxes.geometry - theirs["boxes"]
        assert np.abs(offsets[:, :6]).max() < 1e-9
        assert np.abs(wrap_angle(offsets[:, 6])).max() < 1e-9
        assert dataset.annotations(index).categories.tolist() == theirs["categories"]
        assert boxes.attributes.tolist() == theirs["attributes"]
        np.testing.assert_allclose(boxes.velocities, theirs["velocities"], atol=1e-9)
        pixels = sample.views["cam_front"].camera.project(boxes.centers)[0]
        np.testing.assert_allclose(pixels, theirs["pixels"], rtol=1e-8)
        # The devkit also drops the key frame's own close points, which point labels still index.
        key = sample.cloud.select(np.abs(sample.cloud.xyz[:, :2]).max(axis=1) >= 1)
        parts = [(key, 0), *((sweep.cloud, sweep.lag) for sweep in sample.sweeps)]
        points = [np.column_stack([c.xyz, c.intensity, np.full(len(c), lag)]) for c, lag in parts]
        np.testing.assert_allclose(np.vstack(points), theirs["points"], atol=1e-5)


def test_generated_tables_read_as_in_the_devkit(generated, devkit):  # noqa: F811
    assert_agrees(generated, devkit(READ_WITH_DEVKIT, generated))


@pytest.mark.parametrize("name", ["nuscenes_tables", "lyft_tables"])
def test_real_tables_read_as_in_the_devkit(name, data, tmp_path, devkit):  # noqa: F811
    """The tables are trimmed, so links to absent rows are cut, which the devkit needs."""
    cloud = next(data.glob("formats/nuscenes_keyframe/*.pcd.bin"))
    for path in data.glob(f"formats/{name}/*.json"):
        rows = json.loads(path.read_text())
        for row in rows:
            row.update({link: "" for link in ("prev", "next") if link in row})
            if row.get("filename", "").endswith(".bin"):
                put(tmp_path / row["filename"], cloud.read_bytes())
            elif "filename" in row:
                put_image(tmp_path / row["filename"])
        put(tmp_path / "v1.0-mini" / path.name, rows)
    assert_agrees(tmp_path, devkit(READ_WITH_DEVKIT, tmp_path))


def test_classes_and_splits_are_the_devkits(devkit):  # noqa: F811
    theirs = devkit(NAMES_IN_DEVKIT)
    scenes = {scene for split in theirs["splits"].values() for scene in split}
    for split, members in official_splits(scenes).items():
        assert members == set(theirs["splits"][split])
    for category, number in theirs["points"].items():
        label = label_of(category)
        assert (POINT_CLASSES.index(label) if label in POINT_CLASSES else 0) == number
        assert (label if label in CLASSES else None) == theirs["boxes"][category]


def test_splits_tracks_and_point_labels(generated):
    dataset = open_dataset(generated, "val")
    assert dataset.names == [f"scene-0103-{n}" for n in range(7)]
    assert dataset.boxes(0).track_ids.tolist() == dataset.boxes(6).track_ids.tolist() == [3, 4]
    assert dataset.annotations(0).point_counts.tolist() == [4, 4]
    labels = [dataset.point_classes[label] for label in dataset[0].point_labels[:5]]
    assert labels == ["unlabeled", "car", "pedestrian", "unlabeled", "other_flat"]


def test_tables_are_parsed_once_until_they_change(tmp_path, index_cache, caplog):
    caplog.set_level(logging.INFO)
    car_formats.nuscenes(tmp_path)
    before = set(tmp_path.rglob("*"))
    open_dataset(tmp_path)
    assert open_dataset(tmp_path).boxes(0).labels.tolist() == ["car"]
    assert caplog.text.count("Indexing") == 1
    assert set(tmp_path.rglob("*")) == before
    put(tmp_path / "v1.0-trainval/category.json", [{"token": "k", "name": "vehicle.truck"}])
    assert open_dataset(tmp_path).boxes(0).labels.tolist() == ["truck"]
    (cached,) = index_cache.rglob("*.npz")
    cached.write_bytes(cached.read_bytes()[:500])
    assert open_dataset(tmp_path).boxes(0).labels.tolist() == ["truck"]


def test_tables_open_where_no_cache_can_be_written(tmp_path, monkeypatch, caplog):
    car_formats.nuscenes(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(put(tmp_path / "file", "")))
    assert len(open_dataset(tmp_path)) == 1
    assert "not cached" in caplog.text


def test_the_test_tables_give_unlabelled_samples(tmp_path):
    car_formats.nuscenes(tmp_path)
    test = shutil.copytree(tmp_path / "v1.0-trainval", tmp_path / "v1.0-test")
    put(test / "scene.json", [{"token": "n", "name": "scene-0077"}])
    put(test / "sample_annotation.json", [])
    assert open_dataset(tmp_path, "test")[0].boxes is None
    assert len(open_dataset(tmp_path)[0].boxes) == 1


def test_a_broken_link_names_the_folder(tmp_path):
    car_formats.nuscenes(tmp_path)
    put(tmp_path / "v1.0-trainval/ego_pose.json", [])
    with pytest.raises(InputError, match=r"trainval: .*'e' is missing"):
        open_dataset(tmp_path)
