"""A pillar network as the ONNX graphs that `onnx_backend` runs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from det3d_core.models.onnx_graph import export_graph
from det3d_core.models.voxelnet.encoders import PillarEncoder
from det3d_core.models.voxelnet.inputs import Voxels
from det3d_core.models.voxelnet.network import VoxelNet
from det3d_core.models.voxelnet.onnx_backend import encoder_inputs
from det3d_core.models.voxelnet.refinement import FACES

_EXAMPLE_BOXES = 3


def export_graphs(network: VoxelNet, voxels: Voxels) -> dict[str, bytes]:
    """Trace an eval-mode CPU network on one cloud."""
    config = network.config
    with torch.no_grad():
        canvas = network.canvas(voxels).contiguous()
    dense = _Method(network, network.dense)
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
            ["logits", "corrections"],
            {"faces": {1: "boxes"}, "logits": {0: "boxes"}, "corrections": {0: "boxes"}},
        )
    return graphs


def _encoder_graph(network: VoxelNet, voxels: Voxels) -> bytes:
    encoder = network.encoder
    assert encoder is not None
    inputs = {name: torch.tensor(v) for name, v in encoder_inputs(voxels, network.config).items()}
    if isinstance(encoder, PillarEncoder):
        module, rows = _Method(encoder, encoder.padded), {"points": "pillars"}
    else:
        module = _Method(
            encoder, lambda points, owners, coords: encoder(points, owners, coords.shape[0])
        )
        rows = {"points": "points", "owners": "points", "coords": "pillars"}
    dynamic = {name: {0: label} for name, label in {**rows, "pillars": "pillars"}.items()}
    return export_graph(module, inputs, ["pillars"], dynamic)


class _Method(nn.Module):
    """Offers another function of a module as `forward`, which is all that the exporter traces."""

    def __init__(self, owner: nn.Module, function: Callable[..., Tensor | list[Tensor]]) -> None:
        super().__init__()
        self.owner, self._function = owner, function

    def forward(self, *inputs: Tensor) -> Tensor | list[Tensor]:
        return self._function(*inputs)
