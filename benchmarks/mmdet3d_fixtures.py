"""Record MMDetection3D's outputs on seeded weights and points, for the importer's tests.

    PYTHONPATH=test python benchmarks/mmdet3d_fixtures.py [NAME ...]

The networks have their published sizes, over a few metres. docs/import.md gives the packages.
"""

from __future__ import annotations

import json
import sys
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from import_mmdet3d import build, decoded, load_framework, predictor, read_config
from support.reference_fixtures import FOLDER, OBJECTS, sampled, seeded_points, seeded_weights

REACH = {"second_dynamic": 1.6, "sassd": 1.6, "free_anchor": 8, "deformable": 9.6, "two_layers": 4}
_RANGES = ("point_cloud_range", "pc_range", "ranges")


def narrowed(values: Any, reach: float, key: str = "") -> Any:
    """Return part of a config as plain data, with its ranges cut to `reach` metres."""
    if isinstance(values, dict):
        return {name: narrowed(value, reach, name) for name, value in values.items()}
    if key in _RANGES and np.ndim(values) == 1:
        # Anchors that stop short of the grid's edge keep doing so.
        edge = reach - 0.4 * (values[0] == -49.6)
        return [-edge, -edge, *([values[2], edge, edge, values[5]] if len(values) == 6 else [])]
    if isinstance(values, list | tuple):
        return type(values)(narrowed(value, reach, key) for value in values)
    return values


def free_anchor_losses(model: Any, outputs: Any) -> list[float]:
    """Many anchors overlap an object equally, so those nearest to it are made to fill its bag."""
    from mmdet3d.structures import LiDARInstance3DBoxes
    from mmengine.structures import InstanceData

    head, rows = model.pts_bbox_head, torch.tensor([(*box, *speed) for _, box, speed in OBJECTS])
    truth = InstanceData(
        bboxes_3d=LiDARInstance3DBoxes(rows, box_dim=9, origin=(0.5, 0.5, 0.5)),
        labels_3d=torch.tensor([label for label, *_ in OBJECTS]),
    )
    sizes = [level.shape[2:] for level in outputs[0]]
    anchors = torch.cat(head.prior_generator.grid_anchors(sizes, device="cpu"))
    ties = (anchors[:, :2].double() - rows[:, None, :2]).norm(dim=2) + 1e-4 * anchors[:, 6]

    def topk(ious: torch.Tensor, count: int, **_: Any) -> Any:
        return (ious.double().round(decimals=4) - 1e-6 * ties).topk(count, dim=1)

    with patch("torch.topk", topk):
        return [float(term) for term in head.loss_by_feat(*outputs, [truth], [{}]).values()]


def record(name: str, reach: float) -> None:
    """Write one model's fixture."""
    config = read_config(name)
    values = narrowed(config.model.to_dict(), reach)
    voxels = values["data_preprocessor"]["voxel_layer"]
    cells = [round(2 * reach / voxels["voxel_size"][0])] * 2
    middle = values.get("middle_encoder") or values["pts_middle_encoder"]
    middle |= (
        {"sparse_shape": [41, *cells]} if "sparse_shape" in middle else {"output_shape": cells}
    )
    model = build(values)
    shapes = {k: list(v.shape) for k, v in model.state_dict().items() if v.is_floating_point()}
    for key, value in seeded_weights(shapes).items():
        model.state_dict()[key].copy_(value)
    points = seeded_points(voxels["point_cloud_range"], 5 if name == "deformable" else 4)
    found, maps, outputs = predictor(model, points)()
    labels, boxes = decoded(found, config.class_names)
    best = np.argsort(-boxes[:, 7], kind="stable")[:20]
    steps = [step for step in config.test_pipeline if step["type"].startswith("LoadPoints")]
    loading = [
        {k: step[k] for k in ("type", "use_dim", "sweeps_num") if k in step} for step in steps
    ]
    settings = {"class_names": config.class_names, "test_pipeline": loading}
    settings["model"] = {key: value for key, value in values.items() if key != "train_cfg"}
    about = {
        "config": "".join(f"{key} = {value!r}\n" for key, value in settings.items()),
        "shapes": shapes,
        "parameters": sum(value.numel() for value in model.parameters()),
        "losses": free_anchor_losses(model, outputs) if name == "free_anchor" else None,
    }
    arrays = {
        "maps": list(map(sampled, maps)),
        "boxes": boxes[best],
        "labels": np.array(labels)[best],
    }
    FOLDER.mkdir(exist_ok=True)
    np.savez_compressed(FOLDER / f"{name}.npz", about=json.dumps(about), **arrays)
    print(f"{name}: {about['parameters']:,} parameters, scores {boxes[best, 7][[0, -1]]}")


if __name__ == "__main__":
    load_framework()
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    for fixture in sys.argv[1:] or REACH:
        record(fixture, REACH[fixture])
