"""A regression small enough to train in milliseconds, with dropout, noise and BatchNorm."""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from torch import nn

from det3d_core.config import Config
from det3d_core.nn.weights import transfer_weights, weights_of
from det3d_core.runtime.saved_model import SavedModel, save_model
from det3d_core.tasks.base import Recipe, Task
from det3d_core.training.processes import joined
from det3d_core.training.run_folder import RunFolder
from det3d_core.training.trainer import Trainer


class ToyRecipe(Recipe):
    task: str = "toy"
    noisy: bool = True
    broken_frame: int = -1


class ToyTask(Task):
    classes = ("thing",)
    epoch_size = 22

    def __init__(self, recipe):
        torch.manual_seed(recipe.train.seed)
        self.recipe = recipe
        noise = [nn.BatchNorm1d(16), nn.Dropout(0.1)] if recipe.noisy else []
        self.network = nn.Sequential(nn.Linear(3, 16), *noise, nn.ReLU(), nn.Linear(16, 1))
        self.inputs = np.random.default_rng(0).normal(size=(self.epoch_size, 3)).astype("f4")

    def batch(self, indices, rng):
        inputs = self.inputs[indices] + self.recipe.noisy * rng.normal(0, 0.1, (len(indices), 3))
        inputs[np.equal(indices, self.recipe.broken_frame)] = np.nan
        return inputs.astype("f4")

    def losses(self, network, batch, device):
        inputs = torch.as_tensor(batch, device=device)
        return {"square": (network(inputs)[:, 0] - inputs.sum(dim=1)).square().mean()}

    def frame_name(self, index):
        return f"frame{index:02}"

    def validate(self, network, device):
        return {"error": float(self.losses(network, self.inputs, device)["square"])}

    def save(self, network, folder):
        save_model(
            folder, "toy", self.classes, Config(), weights=weights_of(network), overwrite=True
        )

    def start_from(self, saved):
        transfer_weights(self.network, saved.weights(), str(saved.folder))


def train(out, changes, *, resume=False, max_steps=None, device="cpu", callbacks=()):
    """Train, and return the step reports."""
    folder = RunFolder(Path(out))
    folder.check(resume, overwrite=False)
    task = ToyTask(ToyRecipe().updated({"train.steps": 12, "train.threads": 1, **changes}))
    with joined(device) as processes:
        return list(Trainer(task, folder, processes, resume, callbacks).run(max_steps))


def saved_weights(out):
    return SavedModel.open(out).weights()


if __name__ == "__main__":
    train(sys.argv[1], **json.loads(sys.argv[2]))
