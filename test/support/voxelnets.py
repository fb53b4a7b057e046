"""Tiny networks: random ones of every shape, and ones that have learnt two real frames by heart."""

import functools
import shutil

import numpy as np
import torch

from det3d_core.config import read_yaml
from det3d_core.datasets.opening import open_dataset
from det3d_core.geometry.overlap import iou_3d
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inputs import random_points, voxelize
from det3d_core.models.voxelnet.network import VoxelNet
from det3d_core.nn.weights import weights_of
from det3d_core.recipes import FOLDER
from det3d_core.runtime.saved_model import save_model
from det3d_core.training.processes import Processes
from det3d_core.training.recipes import build_task, load_recipe
from det3d_core.training.run_folder import RunFolder
from det3d_core.training.trainer import Trainer

PLAN = {"grid.range": [0, -6.4, -3, 15.36, 6.4, 1]}
GROUPS = {"head.groups": [["car"]], "head.velocity": True, "head.channels": 16}
THREE_BLOCKS = {
    "layers": [1, 1, 1],
    "strides": [2, 2, 2],
    "channels": [16, 20, 32],
    "neck_channels": [16, 8, 16],
}


def recipe_model(name, changes=None):
    return VoxelNetConfig.parse(read_yaml(FOLDER / f"{name}.yaml")["model"]).updated(changes or {})


def _multi_head():
    anchors = recipe_model("pointpillars_small").head.anchors
    return {
        "head": {"kind": "multi_anchor", "anchors": anchors},
        "backbone_2d": THREE_BLOCKS | {"neck_scales": [0.5, 1, 2]},
        "input.features": ["x", "y", "z", "intensity", "lag"],
        **GROUPS,
    }


SHAPES = {
    "pointpillars": (
        "pointpillars_small",
        {"backbone_2d": THREE_BLOCKS | {"neck_scales": [1, 2, 4]}},
    ),
    "multi_head": ("pointpillars_small", _multi_head()),
    "two_stage": ("centerpoint_pillar_small", {"second_stage.channels": 16, **GROUPS}),
    "second": ("second_small", {}),
    "centerpoint_voxel": ("centerpoint_voxel_small", {}),
    "stacked": ("pointpillars_small", {"encoder.hidden": [16]}),
    "deformable": ("centerpoint_pillar_small", {"head.deformable_groups": 4, **GROUPS}),
    "free_anchor": ("free_anchor_small", {}),
}
PILLAR_SHAPES = ["pointpillars", "multi_head", "two_stage", "free_anchor"]


def random_network(shape):
    """Every weight and statistic is random, so that no layer passes as the identity."""
    recipe, changes = SHAPES[shape]
    torch.manual_seed(0)
    network = VoxelNet(recipe_model(recipe, PLAN | changes)).eval()
    for name, value in network.state_dict().items():
        if value.ndim > 1:
            value.normal_(0, (1.5 / value[0].numel()) ** 0.5)
        elif name.endswith(("running_var", "norm.weight")):
            value.uniform_(0.5, 1.5)
        elif value.ndim:
            value.normal_(0, 0.3)
    return network


def patchy_voxels(config):
    """Crowded cells in one corner, a few lone ones, and the rest of the canvas empty."""
    points = random_points(config, 3000)
    points[4:, :2] = config.grid.range[:2] + (points[4:, :2] - config.grid.range[:2]) * 0.2
    return voxelize(points, config)


def save(network, folder):
    config = network.config
    save_model(folder, "voxelnet", config.classes, config, weights=weights_of(network))
    return folder


FRAMES = ("003866", "000093")
REACH = [10.24, -7.68, -3, 25.6, 7.68, 1]
BY_HEART = {
    "model.grid.range": REACH,
    "paste.counts": {},
    "augment": {},
    "train": {"steps": 80, "batch_size": 2, "learning_rate": 0.01, "warmup": 0.2, "ema": 0},
    "train.precision": "fp32",
    "train.threads": 1,
}


@functools.cache
def two_frames(data, root):
    """A KITTI folder whose train and val splits are the same two frames."""
    folder = root / "two_frames"
    for part, suffix in (("velodyne", "bin"), ("label_2", "txt"), ("calib", "txt")):
        (folder / "training" / part).mkdir(parents=True)
        for frame in FRAMES:
            name = f"training/{part}/{frame}.{suffix}"
            shutil.copyfile(data / "kitti_object" / name, folder / name)
    (folder / "ImageSets").mkdir()
    for split in ("train", "val"):
        (folder / "ImageSets" / f"{split}.txt").write_text("\n".join(FRAMES))
    return folder


def train(recipe, data, out, changes):
    """Train, and return the last step's report."""
    threads = torch.get_num_threads()
    try:
        task = build_task(load_recipe(str(recipe), data, changes), data)
        *_, last = Trainer(task, RunFolder(out), Processes(torch.device("cpu")), False).run()
    finally:
        torch.set_num_threads(threads)
    return last


@functools.cache
def overfitted(data, root):
    """The folder of a small PointPillars that knows `two_frames`."""
    train("pointpillars_small", two_frames(data, root), root / "overfitted", BY_HEART)
    return root / "overfitted"


def cars_in_reach(data, root):
    """Yield each of the two frames' clouds with its cars."""
    for sample in open_dataset(two_frames(data, root)):
        centers = sample.boxes.centers[:, :2]
        inside = ((centers > REACH[:2]) & (centers < REACH[3:5])).all(axis=1)
        yield sample.cloud, sample.boxes[inside & (sample.boxes.labels == "car")]


def assert_recovers(found, truth, iou=0.7):
    """One box for each label, overlapping it well and pointing the same way."""
    assert len(found) == len(truth) > 0
    overlaps = iou_3d(truth.geometry, found.geometry)
    assert overlaps.max(axis=1).min() >= iou
    nearest = overlaps.argmax(axis=1)
    assert np.cos(found.yaws[nearest] - truth.yaws).min() > 0.9
    assert found.labels[nearest].tolist() == truth.labels.tolist()
