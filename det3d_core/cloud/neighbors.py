"""Nearest neighbours, from a k-d tree that hands them over a block at a time.

SciPy's tree returns all neighbours at once and cannot stop at the first few in a radius. This one
keeps memory flat, lets the work on each block run on the thread that found it, and is several
times as fast on scans: `benchmarks/neighbors.py` measures it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.jit import kernel
from det3d_core.sparse.threads import run_tasks

_LEAF_POINTS = 32
_BLOCK_QUERIES = 2048
_SLACK = 1.4


class Neighbors(NamedTuple):
    """The neighbours of a block of M points, the farthest last. Each point counts as its own.

    Attributes:
        rows: (M,) the points' rows in the array that the tree was built from.
        centers: (M, 3) their positions.
        found: (M, K) rows of `KdTree.points`. Only the first `counts` of each row are set.
        squares: (M, K) squared distances.
        counts: (M,) how many were found.
    """

    rows: IntArray
    centers: FloatArray
    found: IntArray
    squares: FloatArray
    counts: IntArray


class KdTree:
    """A search tree over (N, 3) finite points. It works in float64, for map coordinates.

    Attributes:
        points: (N, 3) the points, reordered so that neighbours lie close in memory.
        rows: (N,) the row that each of them came from.
        spans, bounds: A row for each node, as `_build` describes them.
    """

    def __init__(self, xyz: FloatArray) -> None:
        self.points: FloatArray = np.array(xyz, np.float64, order="C").reshape(-1, 3)
        self.rows: IntArray = np.arange(len(self.points))
        # Room for the worst case. Pages that are never written cost nothing.
        spans = np.empty((2 * len(self.points) + 1, 4), np.int64)
        bounds = np.empty((len(spans), 6))
        nodes = _build(self.points, self.rows, spans, bounds)
        for table in (spans, bounds):
            table.resize((nodes, table.shape[1]), refcheck=False)
        self.spans, self.bounds = spans, bounds

    def each_block(
        self, use: Callable[[Neighbors], object], count: int, radius: float | None = None
    ) -> None:
        """Call `use`, from several threads, with the points' `count` nearest within `radius`."""

        def work(block: slice) -> None:
            centers = self.points[block]
            use(Neighbors(self.rows[block], centers, *self._search(centers, count, radius, False)))

        _in_blocks(work, len(self.points))

    def has_neighbors(self, xyz: FloatArray, count: int, radius: float) -> BoolArray:
        """Return (M,): whether at least `count` points lie within `radius` of each of (M, 3)."""
        enough = np.zeros(len(xyz), bool)

        def work(block: slice) -> None:
            queries = np.array(xyz[block], np.float64, order="C")
            enough[block] = self._search(queries, count, radius, True)[2] == count

        if count <= len(self.points):
            _in_blocks(work, len(xyz))
        return enough

    def _search(
        self, queries: FloatArray, count: int, radius: float | None, any_will_do: bool
    ) -> tuple[IntArray, FloatArray, IntArray]:
        shape = len(queries), min(count, len(self.points))
        found, squares = np.zeros(shape, np.int64), np.zeros(shape)
        counts = np.empty(len(queries), np.int64)
        limit = np.inf if radius is None else float(np.nextafter(radius * radius, np.inf))
        tree = self.points, self.spans, self.bounds
        _search(*tree, queries, limit, any_will_do, found, squares, counts)
        return found, squares, counts


def _in_blocks(work: Callable[[slice], None], total: int) -> None:
    starts = range(0, total, _BLOCK_QUERIES)
    waiting = iter(starts)

    def worker(*_: object) -> None:
        for start in waiting:
            work(slice(start, start + _BLOCK_QUERIES))

    run_tasks(worker, (), len(starts), None)


@kernel
def _build(points: FloatArray, rows: IntArray, spans: IntArray, bounds: FloatArray) -> int:
    """Halve each node's box along its longest side, depth first. Return the number of nodes.

    A row of `spans` is the first point, the end, the first of two children (0 in a leaf) and the
    parent. A row of `bounds` is the lowest and the highest corner.
    """
    spans[0, 0], spans[0, 1], spans[0, 3] = 0, len(points), 0
    node, nodes = 0, 1
    while True:
        start, stop = spans[node, 0], spans[node, 1]
        axis = _measure(points, start, stop, bounds[node])
        if stop - start > _LEAF_POINTS:
            cut = bounds[node, axis] / 2 + bounds[node, 3 + axis] / 2
            middle = _partition(points, rows, start, stop, axis, cut)
            spans[node, 2] = nodes
            spans[nodes, 0], spans[nodes, 1], spans[nodes, 3] = start, middle, node
            spans[nodes + 1, 0], spans[nodes + 1, 1], spans[nodes + 1, 3] = middle, stop, node
            node, nodes = nodes, nodes + 2
            continue
        spans[node, 2] = 0
        # First children have odd numbers: climb to one, and go on with its sibling.
        while node and node % 2 == 0:
            node = spans[node, 3]
        if node == 0:
            return nodes
        node += 1


