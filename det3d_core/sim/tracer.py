"""Ray casting with Embree."""

from __future__ import annotations

import importlib.util
import platform
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.errors import MissingExtraError
from det3d_core.sim.mesh import Mesh, join

NO_OWNER = -1


class Hits(NamedTuple):
    """Where N rays first meet something. Only the distance has a meaning for a ray that misses.

    Attributes:
        distances: (N,) metres; infinite for a miss.
        normals: (N, 3), of any length and facing either way.
        surfaces: (N, 7) as in `surfaces.py`.
        owners: (N,) the owner of the mesh that was hit.
    """

    distances: FloatArray
    normals: FloatArray
    surfaces: FloatArray
    owners: IntArray


class Tracer:
    """Meshes, each with an owner's number, indexed for ray casting."""

    def __init__(self, meshes: Sequence[Mesh], owners: Sequence[int]) -> None:
        if importlib.util.find_spec("embreex") is None:
            raise MissingExtraError(
                f"The simulator needs Embree, which is not installed on this {platform.machine()} "
                "machine. Run: pip install embreex"
            )
        from embreex import mesh_construction, rtcore_scene

        mesh = join(meshes)
        self._surfaces = mesh.surfaces
        self._owners = np.repeat(owners, [len(part.faces) for part in meshes])
        self._scene = rtcore_scene.EmbreeScene()
        vertices, faces = mesh.vertices.astype(np.float32), mesh.faces.astype(np.int32)
        mesh_construction.TriangleMesh(self._scene, vertices, faces)

    def cast(self, origins: FloatArray, directions: FloatArray) -> Hits:
        """Follow rays from (N, 3) float32 origins along (N, 3) float32 unit directions."""
        found = self._scene.run(origins, directions, output=1)
        faces = found["primID"]
        distances = np.where(faces >= 0, found["tfar"], np.float32(np.inf))
        return Hits(distances, found["Ng"], self._surfaces.take(faces, 0), self._owners[faces])


def first_hits(tracers: Sequence[Tracer], origins: FloatArray, directions: FloatArray) -> Hits:
    """Cast into several tracers, and keep each ray's nearest hit."""
    nearest = tracers[0].cast(origins, directions)
    for tracer in tracers[1:]:
        hits = tracer.cast(origins, directions)
        nearer = np.flatnonzero(hits.distances < nearest.distances)
        for kept, offered in zip(nearest, hits, strict=True):
            kept[nearer] = offered[nearer]
    return nearest
