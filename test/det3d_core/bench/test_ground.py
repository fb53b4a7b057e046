import importlib.util
import json
import subprocess
import sys

import numpy as np
import pytest
from support.published import published

from det3d_core.bench import ground
from det3d_core.datasets.public.semantic_kitti import CLASSES
from det3d_core.errors import InputError


def test_the_protocol_leaves_out_vegetation_and_unlabelled_points():
    names = ["road", "terrain", "sidewalk", "parking", "car", "vegetation", "unlabeled"]
    labels = np.array([CLASSES.index(name) for name in names])
    mask = np.array([True, True, False, False, True, True, True])
    assert ground.score(mask, labels) == pytest.approx((200 / 3, 50, 400 / 7))


def test_prints_only_json_and_keeps_up_with_patchwork(data, missing):
    if importlib.util.find_spec("pypatchworkpp") is None:
        missing("pypatchworkpp is not installed")
    command = ["bench", "ground", "--data", data / "semantickitti", "--runs", "1", "--json"]
    output = subprocess.check_output([sys.executable, "-m", "det3d_core", *command])
    report = json.loads(output)
    for side, row in (("ours", "98.3 | 98.7 | 98.5"), ("peer", "97.4 | 98.6 | 98.0")):
        figures = [report[f"{side}_{name}"] for name in ("precision", "recall", "f1")]
        assert figures == published("geometric", row, 0.15)


def test_refuses_a_set_without_point_labels(data):
    with pytest.raises(InputError, match="no SemanticKITTI labels"):
        ground.run(data / "nuscenes_scene", 1)
