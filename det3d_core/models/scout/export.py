"""Scout's two stages as ONNX graphs. Sparse convolution becomes a gather and a matrix product."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from det3d_core.models.scout.crops import crop
from det3d_core.models.scout.network import Scout, Voter
from det3d_core.models.scout.pillars import describe_pillars, sort_into_grid
from det3d_core.models.scout.stages import gather_tables, table_name
from det3d_core.models.scout.views import describe_fleet, surround, trace
from det3d_core.nn.export import export_graph
from det3d_core.nn.sparse_unet.plan import run_layers
from det3d_core.sparse.layers import ConvNorm


def export_graphs(network: Scout) -> dict[str, bytes]:
    """Return the graphs `voter` and `refiner` of a CPU network."""
    rng = np.random.default_rng(0)
    grid = sort_into_grid(rng.uniform((2, -3, 0, 0), (12, 3, 2, 2), (600, 4)))
    pillars = describe_pillars(grid)
    tables = gather_tables(network.voter.layers.plan, pillars.coords)
    boxes = np.array([(5, 0, 1, 4, 2, 1.5, 0.3), (9, 1, 1, 0.7, 0.6, 1.7, 0)])
    seen = crop(grid, boxes)._asdict()
    if network.refiner.viewer:
        fleet = describe_fleet(boxes, np.zeros((2, 1)))
        seen |= surround(trace(grid.points, 0), fleet, boxes)._asdict()
    stages = {
        "voter": (
            _GatheringVoter(network.voter, list(tables)),
            {"cells": pillars.features, **tables},
        ),
        "refiner": (network.refiner, seen),
    }
    graphs = {}
    for name, (module, arrays) in stages.items():
        inputs = {key: torch.from_numpy(array) for key, array in arrays.items()}
        outputs = ["logits", "values"]
        dynamic = {key: {0: f"{key}_rows"} for key in [*inputs, *outputs]}
        graphs[name] = export_graph(module, inputs, outputs, dynamic)
    return graphs


class _GatheringVoter(nn.Module):
    def __init__(self, voter: Voter, table_names: Sequence[str]) -> None:
        super().__init__()
        self.voter, self._table_names = voter, table_names

    def forward(self, pillars: Tensor, *tables: Tensor) -> tuple[Tensor, Tensor]:
        by_name = dict(zip(self._table_names, tables, strict=True))

        def apply(index: int, sources: Sequence[Tensor], skip: Tensor | None) -> Tensor:
            (features,) = sources
            block, table = (
                self.voter.layers[index],
                by_name.get(table_name(self.voter.layers.plan[index])),
            )
            assert isinstance(block, ConvNorm)
            if table is not None:
                padded = torch.cat([torch.zeros_like(features[:1]), features])
                features = functional.embedding(table, padded).flatten(1)
            out: Tensor = block.norm(features @ block.conv.weight.flatten(0, 1))
            return (out if skip is None else out + skip).relu()

        return self.voter.heads(run_layers(self.voter.layers.plan, pillars, apply))
