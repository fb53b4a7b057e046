"""Seeded inputs of the fixtures that benchmarks/mmdet3d_fixtures.py records."""

import json
import math
import zlib
from pathlib import Path

import numpy as np
import torch

FOLDER = Path(__file__).with_name("mmdet3d_outputs")
# Class number; centre, length, width, height, yaw; velocity.
OBJECTS = [
    (0, (-3.93, -4.21, -0.9, 4.4, 1.9, 1.6, 0.3), (2.0, -1.0)),
    (5, (4.36, 3.13, -1.1, 1.9, 0.6, 1.2, -2.0), (0.0, 0.5)),
]


def seeded_weights(shapes):
    """Return a state dict whose signal neither dies nor explodes on its way to the head."""
    state = {}
    for name, shape in shapes.items():
        values = np.random.default_rng(zlib.crc32(name.encode())).random(shape, np.float32) * 2 - 1
        if len(shape) > 1:
            gain = 12 if len(shape) == 5 else 0.3 if "conv_offset" in name else 5
            values *= math.sqrt(gain / math.prod(shape[1:])) * (0.1 if is_last(name, shape) else 1)
        elif name.endswith(("running_var", "weight")):
            values = (1 + values / 3) * (0.3 if name.endswith("bn3.weight") else 1)
        else:
            values /= 3
        state[name] = torch.as_tensor(values)
    return state


def is_last(name, shape):
    return "bbox_head" in name and shape[0] != 64 and "conv_offset" not in name


def seeded_points(limits, columns):
    """Points all over the range, and a clump that overfills its cells."""
    points = np.random.default_rng(0).random((3000, columns), np.float32)
    points[:600, :3] = 0.51 + points[:600, :3] * (0.02, 0.02, 0.1)
    points[:, :3] = limits[:3] + points[:, :3] * np.subtract(limits[3:], limits[:3])
    return points


def sampled(values):
    """Return 199 values from all over a map."""
    return np.ravel(values)[np.linspace(0, np.size(values) - 1, 199).astype(int)]


def load(name):
    """Return a fixture's arrays, and its `config`, `shapes` and `parameters`."""
    with np.load(FOLDER / f"{name}.npz") as file:
        return {**file, **json.loads(file["about"].item())}
