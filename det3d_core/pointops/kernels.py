"""The searches for one cloud on a CPU.

Distances are computed in the points' own type and ties go to the lower row, so the results are
those of comparing every pair.
"""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.cloud.neighbors import KdTree
from det3d_core.jit import fast_kernel, kernel
from det3d_core.sparse.threads import next_task, run_tasks

_BLOCK_QUERIES = 512

Index = int | np.uint64
"""An unsigned index spares Numba the test for one that counts from the end."""


def farthest_points(points: FloatArray, count: int) -> IntArray:
    """Return (count,) rows of (N, D) points."""
    if points.shape[1] == 3:
        return _sample_tree(*_tree(points), count)
    return _sample_all(np.ascontiguousarray(points.T), count)


def neighbors(
    points: FloatArray, queries: FloatArray, count: int, shell: tuple[float, float] | None
) -> tuple[IntArray, IntArray]:
    """Return (M, count) rows of (N, 3) points, and (M,) how many of them are set.

    Args:
        shell: Take the lowest rows between these squared distances. None takes the nearest.
    """
    found, counts = np.zeros((len(queries), count), np.int64), np.zeros(len(queries), np.int64)
    limits = np.array(shell or (0, np.inf), points.dtype)
    arguments = *_tree(points), queries, limits, shell is None, found, counts
    run_tasks(_search, arguments, -(-len(queries) // _BLOCK_QUERIES), None)
    return found, counts


def _tree(points: FloatArray) -> tuple[FloatArray, IntArray, IntArray, FloatArray]:
    """Return (3, N) reordered points, their rows, and the nodes' spans and bounds."""
    tree = KdTree(points)
    columns = np.ascontiguousarray(tree.points.T, points.dtype)
    return columns, tree.rows, tree.spans, tree.bounds.astype(points.dtype)


@kernel
def _gap(bounds: FloatArray, node: Index, x: float, y: float, z: float) -> float:
    """Return the squared distance to a node's box. Rounding never puts it above a point's."""
    dx = x - min(max(x, bounds[node, 0]), bounds[node, 3])
    dy = y - min(max(y, bounds[node, 1]), bounds[node, 4])
    dz = z - min(max(z, bounds[node, 2]), bounds[node, 5])
    return float(dx * dx + dy * dy + dz * dz)


@kernel
def _sample_tree(
    columns: FloatArray, rows: IntArray, spans: IntArray, bounds: FloatArray, count: int
) -> IntArray:
    """Each node knows its point farthest from the samples, so a new one visits only those near."""
    xs, ys, zs = columns[0], columns[1], columns[2]
    squares = np.full(len(rows), np.inf, columns.dtype)
    most, owner = np.full(len(spans), np.inf, columns.dtype), np.zeros(len(spans), np.int64)
    visits, chosen = np.zeros(len(spans), np.int64), np.zeros(count, np.int64)
    point = np.argmin(rows)
    for sample in range(1, count):
        x, y, z = xs[point], ys[point], zs[point]
        done, listed = 0, 1
        while done < listed:
            child = spans[visits[done], 2]
            done += 1
            if child:
                for node in (np.uint64(child), np.uint64(child + 1)):
                    visits[np.uint64(listed)] = node
                    listed += _gap(bounds, node, x, y, z) < most[node]
        for visit in range(listed - 1, -1, -1):
            node = np.uint64(visits[visit])
            left = spans[node, 2]
            if left:
                first, second = most[left], most[left + 1]
                best = left + (second > first)
                if first == second and rows[owner[left + 1]] < rows[owner[left]]:
                    best = left + 1
                most[node], owner[node] = most[best], owner[best]
                continue
            start, stop, top = np.uint64(spans[node, 0]), np.uint64(spans[node, 1]), x - x
            for i in range(start, stop):
                dx, dy, dz = xs[i] - x, ys[i] - y, zs[i] - z
                squares[i] = min(squares[i], dx * dx + dy * dy + dz * dz)
                top = max(top, squares[i])
            if top < most[node] or squares[owner[node]] < top or top == np.inf:
                most[node], owner[node] = top, _lowest_row(squares, rows, start, stop, top)
        point = owner[0]
        chosen[sample] = rows[point]
    return chosen


@kernel
def _lowest_row(
    squares: FloatArray, rows: IntArray, start: Index, stop: Index, square: float
) -> int:
    """Return the point with the lowest row among those of a leaf that have this `square`."""
    best = len(rows) << 32
    for i in range(start, stop):
        best = min(best, rows[i] << 32 | np.int64(i) if squares[i] == square else best)
    return best & 0xFFFFFFFF


@fast_kernel
def _sample_all(columns: FloatArray, count: int) -> IntArray:
    """For (D, N) features, among which a tree would prune nothing."""
    least = np.full(columns.shape[1], np.inf, columns.dtype)
    squares, chosen = np.empty_like(least), np.zeros(count, np.int64)
    for sample in range(1, count):
        squares[:] = 0
        for column in columns:
            value = column[chosen[sample - 1]]
            for i in range(len(column)):
                squares[i] += (column[i] - value) * (column[i] - value)
        best = 0
        for i in range(len(least)):
            least[i] = min(least[i], squares[i])
            best = i if least[i] > least[best] else best
        chosen[sample] = best
    return chosen


@kernel
def _search(
    counter: IntArray,
    tasks: int,
    columns: FloatArray,
    rows: IntArray,
    spans: IntArray,
    bounds: FloatArray,
    queries: FloatArray,
    limits: FloatArray,
    nearest: bool,
    found: IntArray,
    counts: IntArray,
) -> None:
    """Keep each query's best points in order: by distance and row if `nearest`, or else by row."""
    xs, ys, zs, wanted = columns[0], columns[1], columns[2], found.shape[1]
    stack, gaps = np.empty(len(spans), np.int64), np.empty(len(spans))
    keys = np.empty(wanted, columns.dtype)
    task = next_task(counter)
    while task < tasks:
        for query in range(task * _BLOCK_QUERIES, min((task + 1) * _BLOCK_QUERIES, len(queries))):
            x, y, z = queries[query, 0], queries[query, 1], queries[query, 2]
            best, count, reach, last, depth = found[query], 0, limits[1], len(rows), 1
            stack[0], gaps[0] = 0, 0.0
            while depth:
                depth -= 1
                node = np.uint64(stack[depth])
                if gaps[depth] > reach:
                    continue
                left = spans[node, 2]
                if left:
                    first, second = _gap(bounds, left, x, y, z), _gap(bounds, left + 1, x, y, z)
                    stack[depth], gaps[depth] = left + (first <= second), max(first, second)
                    depth += gaps[depth] <= reach
                    stack[depth], gaps[depth] = left + (first > second), min(first, second)
                    depth += 1
                    continue
                for i in range(np.uint64(spans[node, 0]), np.uint64(spans[node, 1])):
                    dx, dy, dz, row = xs[i] - x, ys[i] - y, zs[i] - z, rows[i]
                    square = dx * dx + dy * dy + dz * dz
                    within = (square < reach) & ((square >= limits[0]) | (square == 0))
                    if nearest:
                        within |= (square == reach) & (row < last)
                    if within & (nearest | (row < last)):
                        count = _insert(keys, best, count, square if nearest else x - x, row)
                        if count == wanted:
                            reach, last = keys[-1] if nearest else reach, best[-1]
            counts[query] = count
        task = next_task(counter)


@kernel
def _insert(keys: FloatArray, rows: IntArray, count: int, key: float, row: int) -> int:
    """Put a row into a list ordered by key and row, whose last drops out if it is full."""
    slot = min(count, len(rows) - 1)
    while slot and (keys[slot - 1] > key or (keys[slot - 1] == key and rows[slot - 1] > row)):
        keys[slot], rows[slot] = keys[slot - 1], rows[slot - 1]
        slot -= 1
    keys[slot], rows[slot] = key, row
    return min(count + 1, len(rows))


@kernel
def rows_of_maxima(values: FloatArray, owners: IntArray, count: int) -> IntArray:
    """Return (count, C): the first row of (N, C) that holds each owner's maximum, or else N."""
    rows = np.full((count, values.shape[1]), len(values), np.int64)
    maxima = np.empty(rows.shape, values.dtype)
    for row, owner in enumerate(owners):
        is_first = rows[owner, 0] == len(values)
        for channel in range(values.shape[1]):
            value, so_far = values[row, channel], maxima[owner, channel]
            wins = is_first | (value > so_far) | (value != value)
            maxima[owner, channel] = value if wins else so_far
            rows[owner, channel] = row if wins else rows[owner, channel]
    return rows
