"""Optimal assignment.

SciPy has a solver too, but `scipy.optimize` takes longer to import than many scans take to detect.
"""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.jit import kernel


def assign(gains: FloatArray) -> IntArray:
    """Pair rows with columns for the highest total of the (N, M) gains.

    Returns:
        (N,) each row's column, or -1. A pair whose gain is not positive is never made.
    """
    rows, columns = gains.shape
    # A last column a row stands for leaving that row unpaired, at no gain.
    column_of, row_of = np.full(rows, -1), np.full(columns + rows, -1)
    _augment(np.ascontiguousarray(gains, np.float64), column_of, row_of)
    return np.where(column_of < columns, column_of, -1)


@kernel
def _augment(gains: FloatArray, column_of: IntArray, row_of: IntArray) -> None:
    """Add one row at a time along the shortest augmenting path, as Jonker and Volgenant do."""
    rows, columns = gains.shape
    prices, distances = np.zeros(len(row_of)), np.zeros(len(row_of))
    parents, settled = np.zeros(len(row_of), np.int64), np.zeros(len(row_of), np.int64)
    for first in range(rows):
        distances[:] = math.inf
        settled[:] = 0
        row, reached = first, 0.0
        while row >= 0:
            for j in range(columns):
                through = reached - gains[row, j] + prices[j]
                if gains[row, j] > 0 and not settled[j] and through < distances[j]:
                    distances[j], parents[j] = through, row
            distances[columns + row], parents[columns + row] = reached, row
            column, shortest = columns + row, reached
            for j in range(len(row_of)):
                if distances[j] < shortest and not settled[j]:
                    column, shortest = j, distances[j]
            settled[column], row = 1, row_of[column]
            if row >= 0:
                reached = shortest + gains[row, column] - prices[column]
        for j in range(columns):
            if settled[j]:
                prices[j] += shortest - distances[j]
        while column >= 0:
            row = row_of[column] = parents[column]
            column, column_of[row] = column_of[row], column
