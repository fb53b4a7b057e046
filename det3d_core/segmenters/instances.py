"""Instance ids for the things among any segmenter's classes, without further training.

Points of one class are joined across gaps, seen from above. A group that is too large for one
object of its class is cut at ever narrower gaps, which parts parked cars and people in a crowd.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.config import suggest
from det3d_core.errors import ConfigError

INSTANCE_SHIFT = 16
"""A `.label` file holds the class in the lower bits and the id above them, as in SemanticKITTI."""

_MAX_ID = (1 << INSTANCE_SHIFT) - 1
_NARROWING = 0.75
_CELLS_PER_GAP = 4
_TALL = 2.5  # metres of points from bottom to top, which no car reaches
_HEADINGS = np.exp(-1j * np.linspace(0, np.pi / 2, 12, endpoint=False))


class Thing(NamedTuple):
    """How a class's points are grouped, in metres.

    Attributes:
        gap: The widest gap inside an object.
        least_gap: No narrower gap is cut, however large the group.
        footprint: The greatest length and width of one object.
        tall_footprint: The same for a tall one, in a class that holds both cars and lorries.
    """

    gap: float
    least_gap: float
    footprint: tuple[float, float] = (np.inf, np.inf)
    tall_footprint: tuple[float, float] | None = None


_LORRY = (20.0, 3.6)
_KINDS = {
    ("vehicle", "car", "van"): Thing(1.5, 0.6, (6.0, 2.6), _LORRY),
    ("truck", "bus", "trailer", "other-vehicle", "construction_vehicle"): Thing(2.0, 0.6, _LORRY),
    ("person", "pedestrian"): Thing(0.75, 0.15, (1.2, 1.0)),
    ("bicycle", "bicyclist", "cyclist"): Thing(0.75, 0.2, (2.2, 1.1)),
    ("motorcycle", "motorcyclist"): Thing(0.75, 0.2, (2.7, 1.3)),
    ("traffic_cone",): Thing(0.4, 0.15, (0.7, 0.7)),
    ("barrier",): Thing(0.5, 0.15, (3.5, 1.2)),
}
_KNOWN = {name: thing for names, thing in _KINDS.items() for name in names}
_ANY = Thing(0.5, 0.5)


def find_things(classes: Sequence[str], names: Sequence[str] = ()) -> dict[int, Thing]:
    """Return the things by index in `classes`: `names`, or else those known from public sets."""
    for name in names:
        if name not in classes[1:]:
            raise ConfigError(f"things: no class is {name!r}. {suggest(name, classes[1:])}")
    chosen = names or [name for name in classes if name in _KNOWN]
    if not chosen:
        raise ConfigError(
            f"None of the classes {', '.join(classes[1:])} is known as a thing. "
            "Name those that get instance ids in the setting things=[NAME, ...]."
        )
    return {classes.index(name): _KNOWN.get(name, _ANY) for name in chosen}


def group_instances(xyz: FloatArray, labels: IntArray, things: Mapping[int, Thing]) -> IntArray:
    """Return (N,) uint32 ids for (N, 3) points with z up, whose things' points are finite.

    Ids run from 1 across all classes, the most points first. Stuff gets 0, as do any specks after
    the first 65,535 instances.
    """
    groups: list[IntArray] = []
    for label, thing in things.items():
        if len(rows := np.flatnonzero(labels == label)):
            groups += _objects(xyz, rows, thing, thing.gap)
    ids = np.zeros(len(labels), np.uint32)
    for number, group in enumerate(sorted(groups, key=len, reverse=True)[:_MAX_ID], 1):
        ids[group] = number
    return ids


def _objects(xyz: FloatArray, rows: IntArray, thing: Thing, gap: float) -> Iterator[IntArray]:
    for part in _connected(xyz[rows, :2].astype(np.float64), gap):
        if _NARROWING * gap < thing.least_gap or _is_one_object(xyz[rows[part]], thing):
            yield rows[part]
        else:
            yield from _objects(xyz, rows[part], thing, _NARROWING * gap)


def _connected(xy: FloatArray, gap: float) -> list[IntArray]:
    """Return the rows of each group. One point a cell stands in, which bounds the pairs."""
    # Imported here, as they would delay the start of every pipeline by a third of a second.
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    cells = np.floor((xy - xy.min(axis=0)) * (_CELLS_PER_GAP / gap)).astype(np.int64)
    keys = (cells[:, 0] << 32) + cells[:, 1]
    _, firsts, cell_of = np.unique(keys, return_index=True, return_inverse=True)
    pairs = KDTree(xy[firsts]).query_pairs(gap, output_type="ndarray")
    graph = coo_matrix((np.ones(len(pairs), bool), pairs.T), (len(firsts), len(firsts)))
    groups = connected_components(graph, directed=False)[1][cell_of]
    return np.split(groups.argsort(kind="stable"), np.bincount(groups).cumsum()[:-1])


def _is_one_object(xyz: FloatArray, thing: Thing) -> bool:
    is_tall = np.ptp(xyz[:, 2]) > _TALL
    length, width = (is_tall and thing.tall_footprint) or thing.footprint
    turned = _HEADINGS[:, None] * (xyz[:, 0] + 1j * xyz[:, 1])
    short, long = np.sort([np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)], axis=0)
    return bool(((long <= length) & (short <= width)).any())
