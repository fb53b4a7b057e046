"""One point a voxel, on a grid without bounds."""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.cloud.checks import check_positive
from det3d_core.geometry.points import PointCloud
from det3d_core.jit import kernel

# Other fields may be labels, rings, unit vectors or packed colours, whose mean is no valid value.
_AVERAGED = ("intensity", "red", "green", "blue")
_DIGIT_BITS = 11
_BATCH = 256
# Sums are kept this much smaller, because one that overflowed would turn all after it into NaN.
_HEADROOM = 2.0**32


def downsample(cloud: PointCloud, voxel: float) -> PointCloud:
    """Replace the points in each cube of `voxel` metres by their centroid.

    The grid has a corner at the origin, and voxels come sorted by x, then y, then z.
    `intensity`, `red`, `green` and `blue` are averaged. Every other field comes from the point
    nearest the centroid. Missed returns are dropped.
    """
    return merge_voxels(cloud.without_invalid(), voxel)[0]


def merge_voxels(cloud: PointCloud, voxel: float) -> tuple[PointCloud, IntArray]:
    """Downsample valid points. Also return (N,), the new row of each."""
    check_positive("voxel", voxel)
    if not len(cloud):
        return cloud, np.empty(0, np.int32)
    xyz, row_bits = np.ascontiguousarray(cloud.xyz), len(cloud).bit_length()
    # Sorting beats a hash table here, and unlike one it stays fast when the cache is too small.
    keys = _keys(xyz, float(voxel), row_bits)
    keys = _sort(keys, np.empty_like(keys), row_bits, int(keys.max()).bit_length())
    voxel_of = np.empty(len(xyz), np.int32)
    voxels = _number(keys, row_bits, voxel_of)
    members, counts = np.empty((2, voxels), np.int32)
    centroids = np.empty((voxels, 3), xyz.dtype)
    _gather(xyz, keys, row_bits, members, counts, centroids)
    if any(name not in _AVERAGED for name in cloud.fields):
        _move_to_nearest(xyz, voxel_of, centroids, np.full(voxels, np.inf), members)
    fields = {
        name: _means(column, voxel_of, counts)
        if name in _AVERAGED and column.ndim == 1
        else column.take(members, axis=0)
        for name, column in cloud.fields.items()
    }
    return PointCloud(centroids, fields), voxel_of


def _means(column: Array, voxel_of: IntArray, counts: IntArray) -> Array:
    means: FloatArray = np.zeros(len(counts), np.float64 if column.itemsize > 4 else np.float32)
    _average(np.ascontiguousarray(column, means.dtype), voxel_of, counts, means)
    return (means if column.dtype.kind == "f" else means.round()).astype(column.dtype, copy=False)


def _keys(xyz: FloatArray, voxel: float, row_bits: int) -> IntArray:
    """Return (N,) numbers with each point's voxel in the high bits and its row in the low ones."""
    keys = np.empty(len(xyz), np.int64)
    if _pack_cells(xyz, voxel, row_bits, keys):
        return keys
    # The grid around the points has too many cells to number, so only those in use are.
    with np.errstate(over="ignore"):
        cells = np.floor(xyz.astype(np.float64) / voxel)
    ranks = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    return ranks << row_bits | np.arange(len(xyz))


@kernel
def _pack_cells(xyz: FloatArray, voxel: float, row_bits: int, keys: IntArray) -> bool:
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for row in range(len(xyz)):
        x0, y0, z0 = min(x0, xyz[row, 0]), min(y0, xyz[row, 1]), min(z0, xyz[row, 2])
        x1, y1, z1 = max(x1, xyz[row, 0]), max(y1, xyz[row, 1]), max(z1, xyz[row, 2])
    x0, y0, z0 = np.floor(x0 / voxel), np.floor(y0 / voxel), np.floor(z0 / voxel)
    ny, nz = np.floor(y1 / voxel) - y0 + 1, np.floor(z1 / voxel) - z0 + 1
    if not (np.floor(x1 / voxel) - x0 + 1) * ny * nz < 2.0 ** min(52, 63 - row_bits):
        return False
    for row in range(len(xyz)):
        x, y = np.floor(xyz[row, 0] / voxel) - x0, np.floor(xyz[row, 1] / voxel) - y0
        cell = (x * ny + y) * nz + (np.floor(xyz[row, 2] / voxel) - z0)
        keys[row] = np.int64(cell) << row_bits | row
    return True


