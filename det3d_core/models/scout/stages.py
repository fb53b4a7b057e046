"""Running Scout's stages without PyTorch."""

from __future__ import annotations

from collections.abc import Sequence

import numba
import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.models.scout.config import ScoutConfig
from det3d_core.models.scout.crops import Crops, crop
from det3d_core.models.scout.pillars import SIDE, Pillars, describe_pillars, sort_into_grid
from det3d_core.models.scout.views import Surroundings, describe_fleet, surround, trace
from det3d_core.models.scout.votes import VOTE_WIDTH
from det3d_core.nn.sparse_unet.engine import EngineUNet
from det3d_core.nn.sparse_unet.plan import Layer, unet_rulebooks
from det3d_core.runtime.agreement import open_checked
from det3d_core.runtime.full_scan import SENSOR_HEIGHT, full_scan
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.runtime.session import Session
from det3d_core.runtime.weight_reader import WeightReader
from det3d_core.sparse.engine import Filter
from det3d_core.sparse.rulebook import Rulebook
from det3d_core.sparse.sites import Sites

Outputs = tuple[FloatArray, FloatArray]
"""Class logits, and votes or fits."""

_PROBED_BOXES = 160


def open_stages(saved: SavedModel, device: str) -> Stages:
    """Return both stages on a device that agrees with the CPU."""
    return open_checked(lambda device: Stages(saved, device), _probe, device)


def _probe(stages: Stages) -> dict[str, FloatArray]:
    points = full_scan()
    points[:, 3] = points[:, 2] + SENSOR_HEIGHT
    # Clutter, since a street fills many more pillars than a yard.
    points[::4, :2] = np.random.default_rng(0).uniform(-50, 50, points[::4, :2].shape)
    grid = sort_into_grid(points, stages.config.side)
    pillars = describe_pillars(grid)
    places = pillars.anchors[np.linspace(0, len(pillars.anchors) - 1, _PROBED_BOXES, dtype=int)]
    boxes = np.pad(places, ((0, 0), (0, 4))) + np.array([0, 0, 0.75, 4, 1.8, 1.5, 0.3])
    fleet = describe_fleet(boxes, np.zeros((len(boxes), 1)))
    around = surround(trace(points, 0), fleet, boxes) if stages.config.view_width else None
    outputs = *stages.voter(pillars), *stages.refine(crop(grid, boxes), around)
    return dict(zip(("pillar logits", "votes", "box logits", "fits"), outputs, strict=True))


class Stages:
    """A saved Scout on a device.

    Everything runs in ONNX Runtime, except that on the CPU the voter runs on our sparse engine,
    which skips the empty neighbours that the graph multiplies by zero.
    """

    def __init__(self, saved: SavedModel, device: str) -> None:
        threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
        self._refiner = Session(saved.graph("refiner"), device, threads)
        self.config, self.device = saved.config(ScoutConfig), self._refiner.device
        self.voter: EngineVoter | GraphVoter = (
            EngineVoter(saved) if self.device == "cpu" else GraphVoter(saved, self.device)
        )

    def refine(self, crops: Crops, surroundings: Surroundings | None = None) -> Outputs:
        """Return (P, 1 + classes) logits and (P, 9) fits."""
        outputs = self._refiner.run(
            crops._asdict() | (surroundings._asdict() if surroundings else {})
        )
        return outputs["logits"], outputs["values"]


class GraphVoter:
    """The first stage in ONNX Runtime."""

    def __init__(self, saved: SavedModel, device: str) -> None:
        config = saved.config(ScoutConfig)
        self._layers, self._side = config.layers(), config.side
        self._session = Session(saved.graph("voter"), device)

    def __call__(self, pillars: Pillars) -> Outputs:
        """Return (M, 1 + classes) logits and (M, 8) votes."""
        tables = gather_tables(self._layers, pillars.coords, self._side)
        outputs = self._session.run({"cells": pillars.features, **tables})
        return outputs["logits"], outputs["values"]


class EngineVoter:
    """The first stage on the sparse CPU engine."""

    def __init__(self, saved: SavedModel) -> None:
        config = saved.config(ScoutConfig)
        self._layers, self._side = config.layers(), config.side
        weights = WeightReader(saved.weights(), str(saved.folder))
        self._unet = EngineUNet(self._layers, weights, "voter.layers")
        inputs = self._layers[-1].outputs
        heads = {"voter.classes": 1 + len(saved.classes), "voter.votes": VOTE_WIDTH}
        matrices = [weights.take(f"{name}.weight", rows, inputs) for name, rows in heads.items()]
        biases = [weights.take(f"{name}.bias", rows) for name, rows in heads.items()]
        self._heads = Filter(np.concatenate(matrices).T[None], bias=np.concatenate(biases))

    def __call__(self, pillars: Pillars) -> Outputs:
        """Return (M, 1 + classes) logits and (M, 8) votes."""
        rulebooks = rulebooks_of(self._layers, pillars.coords, self._side)
        outputs = self._heads(self._unet(pillars.features, rulebooks), None)
        return outputs[:, :-VOTE_WIDTH], outputs[:, -VOTE_WIDTH:]


def rulebooks_of(
    layers: Sequence[Layer], coords: IntArray, side: int = SIDE
) -> list[Rulebook | None]:
    """Return each layer's rulebook for the pillars at (M, 4) `coords`; None for a point layer."""
    return unet_rulebooks(layers, Sites(coords, (1, side, side)), threads=1)


def table_name(layer: Layer) -> str:
    """Name the input of the ONNX graph that holds a layer's rulebook."""
    return f"{layer.kind}_{layer.level}"


def gather_tables(
    layers: Sequence[Layer], coords: IntArray, side: int = SIDE
) -> dict[str, IntArray]:
    """Return the rulebooks as the ONNX graph takes them: (outputs, taps) rows, counted from 1."""
    return {
        table_name(layer): np.ascontiguousarray(rulebook.table.T + 1, np.int64)
        for layer, rulebook in zip(layers, rulebooks_of(layers, coords, side), strict=True)
        if rulebook is not None
    }
