"""What every model of the table must do, and that a new one needs no more than its entry."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import toy_model
from support.lifting import camera_at, street_frame

from det3d_core import load_model
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.stored.copying import copy_dataset
from det3d_core.deployment.catalog import list_models
from det3d_core.io.detections import read_detections
from det3d_core.models import MODELS, lazy
from det3d_core.recipes import FOLDER
from det3d_core.sim.drive import SimConfig, SimulatedDrives
from det3d_core.training.history import History

TWO_STEPS = ["train.steps=2", "train.batch_size=1", "train.workers=0", "train.precision=fp32"]
# Recipes that are quicker than a model's first small one as it stands.
QUICK = {
    "scout": ["finetune", "simulation.frames=1"],
    "voxelnet": [
        "pointpillars_small",
        "data.fit=false",
        "model.grid.range=[0,-10.24,-3,20.48,10.24,1]",
    ],
    "polarnet": ["polarnet_small", "model.rings=40", "model.sectors=48"],
    "fcos3d": ["fcos3d_small", "model.input.size=[128,64]"],
    "petr": ["petr_small", "model.input.size=[128,64]", "model.queries=40"],
    "lifting": ["camera", "scenes=10", "shapes=10"],
}
# The built-in 2D detector takes seconds at its usual size.
SETTINGS = {"fusion": {"image.size": 128}, "lifting": {"image.size": 128}}


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contract") / "drive"
    config = SimConfig(cameras=2, image_width=128, image_height=64, rate=2, sensor="spin16")
    copy_dataset(SimulatedDrives(2, config), folder, splits={"train": ["000000", "000001"]})
    return folder


@pytest.fixture
def run(det3d, monkeypatch):
    monkeypatch.setattr(History, "draw", lambda self: None)

    def succeed(*arguments):
        outcome = det3d(*arguments)
        assert outcome.status == 0, outcome.err
        return outcome.out

    return succeed


def values_of(model, architecture, sample):
    """Predict, check the prediction against the record, and return numbers that describe it."""
    loaded = load_model(model, device="cpu", settings=SETTINGS.get(architecture.name))
    assert loaded.inputs == architecture.inputs
    prediction = loaded.predict(sample, 0)
    if architecture.output == "point labels":
        assert prediction.boxes is None
        assert prediction.point_labels.shape == (len(sample.cloud),)
        assert 0 < prediction.point_labels.max() < len(loaded.classes)
        return prediction.point_labels
    boxes = prediction.boxes
    assert prediction.point_labels is None
    assert set() < set(boxes.labels) <= set(loaded.classes)
    assert np.isfinite(boxes.geometry).all()
    assert (np.diff(boxes.scores) <= 0).all()
    return boxes.scores[:10]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_trains_saves_loads_predicts_describes_itself_and_exports(
    name, run, drive, tmp_path
):
    architecture, sample, model = MODELS[name](), open_dataset(drive)[0], name
    assert architecture.name == name
    if name == "lifting":
        sample = street_frame(0, camera_at(1.6))  # A 2D detector finds nothing in generated images.
    if architecture.config:
        (entry,) = (entry for entry in list_models() if entry["name"] == name)
        recipe, *changes = QUICK.get(name) or [r for r in entry["recipes"] if "_small" in r][:1]
        model, sets = tmp_path / "run", [f"--set={change}" for change in TWO_STEPS + changes]
        run("train", recipe, "--data", drive, "--out", model, *sets)
    values = values_of(model, architecture, sample)

    summary = json.loads(run("info", model, "--json", "--data", drive / "points" / "000000.bin"))
    assert summary["architecture"] == name
    assert (summary["parameters"] > 0) == (architecture.config is not None)
    assert bool(summary.get("flops")) == (architecture.flops is not None)
    command = "detect" if architecture.output == "boxes" else "segment"
    sets = [f"--set=detector.{key}={value}" for key, value in SETTINGS.get(name, {}).items()]
    assert "Frames: 2." in run(command, drive, "--model", model, "--out", tmp_path / "out", *sets)

    if architecture.config:
        run("export", model, "--out", tmp_path / "exported")
        exported = values_of(tmp_path / "exported", architecture, sample)
        assert np.isclose(exported, values, atol=1e-3).mean() > 0.999


def test_a_new_model_takes_its_folder_one_line_and_a_recipe(run, drive, tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "toy", lazy(toy_model.__name__))

    recipe, model = Path(toy_model.__file__).with_name("recipe.yaml"), tmp_path / "run"
    run("train", recipe, "--data", drive, "--out", model)
    run("export", model, "--out", tmp_path / "exported")
    run("detect", drive, "--model", tmp_path / "exported", "--track", "--out", tmp_path / "results")
    run("view", drive, "--model", model, "--out", tmp_path / "first.png")
    (box,) = next(read_detections(tmp_path / "results")).boxes
    labels = open_dataset(drive).boxes(0)
    assert box.size == pytest.approx(labels[labels.labels == "car"].sizes.mean(axis=0), abs=0.3)
    assert json.loads(run("info", model, "--json"))["parameters"] == 6
    assert "toy: One box. From points to boxes." in run("models")


def test_the_list_has_every_recipe_and_loads_no_pytorch():
    program = (
        "import atexit, sys; from det3d_core.cli.app import main; "
        "atexit.register(lambda: print('torch' in sys.modules, file=sys.stderr)); "
        "main(['models', '--json'])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "False\n")
    entries = {entry["name"]: entry for entry in json.loads(done.stdout)}
    recipes = sorted(recipe for entry in entries.values() for recipe in entry["recipes"])
    assert recipes == sorted(path.stem for path in FOLDER.glob("*.yaml"))
    ready = {name: entry["ready"] for name, entry in entries.items() if entry["ready"]}
    assert ready["scout"] == ["default"]
    names = sorted(name for each in ready.values() for name in each)
    assert names == ["camera", "default", "fusion", "geometric", "segmenter"]
    assert "Autoware" in entries["voxelnet"]["imports"]
