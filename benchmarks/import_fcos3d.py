"""Compare an imported FCOS3D with MMDetection3D itself, on a real image.

    python benchmarks/import_fcos3d.py DATA_SET

It needs the packages of import_mmdet3d.py. The network is built from MMDetection3D's own config,
with random weights. mmcv's compiled operators are absent, so ONNX Runtime's DeformConv does the
deformable convolutions and Shapely the NMS; neither is code of ours.
"""

from __future__ import annotations

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from import_mmdet3d import box_difference, load_framework, randomize
from onnx import TensorProto, helper
from torch import Tensor

from det3d_core import CameraFrame, Transform, load_camera_detector
from det3d_core.arrays import Array
from det3d_core.datasets.opening import open_dataset
from det3d_core.importers.checkpoint import import_checkpoint
from det3d_core.models.camera.inputs import View, resized
from det3d_core.models.camera.stages import load_network
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.runtime.session import Session

CONFIG = "fcos3d_r101-caffe-dcn_fpn_head-gn_8xb2-1x_nus-mono3d"
WIDTH, BOXES, TOLERANCE = 480, 100, 1e-3
# At full gain, 33 random residual blocks magnify every rounding error.
RESIDUAL_GAIN = 0.25
OPTICAL_FROM_LEVEL = Transform(np.array([(0.0, -1, 0), (0, 0, -1), (1, 0, 0)]))


def deformable(x: Tensor, offset: Tensor, mask: Tensor, weight: Tensor, *rest: Any) -> Tensor:
    """Stand in for mmcv's `modulated_deform_conv2d`."""
    bias = torch.zeros(len(weight)) if rest[0] is None else rest[0]
    feeds = {"x": x, "weight": weight, "offset": offset, "bias": bias, "mask": mask}
    node = helper.make_node("DeformConv", list(feeds), ["y"], strides=rest[1], pads=[1] * 4)
    *inputs, output = (
        helper.make_tensor_value_info(n, TensorProto.FLOAT, None) for n in [*feeds, "y"]
    )
    graph = helper.make_graph([node], "deformable", inputs, [output])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 19)], ir_version=9)
    session = Session(model.SerializeToString(), "cpu", 1)
    return torch.tensor(session.run({k: v.detach().numpy() for k, v in feeds.items()})["y"])


def cells(outputs: Any, strides: list[int]) -> Array:
    """Return MMDetection3D's head outputs in the columns and units of ours."""
    levels = []
    for (scores, box, direction, attributes, centerness), stride in zip(
        zip(*outputs, strict=True), strides, strict=True
    ):
        box = torch.cat([-box[:, :2] / stride, box[:, [2, 3, 5, 4]].log(), box[:, 6:]], dim=1)
        levels.append(torch.cat([box, direction, centerness, scores, attributes], dim=1).flatten(2))
    return np.asarray(torch.cat(levels, dim=2)[0].T)


def check(view: View, folder: Path) -> bool:
    """Build, save, import and compare the model."""
    import mmcv.ops.modulated_deform_conv
    import mmdet3d
    from mmdet3d.registry import MODELS
    from mmdet3d.structures import CameraInstance3DBoxes, Det3DDataSample
    from mmengine import Config

    mmcv.ops.modulated_deform_conv.modulated_deform_conv2d = deformable
    config = Config.fromfile(next(Path(mmdet3d.__path__[0]).glob(f".mim/**/{CONFIG}.py")))
    # No suppression and no caps: it merges cameras in a second NMS, where we have just one.
    config.model.test_cfg.update(nms_thr=1.0, nms_pre=-1, max_per_img=10**6, score_thr=1.0)
    model, outputs = MODELS.build(config.model).eval(), []
    head = model.bbox_head
    head.register_forward_hook(lambda *call: outputs.append(cells(call[2], head.strides)))
    for name, parameter in head.named_parameters():
        if ".gn." in name or "scales" in name:
            parameter += 0.2 * torch.randn_like(parameter)

    def predict() -> Any:
        facts = {"cam2img": view.camera.intrinsics, "scale_factor": (1.0, 1.0)}
        sample = Det3DDataSample(metainfo={"box_type_3d": CameraInstance3DBoxes, **facts})
        image = torch.tensor(view.pixels[..., ::-1].copy()).permute(2, 0, 1)
        return model.test_step({"inputs": {"img": [image]}, "data_samples": [sample]})[0]

    def damp(norm: Any, _: Any) -> None:
        norm.weight *= RESIDUAL_GAIN

    def predict_damped() -> None:
        norms = [module for name, module in model.named_modules() if name.endswith("bn3")]
        hooks = [norm.register_forward_pre_hook(damp) for norm in norms]
        predict()
        for hook in hooks:
            hook.remove()

    randomize(model, ("conv_cls",), predict_damped)
    chances = torch.tensor(outputs[-1][:, 11:22]).sigmoid()
    min_score = float(
        (chances[:, :1] * chances[:, 1:]).flatten().topk(BOXES + 1).values[-2:].mean()
    )
    head.test_cfg.score_thr = min_score
    found = predict().pred_instances_3d
    torch.save(
        {"meta": {"cfg": config.pretty_text}, "state_dict": model.state_dict()}, folder / "a.pth"
    )
    changes = {
        "input.size": view.camera.size,
        "max_iou": 1,
        "max_candidates": 10**6,
        "max_boxes": 10**6,
    }
    import_checkpoint(folder / "a.pth", changes=changes).save(folder / "model")

    ours = load_network(SavedModel.open(folder / "model"))(torch.tensor(view.pixels[None]))[0]
    cell_error = np.abs(ours.numpy() - outputs[-1]).max()
    camera = replace(view.camera, camera_from_lidar=OPTICAL_FROM_LEVEL)
    frame = CameraFrame("", {"front": camera}, {"front": view.pixels})
    boxes = load_camera_detector(folder / "model", device="cpu")(frame, min_score)
    x, y, z = found.bboxes_3d.gravity_center.T
    length, height, width, yaw, vx, vz = found.bboxes_3d.tensor[:, 3:].T
    theirs = [z, -x, -y, length, width, height, -yaw - np.pi / 2, found.scores_3d, vz, -vx]
    labels = [config.class_names[label] for label in found.labels_3d]
    count, box_error = box_difference(boxes, labels, np.column_stack(theirs))
    print(
        f"fcos3d: cells up to {np.abs(outputs[-1]).max():.1f} differ by {cell_error:.1e}; "
        f"{count} boxes against {len(labels)} differ by {box_error:.1e}"
    )
    return bool(max(cell_error, box_error) < TOLERANCE and count == len(labels) > 0)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    load_framework()
    torch.set_grad_enabled(False)
    torch.manual_seed(0)
    first = next(iter(open_dataset(Path(sys.argv[1])).views(0).values()))
    with tempfile.TemporaryDirectory() as scratch:
        agreed = check(resized(View(first.pixels(), first.camera), WIDTH), Path(scratch))
    sys.exit(0 if agreed else "The models differ.")
