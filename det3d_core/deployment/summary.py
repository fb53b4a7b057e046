"""What a saved model is, and what it costs to run."""

from __future__ import annotations

import importlib.util
import math
from collections import Counter
from pathlib import Path
from typing import Any

from det3d_core.cloud.ground import estimate_ground
from det3d_core.detectors.saved import ARCHITECTURES, model_settings, open_model
from det3d_core.detectors.voxelnet import VoxelNetDetector
from det3d_core.geometry.points import PointCloud
from det3d_core.models.scout.cells import describe_cells, sort_into_grid, thin
from det3d_core.models.scout.stages import GraphVoter
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.cost import count_flops
from det3d_core.models.voxelnet.inputs import voxelize
from det3d_core.runtime.profiling import counting_flops
from det3d_core.runtime.saved_model import SavedModel

_STATISTICS = ("running_mean", "running_var", "num_batches_tracked")


def summarize_model(model: str | Path, scan: PointCloud) -> dict[str, Any]:
    """Return JSON values. FLOPs are by part, for `scan`, since sparse parts depend on it."""
    saved = SavedModel.open(model)
    flops: Counter[str] = Counter()
    settings = {}
    if saved.architecture in ARCHITECTURES:
        flops = _graph_flops(saved, scan) if saved.graphs else _weight_flops(saved, scan)
        settings = model_settings(saved.folder).model_dump(mode="json")
    return {
        "folder": str(saved.folder),
        "architecture": saved.architecture,
        "classes": list(saved.classes),
        "graphs": list(saved.graphs),
        "bytes": sum(path.stat().st_size for path in saved.folder.iterdir() if path.is_file()),
        "parameters": count_parameters(saved),
        "flops": flops.total() or None,
        "flops_by_part": dict(flops.most_common()),
        "notes": dict(saved.notes),
        "config": dict(saved.config_values),
        "settings": settings,
    }


def count_parameters(saved: SavedModel) -> int | None:
    """Return the number of learnt values, or None for graphs where `onnx` is not installed."""
    if saved.has_weights:
        return sum(v.size for name, v in saved.weights().items() if not name.endswith(_STATISTICS))
    if "parameters" in saved.notes:
        return int(saved.notes["parameters"])
    if importlib.util.find_spec("onnx") is None:
        return None
    import onnx

    graphs = (onnx.load(saved.graph(name), load_external_data=False) for name in saved.graphs)
    return sum(math.prod(tensor.dims) for graph in graphs for tensor in graph.graph.initializer)


def _graph_flops(saved: SavedModel, scan: PointCloud) -> Counter[str]:
    with counting_flops() as flops:
        open_model(saved.folder, "cpu")(scan)
        if saved.architecture == "scout":
            # On a CPU its detector runs the first stage on the sparse engine, where none counts.
            cells = describe_cells(sort_into_grid(thin(estimate_ground(scan.xyz))))
            if len(cells.coords):
                GraphVoter(saved, "cpu")(cells)
    return flops


def _weight_flops(saved: SavedModel, scan: PointCloud) -> Counter[str]:
    detector = open_model(saved.folder, "cpu")
    assert isinstance(detector, VoxelNetDetector), "every other architecture saves graphs"
    config = saved.config(VoxelNetConfig)
    voxels = voxelize(detector.prepare(scan.without_invalid())[0], config)
    flops = count_flops(config, saved.weights(), voxels)
    if config.backbone_3d is not None:
        import torch

        from det3d_core.models.voxelnet.network import VoxelNet

        backbone = VoxelNet(config).backbone_3d
        assert backbone is not None
        flops["backbone_3d"] = backbone.flops(torch.from_numpy(voxels.coords), 1)
    return flops
