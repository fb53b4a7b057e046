"""The two backends that use our rulebooks: the CPU engine, and plain PyTorch for other devices."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from det3d_core.arrays import FloatArray
from det3d_core.sparse.backend import Support
from det3d_core.sparse.engine import Filter, weight_gradient
from det3d_core.sparse.rulebook import Rulebook
from det3d_core.sparse.sites import Sites
from det3d_core.sparse.window import Window


def to_numpy(tensor: Tensor) -> FloatArray:
    """Return a CPU tensor as float32, without a copy if it is that already."""
    return tensor.detach().float().numpy()


class RulebookSupport(Support):
    """Sites and rulebooks in host memory. It uses as many threads as PyTorch does."""

    def __init__(self, sites: Sites, origin: tuple[RulebookSupport, Window] | None = None) -> None:
        self.sites, self.shape, self.batch_size = sites, sites.shape, sites.batch_size
        self.origin: tuple[RulebookSupport, Window] | None = origin

    @property
    def coords(self) -> Tensor:
        return torch.from_numpy(self.sites.coords)

    def submanifold_rules(self, window: Window) -> Rulebook:
        """Return the rulebook of `submanifold`."""
        return self.sites.submanifold(window.kernel, torch.get_num_threads())

    def strided_rules(self, window: Window) -> tuple[Rulebook, RulebookSupport]:
        """Return the rulebook and the output's support of `strided`."""
        sites, rulebook = self.sites.strided(*window, torch.get_num_threads())
        return rulebook, type(self)(sites, (self, window))

    def inverse_rules(self) -> Rulebook:
        """Return the rulebook of `inverse`."""
        assert self.origin is not None
        finer, window = self.origin
        return finer.strided_rules(window)[0].transposed()

    def submanifold(self, features: Tensor, weight: Tensor, window: Window) -> Tensor:
        return self._convolve(features, weight, self.submanifold_rules(window))

    def strided(self, features: Tensor, weight: Tensor, window: Window) -> tuple[Tensor, Support]:
        rulebook, support = self.strided_rules(window)
        return self._convolve(features, weight, rulebook), support

    def inverse(self, features: Tensor, weight: Tensor) -> Tensor:
        return self._convolve(features, weight, self.inverse_rules())

    @abstractmethod
    def _convolve(self, features: Tensor, weight: Tensor, rulebook: Rulebook) -> Tensor: ...


class EngineSupport(RulebookSupport):
    """Runs our CPU engine, which computes and answers in float32."""

    def _convolve(self, features: Tensor, weight: Tensor, rulebook: Rulebook) -> Tensor:
        convolve: Callable[..., Tensor] = _EngineConvolution.apply
        return convolve(features.float(), weight.float(), rulebook)


class _EngineConvolution(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, features: Tensor, weight: Tensor, rulebook: Rulebook) -> Tensor:
        ctx.save_for_backward(features, weight)
        ctx.rulebook = rulebook
        convolve = Filter(to_numpy(weight))
        return torch.from_numpy(
            convolve(to_numpy(features), rulebook, None, torch.get_num_threads())
        )

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, output_gradient: Tensor) -> tuple[Tensor | None, Tensor | None, None]:
        features, weight = map(to_numpy, ctx.saved_tensors)
        gradient, threads = to_numpy(output_gradient.contiguous()), torch.get_num_threads()
        by_features = by_weight = None
        if ctx.needs_input_grad[0]:
            convolve = Filter(weight.transpose(0, 2, 1))
            by_features = torch.from_numpy(
                convolve(gradient, ctx.rulebook.transposed(), None, threads)
            )
        if ctx.needs_input_grad[1]:
            by_weight = torch.from_numpy(weight_gradient(features, gradient, ctx.rulebook, threads))
        return by_features, by_weight, None


_Pairs = list[tuple[Tensor, Tensor]]
_UPLOADED: WeakKeyDictionary[Rulebook, dict[torch.device, _Pairs]] = WeakKeyDictionary()


class TorchSupport(RulebookSupport):
    """Gathers, multiplies and scatters tap by tap, on any device and in any float type."""

    def _convolve(self, features: Tensor, weight: Tensor, rulebook: Rulebook) -> Tensor:
        # Under autocast the products are 16-bit, and the sum keeps the weight's precision.
        features = features.to(weight.dtype)
        out = features.new_zeros(rulebook.outputs, weight.shape[2])
        for tap, (inputs, outputs) in zip(weight, _pairs(rulebook, features.device), strict=True):
            out.index_add_(0, outputs, (features.index_select(0, inputs) @ tap).to(out.dtype))
        return out


def _pairs(rulebook: Rulebook, device: torch.device) -> _Pairs:
    """Return each tap's input rows and output rows, copied to `device` once for all layers."""
    uploaded = _UPLOADED.setdefault(rulebook, {})
    if device not in uploaded:
        present = rulebook.table >= 0
        rows = np.stack([rulebook.table[present], np.nonzero(present)[1]])
        by_tap = torch.split(torch.from_numpy(rows).to(device), present.sum(axis=1).tolist(), 1)
        uploaded[device] = [(tap[0], tap[1]) for tap in by_tap]
    return uploaded[device]
