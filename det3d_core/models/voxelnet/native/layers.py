"""The network's layers on our CPU kernels, with BatchNorm folded in.

Each class mirrors the PyTorch module of the same name, and reads the weights that it saved.
"""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.cloud.voxels import DynamicVoxels
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inputs import Voxels
from det3d_core.models.voxelnet.native.map_convolution import MapConvolution
from det3d_core.models.voxelnet.native.sparse_map import SparseMap, dense_sum
from det3d_core.nn.bev.config import NORM_EPS, Backbone2dConfig, DynamicPillarsConfig, PillarsConfig
from det3d_core.nn.bev.head_config import CenterHeadConfig, MultiHeadConfig, branch_widths
from det3d_core.runtime.weight_reader import WeightReader
from det3d_core.sparse.engine import Filter


class Layers:
    """Builds single layers from a model's weights."""

    def __init__(self, weights: WeightReader, threads: int | None) -> None:
        self.weights, self.threads = weights, threads

    def norm(self, name: str, width: int) -> tuple[FloatArray, FloatArray]:
        """Return the scale and bias that a BatchNorm comes to."""
        return self.weights.norm(name, width, NORM_EPS)

    def conv_norm(
        self, name: str, inputs: int, outputs: int, size: int = 3, stride: int = 1, padding: int = 1
    ) -> MapConvolution:
        """Return a `ConvNorm` of a plain convolution."""
        weight = self.weights.take(f"{name}.conv.weight", outputs, inputs, size, size)
        scale, bias = self.norm(f"{name}.norm", outputs)
        folded = weight.transpose(2, 3, 1, 0) * scale
        return MapConvolution(folded, bias, stride=stride, padding=padding, threads=self.threads)

    def enlarging(self, name: str, inputs: int, outputs: int, size: int) -> MapConvolution:
        """Return a transposed `ConvNorm` as the 1x1 convolution that `unfolded` completes."""
        weight = self.weights.take(f"{name}.conv.weight", inputs, outputs, size, size)
        scale, bias = self.norm(f"{name}.norm", outputs)
        folded = (weight.transpose(0, 2, 3, 1) * scale).reshape(1, 1, inputs, -1)
        return MapConvolution(folded, np.tile(bias, size**2), threads=self.threads)

    def output(
        self, name: str, inputs: int, outputs: int, size: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return the (size, size, in, out) weight and the bias of a last layer."""
        weight = self.weights.take(f"{name}.weight", outputs, inputs, size, size)
        return weight.transpose(2, 3, 1, 0), self.weights.take(f"{name}.bias", outputs)


class PillarEncoder:
    """Either pillar encoder."""

    def __init__(
        self, layers: Layers, inputs: int, config: PillarsConfig | DynamicPillarsConfig
    ) -> None:
        self._slots = config.max_points if isinstance(config, PillarsConfig) else 0
        widths = {f"encoder.layers.{i}": width for i, width in enumerate(config.layers)}
        if isinstance(config, PillarsConfig) and not config.hidden:
            widths = {"encoder": config.channels}
        self._filters, self._threads = [], layers.threads
        for name, width in widths.items():
            weight = layers.weights.take(f"{name}.linear.weight", width, inputs)
            scale, bias = layers.norm(f"{name}.norm", width)
            self._filters.append(Filter(weight.T[None], scale, bias, relu=True))
            self.channels, inputs = width, 2 * width

    def __call__(self, voxels: Voxels) -> FloatArray:
        """Return (V, channels)."""
        # One point of zeros stands for all of a pillar's empty slots.
        unfilled = np.flatnonzero(np.bincount(voxels.owners) < self._slots)
        owners = np.concatenate([voxels.owners, unfilled], dtype=np.int32)
        pillars = DynamicVoxels(voxels.coords[:, 1:], owners, np.bincount(owners))
        points = np.pad(voxels.features, ((0, len(unfilled)), (0, 0)))
        for layer in self._filters:
            points = layer(points, None, None, self._threads)
            maxima = pillars.maxima(points)
            if layer is not self._filters[-1]:
                points = np.hstack([points, maxima.take(owners, axis=0)])
        return maxima


class Backbone2d:
    """Gives the neck's maps apart, since not every head needs them joined."""

    def __init__(self, layers: Layers, inputs: int, config: Backbone2dConfig) -> None:
        self._stages = []
        for i, (width, scale) in enumerate(zip(config.channels, config.neck_scales, strict=True)):
            name = f"backbone_2d.blocks.{i}"
            block = [layers.conv_norm(f"{name}.0", inputs, width, stride=config.strides[i])]
            block += [
                layers.conv_norm(f"{name}.{j + 1}", width, width) for j in range(config.layers[i])
            ]
            name, outputs = f"backbone_2d.necks.{i}", config.neck_channels[i]
            if scale > 1:
                neck = layers.enlarging(name, width, outputs, round(scale))
            else:
                neck = layers.conv_norm(name, width, outputs, round(1 / scale), round(1 / scale), 0)
            self._stages.append((block, neck, max(1, round(scale))))
            inputs = width

    def __call__(self, canvas: SparseMap) -> list[SparseMap]:
        """Return a map for each block, all of one size."""
        scaled = []
        for block, neck, scale in self._stages:
            for layer in block:
                canvas = layer(canvas)
            scaled.append(neck(canvas).unfolded(scale))
        return scaled


class AnchorHead:
    """Applies the three 1x1 layers to each of the neck's maps, and adds the results."""

    def __init__(self, layers: Layers, config: VoxelNetConfig) -> None:
        inputs = config.backbone_2d.neck_channels
        names = "scores", "boxes", "directions"
        widths = [config.map_channels[f"{name}_0"] for name in names]
        parts = [
            layers.output(f"head.{n}", sum(inputs), w, 1)
            for n, w in zip(names, widths, strict=True)
        ]
        weight, bias = (np.concatenate(values, axis=-1) for values in zip(*parts, strict=True))
        self._ends = np.cumsum(widths[:-1])
        self._parts = [
            MapConvolution(share, bias / len(inputs), relu=False, threads=layers.threads)
            for share in np.split(weight, np.cumsum(inputs[:-1], dtype=int), axis=2)
        ]

    def __call__(self, scaled: list[SparseMap]) -> list[FloatArray]:
        """Return scores, boxes and directions."""
        total = dense_sum([part(source) for part, source in zip(self._parts, scaled, strict=True)])
        return np.split(total, self._ends, axis=1)


class GroupedHead:
    """CBGS's and CenterPoint's head."""

    def __init__(
        self, layers: Layers, config: VoxelNetConfig, head: MultiHeadConfig | CenterHeadConfig
    ) -> None:
        width = head.channels
        self._shared = layers.conv_norm("head.shared", sum(config.backbone_2d.neck_channels), width)
        self._groups = []
        for index, group in enumerate(config.groups):
            branches = []
            for branch, outputs in branch_widths(head, len(group)).items():
                name = f"head.groups.{index}.{branch}"
                weight, bias = layers.output(f"{name}.output", width, outputs, 3)
                last = MapConvolution(weight, bias, padding=1, relu=False, threads=layers.threads)
                branches.append((layers.conv_norm(f"{name}.hidden", width, width), last))
            self._groups.append(branches)

    def __call__(self, scaled: list[SparseMap]) -> list[FloatArray]:
        """Return scores and boxes for each group."""
        shared, maps = self._shared(SparseMap.concatenate(scaled)), []
        for branches in self._groups:
            scores, *parts = (dense_sum([last(hidden(shared))]) for hidden, last in branches)
            maps += [scores, np.concatenate(parts, axis=1)]
        return maps
