import importlib.util

from support.blocks import car, scan

from det3d_core.bench import geometric
from det3d_core.geometry.points import PointCloud


def test_times_a_pipeline_that_finds_the_objects(missing, capfd):
    if importlib.util.find_spec("pypatchworkpp") is None:
        missing("pypatchworkpp is not installed")
    report = geometric.run(PointCloud(scan(car(12, 5) + car(-14, 0), beams=32)[0]), runs=1)
    assert report["objects"] == 2
    assert report["ratio"] == report["ours_ms"] / report["peer_ms"]
    assert capfd.readouterr().out == ""
