"""Patchwork++, the peer of the ground and geometric benchmarks."""

from __future__ import annotations

import os
import sys
from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.errors import require_extra
from det3d_core.geometry.points import PointCloud

PEER = "Patchwork++ (pypatchworkpp)"
_STDOUT = 1


def create_patchwork() -> Any:
    """Return an estimator with the authors' defaults, which are made for KITTI's sensor."""
    require_extra("pypatchworkpp", "dev", "This benchmark")
    import pypatchworkpp

    # Its constructor greets from C++, past `sys.stdout`, and would spoil a report in JSON.
    sys.stdout.flush()
    saved = os.dup(_STDOUT)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), _STDOUT)
        return pypatchworkpp.patchworkpp(pypatchworkpp.Parameters())
    finally:
        os.dup2(saved, _STDOUT)
        os.close(saved)


def patchwork_input(cloud: PointCloud) -> FloatArray:
    """Return (N, 4) x, y, z and intensity in the layout that it takes without converting."""
    intensity = np.ones(len(cloud)) if cloud.intensity is None else cloud.intensity
    return np.asfortranarray(np.column_stack([cloud.xyz, intensity]), np.float32)
