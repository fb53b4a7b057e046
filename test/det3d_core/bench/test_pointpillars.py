import numpy as np

from det3d_core.bench import pointpillars
from det3d_core.geometry.points import PointCloud


def test_both_sides_compute_the_same_maps_and_ours_gives_boxes(monkeypatch):
    recipe = pointpillars.read_yaml(pointpillars.FOLDER / "pointpillars_kitti.yaml")
    recipe["model"]["grid"]["range"] = [0, -5.12, -3, 10.24, 5.12, 1]
    monkeypatch.setattr(pointpillars, "read_yaml", lambda path: recipe)
    points = np.random.default_rng(0).uniform((0, -5, -1.8, 0), (10, 5, -1, 1), (3000, 4))
    report = pointpillars.run(PointCloud.of(points), runs=1)
    assert float(report["largest_map_error"]) < 1e-3
    assert min(report["boxes"], report["ours_ms"], report["peer_ms"]) > 0
