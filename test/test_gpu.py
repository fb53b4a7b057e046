"""Every model on a pretend GPU, through its recipe and the public loaders alone."""

import numpy as np
import pytest
import torch
from support.cuda_kernels import without_cuda_kernel
from support.pretend_gpu import MixedDevicesError

from det3d_core import load_camera_detector, load_detector, load_segmenter
from det3d_core.config import read_yaml
from det3d_core.datasets.camera_frames import camera_frames
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.stored.copying import copy_dataset
from det3d_core.errors import ModelError
from det3d_core.recipes import FOLDER
from det3d_core.segmenters.base import Segmenter
from det3d_core.sim.drive import SimConfig, SimulatedDrives
from det3d_core.training.history import History

GPU = "cuda:1"
QUICK = ["train.steps=2", "train.batch_size=1", "train.workers=0", "train.precision=fp32"]
NEAR = ["data.fit=false", "model.grid.range=[0,-10.24,-3,20.48,10.24,1]"]
VOXELS = [*NEAR, "model.encoder.max_voxels=4000"]
IMAGES = ["model.input.size=[128,64]"]
QUERIES = [*IMAGES, "model.queries=40", "model.decoder.layers=1"]
DEFORMABLE = ["model.head.deformable=true", "model.head.branches=true"]
UNGUIDED = ["model.guide=null", "model.temporal.search=null", "model.encoder.strides=[16]"]
# A recipe, its changes, its loader, and whether it has graphs once it is exported.
MODELS = {
    "default": ("finetune", ["simulation.frames=1"], load_detector, True),
    "pointpillars": ("pointpillars_small", NEAR, load_detector, True),
    "second": ("second_small", VOXELS, load_detector, False),
    "sassd_dynamic": ("sassd_small", [*NEAR, "model.encoder.dynamic=true"], load_detector, False),
    "free_anchor": ("free_anchor_small", [*NEAR, "model.encoder.hidden=[8]"], load_detector, True),
    "centerpoint_voxel": ("centerpoint_voxel_small", VOXELS, load_detector, False),
    "centerpoint_pillar": (
        "centerpoint_pillar_small",
        [*NEAR, "model.second_stage={channels: 16}", "model.head.deformable_groups=4"],
        load_detector,
        True,
    ),
    "segmenter": ("segmenter_finetune", [], load_segmenter, False),
    "polarnet": ("polarnet_small", ["model.rings=40", "model.sectors=48"], load_segmenter, True),
    "fcos3d": ("fcos3d_small", [*IMAGES, *DEFORMABLE], load_camera_detector, True),
    "petr": ("petr_small", QUERIES, load_camera_detector, True),
    "petrv2": ("petrv2_small", QUERIES, load_camera_detector, True),
    "petrv2_unguided": ("petrv2_small", [*QUERIES, *UNGUIDED], load_camera_detector, True),
}


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gpu") / "drive"
    config = SimConfig(cameras=2, image_width=128, image_height=64, rate=2, sensor="spin16")
    splits = {"train": ["000000", "000001"], "val": ["000002"]}
    copy_dataset(SimulatedDrives(3, config), folder, splits=splits)
    return folder


@pytest.fixture
def train(det3d, drive, tmp_path, monkeypatch):
    monkeypatch.setattr(History, "draw", lambda self: None)

    def run(name, *flags):
        recipe, changes, *_ = MODELS[name]
        sets = [f"--set={change}" for change in QUICK + changes]
        out = tmp_path / "run"
        outcome = det3d("train", recipe, "--data", drive, "--out", out, *sets, *flags)
        assert outcome.status == 0, outcome.err
        return out

    return run


def predict(model, drive):
    """Return the labels of a frame's points, or the scores of its best boxes."""
    dataset = open_dataset(drive)
    if hasattr(model, "detect"):
        return [model(frame, 0).scores[:5] for frame in camera_frames(dataset, [0, 1])][-1]
    cloud = dataset[0].cloud
    return model(cloud) if isinstance(model, Segmenter) else model(cloud, 0).scores[:5]


def test_every_architecture_is_in_the_table():
    covered = {read_yaml(FOLDER / f"{recipe}.yaml")["task"] for recipe, *_ in MODELS.values()}
    assert covered | {"lifting"} == {read_yaml(path)["task"] for path in FOLDER.glob("*.yaml")}


def test_the_geometry_network_trains_on_a_gpu(pretend_gpu, det3d, drive, tmp_path, monkeypatch):
    """It runs in NumPy. The 2D detector before it has a test of its own."""
    monkeypatch.setattr(History, "draw", lambda self: None)
    sets = [f"--set={change}" for change in [*QUICK, "scenes=10", "shapes=10"]]
    outcome = det3d("train", "camera", "--data", drive, "--out", tmp_path, "--device", GPU, *sets)
    assert outcome.status == 0, outcome.err
    assert pretend_gpu.tensors.calls > 100


@pytest.mark.parametrize("name", MODELS)
def test_a_model_trains_resumes_and_runs_on_a_gpu(
    name, pretend_gpu, train, det3d, drive, tmp_path, caplog
):
    *_, load, has_graphs = MODELS[name]
    train(name, "--device", GPU, "--max-steps", 1)
    folders = [train(name, "--device", GPU, "--resume")]
    assert pretend_gpu.tensors.calls > 100
    if has_graphs:
        folders.append(tmp_path / "exported")
        assert det3d("export", folders[0], "--out", folders[1]).status == 0

    expected = predict(load(folders[0], device="cpu"), drive)
    assert len(expected)
    caplog.clear()
    for folder in folders:
        model = load(folder, device=GPU)
        assert model.device == GPU
        assert np.isclose(predict(model, drive), expected, atol=1e-3).mean() > 0.999
    assert "differs from the CPU" not in caplog.text
    assert bool(pretend_gpu.sessions) == has_graphs
    assert [node for graph, _ in pretend_gpu.sessions for node in without_cuda_kernel(graph)] == []


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x + torch.zeros(x.shape[-1]),
        lambda x: x + torch.zeros(x.shape[-1], device="cuda"),
        lambda x: x + torch.ones(4, x.shape[-1])[x.new_zeros(1).long()].to(x.device),
        lambda x: x + float(x.detach().numpy().mean()),
    ],
    ids=["a tensor left on the CPU", "the current GPU", "an index of the GPU", "NumPy"],
)
def test_a_planted_fault_stops_training_and_inference(fault, pretend_gpu, train, monkeypatch):
    run, forward = train("pointpillars", "--device", GPU), torch.nn.Conv2d.forward
    monkeypatch.setattr(torch.nn.Conv2d, "forward", lambda self, x: fault(forward(self, x)))
    with pytest.raises(ModelError, match=f"fails its warm-up on {GPU}") as failure:
        load_detector(run, device=GPU)
    assert isinstance(failure.value.__cause__, MixedDevicesError)
    with pytest.raises(MixedDevicesError):
        train("pointpillars", "--device", GPU, "--overwrite")
