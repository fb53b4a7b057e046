"""What the layers ask of an implementation of sparse convolution."""

from __future__ import annotations

from abc import ABC, abstractmethod

from torch import Tensor

from det3d_core.sparse.window import Triple, Window


class Support(ABC):
    """Where a sparse tensor's rows lie, held in the form that one backend convolves over.

    Features are (rows, in) and weights are (taps, in, out), whatever the backend.

    Attributes:
        shape: Cells along z, y and x.
        origin: The finer support and the window that a strided convolution made this one from.
    """

    shape: Triple
    batch_size: int
    origin: tuple[Support, Window] | None

    @property
    @abstractmethod
    def coords(self) -> Tensor:
        """(rows, 4) int32 batch, z, y, x, on the device where the backend keeps them."""

    @abstractmethod
    def submanifold(self, features: Tensor, weight: Tensor, window: Window) -> Tensor:
        """Convolve at these same sites."""

    @abstractmethod
    def strided(self, features: Tensor, weight: Tensor, window: Window) -> tuple[Tensor, Support]:
        """Convolve at every output cell whose window holds a site."""

    @abstractmethod
    def inverse(self, features: Tensor, weight: Tensor) -> Tensor:
        """Run the convolution of `origin` backwards, onto the sites that it started from."""
