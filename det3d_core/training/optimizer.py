"""AdamW or Muon on a schedule, with loss scaling and an average of the weights."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Generic

import torch
from torch import Tensor, nn

from det3d_core.config import suggest
from det3d_core.errors import ConfigError
from det3d_core.sparse.layers import SparseConv
from det3d_core.tasks.base import Network
from det3d_core.tasks.config import TrainConfig
from det3d_core.training.muon import Muon
from det3d_core.training.schedules import one_cycle as one_cycle
from det3d_core.training.schedules import peak_rate, scheduled

_SECOND_MOMENT_DECAY = 0.99


class Optimizer(Generic[Network]):
    """Everything that a step changes.

    Attributes:
        average: The moving average of the network, in eval mode. This is what gets saved.
        peak_rate: The learning rate, after any scaling to the batch of all `processes`.
    """

    def __init__(
        self, network: Network, config: TrainConfig, scale_loss: bool, processes: int = 1
    ) -> None:
        self._network, self._config = network, config
        self.peak_rate = peak_rate(config, processes)
        self._rule = _update_rule(network, config)
        device = next(network.parameters()).device
        self._scaler = torch.amp.GradScaler(device.type, enabled=scale_loss)
        self.average = copy.deepcopy(network).eval().requires_grad_(False)

    def backward(self, loss: Tensor) -> None:
        """Add a loss's gradient to this step's."""
        torch.autograd.backward(self._scaler.scale(loss))

    def clip(self) -> bool:
        """Limit the gradient's norm. False if it is not finite and loss scaling is not why."""
        self._scaler.unscale_(self._rule)
        norm = nn.utils.clip_grad_norm_(self._network.parameters(), self._config.clip_norm)
        return self._scaler.is_enabled() or bool(norm.isfinite())

    def step(self, step: int, total_steps: int) -> float:
        """Apply the gradient of `step`, counted from 0. Return the learning rate used."""
        share, momentum = scheduled(self._config, step / total_steps)
        rate = share * self.peak_rate
        for group in self._rule.param_groups:
            group.update(lr=rate * group["factor"], betas=(momentum, _SECOND_MOMENT_DECAY))
        self._scaler.step(self._rule)
        self._scaler.update()
        self._rule.zero_grad()
        self._update_average(step)
        return rate

    def state(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """Return all state: tensors by name, and JSON values."""
        parts = {"network": self._network.state_dict(), "average": self.average.state_dict()}
        for index, moments in self._rule.state_dict()["state"].items():
            parts[f"moments.{index}"] = moments
        tensors = {f"{part}/{name}": value for part in parts for name, value in parts[part].items()}
        return tensors, self._scaler.state_dict()

    def restore(self, tensors: Mapping[str, Tensor], values: dict[str, Any]) -> None:
        """Load what `state` returned."""
        parts: dict[str, dict[str, Tensor]] = defaultdict(dict)
        for key, value in tensors.items():
            part, _, name = key.partition("/")
            parts[part][name] = value
        self._network.load_state_dict(parts.pop("network", {}))
        self.average.load_state_dict(parts.pop("average", {}))
        moments = {int(part.removeprefix("moments.")): state for part, state in parts.items()}
        self._rule.load_state_dict({**self._rule.state_dict(), "state": moments})
        if values:
            self._scaler.load_state_dict(values)

    def _update_average(self, step: int) -> None:
        # A short memory at first, or the random initial weights would linger for a long time.
        decay = min(self._config.ema, step / (step + 10))
        averages, currents = self.average.state_dict(), self._network.state_dict()
        for average, current in zip(averages.values(), currents.values(), strict=True):
            if average.is_floating_point():
                average.lerp_(current, 1 - decay)
            else:
                average.copy_(current)


def _update_rule(network: nn.Module, config: TrainConfig) -> torch.optim.Optimizer:
    groups = _parameter_groups(network, config)
    if config.optimizer == "muon":
        sparse = [layer.weight for layer in network.modules() if isinstance(layer, SparseConv)]
        return Muon(groups, sparse)
    return torch.optim.AdamW(groups, foreach=True)


def _parameter_groups(network: nn.Module, config: TrainConfig) -> list[dict[str, Any]]:
    parameters = {name: value for name, value in network.named_parameters() if value.requires_grad}
    for prefix in config.rate_factors:
        if not any(name.startswith(prefix) for name in parameters):
            parts = {name.partition(".")[0] for name in parameters}
            raise ConfigError(
                f"train.rate_factors: no weight's name starts with {prefix!r}. "
                + suggest(prefix, parts)
            )
    groups = defaultdict(list)
    for name, parameter in parameters.items():
        prefixes = [prefix for prefix in config.rate_factors if name.startswith(prefix)]
        factor = config.rate_factors[max(prefixes, key=len)] if prefixes else 1.0
        groups[factor, config.weight_decay if parameter.ndim > 1 else 0.0].append(parameter)
    return [
        {"params": members, "factor": factor, "weight_decay": decay}
        for (factor, decay), members in groups.items()
    ]
