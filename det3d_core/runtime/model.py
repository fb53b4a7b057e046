"""What every loaded model offers, whatever it reads and gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from types import MappingProxyType
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from det3d_core.geometry.boxes import Boxes
    from det3d_core.geometry.frame import Frame
    from det3d_core.geometry.prediction import Prediction

Input = Literal["points", "images"]


class Export(NamedTuple):
    """A model's ONNX graphs by name, and their largest error against PyTorch."""

    graphs: dict[str, bytes]
    error: float


class Status(NamedTuple):
    """What a model has found wrong with its inputs, as sentences, and figures of its own."""

    problems: tuple[str, ...] = ()
    measures: Mapping[str, float] = {}


class Model(ABC):
    """A model that is ready to run.

    Attributes:
        inputs: What it reads of a frame.
        classes: The labels that it can give.
        device: Where it runs, as shown to users.
        min_score: The threshold for boxes where the caller gives none.
        thresholds: Higher ones for some classes, which then hold as well.
        sweeps: How many scans it takes at once, the current one included.
        gives_velocity: Whether its boxes carry a velocity.
        max_image_age: The seconds by which an image may be older than the cloud that it comes
            with. At 0, a cloud has to wait for the images of its own moment.
        takes_detections: Whether a view's 2D detections serve in place of its pixels.
        takes_depth: Whether it reads a view's depth image, where there is one.
    """

    inputs: tuple[Input, ...]
    classes: tuple[str, ...]
    device: str = "cpu"
    min_score: float = 0.0
    thresholds: Mapping[str, float] = MappingProxyType({})
    sweeps: int = 1
    gives_velocity: bool = False
    max_image_age: float = 0.0
    takes_detections: bool = False
    takes_depth: bool = False

    @abstractmethod
    def predict(self, frame: Frame, min_score: float | None = None) -> Prediction:
        """Return the result for a frame whose z axis points roughly up, in that frame.

        Levelling by the ground, and which of the points' fields count, are the model's choice.
        """

    def sure(self, boxes: Boxes, min_score: float | None = None) -> Boxes:
        """Keep the boxes that reach `min_score`, or else the threshold of their class."""
        if min_score is not None:
            return boxes[boxes.scores >= min_score]
        return boxes[boxes.scores >= boxes.by_label(self.thresholds, self.min_score)]

    def reset(self) -> None:  # noqa: B027
        """Forget earlier frames."""

    def live(self, *, needs_pixels: bool = True) -> AbstractContextManager[object]:
        """Let `predict` leave slow work to a thread within the block, and use it in later frames.

        Args:
            needs_pixels: False if every view will come with its 2D detections.
        """
        return nullcontext()

    def status(self) -> Status:
        """Return the state for diagnostics. Any thread may ask."""
        return Status()

    @abstractmethod
    def warm_up(self) -> None:
        """Compile or load every kernel, so that the first real frame is as fast as the rest."""
