import importlib.util
import json

import pytest

from det3d_core.bench import points


def test_the_report_names_the_fastest_peer_and_memory_is_linear(det3d, monkeypatch, missing):
    if not importlib.util.find_spec("fpsample"):
        missing("fpsample is not installed: pip install '.[dev]'")
    monkeypatch.setattr(points, "_POINTS", 2048)
    report = json.loads(det3d("bench", "points", "--runs", 1, "--json").out)
    assert report["peer"].startswith("fpsample kd")
    assert report["speedup"] == pytest.approx(report["peer_ms"] / report["ours_ms"])
    for name in ("sampling", "ball_query", "interpolation"):
        assert 5 < report[f"{name}_10x_memory_ratio"] <= 10
