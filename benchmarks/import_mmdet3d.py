"""Compare imported checkpoints with MMDetection3D itself, on real scans.

    python benchmarks/import_mmdet3d.py KITTI_SCAN.bin NUSCENES_SCAN.pcd.bin [NAME ...]

Each model is built by MMDetection3D from its own config, with random weights and BatchNorm
statistics. docs/import.md gives the packages to install. mmcv's compiled operators are absent, so
spconv voxelizes and Shapely measures overlap; neither is code of ours.
"""

from __future__ import annotations

import importlib.abc
import importlib.util
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import MagicMock

import mmcv_operators
import numpy as np
import shapely
import torch
from spconv.pytorch.utils import PointToVoxel
from torch import Tensor, nn

from det3d_core import load_detector
from det3d_core.arrays import Array
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import wrap_angle
from det3d_core.importers.checkpoint import import_checkpoint
from det3d_core.models.voxelnet.checkpoint.blueprint import published
from det3d_core.models.voxelnet.inputs import voxelize
from det3d_core.models.voxelnet.network import VoxelNet
from det3d_core.runtime.saved_model import SavedModel

CIRCLE = "second_secfpn_head-circlenms_8xb4-cyclic-20e_nus-3d"
CONFIGS = {
    "pointpillars_kitti_3class": "pointpillars_hv_secfpn_8xb6-160e_kitti-3d-3class",
    "pointpillars_kitti_car": "pointpillars_hv_secfpn_8xb6-160e_kitti-3d-car",
    "second_kitti_3class": "second_hv_secfpn_8xb6-80e_kitti-3d-3class",
    "second_kitti_car": "second_hv_secfpn_8xb6-80e_kitti-3d-car",
    "centerpoint_pillar02": f"centerpoint_pillar02_{CIRCLE}",
    "centerpoint_voxel01": f"centerpoint_voxel01_{CIRCLE}",
    "centerpoint_voxel0075": f"centerpoint_voxel0075_{CIRCLE}",
    "rotated_nms": "centerpoint_pillar02_second_secfpn_8xb4-cyclic-20e_nus-3d",
    "deformable": "centerpoint_pillar02_second_secfpn_head-dcn_8xb4-cyclic-20e_nus-3d",
    "two_layers": "pointpillars_hv_secfpn_sbn-all_8xb4-2x_nus-3d",
    "fpn": "pointpillars_hv_fpn_sbn-all_8xb4-2x_nus-3d",
    "free_anchor": "pointpillars_hv_regnet-400mf_fpn_head-free-anchor_sbn-all_8xb4-2x_nus-3d",
    "second_dynamic": "second_dv_secfpn_8xb6-80e_kitti-3d-car",
    "sassd": "sassd_8xb6-80e_kitti-3d-3class",
}
"""Our name of each published config, and theirs. Some are known from the checkpoint alone."""

TOOLKITS = ("lyft_dataset_sdk", "nuscenes", "pandas", "pyquaternion", "trimesh")
MAP_TOLERANCE, BOX_TOLERANCE, TIE_TOLERANCE = 1e-4, 1e-3, 2e-5


