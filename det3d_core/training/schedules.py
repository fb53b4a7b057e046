"""The learning rate and the momentum over a run."""

from __future__ import annotations

import math

from det3d_core.tasks.config import TrainConfig

_FIRST_RATE, _LAST_RATE = 0.1, 1e-4
_MOMENTUM_AT_ENDS, _MOMENTUM_AT_PEAK, _STEADY_MOMENTUM = 0.95, 0.85, 0.9
_STEP_DOWN = 0.1
_SCALING_POWERS = {"none": 0.0, "linear": 1.0, "sqrt": 0.5}


def scheduled(config: TrainConfig, progress: float) -> tuple[float, float]:
    """Return the share of the peak learning rate, and the momentum, for `progress` in [0, 1]."""
    if config.schedule == "one_cycle":
        return one_cycle(progress, config.warmup)
    decayed = max(progress - config.warmup, 0) / (1 - config.warmup)
    share = {
        "cosine": (1 + math.cos(math.pi * decayed)) / 2,
        "linear": 1 - decayed,
        "step": _STEP_DOWN ** sum(progress >= milestone for milestone in config.milestones),
        "constant": 1.0,
    }[config.schedule]
    if progress < config.warmup:
        share *= _FIRST_RATE + (1 - _FIRST_RATE) * progress / config.warmup
    return share, _STEADY_MOMENTUM


def one_cycle(progress: float, warmup: float) -> tuple[float, float]:
    """Return the share of the peak learning rate, and the momentum, for `progress` in [0, 1]."""
    if progress < warmup:
        floor, distance = _FIRST_RATE, 1 - progress / warmup
    else:
        floor, distance = _LAST_RATE, (progress - warmup) / (1 - warmup)
    height = (1 + math.cos(math.pi * distance)) / 2
    momentum = _MOMENTUM_AT_ENDS + height * (_MOMENTUM_AT_PEAK - _MOMENTUM_AT_ENDS)
    return floor + height * (1 - floor), momentum


def peak_rate(config: TrainConfig, processes: int) -> float:
    """Return the learning rate, scaled to the frames in a step of all processes if that is set."""
    own = config.batch_size * config.accumulate
    growth = own * processes / (config.base_batch_size or own)
    return config.learning_rate * math.pow(growth, _SCALING_POWERS[config.scale_rate])