@kernel
def _sort(keys: IntArray, spare: IntArray, low_bit: int, high_bit: int) -> IntArray:
    """Radix-sort by a range of bits, in time proportional to the number of keys."""
    mask = (1 << _DIGIT_BITS) - 1
    for shift in range(low_bit, high_bit, _DIGIT_BITS):
        starts = np.zeros(mask + 2, np.uint32)
        for key in keys:
            starts[np.uint64((key >> shift & mask) + 1)] += 1
        for digit in range(mask):
            starts[digit + 1] += starts[digit]
        for key in keys:
            bucket = np.uint64(key >> shift & mask)
            spare[starts[bucket]] = key
            starts[bucket] += 1
        keys, spare = spare, keys
    return keys


@kernel
def _number(keys: IntArray, row_bits: int, voxel_of: IntArray) -> int:
    """Give each row the number of its run of sorted keys, and return how many runs there are."""
    voxel, previous = -1, -1
    for key in keys:
        voxel, previous = voxel + (key >> row_bits != previous), key >> row_bits
        voxel_of[np.uint64(key & ((1 << row_bits) - 1))] = voxel
    return voxel + 1


@kernel
def _gather(
    xyz: FloatArray,
    keys: IntArray,
    row_bits: int,
    members: IntArray,
    counts: IntArray,
    centroids: FloatArray,
) -> None:
    """Average each run of sorted keys, in float64."""
    voxel, previous, count, mask = -1, -1, 0, (1 << row_bits) - 1
    x = y = z = 0.0
    batch = np.empty((_BATCH, 3), xyz.dtype)
    for start in range(0, len(keys), _BATCH):
        part = keys[start : start + _BATCH]
        # A large cloud is not in the cache. Fetched in a loop of their own, the misses overlap.
        for i in range(len(part)):
            row = np.uint64(part[i] & mask)
            batch[i, 0], batch[i, 1], batch[i, 2] = xyz[row, 0], xyz[row, 1], xyz[row, 2]
        for i in range(len(part)):
            # Runs are short and of any length, so writing at every point is cheaper than a branch.
            same = part[i] >> row_bits == previous
            voxel, previous, count = voxel + 1 - same, part[i] >> row_bits, count * same + 1
            x = x * same + batch[i, 0] / _HEADROOM
            y = y * same + batch[i, 1] / _HEADROOM
            z = z * same + batch[i, 2] / _HEADROOM
            at, share = np.uint64(voxel), _HEADROOM / count
            members[at], counts[at] = part[i] & mask, count
            centroids[at, 0], centroids[at, 1], centroids[at, 2] = x * share, y * share, z * share


@kernel
def _move_to_nearest(
    xyz: FloatArray, voxel_of: IntArray, centroids: FloatArray, best: FloatArray, rows: IntArray
) -> None:
    for point in range(len(xyz)):
        voxel, square = voxel_of[point], 0.0
        for axis in range(3):
            square += (xyz[point, axis] - centroids[voxel, axis]) ** 2
        if square < best[voxel]:
            best[voxel], rows[voxel] = square, point


@kernel
def _average(values: FloatArray, voxel_of: IntArray, counts: IntArray, means: FloatArray) -> None:
    for point in range(len(values)):
        means[voxel_of[point]] += values[point]
    for voxel in range(len(means)):
        means[voxel] /= counts[voxel]
