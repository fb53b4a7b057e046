"""From another framework's checkpoint to an exported detector, as docs/import.md tells it."""

import json
import os
import shutil

import numpy as np
import pytest
import torch
from support.faults import file_size_limit, kills
from support.foreign_checkpoints import openpcdet
from support.voxelnets import random_network, save

from det3d_core.deployment.export import export_model
from det3d_core.errors import OutputError
from det3d_core.importers.checkpoint import import_checkpoint
from det3d_core.io.clouds import write_cloud
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.sim.drive import SimConfig, SimulatedDrives

NEAR = "grid.range=[2.56, -5.12, -3, 12.8, 5.12, 1]"


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    """OpenPCDet's PointPillars, with random weights."""
    path, state = tmp_path_factory.mktemp("download") / "pointpillar_7728.pth", {}
    for name, value in openpcdet("pointpillar").items():
        # Full gain would saturate every score and size.
        state[name] = value / 30 if name.startswith("dense_head") else value
    torch.save({"epoch": 80, "model_state": state}, path, _use_new_zipfile_serialization=False)
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_import_detect_export_and_detect_again(det3d, checkpoint, tmp_path):
    model, exported, scan = tmp_path / "models/pillars", tmp_path / "onnx", tmp_path / "scan.pcd"
    write_cloud(scan, SimulatedDrives(1, SimConfig(sensor="spin16"))[0].cloud)

    def detect(model, out):
        assert det3d("detect", scan, "--model", model, "--out", tmp_path / out).status == 0
        return json.loads((tmp_path / out / "detections.jsonl").read_text())["boxes"][:10]

    mistaken = det3d("detect", scan, "--model", checkpoint, "--out", tmp_path / "none")
    assert "det3d import" in mistaken.err
    imported = det3d("import", checkpoint, "--out", model, "--set", NEAR)
    assert imported.status == 0
    assert "pointpillar is assumed" in imported.err
    assert det3d("export", model, "--out", exported).status == 0

    before, after = detect(model, "before"), detect(exported, "after")
    assert len(before) >= 5
    assert [box["label"] for box in after] == [box["label"] for box in before]
    for key in ("score", "center", "size", "yaw"):
        values = ([box[key] for box in boxes] for boxes in (after, before))
        np.testing.assert_allclose(*values, atol=2e-3)
    summary = json.loads(det3d("info", exported, "--data", scan, "--json").out)
    assert summary["classes"] == ["car", "pedestrian", "cyclist"]
    assert list(summary["notes"]["imported_from"]["sha256"]) == [checkpoint.name]


def test_import_replaces_nothing_unasked(det3d, checkpoint, tmp_path):
    model = save(random_network("pointpillars"), tmp_path / "model")
    assert "already exists" in det3d("import", checkpoint, "--out", model).err
    assert "holds model" in det3d("import", checkpoint, "--out", tmp_path, "--overwrite").err
    source = shutil.copy(checkpoint, model / "weights.onnx")
    with pytest.raises(OutputError, match="would delete"):
        import_checkpoint(source, "pointpillar").save(model, overwrite=True)
    assert source.is_file()


def test_a_full_disk_is_explained_and_spares_the_earlier_result(det3d, checkpoint, tmp_path):
    model, out = (save(random_network("pointpillars"), tmp_path / name) for name in "ab")
    earlier = contents(out)
    for command in (("import", checkpoint, "--config", "pointpillar"), ("export", model)):
        with file_size_limit(20_000):
            result = det3d(*command, "--out", out, "--overwrite")
        assert result.status == 1
        assert "space" in result.err
        assert contents(out) == earlier
        assert sorted(os.listdir(tmp_path)) == ["a", "b"]


def test_a_killed_export_leaves_the_old_model_or_the_new(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    model = save(random_network("pointpillars"), tmp_path / "model")
    export_model(model, tmp_path / "whole")
    outcomes = [contents(model), contents(tmp_path / "whole")]

    def export(out):
        export_model(model, out, overwrite=True)

    runs = list(kills(export, tmp_path, every=4, prepare=lambda out: shutil.copytree(model, out)))
    # Between the two renames that replace a folder, the old one waits under another name.
    kept = [out if out.exists() else out.with_name(f".{out.name}.previous") for out in runs]
    assert {outcomes.index(contents(folder)) for folder in kept} == {0, 1}
    export(runs[-3])
    assert SavedModel.open(runs[-3]).graphs == ("encoder", "dense")
    assert not list(tmp_path.glob(f".{runs[-3].name}.*"))
