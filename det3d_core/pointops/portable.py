"""The searches in plain PyTorch, for any device. Pairs are compared a block at a time."""

from __future__ import annotations

import torch
from torch import Tensor

_BLOCK_PAIRS = 1 << 24


def farthest_points(points: Tensor, count: int) -> Tensor:
    """Return (B, count) rows of (B, N, D) points. Nothing waits for the device."""
    chosen = torch.zeros(len(points), count, dtype=torch.int64, device=points.device)
    least = torch.full_like(points[:, :, 0], torch.inf)
    for sample in range(1, count):
        latest = points.take_along_dim(chosen[:, sample - 1, None, None], dim=1)
        least = torch.minimum(least, _squares(points, latest)[:, 0])
        chosen[:, sample] = least.argmax(dim=1)
    return chosen


def neighbors(
    points: Tensor, queries: Tensor, count: int, shell: tuple[float, float] | None
) -> tuple[Tensor, Tensor]:
    """As the kernel of this name, for (B, N, D) points and (B, M, D) queries."""
    size, found = points.shape[1], []
    rows = torch.arange(size, dtype=torch.int32, device=points.device)
    for block in torch.split(queries, max(1, _BLOCK_PAIRS // (len(points) * size)), dim=1):
        squares = _squares(points, block)
        if shell is None:
            found.append(_nearest(squares, rows, count))
        else:
            within = (squares < shell[1]) & ((squares >= shell[0]) | (squares == 0))
            found.append(_lowest(torch.where(within, rows, size), min(count, size)))
    every = torch.nn.functional.pad(torch.cat(found, 1), (0, max(count - size, 0)), value=size)
    return every % size, (every < size).sum(dim=2)


def _squares(points: Tensor, queries: Tensor) -> Tensor:
    """Return (B, M, N) squared distances. In space they are summed as the kernels sum them."""
    if points.shape[2] != 3:
        # Matrix products lose the small differences of large values, unless those are centred.
        middle = queries.mean(dim=1, keepdim=True)
        return torch.cdist(queries - middle, points - middle).square()
    x, y, z = ((points[:, None, :, i] - queries[:, :, None, i]).square() for i in range(3))
    return x + y + z


def _lowest(keys: Tensor, count: int) -> Tensor:
    return keys.topk(count, largest=False).values.long()


def _nearest(squares: Tensor, rows: Tensor, count: int) -> Tensor:
    """`topk` breaks ties as it likes, so it only finds how far the neighbours reach."""
    reach, size = squares.topk(count, largest=False).values[..., -1:], len(rows)
    keys = torch.where(squares < reach, rows, torch.where(squares == reach, rows + size, 2 * size))
    found = _lowest(keys, count) % size
    return found.gather(2, squares.gather(2, found).argsort(dim=2, stable=True))


def points_in_boxes(xyz: Tensor, boxes: Tensor) -> Tensor:
    """Return (R, N), true where one of (R, 7) boxes holds one of (N, 3) points."""
    blocks = torch.split(boxes, max(1, _BLOCK_PAIRS // max(3 * len(xyz), 1)))
    return torch.cat(
        [(in_box_frame(xyz, b[:, None]).abs() <= b[:, None, 3:6] / 2).all(dim=2) for b in blocks]
    )


def in_box_frame(xyz: Tensor, boxes: Tensor) -> Tensor:
    """Return (..., 3) points along, across and above the centres of (..., 7) boxes."""
    x, y, z = (xyz - boxes[..., :3]).unbind(-1)
    cos, sin = boxes[..., 6].cos(), boxes[..., 6].sin()
    return torch.stack([cos * x + sin * y, cos * y - sin * x, z], dim=-1)


def rows_of_maxima(values: Tensor, owners: Tensor, count: int) -> Tensor:
    """As the kernel of this name."""
    size, index = len(values), owners[:, None].expand_as(values)
    maxima = values.new_zeros(count, values.shape[1])
    maxima = maxima.scatter_reduce(0, index, values, "amax", include_self=False)
    rows = torch.arange(size, device=values.device)[:, None]
    rows = torch.where((values == maxima[owners]) | values.isnan(), rows, size)
    return torch.full_like(maxima, size, dtype=torch.int64).scatter_reduce(0, index, rows, "amin")