@kernel
def _measure(points: FloatArray, start: int, stop: int, box: FloatArray) -> int:
    """Fill in the box around some points, and return its longest axis."""
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for i in range(np.uint64(start), np.uint64(stop)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
        x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
    box[0], box[1], box[2], box[3], box[4], box[5] = x0, y0, z0, x1, y1, z1
    if x1 - x0 >= max(y1 - y0, z1 - z0):
        return 0
    return 1 if y1 - y0 >= z1 - z0 else 2


@kernel
def _partition(
    points: FloatArray, rows: IntArray, start: int, stop: int, axis: int, cut: float
) -> int:
    """Move the points below `cut` to the front, and return where the others begin."""
    low, high = start, stop - 1
    while True:
        while low <= high and points[low, axis] < cut:
            low += 1
        while low <= high and points[high, axis] >= cut:
            high -= 1
        if low > high:
            # Equal points cannot be told apart by a cut.
            return low if start < low < stop else (start + stop) // 2
        rows[low], rows[high] = rows[high], rows[low]
        for column in range(3):
            points[low, column], points[high, column] = points[high, column], points[low, column]


@kernel
def _search(
    points: FloatArray,
    spans: IntArray,
    bounds: FloatArray,
    queries: FloatArray,
    limit: float,
    any_will_do: bool,
    found: IntArray,
    squares: FloatArray,
    counts: IntArray,
) -> None:
    """Find each query's nearest points with a squared distance under `limit`.

    Queries that follow each other are alike. So a search starts in the last one's leaf, climbs
    only until a box holds its whole ball, and gathers all within a reach guessed from the last
    one's. If that is too few, it starts again with a wider reach.
    """
    wanted = found.shape[1]
    stack = np.empty(len(spans), np.uint64)
    full = wanted if any_will_do else 3 * wanted
    near, near_squares = np.empty(full + _LEAF_POINTS, np.int64), np.empty(full + _LEAF_POINTS)
    home, guess, query = np.uint64(0), limit, 0
    while query < len(queries):
        x, y, z = queries[query, 0], queries[query, 1], queries[query, 2]
        count, reach, top, depth = 0, guess, home, 1
        stack[0] = top
        while reach > 0:
            if depth == 0:
                margin = min(x - bounds[top, 0], y - bounds[top, 1], z - bounds[top, 2])
                margin = min(margin, bounds[top, 3] - x, bounds[top, 4] - y, bounds[top, 5] - z)
                if top == 0 or (margin > 0 and margin * margin >= reach):
                    break
                stack[0] = np.int64(top) + (1 if top & np.uint64(1) else -1)
                top, depth = np.uint64(spans[top, 3]), 1
            depth -= 1
            node = stack[depth]
            dx = max(bounds[node, 0] - x, x - bounds[node, 3], 0.0)
            dy = max(bounds[node, 1] - y, y - bounds[node, 4], 0.0)
            dz = max(bounds[node, 2] - z, z - bounds[node, 5], 0.0)
            gap = dx * dx + dy * dy + dz * dz
            if gap >= reach:
                continue
            child = spans[node, 2]
            if child:
                first = x <= bounds[child, 3] and y <= bounds[child, 4] and z <= bounds[child, 5]
                stack[depth], stack[depth + 1] = child + first, child + 1 - first
                depth += 2
                continue
            home = node if gap == 0 else home
            for point in range(np.uint64(spans[node, 0]), np.uint64(spans[node, 1])):
                dx, dy, dz = points[point, 0] - x, points[point, 1] - y, points[point, 2] - z
                square = dx * dx + dy * dy + dz * dz
                near[np.uint64(count)], near_squares[np.uint64(count)] = point, square
                count += square < reach
            if count >= full:
                reach = 0.0 if any_will_do else _select(near, near_squares, count, wanted)
                count = wanted
        if count < wanted and guess < limit:
            guess = min(1.5 * guess * wanted / max(count, 1), limit)
            continue
        if not any_will_do:
            farthest = _select(near, near_squares, count, min(count, wanted))
            count = min(count, wanted)
            guess = min(_SLACK * farthest, limit) if count == wanted and farthest > 0 else limit
            for slot in range(count):
                found[query, slot], squares[query, slot] = near[slot], near_squares[slot]
        counts[query] = count
        query += 1


@kernel
def _select(rows: IntArray, squares: FloatArray, count: int, keep: int) -> float:
    """Move the `keep` least of `count` squares to the front, their greatest last, and return it."""
    low, high = 0, count - 1
    while low < high:
        chosen = keep - 1
        pivot, pivot_row = squares[chosen], rows[chosen]
        squares[chosen], rows[chosen] = squares[high], rows[high]
        edge = np.uint64(low)
        for i in range(np.uint64(low), np.uint64(high)):
            # Swapping every time spares a branch that no processor could predict.
            square, row = squares[i], rows[i]
            squares[i], rows[i] = squares[edge], rows[edge]
            squares[edge], rows[edge] = square, row
            edge += np.uint64(square < pivot)
        squares[high], rows[high] = squares[edge], rows[edge]
        squares[edge], rows[edge] = pivot, pivot_row
        place = int(np.int64(edge))
        low, high = (place + 1 if place < keep else low), (place - 1 if place >= keep - 1 else high)
    return squares[keep - 1] if keep else 0.0
