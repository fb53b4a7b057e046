"""The point operators: sampling against fpsample, and neighbours against plain PyTorch.

The sizes are those of PointRCNN's first layer. Both sides build what they search in.
"""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from det3d_core.bench.cloud import accumulated
from det3d_core.errors import InputError, require_extra
from det3d_core.geometry.points import PointCloud
from det3d_core.pointops.search import ball_query, farthest_points, group, interpolate
from det3d_core.runtime.timing import Report, interleaved_medians

_POINTS, _THINNING = 16_384, 4
_RADIUS, _NEIGHBORS, _CHANNELS = 0.5, 32, 128
_COPIES = 10
_BUCKET_DEPTHS = (5, 6, 7, 8, 9)

Jobs = dict[str, Callable[[], object]]


def run(scan: PointCloud, runs: int) -> Report:
    """Time each operator. `ours_ms` and `peer_ms` are for sampling."""
    require_extra("fpsample", "dev", "The points benchmark")
    if len(scan) < _POINTS:
        raise InputError(f"The scan has under {_POINTS} valid points. Give another with --data.")
    xyz = _drawn(scan, _POINTS)
    ours, peers = _our_jobs(xyz), _fpsample_jobs(xyz[0].numpy())
    times = interleaved_medians({"ours": ours["sampling"], **peers}, runs)
    peer = min(peers, key=times.__getitem__)
    report: Report = {"ours_ms": times["ours"], "peer": f"fpsample {peer}", "peer_ms": times[peer]}
    report["speedup"] = times[peer] / times["ours"]
    for name, plain in _plain_jobs(xyz).items():
        ours_ms, peer_ms = interleaved_medians({"ours": ours[name], "peer": plain}, runs).values()
        report |= {f"{name}_ms": ours_ms, f"{name}_peer_ms": peer_ms}
        report[f"{name}_speedup"] = peer_ms / ours_ms
    for name, large in _our_jobs(_drawn(accumulated(scan, _COPIES), _COPIES * _POINTS)).items():
        report[f"{name}_10x_memory_ratio"] = _peak_bytes(large) / _peak_bytes(ours[name])
    return report


def _drawn(scan: PointCloud, count: int) -> Tensor:
    rows = np.random.default_rng(0).choice(len(scan), count, replace=False)
    return torch.from_numpy(scan.xyz[rows].astype(np.float32))[None]


def _next_layer(xyz: Tensor) -> tuple[Tensor, Tensor]:
    centers = group(xyz, farthest_points(xyz, xyz.shape[1] // _THINNING))
    return centers, torch.ones(*centers.shape[:2], _CHANNELS)


def _our_jobs(xyz: Tensor) -> Jobs:
    centers, features = _next_layer(xyz)
    return {
        "sampling": partial(farthest_points, xyz, centers.shape[1]),
        "ball_query": partial(ball_query, xyz, centers, _RADIUS, _NEIGHBORS),
        "interpolation": partial(interpolate, centers, features, xyz),
    }


def _fpsample_jobs(xyz: np.ndarray) -> Jobs:
    """Its exact methods, but for the plain one, which takes tens of times as long."""
    import fpsample

    count = len(xyz) // _THINNING
    lines = fpsample.bucket_fps_kdline_sampling
    jobs: Jobs = {f"kdline, h={h}": partial(lines, xyz, count, h, 0) for h in _BUCKET_DEPTHS}
    return jobs | {"kdtree": partial(fpsample.bucket_fps_kdtree_sampling, xyz, count, 0)}


def _plain_jobs(xyz: Tensor) -> Jobs:
    centers, features = _next_layer(xyz)

    def plain_ball_query() -> Tensor:
        rows = torch.arange(_POINTS, dtype=torch.int32)
        rows = rows.where(torch.cdist(centers, xyz) < _RADIUS, _POINTS)
        first = rows.topk(_NEIGHBORS, largest=False).values
        return first.where(first < _POINTS, first[..., :1])

    def plain_interpolation() -> Tensor:
        distances, rows = torch.cdist(xyz, centers).topk(3, largest=False)
        weights = torch.nn.functional.normalize(1 / (distances + 1e-8), p=1, dim=2)
        return (features[0, rows] * weights[..., None]).sum(dim=2)

    return {"ball_query": plain_ball_query, "interpolation": plain_interpolation}


def _peak_bytes(job: Callable[[], object]) -> int:
    """Count what NumPy and Numba allocate, which is all that the searches use."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
