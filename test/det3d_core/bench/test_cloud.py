import json

import pytest
from support.clouds import sphere

from det3d_core.geometry.points import PointCloud
from det3d_core.io.clouds import write_cloud


@pytest.mark.usefixtures("open3d")
def test_the_report_adds_up(det3d, tmp_path):
    write_cloud(tmp_path / "scan.pcd", PointCloud(sphere(500)))
    outcome = det3d("bench", "cloud", "--data", tmp_path / "scan.pcd", "--runs", 1, "--json")
    report = json.loads(outcome.out)
    names = ("downsample", "denoise", "denoise_radius", "normals")
    assert report["peer"].startswith("Open3D")
    assert report["ours_ms"] == pytest.approx(sum(report[f"{name}_ms"] for name in names))
    assert report["peer_ms"] == pytest.approx(sum(report[f"{name}_peer_ms"] for name in names))
    assert all(report[f"{name}_10x_ratio"] > 0 for name in names)
