"""A pillar network as the ONNX graphs that `backend` runs."""

from __future__ import annotations

import numpy as np
import torch

from det3d_core.models.voxelnet.backend import PillarGraphs, encoder_inputs
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inputs import Voxels, random_points, voxelize
from det3d_core.models.voxelnet.network import VoxelNet
from det3d_core.models.voxelnet.refinement import FACES
from det3d_core.nn.bev.pillars import PillarEncoder
from det3d_core.nn.bev.stacked_pillars import StackedPillarEncoder
from det3d_core.nn.export import Method, checked_error, export_graph
from det3d_core.runtime.model import Export
from det3d_core.runtime.pytorch import TorchBackend
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.runtime.workspace import trial_model, workspace

_EXAMPLE_BOXES = 3


def export_graphs(network: VoxelNet, voxels: Voxels) -> dict[str, bytes]:
    """Trace an eval-mode CPU network on one cloud."""
    config = network.config
    with torch.no_grad():
        canvas = network.canvas(voxels).contiguous()
    dense = Method(network, network.dense)
    graphs = {
        "encoder": _encoder_graph(network, voxels),
        "dense": export_graph(dense, {"canvas": canvas}, config.map_names),
    }
    if network.second_stage is not None:
        with torch.no_grad():
            features = network.dense(canvas)[-1].contiguous()
        faces = np.random.default_rng(0).uniform(-1, 1, (1, _EXAMPLE_BOXES, len(FACES), 2))
        graphs["second_stage"] = export_graph(
            network.second_stage,
            {"features": features, "faces": torch.tensor(faces, dtype=torch.float32)},
            network.stages["second_stage"],
            {"faces": {1: "boxes"}, "logits": {0: "boxes"}, "corrections": {0: "boxes"}},
        )
    return graphs


def _encoder_graph(network: VoxelNet, voxels: Voxels) -> bytes:
    encoder = network.encoder
    assert encoder is not None
    inputs = {name: torch.tensor(v) for name, v in encoder_inputs(voxels, network.config).items()}
    if isinstance(encoder, PillarEncoder | StackedPillarEncoder):
        module, rows = Method(encoder, encoder.padded), {"points": "pillars"}
    else:
        module = Method(
            encoder, lambda points, owners, coords: encoder(points, owners, coords.shape[0])
        )
        rows = {"points": "points", "owners": "points", "coords": "pillars"}
    dynamic = {name: {0: label} for name, label in {**rows, "pillars": "pillars"}.items()}
    return export_graph(module, inputs, ["pillars"], dynamic)


def export(saved: SavedModel) -> Export:
    """The error is from voxels to maps, on a cloud of another size than the one that is traced."""
    network = VoxelNet.load(saved)
    graphs = export_graphs(network, _probe(network.config, 2000))
    inputs = _probe(network.config, 20_000).inputs()
    with workspace() as folder:
        traced = trial_model(folder / "traced", saved, graphs)
        actual = PillarGraphs(traced, "cpu").run("maps", **inputs)
    expected = TorchBackend(network).run("maps", **inputs)
    return Export(graphs, checked_error([actual[name] for name in expected], [*expected.values()]))


def _probe(config: VoxelNetConfig, count: int) -> Voxels:
    points = random_points(config, count)
    # Some pillars must be full, and others hold a single point.
    points[: count // 4, :2] = np.resize(points[:8, :2], (count // 4, 2))
    return voxelize(points, config)
