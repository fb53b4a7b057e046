"""A mesh that is ready to be placed, and the cache that makes placing it cheap."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from det3d_core.arrays import FloatArray
from det3d_core.sim.mesh import Mesh, join

_HEADROOM = 2.0


@dataclass(frozen=True, eq=False)
class Asset:
    """Something that stands on z = 0, faces +x, and is centred on its footprint.

    Attributes:
        size: (3,) length, width and height in metres: the label's box, if there is a label.
        label: Its class, or empty for scenery.
        gait: The same body through one stride, if it walks.
    """

    mesh: Mesh
    size: FloatArray
    label: str = ""
    gait: Callable[[float], Mesh] | None = None

    @classmethod
    def around(cls, parts: Sequence[Mesh]) -> Asset:
        """Make scenery. Its footprint leaves out what one can walk under, such as branches."""
        mesh = join(parts)
        low = mesh.vertices[mesh.vertices[:, 2] < _HEADROOM, :2]
        least, most = low.min(axis=0), low.max(axis=0)
        size = np.array([*(most - least), mesh.vertices[:, 2].max()])
        return cls(mesh.moved((*(-(least + most) / 2), 0)), size)


Maker = Callable[[Generator], Asset]


def pick(rng: Generator, maker: Maker, variants: int = 400) -> Asset:
    """Return one of `variants` assets of a kind. Each is built once and shared between scenes."""
    return _variant(maker, int(rng.integers(variants)))


def choose(rng: Generator, weights: dict[Maker, float]) -> Maker:
    """Draw a kind of asset in proportion to its weight."""
    totals = np.cumsum(list(weights.values()))
    return list(weights)[int(np.searchsorted(totals, rng.random() * totals[-1]))]


@lru_cache(maxsize=32768)
def _variant(maker: Maker, index: int) -> Asset:
    return maker(np.random.default_rng([zlib.crc32(maker.__name__.encode()), index]))
