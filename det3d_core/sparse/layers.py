"""Sparse convolutions as PyTorch modules.

Every weight is (taps, in, out), with taps counting through z, then y, then x. The arithmetic is
that of `torch.nn.Conv3d`, or of `ConvTranspose3d` for the inverse, at the occupied cells only.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from det3d_core.errors import ConfigError, InputError
from det3d_core.sparse.backend import Support
from det3d_core.sparse.engine import Filter
from det3d_core.sparse.rulebook import Rulebook
from det3d_core.sparse.rulebook_backends import EngineSupport, RulebookSupport, to_numpy
from det3d_core.sparse.tensor import SparseTensor
from det3d_core.sparse.window import PerAxis, Window


class SparseConv(nn.Module, ABC):
    """What the three convolutions share. Parameters start as those of `torch.nn.Conv3d` do."""

    def __init__(self, in_channels: int, out_channels: int, window: Window, bias: bool) -> None:
        super().__init__()
        self.in_channels, self.out_channels, self.window = in_channels, out_channels, window
        bound = 1 / math.sqrt(window.taps * in_channels)
        weight = torch.empty(window.taps, in_channels, out_channels)
        self.weight = nn.Parameter(weight.uniform_(-bound, bound))
        self.bias = (
            nn.Parameter(torch.empty(out_channels).uniform_(-bound, bound)) if bias else None
        )

    def forward(self, x: SparseTensor) -> SparseTensor:
        """Convolve `x`."""
        if x.features.shape[1] != self.in_channels:
            raise InputError(f"Got {x.features.shape[1]} channels. Pass {self.in_channels}.")
        features, support = self._convolve(x.features, x.support)
        return SparseTensor(features if self.bias is None else features + self.bias, support)

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, {self.window}"

    @abstractmethod
    def rules(self, support: RulebookSupport) -> tuple[Rulebook, Support]:
        """Return this layer's rulebook on `support`, and the support of its output."""

    @abstractmethod
    def _convolve(self, features: Tensor, support: Support) -> tuple[Tensor, Support]: ...


class SubmanifoldConv(SparseConv):
    """Gives an output at each input site and nowhere else, so the tensor stays as sparse."""

    def __init__(
        self, in_channels: int, out_channels: int, kernel: PerAxis = 3, bias: bool = False
    ) -> None:
        super().__init__(in_channels, out_channels, Window.centered(kernel), bias)

    def rules(self, support: RulebookSupport) -> tuple[Rulebook, Support]:
        return support.submanifold_rules(self.window), support

    def _convolve(self, features: Tensor, support: Support) -> tuple[Tensor, Support]:
        return support.submanifold(features, self.weight, self.window), support


class StridedConv(SparseConv):
    """Gives an output wherever the window holds an input site."""

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        kernel: PerAxis = 3,
        stride: PerAxis = 2,
        padding: PerAxis = 1,
        bias: bool = False,
    ) -> None:
        window = Window.of(kernel, stride, padding)
        if window == Window.centered(1):
            raise ConfigError("A kernel and stride of 1 keep the sites. Use SubmanifoldConv.")
        super().__init__(in_channels, out_channels, window, bias)

    def rules(self, support: RulebookSupport) -> tuple[Rulebook, Support]:
        return support.strided_rules(self.window)

    def _convolve(self, features: Tensor, support: Support) -> tuple[Tensor, Support]:
        return support.strided(features, self.weight, self.window)


class InverseConv(SparseConv):
    """Goes back to the sites before the latest `StridedConv` not yet undone, with its kernel."""

    def __init__(
        self, in_channels: int, out_channels: int, kernel: PerAxis = 3, bias: bool = False
    ) -> None:
        super().__init__(in_channels, out_channels, Window.of(kernel, 1, 0), bias)

    def rules(self, support: RulebookSupport) -> tuple[Rulebook, Support]:
        finer = self._finer(support)
        return support.inverse_rules(), finer

    def _convolve(self, features: Tensor, support: Support) -> tuple[Tensor, Support]:
        finer = self._finer(support)
        return support.inverse(features, self.weight), finer

    def _finer(self, support: Support) -> Support:
        if support.origin is None or support.origin[1].kernel != self.window.kernel:
            raise ConfigError(
                f"No strided convolution with a kernel of {self.window.kernel} made this tensor. "
                "Pair each InverseConv with an earlier StridedConv of the same kernel."
            )
        return support.origin[0]


class ConvNorm(nn.Module):
    """A convolution, batch normalisation, an optional residual and ReLU.

    On the CPU, in evaluation mode and without gradients, all four are one pass of the engine.
    """

    def __init__(self, conv: SparseConv, relu: bool = True) -> None:
        super().__init__()
        self.conv, self.relu = conv, relu
        self.norm = nn.BatchNorm1d(conv.out_channels, eps=1e-3, momentum=0.01)

    def forward(self, x: SparseTensor, residual: Tensor | None = None) -> SparseTensor:
        """Return `relu(norm(conv(x)) + residual)`. `residual` has a row for each output site."""
        inferring = not (self.norm.training or torch.is_grad_enabled())
        if inferring and isinstance(x.support, EngineSupport):
            rulebook, support = self.conv.rules(x.support)
            addend = None if residual is None else to_numpy(residual)
            out = self.filter()(to_numpy(x.features), rulebook, addend, torch.get_num_threads())
            return SparseTensor(torch.from_numpy(out), support)
        convolved: SparseTensor = self.conv(x)
        features = self._normalized(convolved.features)
        if residual is not None:
            features = features + residual
        return convolved.with_features(features.relu_() if self.relu else features)

    def filter(self) -> Filter:
        """Return this layer as it stands in evaluation mode, for use without PyTorch."""
        norm = self.norm
        assert norm.running_mean is not None
        assert norm.running_var is not None
        scale = norm.weight * torch.rsqrt(norm.running_var + norm.eps)
        mean = norm.running_mean if self.conv.bias is None else norm.running_mean - self.conv.bias
        parts = (self.conv.weight, scale, norm.bias - mean * scale)
        weight, factor, bias = (to_numpy(part.cpu()) for part in parts)
        return Filter(weight, factor, bias, self.relu)

    def _normalized(self, features: Tensor) -> Tensor:
        norm = self.norm
        if len(features) > 1:
            normalized: Tensor = norm(features)
            return normalized
        # One site has no variance, and PyTorch would stop the training run.
        return nn.functional.batch_norm(
            features, norm.running_mean, norm.running_var, norm.weight, norm.bias, eps=norm.eps
        )
