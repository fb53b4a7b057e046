import subprocess
import sys

import numpy as np
import pytest
from support.cuda_kernels import without_cuda_kernel
from support.lifting import boxed, misses

from det3d_core.datasets.opening import open_dataset
from det3d_core.detectors.image.config import ImageDetectorConfig
from det3d_core.detectors.image.detr import REVISION, Detr
from det3d_core.errors import ModelError
from det3d_core.geometry.image_boxes import image_iou
from det3d_core.io.detections import read_detections

PROGRAM = (
    "import atexit, sys; from det3d_core.cli.app import main; "
    "atexit.register(lambda: print('torch' in sys.modules)); main(sys.argv[1:])"
)


def test_it_finds_a_lorry_and_agrees_with_itself_on_a_gpu(data, pretend_gpu, caplog):
    sample = open_dataset(next(data.glob("formats/nuscenes_keyframe/*.pkl")))[0]
    view, lorries = sample.views["cam_front"], sample.boxes[sample.boxes.labels == "truck"]
    nearest = lorries[[np.linalg.norm(lorries.centers, axis=1).argmin()]]
    labelled = boxed(view.camera, nearest.corners(), nearest.labels)
    detector = Detr(ImageDetectorConfig(size=400, min_score=0.9), "cuda:1")
    boxes = detector(view.pixels()[:, :800])
    largest = boxes[[boxes.sizes.prod(axis=1).argmax()]]
    assert largest.labels.tolist() == ["truck"]
    assert image_iou(largest.corners, labelled.corners) > 0.65
    assert (detector.device, caplog.text) == ("cuda:1", "")
    assert [node for graph, _ in pretend_gpu.sessions for node in without_cuda_kernel(graph)] == []


def test_real_images_give_3d_boxes_without_pytorch(data, tmp_path):
    flags = "--split=pandar64", "--model=camera", "--set=detector.image.size=320"
    command = [
        sys.executable,
        "-c",
        PROGRAM,
        "detect",
        data / "pandaset",
        "--out",
        tmp_path,
        *flags,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[-1]) == (0, "False"), done.stderr
    dataset, missed = open_dataset(data / "pandaset", "pandar64"), []
    for index, result in enumerate(read_detections(tmp_path)):
        cars = result.boxes[(result.boxes.labels == "car") & (result.boxes.centers[:, 0] < 25)]
        missed += misses(dataset.boxes(index), cars).tolist()
    assert len(missed) >= 12
    assert np.median(missed) < 1.5


def test_offline_the_message_says_how_to_get_the_weights(tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    with pytest.raises(ModelError, match=f"the hub cannot be reached.*--revision {REVISION}"):
        Detr(ImageDetectorConfig())
