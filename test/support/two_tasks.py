"""What each of two processes does in `test_processes.py`. One start serves every case."""

import sys
from pathlib import Path

import torch
from support.toy_task import ToyRecipe, ToyTask
from torch import nn

from det3d_core.nn.bev.config import PillarsConfig
from det3d_core.nn.bev.pillars import PillarEncoder
from det3d_core.training.callbacks import Callback
from det3d_core.training.history import History
from det3d_core.training.processes import joined
from det3d_core.training.run_folder import RunFolder
from det3d_core.training.trainer import Trainer


class NormedNetwork(nn.Module):
    """Each sample is a pillar of one point, and then a small map."""

    def __init__(self):
        super().__init__()
        self.pillars = PillarEncoder(3, PillarsConfig(channels=8, max_points=2))
        self.maps = nn.Sequential(nn.Conv2d(2, 3, 1, bias=False), nn.BatchNorm2d(3), nn.Tanh())
        self.out, self.side = nn.Linear(12, 1), nn.BatchNorm1d(8)
        self.uses_side = self.runs_side = False

    def forward(self, inputs):
        pillars = self.pillars(inputs, torch.arange(len(inputs)), len(inputs))
        side = self.side(pillars) if self.runs_side else None
        out = self.out(self.maps(pillars.view(-1, 2, 2, 2)).flatten(1))
        return out + side[:, :1] if self.uses_side else out


class StopAtThree(Callback):
    def on_step(self, run, figures):
        if run.step == 3:
            run.stop()


def train(out, processes, changes, callbacks=(), **flags):
    settings = {"noisy": False, "train.steps": 12, "train.precision": "fp32", **changes}
    task = ToyTask(ToyRecipe().updated(settings))
    task.network = NormedNetwork()
    vars(task.network).update(flags)
    return list(Trainer(task, RunFolder(out), processes, False, callbacks).run())


if __name__ == "__main__":
    History.draw = lambda self: None
    folder, sync = Path(sys.argv[1]), {"train.sync_batch_norm": True}
    with joined("cpu") as place:
        train(folder / "synchronised", place, sync | {"train.scale_rate": "linear"})
        train(folder / "apart", place, {"train.scale_rate": "linear"})
        train(folder / "unused", place, sync, runs_side=True, uses_side=place.leads)
        train(folder / "skipped", place, sync, runs_side=place.leads, uses_side=place.leads)
        reports = train(folder / "stopped", place, {}, [StopAtThree()] * place.leads)
        assert len(reports) == 3
