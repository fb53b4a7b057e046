"""What a saved model is, and what it costs to run."""

from __future__ import annotations

import importlib.util
import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

from det3d_core.cloud.ground import estimate_ground
from det3d_core.detectors.saved import ARCHITECTURES, model_settings, open_model
from det3d_core.detectors.voxelnet import VoxelNetDetector
from det3d_core.errors import require_extra
from det3d_core.geometry.points import PointCloud
from det3d_core.models import voxelnet
from det3d_core.models.minkunet.config import MinkUNetConfig
from det3d_core.models.minkunet.engine import EngineMinkUNet
from det3d_core.models.polarnet.graph import GraphPolarNet
from det3d_core.models.scout.cells import describe_cells, sort_into_grid, thin
from det3d_core.models.scout.stages import GraphVoter
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.cost import count_flops
from det3d_core.models.voxelnet.inputs import voxelize
from det3d_core.runtime.profiling import counting_flops
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.segmenters import loading as segmenters
from det3d_core.segmenters.base import SegmenterSettings

_STATISTICS = ("running_mean", "running_var", "num_batches_tracked")


def summarize_model(model: str | Path, scan: PointCloud) -> dict[str, Any]:
    """Return JSON values. FLOPs are by part, for `scan`, since sparse parts depend on it."""
    saved = SavedModel.open(model)
    flops: Counter[str] = Counter()
    settings = {}
    if saved.architecture in ARCHITECTURES:
        as_weights = saved.architecture == voxelnet.ARCHITECTURE and not saved.graphs
        flops = _weight_flops(saved, scan) if as_weights else _graph_flops(saved, scan)
        settings = model_settings(saved.folder).model_dump(mode="json")
    elif saved.architecture in segmenters.CONFIGS:
        flops = _segmenter_flops(saved, scan)
        settings = SegmenterSettings().model_dump(mode="json")
    return {
        "folder": str(saved.folder),
        "architecture": saved.architecture,
        "classes": list(saved.classes),
        "graphs": list(saved.graphs),
        "bytes": sum(path.stat().st_size for path in saved.folder.iterdir() if path.is_file()),
        "parameters": count_parameters(saved),
        "flops": flops.total() or None,
        "flops_by_part": dict(flops.most_common()),
        "notes": _strict(saved.notes),
        "config": _strict(saved.config_values),
        "settings": settings,
    }


def count_parameters(saved: SavedModel) -> int | None:
    """Return the number of learnt values, or None for graphs where `onnx` is not installed."""
    if saved.has_weights:
        return sum(v.size for name, v in saved.weights().items() if not name.endswith(_STATISTICS))
    if isinstance(recorded := saved.notes.get("parameters"), int):
        return recorded
    if importlib.util.find_spec("onnx") is None:
        return None
    import onnx

    graphs = (onnx.load(saved.graph(name), load_external_data=False) for name in saved.graphs)
    return sum(math.prod(tensor.dims) for graph in graphs for tensor in graph.graph.initializer)


def _strict(values: Any) -> Any:
    """Replace the numbers that are not finite, which Python reads and strict JSON lacks."""
    return json.loads(json.dumps(values), parse_constant=lambda _: None)


def _graph_flops(saved: SavedModel, scan: PointCloud) -> Counter[str]:
    with counting_flops() as flops:
        open_model(saved.folder, "cpu")(scan)
        if saved.architecture == "scout":
            # On a CPU its detector runs the first stage on the sparse engine, where none counts.
            cells = describe_cells(sort_into_grid(thin(estimate_ground(scan.xyz))))
            if len(cells.coords):
                GraphVoter(saved, "cpu")(cells)
    return flops


def _segmenter_flops(saved: SavedModel, scan: PointCloud) -> Counter[str]:
    config = saved.config(segmenters.CONFIGS[saved.architecture])
    points = config.level(scan).points
    cells = config.encode(points[config.undecided(points)])
    if not len(cells.coords):
        return Counter()
    if isinstance(config, MinkUNetConfig):
        return Counter({saved.architecture: EngineMinkUNet(saved).flops(cells)})
    if saved.graphs:
        with counting_flops() as flops:
            GraphPolarNet(saved, "cpu")(cells)
        return flops
    require_extra("torch", "torch", "A PolarNet that is not exported")
    from torch.utils.flop_counter import FlopCounterMode

    from det3d_core.models.point_networks import TorchNetwork

    network = TorchNetwork(saved, config, "cpu")
    with FlopCounterMode(display=False) as counter:
        network(cells)
    return Counter({saved.architecture: counter.get_total_flops()})


def _weight_flops(saved: SavedModel, scan: PointCloud) -> Counter[str]:
    detector = open_model(saved.folder, "cpu")
    assert isinstance(detector, VoxelNetDetector), "every other architecture needs its graphs"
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
