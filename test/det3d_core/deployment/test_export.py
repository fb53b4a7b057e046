import json
import subprocess
import sys

import numpy as np
import pytest
import torch
from support import voxelnets
from support.voxelnets import PILLAR_SHAPES, patchy_voxels, random_network, save
from torch.utils.flop_counter import FlopCounterMode

from det3d_core import load_detector, load_segmenter
from det3d_core.errors import ModelError
from det3d_core.models.voxelnet.inputs import random_points
from det3d_core.nn.export import export_graph
from det3d_core.sparse.engine import Filter


@pytest.mark.parametrize("shape", PILLAR_SHAPES)
def test_an_exported_model_gives_the_same_boxes_parameters_and_flops(shape, det3d, tmp_path):
    network = random_network(shape)
    model, out = save(network, tmp_path / "model"), tmp_path / "onnx"
    exported = det3d("export", model, "--out", out, "--json")
    assert 0 < json.loads(exported.out)["largest_error"] < 1e-4

    points = random_points(network.config, 700)
    expected, actual = (load_detector(path)(points, 0)[:10] for path in (model, out))
    assert len(expected) > 0
    assert actual.labels.tolist() == expected.labels.tolist()
    np.testing.assert_allclose(actual.geometry, expected.geometry, rtol=1e-2, atol=1e-3)

    np.save(tmp_path / "scan.npy", points)
    before, after = (
        json.loads(det3d("info", path, "--scan", tmp_path / "scan.npy", "--json").out)
        for path in (model, out)
    )
    with torch.no_grad():
        canvas = network.canvas(patchy_voxels(network.config))
        with FlopCounterMode(display=False) as counter:
            network.dense(canvas)
    parts = before["flops_by_part"]
    assert (
        parts["backbone_2d"] + parts["head"]
        == after["flops_by_part"]["dense"]
        == counter.get_total_flops()
    )
    assert (
        before["parameters"] == after["parameters"] == sum(map(torch.numel, network.parameters()))
    )
    assert before["config"] == after["config"] == network.config.model_dump(mode="json")


def test_pillar_models_run_without_pytorch_exported_or_not(det3d, tmp_path):
    model = save(random_network("pointpillars"), tmp_path / "model")
    det3d("export", model, "--out", tmp_path / "onnx")
    program = """
import sys, det3d_core
sys.modules["torch"] = sys.modules["onnx"] = None
for path in sys.argv[1:]:
    assert len(det3d_core.load_detector(path, device="cpu")([(5, 0, -1), (5, 1, -1.7)], 0))
"""
    subprocess.run([sys.executable, "-c", program, model, tmp_path / "onnx"], check=True)


def test_int8_is_smaller_and_reports_its_cost(data, det3d, tmp_path, tmp_path_factory):
    root = tmp_path_factory.getbasetemp()
    model, frames = voxelnets.overfitted(data, root), voxelnets.two_frames(data, root)
    det3d("export", model, "--out", tmp_path / "float")
    result = det3d(
        "export",
        tmp_path / "float",
        "--out",
        tmp_path / "int8",
        "--int8",
        "--data",
        frames,
        "--json",
    )
    costs = json.loads(result.out)["int8"]
    assert costs["confident boxes kept"][1] > 80
    before, after = costs["car bev@0.5 moderate AP40"]
    assert after > 0.8 * before > 0
    sizes = [(tmp_path / name / "dense.onnx").stat().st_size for name in ("float", "int8")]
    assert sizes[1] < 0.5 * sizes[0]


def test_what_cannot_be_exported_is_explained_and_nothing_is_lost(det3d, tmp_path):
    voxel, pillar = (
        save(random_network(name), tmp_path / name) for name in ("second", "pointpillars")
    )
    out = tmp_path / "out"
    assert "only pillar models" in det3d("export", voxel, "--out", out).err
    assert "--data" in det3d("export", pillar, "--out", out, "--int8").err
    assert "already exists" in det3d("export", pillar, "--out", voxel).err
    assert "would be lost" in det3d("export", pillar, "--out", tmp_path, "--overwrite").err
    over_data = ["--out", voxel, "--overwrite", "--int8", "--data", voxel / "clouds"]
    assert "holds the data" in det3d("export", pillar, *over_data).err
    assert not out.exists()
    np.save(tmp_path / "scan.npy", random_points(random_network("second").config, 99))
    assert "backbone_3d" in det3d("info", voxel, "--scan", tmp_path / "scan.npy").out


def test_a_graph_that_differs_from_pytorch_is_refused():
    class Differs(torch.nn.Module):
        def forward(self, x):
            return x + (0.1 if torch.jit.is_tracing() else 0.2)

    with pytest.raises(ModelError, match="differs from PyTorch"):
        export_graph(Differs(), {"x": torch.zeros(3)}, ["y"])


def test_info_counts_the_products_that_the_shipped_segmenter_makes(det3d, tmp_path, monkeypatch):
    points = np.random.default_rng(0).uniform((-3, -3, -2), (3, 3, 0), (2000, 3))
    np.save(tmp_path / "scan.npy", points.astype(np.float32))
    summary = json.loads(det3d("info", "segmenter", "--data", tmp_path / "scan.npy", "--json").out)
    products, convolve = [], Filter.__call__

    def counted(self, features, rulebook, *rest):
        pairs = len(features) if rulebook is None else rulebook.pairs
        products.append(pairs * self.in_channels * self.out_channels)
        return convolve(self, features, rulebook, *rest)

    monkeypatch.setattr(Filter, "__call__", counted)
    load_segmenter(device="cpu", settings={"guided": False})(points)
    parts = summary["flops_by_part"]
    assert parts["minkunet"] == 2 * sum(products) > 0
    assert summary["flops"] == sum(parts.values()) > parts["minkunet"]


def test_info_counts_both_stages_of_the_shipped_model(data, det3d):
    scan = data / "kitti_object/training/velodyne/003866.bin"
    parts = json.loads(det3d("info", "default", "--scan", scan, "--json").out)["flops_by_part"]
    assert min(parts["voter"], parts["refiner"]) > 0
