"""Rewriting a foreign state dict as the weights of our network, which then computes the same."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from torch import nn

from det3d_core.arrays import Array
from det3d_core.foreign.conventions import Convention
from det3d_core.models.voxelnet.checkpoint.blueprint import Blueprint
from det3d_core.models.voxelnet.checkpoint.layer_names import Layer, layers_of
from det3d_core.models.voxelnet.network import VoxelNet
from det3d_core.nn.bev.config import NORM_EPS
from det3d_core.nn.bev.head_config import MultiHeadConfig
from det3d_core.nn.weights import shapes_only
from det3d_core.sparse.layers import SparseConv

_COUNTERS = ("global_step", "num_batches_tracked")
_FIRST_PILLAR_LAYERS = ("encoder.linear", "encoder.layers.0.linear")
_SPARSE_LAYOUTS = (
    (1, 2, 3, 4, 0),  # (out, z, y, x, in): spconv from 2.2 on, and 2.1's implicit GEMM
    (0, 1, 2, 3, 4),  # (z, y, x, in, out): spconv 1 and mmcv
    (0, 1, 2, 4, 3),  # (z, y, x, out, in): the native algorithm of spconv 2.0 and 2.1
)
"""For each way to store a sparse weight, the axes that make it (z, y, x, in, out)."""


class Conversion:
    """One attempt to read `foreign` as the network of `blueprint`.

    Attributes:
        weights: Ours, by name. They mean something only if there are no problems.
        problems: A sentence for each weight that is missing, misshapen, not finite or left over.
    """

    def __init__(
        self, foreign: Mapping[str, Array], blueprint: Blueprint, convention: Convention
    ) -> None:
        self._blueprint = blueprint
        self.weights: dict[str, Array] = {}
        self.problems: list[str] = []
        self._foreign, self._convention = foreign, convention
        self._unused = dict.fromkeys(name for name in foreign if not name.endswith(_COUNTERS))
        self._network = shapes_only(lambda: VoxelNet(blueprint.model))
        layers = layers_of(blueprint)
        self._sparse_axes = self._sparse_layout(layers[0])
        biased = {layer.bias_group for layer in layers if f"{layer.theirs}.bias" in foreign}
        for layer in layers:
            self._convert(layer, layer.bias_group in biased - {None})
        self._check_group_labels()
        self.problems += [f"{name} belongs to no layer" for name in self._unused]

    def _convert(self, layer: Layer, bias_before_norm: bool) -> None:
        module = self._network.get_submodule(layer.ours)
        weight = self._weight(layer, module)
        if layer.norm is None:
            rows, sign = self._output_rows(layer, len(weight))
            self.weights[f"{layer.ours}.weight"] = sign * weight[rows]
            if module.bias is not None:
                bias = self._take(f"{layer.theirs}.bias", (len(weight),))
                self.weights[f"{layer.ours}.bias"] = sign * bias[rows]
            return
        self.weights[f"{layer.ours}.weight"] = weight
        ours = f"{layer.ours.rpartition('.')[0]}.norm"
        shape = tuple(self._network.get_parameter(f"{ours}.weight").shape)
        names = ("weight", "bias", "running_mean", "running_var")
        scale, shift, mean, variance = (self._take(f"{layer.norm}.{name}", shape) for name in names)
        if (variance < 0).any():
            self.problems.append(f"{layer.norm}.running_var is negative")
            return
        if bias_before_norm:
            mean = mean - self._take(f"{layer.theirs}.bias", shape)
        scale = scale * np.sqrt((variance + NORM_EPS) / (variance + layer.eps))
        for name, value in zip(names, (scale, shift, mean, variance), strict=True):
            self.weights[f"{ours}.{name}"] = value

    def _weight(self, layer: Layer, module: nn.Module) -> Array:
        name, shape = f"{layer.theirs}.weight", tuple(module.get_parameter("weight").shape)
        if isinstance(module, SparseConv):
            full = (*module.window.kernel, *shape[1:])
            return self._take_transposed(name, full, self._sparse_axes).reshape(shape)
        if layer.ours in _FIRST_PILLAR_LAYERS and self._blueprint.framework == "MMDetection3D":
            return self._mmdet3d_pillar_weight(name, shape)
        if ".necks." in layer.ours and shape[2:] == (1, 1) and self._blueprint.transposed_neck:
            return self._take_transposed(name, shape, (1, 0, 2, 3))
        return self._take(name, shape)

    def _sparse_layout(self, first: Layer) -> tuple[int, ...]:
        """Decide from the input convolution, because square weights fit two layouts."""
        module = self._network.get_submodule(first.ours)
        stored = self._foreign.get(f"{first.theirs}.weight")
        if isinstance(module, SparseConv) and stored is not None and stored.ndim == 5:
            wanted = (*module.window.kernel, module.in_channels, module.out_channels)
            for axes in _SPARSE_LAYOUTS:
                if stored.transpose(axes).shape == wanted:
                    return axes
        return _SPARSE_LAYOUTS[0]

    def _mmdet3d_pillar_weight(self, name: str, shape: tuple[int, ...]) -> Array:
        """Move each column to the feature of ours that MMDetection3D really feeds it."""
        outputs, inputs = shape
        flat = name in self._foreign and self._foreign[name].shape == (outputs, inputs - 1)
        center_axes = 2 if flat else 3  # Early versions had no z offset from the centre.
        theirs_from_ours = np.eye(inputs, dtype=np.float32)[: inputs - 3 + center_axes]
        if self._blueprint.legacy_pillars:
            theirs_from_ours[:center_axes] = theirs_from_ours[-center_axes:]
        weight: Array = self._take(name, (outputs, len(theirs_from_ours))) @ theirs_from_ours
        return weight

    def _output_rows(self, layer: Layer, count: int) -> tuple[list[int], int]:
        if self._blueprint.framework == "MMDetection3D":
            if layer.ours.endswith(".heading.output"):
                return self._convention.heading
            if layer.ours.endswith(".size.output"):
                return self._convention.size_order, 1
        return list(range(count)), 1

    def _check_group_labels(self) -> None:
        config = self._blueprint.model
        if not isinstance(config.head, MultiHeadConfig):
            return
        for index, group in enumerate(config.groups):
            name = f"dense_head.rpn_heads.{index}.head_label_indices"
            wanted = [config.classes.index(label) + 1 for label in group]
            stored = self._take(name, (len(group),)).tolist()
            if name in self._foreign and stored != wanted:
                self.problems.append(f"{name} is {stored}, not {wanted}")

    def _take_transposed(self, name: str, shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
        return self._take(name, tuple(shape[axis] for axis in np.argsort(axes))).transpose(axes)

    def _take(self, name: str, shape: tuple[int, ...]) -> Array:
        """Return a foreign weight. In place of a bad one, note the problem and carry on."""
        self._unused.pop(name, None)
        value = self._foreign.get(name)
        if value is None:
            self.problems.append(f"{name} is missing")
        elif value.shape != shape:
            self.problems.append(f"{name} has shape {value.shape}, not {shape}")
        elif not np.isfinite(value).all():
            self.problems.append(f"{name} is not finite")
        else:
            return value
        return np.broadcast_to(np.float32(0), shape)