class Absent(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Lets a framework import packages that inference never calls."""

    def __init__(self, *packages: str) -> None:
        self.packages = packages

    def find_spec(self, name: str, *_: Any) -> Any:
        absent = name.partition(".")[0] in self.packages
        return importlib.util.spec_from_loader(name, self, is_package=True) if absent else None

    def create_module(self, spec: Any) -> Any:
        return MagicMock(__path__=[], __spec__=spec)

    def exec_module(self, module: Any) -> None:
        pass


def suppress(boxes: Array, max_iou: float) -> list[int]:
    """Greedy NMS of (N, 5) x, y, length, width, yaw, given best first."""
    x, y, length, width, yaw = boxes.astype(np.float64).T[..., None]
    along, across = length / 2 * [1, 1, -1, -1], width / 2 * [1, -1, -1, 1]
    corners = x + 1j * y + (along + 1j * across) * np.exp(1j * yaw)
    shapes = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
    kept, rest = [], np.arange(len(boxes))
    while len(rest):
        best, rest = rest[0], rest[1:]
        kept.append(int(best))
        shared = shapely.area(shapely.intersection(shapes[best], shapes[rest]))
        rest = rest[shared <= max_iou * (shapes[best].area + shapely.area(shapes[rest]) - shared)]
    return kept


def hard_voxelize(
    points: Tensor, size: Tensor, limits: Tensor, *outputs: Tensor, **options: Any
) -> None:
    """Stand in for mmcv's `hard_voxelize_forward`."""
    caps = (options["max_voxels"], options["max_points"])
    results = PointToVoxel(size.tolist(), limits.tolist(), points.shape[1], *caps)(points)
    for output, result in zip(outputs[:3], results, strict=True):
        output[: len(result)] = result
    outputs[3].fill_(len(results[0]))


def nms_rotated(boxes: Tensor, _: Tensor, order: Tensor, *arguments: Any) -> Tensor:
    """Stand in for mmcv's `nms_rotated`."""
    return order[suppress(boxes[order].numpy(), arguments[2])]


def randomize(model: nn.Module, score_layers: tuple[str, ...], run: Callable[[], object]) -> None:
    """Draw every weight and statistic at random, on the scale of what one `run` feeds each layer.

    With their initial values the signal dies within a few layers, and any import would agree.
    """

    def draw_statistics(norm: Any, inputs: tuple[Tensor]) -> None:
        values = inputs[0].transpose(0, 1).flatten(1)
        spread = values.std(1) + 0.1
        norm.running_mean.copy_(values.mean(1) + 0.3 * spread * torch.randn_like(spread))
        norm.running_var.copy_(spread**2 * torch.empty_like(spread).uniform_(0.5, 2))
        norm.weight.uniform_(0.5, 1.5)
        norm.bias.normal_(0.3, 0.3)

    def scale_output(conv: Any, inputs: tuple[Tensor]) -> None:
        conv.weight.normal_()
        values = conv.forward(inputs[0]).transpose(0, 1).flatten(1)
        typical = values.median(1).values
        reach, center = (6, -3.5) if conv in scores else (1.5, 0)
        factor = reach / (values - typical[:, None]).abs().amax(1)
        conv.weight *= factor[:, None, None, None]
        conv.bias.copy_(center + (conv.bias - typical) * factor + 0.2 * torch.randn_like(factor))

    hooks, scores = [], []
    for name, module in model.named_modules():
        if isinstance(module, nn.BatchNorm1d | nn.BatchNorm2d):
            hooks.append(module.register_forward_pre_hook(draw_statistics))
        elif isinstance(module, nn.Conv2d) and module.bias is not None and module.out_channels < 96:
            hooks.append(module.register_forward_pre_hook(scale_output))
            scores += [module] * any(part in name for part in score_layers)
    run()
    for hook in hooks:
        hook.remove()


def read_scan(path: str, nuscenes: bool) -> Array:
    """Read x, y, z, intensity. A nuScenes scan gets a time lag, made from its ring column."""
    points = np.fromfile(path, np.float32).reshape(-1, 5 if nuscenes else 4)
    points[:, 4:] = points[:, 4:] % 10 * 0.05
    return points


def compare(
    name: str, folder: Path, points: Array, maps: list[Array], labels: list[str], boxes: Array
) -> bool:
    """Print how an imported model differs from the framework's maps and boxes.

    Args:
        boxes: Rows of x, y, z of the centre, length, width, height, yaw, score, and any velocity.
    """
    network = VoxelNet.load(SavedModel.open(folder))
    ours = network(voxelize(points, network.config)).values()
    map_error = max(np.abs(a.numpy() - b).max() for a, b in zip(ours, maps, strict=True))
    trained = network.config.input
    settings = {"forward_yaw": trained.forward_yaw, "intensity_max": trained.intensity_max}
    fields = dict(zip(trained.features[3:], points.T[3:], strict=True))
    detector = load_detector(folder, device="cpu", settings={"level": False, **settings})
    found = detector(PointCloud(points[:, :3], fields))
    boxes, ties = with_ties_settled(found, boxes)
    count, box_error = box_difference(found, labels, boxes)
    print(
        f"{name}: maps up to {max(np.abs(values).max() for values in maps):.1f} differ by "
        f"{map_error:.1e}; {count} boxes against {len(boxes)} differ by {box_error:.1e}; "
        f"{ties} tied"
    )
    # A pyramid's maps come through more layers, and reach twice as high.
    limit = MAP_TOLERANCE * (5 if network.config.backbone_2d.pyramid else 1)
    return bool(map_error < limit and count == len(boxes) > 0 and box_error < BOX_TOLERANCE)


def with_ties_settled(found: Any, boxes: Array) -> tuple[Array, int]:
    """Move each unmatched box onto an unmatched twin of ours, and count the moves.

    Cells with the same surroundings give the same score, size and yaw, and rounding picks between
    them. A wrong decoder would move all boxes, so at most one in a hundred may be such a tie.
    """
    gaps = np.abs(np.column_stack([found.geometry, found.scores])[:, None] - boxes[:, :8])
    apart = gaps[..., :2].max(axis=2) > BOX_TOLERANCE
    twins = gaps[..., 2:].max(axis=2) < TIE_TOLERANCE
    ours, theirs = np.nonzero(twins & apart.all(axis=1)[:, None] & apart.all(axis=0))
    settled = boxes.copy()
    if len(theirs) <= len(boxes) // 100:
        settled[theirs, :2] = found.geometry[ours, :2]
    return settled, len(theirs)


def box_difference(found: Any, labels: list[str], boxes: Array) -> tuple[int, float]:
    """Return the number found, and the largest gap from a box to its nearest of the same class."""
    rows = np.column_stack([found.geometry, found.scores, found.velocities])
    gaps = rows[:, None, : boxes.shape[1]] - boxes
    gaps[..., 6] = wrap_angle(gaps[..., 6])
    distances = np.where(found.labels[:, None] == labels, np.abs(gaps).max(axis=2), np.inf)
    return len(found), max(distances.min(axis=0).max(), distances.min(axis=1).max())


def head_maps(outputs: Any) -> list[Array]:
    """Return MMDetection3D's head outputs in the order and with the channels of ours."""
    if not isinstance(outputs[0][0], dict):
        return [values.numpy() for level in zip(*outputs, strict=True) for values in level]
    maps = []
    for (task,) in outputs:
        parts = [task["reg"], task["height"], task["dim"], task["rot"].flip(1), task["vel"]]
        maps += [task["heatmap"].numpy(), torch.cat(parts, 1).numpy()]
    return maps


def read_config(name: str) -> Any:
    """Return one of MMDetection3D's own configs."""
    import mmdet3d
    from mmengine import Config

    return Config.fromfile(next(Path(mmdet3d.__path__[0]).glob(f".mim/**/{CONFIGS[name]}.py")))


def build(model: Any) -> Any:
    """Build a config's `model`, without the pretrained weights that it may name."""
    from mmdet3d.registry import MODELS
    from mmengine import ConfigDict

    model.get("pts_backbone", {}).pop("init_cfg", None)
    return MODELS.build(ConfigDict(model)).eval()


def predictor(model: Any, points: Array) -> Callable[[], tuple[Any, list[Array], Any]]:
    """Return what gives the model's boxes, its maps in our order, and its head's own outputs."""
    from mmdet3d.structures import Det3DDataSample, LiDARInstance3DBoxes

    outputs = []
    head = getattr(model, "pts_bbox_head", None) or model.bbox_head
    head.register_forward_hook(lambda *call: outputs.append((head_maps(call[2]), call[2])))

    def predict() -> tuple[Any, list[Array], Any]:
        sample = Det3DDataSample(metainfo={"box_type_3d": LiDARInstance3DBoxes})
        batch = {"inputs": {"points": [torch.tensor(points)]}, "data_samples": [sample]}
        return model.test_step(batch)[0].pred_instances_3d, *outputs.pop()

    return predict


def decoded(found: Any, classes: list[str]) -> tuple[list[str], Array]:
    """Return the labels and boxes that `compare` takes."""
    tensor = found.bboxes_3d.tensor
    columns = [found.bboxes_3d.gravity_center, tensor[:, 3:7], found.scores_3d, tensor[:, 7:]]
    return [classes[label].lower() for label in found.labels_3d], np.column_stack(columns)


def check(name: str, scans: list[str], folder: Path) -> bool:
    """Build, save, import and compare one model."""
    from mmengine import MessageHub
    from mmengine.runner import save_checkpoint

    config, nuscenes = read_config(name), "nus-3d" in CONFIGS[name]
    points, model = read_scan(scans[nuscenes], nuscenes), build(config.model)
    if config.model.type == "MVXFasterRCNN":
        points = np.delete(points, 3, axis=1)  # It takes the lag, and no intensity.
    predict = predictor(model, points)
    randomize(model, ("conv_cls", "heatmap", "cls_head"), predict)
    found, maps, _ = predict()
    hub = MessageHub.get_current_instance()
    hub.update_scalar("loss", 1.0)  # Puts a class of mmengine's into the pickle, as training does.
    meta = {"cfg": config.pretty_text, "dataset_meta": {"classes": config.class_names}}
    saved = {"meta": meta, "state_dict": model.state_dict(), "message_hub": hub.state_dict()}
    save_checkpoint(saved, str(folder / "model.pth"))
    imported = import_checkpoint(folder / "model.pth")
    imported.save(folder / name)
    if name in published("MMDetection3D"):
        by_name = import_checkpoint(folder / "model.pth", name)
        np.testing.assert_equal(by_name.weights, imported.weights)
        thresholds = {"head": {"anchors": {"__all__": {"matched", "unmatched"}}}}
        configs = [each.config.model_dump(exclude=thresholds) for each in (by_name, imported)]
        np.testing.assert_equal(*configs)
    return compare(name, folder / name, points, maps, *decoded(found, config.class_names))


def load_framework() -> None:
    """Import MMDetection3D without its compiled operators and data set toolkits."""
    sys.meta_path.insert(0, Absent(*TOOLKITS))
    operators = {"hard_voxelize_forward": hard_voxelize, "nms_rotated": nms_rotated}
    operators["dynamic_voxelize_forward"] = mmcv_operators.dynamic_voxelize
    operators["dynamic_point_to_voxel_forward"] = mmcv_operators.dynamic_means
    sys.modules["mmcv._ext"] = MagicMock(__spec__=MagicMock(), **operators)
    from mmdet3d.utils import register_all_modules

    register_all_modules()
    vars(sys.modules["mmcv.ops.deform_conv"])["deform_conv2d"] = mmcv_operators.deformable_conv


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    load_framework()
    torch.set_num_threads(1)  # spconv's CPU wheel gives wrong sums on more.
    torch.set_grad_enabled(False)
    agreed = []
    for model_name in sys.argv[3:] or CONFIGS:
        torch.manual_seed(0)
        with tempfile.TemporaryDirectory() as scratch:
            agreed.append(check(model_name, sys.argv[1:3], Path(scratch)))
    sys.exit(0 if all(agreed) else "Some models differ.")
