import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from det3d_core import load_segmenter
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.stored.copying import copy_dataset
from det3d_core.deployment.summary import summarize_model
from det3d_core.errors import ConfigError, InputError
from det3d_core.recipes import FOLDER
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.sim.drive import SimConfig, SimulatedDrives
from det3d_core.train import main
from det3d_core.training.recipes import build_task, load_recipe

UNCHANGED = ["augment={}", "cache=true", "train.batch_size=1", "train.ema=0", "loss.balance=0"]
FAST = ["train.learning_rate=0.02", "train.warmup=0.05"]
TINY = {
    "minkunet": [
        *("model.voxel=0.4", "model.encoder=[32,32]", "model.decoder=[32,32]"),
        *("model.decoder_blocks=[0,0]", "train.steps=50", *FAST),
    ],
    "polarnet": [
        *("model.rings=80", "model.sectors=96", "model.slices=16", "model.point_widths=[16]"),
        *("model.widths=[32,32]", "train.steps=70", *FAST),
    ],
}


def train(recipe, data, out, *assignments):
    sets = [part for text in assignments for part in ("--set", text)]
    with pytest.raises(SystemExit) as stop:
        main([str(recipe), "--data", str(data), "--out", str(out), "--device", "cpu", *sets])
    assert not stop.value.code
    return out


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "scans"
    splits = {"train": ["000000", "000001"], "val": ["000002"]}
    copy_dataset(SimulatedDrives(3, SimConfig(sensor="spin16")), folder, splits=splits)
    return folder


@pytest.fixture(scope="module")
def polarnet(simulated, tmp_path_factory):
    out = tmp_path_factory.mktemp("polarnet")
    return train("polarnet_small", simulated, out, *TINY["polarnet"], "train.steps=4")


@pytest.mark.parametrize("architecture", TINY)
def test_each_model_overfits_a_real_scan(data, tmp_path, architecture):
    for part, name in (("velodyne", "000000.bin"), ("labels", "000000.label")):
        (tmp_path / "00" / part).mkdir(parents=True)
        shutil.copy(data / "semantickitti/sequences/00" / part / name, tmp_path / "00" / part)
    settings = *UNCHANGED, *TINY[architecture]
    out = train(f"{architecture}_small", tmp_path / "00", tmp_path / "run", *settings)
    dataset, segmenter = open_dataset(tmp_path / "00"), load_segmenter(out, device="cpu")
    assert segmenter.classes[1:] == dataset.point_classes[1:]
    truth = dataset[0].point_labels
    assert (segmenter(dataset[0].cloud) == truth)[truth > 0].mean() >= 0.95


def test_validation_gives_the_scores_of_segment_and_eval(det3d, polarnet, simulated, tmp_path):
    split = "--split", "val"
    assert det3d("segment", simulated, "--out", tmp_path, "--model", polarnet, *split).status == 0
    scored = det3d("eval", "segmentation", "--labels", simulated, "--results", tmp_path, "--json")
    last = json.loads((polarnet / "history.jsonl").read_text().splitlines()[-1])
    assert last["val/mean IoU"] == pytest.approx(json.loads(scored.out)["miou"], abs=0.05)


def test_an_exported_polarnet_gives_the_same_labels_without_pytorch(
    det3d, polarnet, simulated, tmp_path
):
    assert det3d("export", polarnet, "--out", tmp_path / "onnx").status == 0
    program = "import sys; sys.modules['torch'] = None; from det3d_core.cli.app import main; main()"
    arguments = "segment", simulated, "--model", tmp_path / "onnx", "--out", tmp_path / "out"
    subprocess.run([sys.executable, "-c", program, *arguments], check=True)
    expected = load_segmenter(polarnet)(open_dataset(simulated)[0].cloud)
    assert len(set(expected)) > 2
    assert (np.fromfile(tmp_path / "out/000000.label", "<u4") == expected).mean() > 0.999
    before, after = (
        summarize_model(path, open_dataset(simulated)[0].cloud)["flops"]
        for path in (polarnet, tmp_path / "onnx")
    )
    assert before == after > 0


def test_fine_tuning_keeps_the_shipped_classes_by_name(simulated, tmp_path):
    changes = "rename={person: walker}", "ignore=[ground]", "train.learning_rate=1e-9"
    out = train("segmenter_finetune", simulated, tmp_path, "train.steps=1", *changes)
    old, new = SavedModel.open("segmenter"), SavedModel.open(out)
    assert new.classes == ("vehicle", "walker", "vegetation", "structure", "pole")
    before = old.weights()["head.bias"].reshape(-1, 6)[:, 1:]
    kept = np.isclose(new.weights()["head.bias"].reshape(-1, 5), before, atol=1e-5).all(axis=0)
    assert kept.tolist() == [True, False, True, True, True]


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("[mp][io][nl]*net_*.yaml")), ids=lambda p: p.stem
)
def test_every_recipe_makes_a_batch(simulated, path):
    task = build_task(load_recipe(path.stem, simulated), simulated)
    batch = task.batch([0, 1], np.random.default_rng(0))
    assert batch.voxels.scans == 2
    assert len(batch.slots) == len(batch.targets) > 1000


def test_a_floor_without_a_ground_class_is_refused(simulated):
    recipe = load_recipe("minkunet_small", simulated, {"model.floor": 0.1, "ignore": ["ground"]})
    with pytest.raises(ConfigError, match="floor=null"):
        build_task(recipe, simulated)


def test_a_view_that_is_all_floor_does_not_stop_training(simulated, tmp_path):
    out = train("segmenter", simulated, tmp_path, "model.floor=100", "train.steps=2")
    assert all(np.isfinite(value).all() for value in SavedModel.open(out).weights().values())


def test_the_shipped_recipe_simulates_its_scans_and_refuses_real_ones(simulated, tmp_path):
    def task(folder, **changes):
        return build_task(load_recipe("segmenter", folder, changes), folder)

    assert task(tmp_path / "new", simulation={"frames": 2}).epoch_size == 2
    assert len(open_dataset(tmp_path / "new")) == 2
    copy_dataset(open_dataset(simulated), tmp_path / "real", provenance="SemanticKITTI")
    with pytest.raises(ConfigError, match="segmenter_finetune"):
        task(tmp_path / "real")
    assert task(tmp_path / "real", simulation=None).epoch_size == 2


def test_a_misspelt_class_is_refused_with_the_nearest(simulated):
    recipe = load_recipe("minkunet_small", simulated, {"loss.class_weights": {"pol": 2}})
    with pytest.raises(ConfigError, match="Did you mean 'pole'"):
        build_task(recipe, simulated)


def test_a_data_set_without_point_labels_is_refused(data):
    with pytest.raises(InputError, match="point labels"):
        build_task(load_recipe("minkunet_small", data / "kitti_object"), data / "kitti_object")
