"""The sparse tensor that the layers take and give."""

from __future__ import annotations

import functools
import importlib.util
import logging
from dataclasses import dataclass
from typing import Literal

from torch import Tensor

from det3d_core.errors import ConfigError, InputError, require_extra
from det3d_core.sparse.backend import Support
from det3d_core.sparse.rulebook_backends import EngineSupport, TorchSupport
from det3d_core.sparse.sites import Sites
from det3d_core.sparse.window import Triple

Backend = Literal["engine", "spconv", "torch"]

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SparseTensor:
    """A row of features for each occupied cell in a batch of grids.

    Attributes:
        features: (N, C).
        support: Where the rows lie. It holds the rulebooks, which all layers on it share.
    """

    features: Tensor
    support: Support

    @classmethod
    def of(
        cls,
        features: Tensor,
        coords: Tensor,
        shape: Triple,
        batch_size: int = 1,
        backend: Backend | None = None,
    ) -> SparseTensor:
        """Place (N, C) features at (N, 4) distinct batch, z, y, x cells of a z, y, x `shape`.

        `coords` may be on the CPU whatever the features' device. By default the backend is our
        engine on the CPU, spconv on CUDA if it is installed, and plain PyTorch otherwise.
        """
        if features.ndim != 2 or coords.shape != (len(features), 4):
            raise InputError(
                f"Got features of shape {tuple(features.shape)} at sites of shape "
                f"{tuple(coords.shape)}. Pass (N, channels) and (N, 4)."
            )
        backend = backend or _default_backend(features)
        if backend == "spconv":
            require_extra("spconv", "gpu", "The spconv backend")
            from det3d_core.sparse.spconv_backend import SpconvSupport

            return cls(features, SpconvSupport(coords.to(features.device), shape, batch_size))
        sites = Sites(coords.cpu().numpy(), shape, batch_size)
        if backend == "torch":
            return cls(features, TorchSupport(sites))
        if backend == "engine" and features.device.type == "cpu":
            return cls(features, EngineSupport(sites))
        raise ConfigError(
            f"There is no sparse backend {backend!r} on {features.device}. "
            "Choose engine (CPU only), spconv or torch."
        )

    @property
    def coords(self) -> Tensor:
        """(N, 4) int32 batch, z, y, x, on the features' device."""
        return self.support.coords.to(self.features.device)

    def with_features(self, features: Tensor) -> SparseTensor:
        """Return other (N, any) features at the same sites."""
        return SparseTensor(features, self.support)

    def dense(self) -> Tensor:
        """Return (batch, C, z, y, x), with zeros in the empty cells."""
        support = self.support
        grid = self.features.new_zeros(support.batch_size, self.features.shape[1], *support.shape)
        batch, z, y, x = self.coords.long().unbind(1)
        grid[batch, :, z, y, x] = self.features
        return grid


def _default_backend(features: Tensor) -> Backend:
    if features.device.type == "cpu":
        return "engine"
    # spconv cannot take an empty tensor.
    usable = features.device.type == "cuda" and len(features) > 0 and _spconv_has_cuda()
    return "spconv" if usable else "torch"


@functools.cache
def _spconv_has_cuda() -> bool:
    if importlib.util.find_spec("spconv") is not None:
        try:
            from spconv.cppconstants import CPU_ONLY_BUILD
        except (ImportError, OSError) as error:
            logger.warning("spconv is installed but does not load: %s", error)
        else:
            if not CPU_ONLY_BUILD:
                return True
    logger.info("Sparse convolution runs in plain PyTorch. The gpu extra adds spconv.")
    return False
