from dataclasses import replace

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from det3d_core.augmentation.augmenter import Augmenter  # noqa: E402
from det3d_core.datasets.stored.writer import DatasetWriter  # noqa: E402
from det3d_core.errors import ConfigError, InputError  # noqa: E402
from det3d_core.geometry.boxes import Boxes  # noqa: E402
from det3d_core.models.loading import load_detector  # noqa: E402
from det3d_core.models.scout.pillars import describe_pillars, sort_into_grid  # noqa: E402
from det3d_core.models.scout.stages import EngineVoter  # noqa: E402
from det3d_core.models.scout.training.examples import Example, simulate  # noqa: E402
from det3d_core.models.scout.training.losses import Batch, scout_losses  # noqa: E402
from det3d_core.models.scout.training.targets import label_pillars  # noqa: E402
from det3d_core.runtime.saved_model import SavedModel  # noqa: E402
from det3d_core.sim.drive import SimConfig, SimulatedDrives  # noqa: E402
from det3d_core.train import main  # noqa: E402
from det3d_core.training.recipes import build_task, load_recipe  # noqa: E402

CPU = torch.device("cpu")
TINY = {"simulation.frames": 2, "model.widths": [16, 32], "model.box_width": 32}


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("scans")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A data set whose cars are labelled `forklift`."""
    folder = tmp_path_factory.mktemp("site") / "data"
    with DatasetWriter(folder, provenance="simulated") as writer:
        for sample in SimulatedDrives(2, SimConfig(seed=3, sensor="spin32", drive_length=2)):
            labels = np.where(sample.boxes.labels == "car", "forklift", sample.boxes.labels)
            writer.add(replace(sample, boxes=replace(sample.boxes, labels=labels)))
        writer.finish({"train": ["000000"], "val": ["000001"]})
    return folder


def task_of(recipe, data, changes):
    return build_task(load_recipe(recipe, data, changes), data)


def test_both_stages_learn_and_the_saved_voter_agrees_with_pytorch(cache, tmp_path):
    task = task_of("default", cache, TINY)
    batch, history = task.batch([0, 1], np.random.default_rng(0)), []
    optimizer = torch.optim.Adam(task.network.parameters(), lr=0.01)
    for _ in range(60):
        terms = task.losses(task.network, batch, CPU)
        optimizer.zero_grad()
        sum(terms.values()).backward()
        optimizer.step()
        history.append({name: term.item() for name, term in terms.items()})
    for name in ("cell_class", "vote", "class"):
        assert history[-1][name] < 0.7 * history[0][name]

    task.save(task.network.eval(), tmp_path / "model")
    pillars = batch.scans[0].pillars
    with torch.no_grad():
        expected = task.network.voter(*map(torch.from_numpy, (pillars.features, pillars.coords)), 1)
    actual = EngineVoter(SavedModel.open(tmp_path / "model"))(pillars)
    for ours, theirs in zip(actual, expected, strict=True):
        np.testing.assert_allclose(ours, theirs.numpy(), atol=1e-3)


@pytest.mark.parametrize(
    "change", [{"widths": [32, 5000]}, {"point_width": 5000}, {"box_width": 5000}, {"box_width": 7}]
)
def test_a_width_past_the_limits_is_refused(cache, change):
    with pytest.raises(ConfigError, match=next(iter(change))):
        load_recipe("default", cache, {f"model.{key}": value for key, value in change.items()})


def test_an_empty_scan_gives_a_finite_loss(cache):
    task = task_of("default", cache, TINY)
    empty = Example("empty", np.empty((0, 4), np.int16), Boxes())
    scene = Augmenter(task.recipe.augment)(empty.scene, np.random.default_rng(0))
    scan = label_pillars(scene, task.classes, task.recipe.model)
    loss = sum(scout_losses(task.network, Batch([scan], 0), CPU).values())
    loss.backward()
    assert loss.item() == 0


def test_cached_scans_equal_fresh_ones_and_damage_is_named(tmp_path):
    fresh, cached = simulate(2, 1, tmp_path), simulate(2, 1, tmp_path)
    np.testing.assert_array_equal(cached[1].scene.points, fresh[1].scene.points)
    np.testing.assert_array_equal(cached[1].boxes.labels, fresh[1].boxes.labels)
    assert len(describe_pillars(sort_into_grid(cached[1].scene.points)).coords) > 100
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:1000])
    with pytest.raises(InputError, match=file.name):
        simulate(2, 1, tmp_path)


def test_fine_tuning_teaches_a_new_class_and_keeps_the_old_ones(site, tmp_path):
    settings = ["simulation.frames=0", "train.steps=40", "train.batch_size=2"]
    arguments = [f"--set={setting}" for setting in (*settings, "train.learning_rate=0.01")]
    with pytest.raises(SystemExit) as stop:
        main(["finetune", "--data", str(site), "--out", str(tmp_path), *arguments])
    assert not stop.value.code
    detector = load_detector(tmp_path, device="cpu")
    assert detector.classes == (*SimulatedDrives.classes, "forklift")
    cloud = SimulatedDrives(2, SimConfig(seed=3, sensor="spin32", drive_length=2))[1].cloud
    labels = detector(cloud, 0.2).labels.tolist()
    assert labels.count("forklift") > labels.count("car")
    assert "pedestrian" in labels


def test_a_recipe_without_views_says_that_it_drops_them(site, caplog):
    task = task_of("finetune", site, {"simulation.frames": 0, "model.view_width": 0})
    task.start_from(SavedModel.open("default"))
    assert "model.view_width=128" in caplog.text


def test_a_recipe_that_does_not_suit_the_data_is_refused(site):
    with pytest.raises(ConfigError, match="finetune"):
        task_of("default", site, TINY)
    with pytest.raises(InputError, match="no label of the classes horse"):
        task_of("finetune", site, {"classes": ["Horse"], "simulation.frames": 0})
