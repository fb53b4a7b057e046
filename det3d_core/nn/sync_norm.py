"""BatchNorm over the batches of all training processes.

Not `nn.SyncBatchNorm`, which needs a GPU, hangs if one process skips a layer, and would not reach
the pillar encoder, which works out its own statistics.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, distributed, nn
from torch.nn.modules.batchnorm import _BatchNorm

logger = logging.getLogger(__name__)

_END = -1


class Moments(NamedTuple):
    """The (C,) mean and biased variance of `count` values a channel."""

    mean: Tensor
    variance: Tensor
    count: int  # type: ignore[assignment]


def pooled(norm: nn.Module, own: Moments) -> Moments:
    """Return the moments over all processes if `norm` is being synchronised, and else `own`."""
    pool = getattr(norm, "pool", None)
    return (pool and pool(own)) or own


class NormSync:
    """Synchronises a network's BatchNorm layers. Every process of `group` makes one."""

    def __init__(self, network: nn.Module, group: Any) -> None:
        self._norms = [module for module in network.modules() if isinstance(module, _BatchNorm)]
        self._group, self._processes = group, distributed.get_world_size(group)
        self._width = max((norm.num_features for norm in self._norms), default=0)
        self._totals: list[Tensor] = []
        self._in_step, self._warned = True, False

    @contextmanager
    def forward_pass(self) -> Iterator[None]:
        """Synchronise within the block. Add `anchor()` to the loss that comes of it."""
        self._totals, self._in_step = [], True
        for layer, norm in enumerate(self._norms):
            vars(norm).update(
                pool=partial(self._pool, layer), forward=partial(self._forward, layer)
            )
        try:
            yield
            self._exchange(_END, torch.zeros(1 + 2 * self._width, dtype=torch.float64))
        finally:
            for norm in self._norms:
                del vars(norm)["pool"], vars(norm)["forward"]

    def anchor(self) -> Tensor:
        """Return a zero that leads the backward pass through each exchange, as the others wait."""
        return sum((total[:0].sum() for total in self._totals), torch.zeros(())).float()

    def _forward(self, layer: int, x: Tensor) -> Tensor:
        norm = self._norms[layer]
        moments = self._pool(layer, _moments(x)) if norm.training else None
        if moments is None:
            return type(norm).forward(norm, x)
        _track(norm, moments)
        scale = torch.rsqrt(moments.variance + norm.eps)
        scale, bias = (scale * norm.weight, norm.bias) if norm.affine else (scale, 0 * scale)
        shape = -1, *(1,) * (x.ndim - 2)
        shift = bias - moments.mean * scale
        return torch.addcmul(shift.view(shape), x, scale.view(shape)).to(x.dtype)

    def _pool(self, layer: int, own: Moments) -> Moments | None:
        # Passes that teach nothing, such as over an earlier frame, are not made by all.
        if not torch.is_grad_enabled():
            return None
        mean, variance = (part.cpu().double() for part in own[:2])
        room = 0, self._width - len(mean)
        parts = [nn.functional.pad(part, room) for part in (mean, variance + mean.square())]
        total = self._exchange(layer, own.count * torch.cat([mean.new_ones(1), *parts]))
        if total is None:
            return None
        count = round(total[0].item())
        mean, square = (total[1:].view(2, -1)[:, : len(mean)] / max(count, 1)).unbind()
        return Moments(mean.to(own.mean), (square - mean.square()).clamp(min=0).to(own.mean), count)

    def _exchange(self, layer: int, sums: Tensor) -> Tensor | None:
        """Add up over the processes. None from the moment that they are at different layers."""
        if not self._in_step:
            return None
        message = torch.cat([sums.new_tensor([layer, layer**2]), sums])
        total: Tensor = _Sum.apply(message, self._group)  # type: ignore[no-untyped-call]
        layers, squares = total[:2].tolist()
        self._in_step = layers**2 == squares * self._processes
        if self._in_step:
            self._totals.append(total)
            return total[2:]
        if not self._warned:
            self._warned = True
            logger.warning(
                "A process has skipped a layer, as for an empty cloud. In such a pass, the layers "
                "after it use each process's own statistics."
            )
        return None


class _Sum(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, group: Any) -> Tensor:
        context.group, total = group, values.clone()
        distributed.all_reduce(total, group=group)
        return total

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        total = gradients[0].clone(memory_format=torch.contiguous_format)
        distributed.all_reduce(total, group=context.group)
        return total, None


def _moments(x: Tensor) -> Moments:
    axes, count = [0, *range(2, x.ndim)], x.numel() // x.shape[1]
    x = x.to(torch.promote_types(x.dtype, torch.float32))
    if not count:
        return Moments(x.sum(axes), x.sum(axes), 0)
    variance, mean = torch.var_mean(x, axes, correction=0)
    return Moments(mean, variance, count)


@torch.no_grad()
def _track(norm: _BatchNorm, moments: Moments) -> None:
    """Update the running statistics as BatchNorm does."""
    mean, variance, count = moments
    if norm.running_mean is None or norm.running_var is None or count < 2:
        return
    assert norm.num_batches_tracked is not None
    passes = norm.num_batches_tracked.add_(1)
    share = 1 / int(passes) if norm.momentum is None else norm.momentum
    norm.running_mean.lerp_(mean, share)
    norm.running_var.lerp_(variance * count / (count - 1), share)
