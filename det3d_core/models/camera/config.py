"""What defines a camera model. The defaults are the published sizes."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal

from pydantic import Field, PositiveFloat, model_validator

from det3d_core.config import Config
from det3d_core.models.camera import FCOS3D, PETR
from det3d_core.models.sizes import Count, Layers, Width

COARSEST_STAGE = 32
"""Every backbone's last stride. Images are padded to a multiple of it."""

Range = tuple[float, float, float, float, float, float]
Side = Annotated[int, Field(ge=32, le=8192)]
Rows = Annotated[int, Field(ge=1, le=16_384)]
BackboneName = Literal[
    "resnet_tiny", "resnet18", "resnet34", "resnet50", "resnet101", "vovnet99", "efficientnet_lite0"
]


class InputConfig(Config):
    """How any rig's images and calibration become the network's input."""

    size: tuple[Side, Side] = Field(description="Width and height. Images are scaled to the width.")
    crop: Literal["center", "bottom"] = Field(
        default="center", description="The rows that are kept of a taller image."
    )
    mean: tuple[float, float, float] = Field(
        default=(123.675, 116.28, 103.53), description="Subtracted from red, green and blue."
    )
    std: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = Field(
        default=(58.395, 57.12, 57.375), description="What they are then divided by."
    )
    cameras: tuple[str, ...] = Field(
        default=(), description="Cameras with these names are put in this order."
    )
    front_camera: tuple[float, float, float, float] = Field(
        default=(0, 0, 0, 0),
        description="x, y, z and heading of the first camera in the model's own frame.",
    )


class EncoderConfig(Config):
    """The backbone and its feature pyramid."""

    backbone: BackboneName = Field(description="The network that reads the images.")
    deformable: tuple[Literal[1, 2, 3, 4], ...] = Field(
        default=(), description="ResNet stages whose 3x3 convolutions are deformable."
    )
    stride_first: bool = Field(
        default=False, description="Stride a bottleneck's first convolution, as Caffe's ResNets do."
    )
    channels: Width = Field(default=256, description="Of the pyramid.")
    strides: tuple[Literal[4, 8, 16, 32, 64, 128], ...] = Field(
        min_length=1, description="The pyramid's levels, finest first."
    )

    @model_validator(mode="after")
    def _check(self) -> EncoderConfig:
        first = min(self.strides[0], COARSEST_STAGE)
        doubling = [first << level for level in range(len(self.strides))]
        if list(self.strides) != doubling:
            raise ValueError(f"strides must double from 32 or less, such as {doubling}.")
        if (self.deformable or self.stride_first) and not self.backbone.startswith("resnet"):
            raise ValueError("deformable and stride_first need a ResNet. Set them to [] and false.")
        return self


class DenseHeadConfig(Config):
    """FCOS3D's head, which predicts a box at every cell of every level."""

    layers: Layers = Field(default=2, description="Convolutions in each of the two towers.")
    deformable: bool = Field(default=True, description="Whether the last of them is deformable.")
    branches: bool = Field(default=True, description="One more convolution before each output.")
    norm_groups: Width = Field(default=32, description="Of the group normalisation.")
    reference_focal: PositiveFloat | None = Field(
        default=None,
        description="Depths are learnt as at this focal length in pixels, and so suit any lens. "
        "Null learns them in metres.",
    )


class CameraModelConfig(Config):
    """What FCOS3D and PETR share."""

    architecture: ClassVar[str]

    classes: tuple[str, ...] = Field(min_length=1, description="Lower-case labels.")
    velocity: bool = Field(default=True, description="Whether its velocities were trained.")
    input: InputConfig
    encoder: EncoderConfig

    def _check_groups(self, head: DenseHeadConfig) -> None:
        if self.encoder.channels % head.norm_groups:
            raise ValueError(
                f"norm_groups {head.norm_groups} does not divide {self.encoder.channels} channels. "
                "Choose a divisor."
            )


class Fcos3dConfig(CameraModelConfig):
    """FCOS3D (Wang and others, 2021): each image is read by itself."""

    architecture: ClassVar[str] = FCOS3D

    attributes: tuple[str, ...] = Field(default=(), description="Such as `vehicle.parked`.")
    head: DenseHeadConfig = DenseHeadConfig()
    max_candidates: Count = Field(default=1000, description="An image, before NMS.")
    max_iou: float = Field(default=0.05, ge=0, le=1, description="Of NMS over all cameras.")
    min_footprint: float = Field(
        default=0, ge=0, description="NMS takes boxes to be this long and wide at least, in metres."
    )
    max_boxes: Count = Field(default=500, description="A frame, after NMS.")

    @model_validator(mode="after")
    def _check(self) -> Fcos3dConfig:
        self._check_groups(self.head)
        return self


class DecoderConfig(Config):
    """PETR's transformer and its output layers."""

    layers: Layers = Field(default=6, description="Of the transformer.")
    width: Width = Field(default=256, description="Channels of a query.")
    heads: Width = Field(default=8, description="Of attention.")
    hidden: Rows = Field(default=2048, description="Channels of the feed-forward layers.")
    dropout: float = Field(default=0.1, ge=0, lt=1, description="In training.")
    box_layers: tuple[Width, ...] = Field(
        default=(256, 256), description="Hidden channels between a query and its box."
    )
    shared_outputs: bool = Field(default=True, description="All layers share one set of outputs.")

    @model_validator(mode="after")
    def _check(self) -> DecoderConfig:
        if self.width % (4 * self.heads):
            raise ValueError(f"width must be a multiple of 4 x heads, such as {32 * self.heads}.")
        return self


class PositionConfig(Config):
    """The 3D position embedding of image features."""

    depths: Width = Field(default=64, description="Frustum points on each ray.")
    range: Range = Field(
        default=(-61.2, -61.2, -10, 61.2, 61.2, 10), description="They are normalised by it."
    )
    by_view: bool = Field(default=True, description="Also embed camera number, row and column.")
    by_features: bool = Field(default=False, description="PETRv2's feature-guided encoder.")


class GuideConfig(Config):
    """A dense head that tells the decoder where to look, so that it learns in minutes."""

    head: DenseHeadConfig
    tokens: Count = Field(default=96, description="The most confident cells of an image.")


class TemporalConfig(Config):
    """PETRv2's second frame."""

    lag: PositiveFloat = Field(default=1.245, description="Its best age in seconds.")
    repeat_first: bool = Field(default=True, description="Without one, use the present twice.")
    search: Count | None = Field(
        default=None,
        description="With a guide: read only this many tokens of each earlier image, and measure "
        "velocity by searching them for each query's object.",
    )


class MapConfig(Config):
    """PETRv2's bird's-eye segmentation, which covers the model's range."""

    classes: tuple[str, ...] = Field(
        min_length=1, description="Box classes, for their footprints, or point classes."
    )
    patches: int = Field(default=16, ge=1, le=128, description="Queries along each side.")
    cells: int = Field(default=16, ge=1, le=128, description="Cells along each side of a patch.")
    layers: Layers = Field(default=6, description="Of its own transformer.")


class PetrConfig(CameraModelConfig):
    """PETR and PETRv2 (Liu and others, 2022): queries read all images at once."""

    architecture: ClassVar[str] = PETR

    range: Range = Field(
        default=(-51.2, -51.2, -5, 51.2, 51.2, 3), description="Of box centres: least, most x y z."
    )
    queries: Rows = Field(default=900, description="Each has a learnt 3D anchor.")
    max_boxes: Count = Field(default=300, description="A frame.")
    decoder: DecoderConfig = DecoderConfig()
    position: PositionConfig = PositionConfig()
    guide: GuideConfig | None = None
    temporal: TemporalConfig | None = None
    map: MapConfig | None = None

    @model_validator(mode="after")
    def _check(self) -> PetrConfig:
        for limits in (self.range, self.position.range):
            if any(low >= high for low, high in zip(limits[:3], limits[3:], strict=True)):
                raise ValueError(f"{list(limits)} is empty. Give the least x y z, then the most.")
        if any(side % COARSEST_STAGE for side in self.input.size):
            valid = [side - side % COARSEST_STAGE for side in self.input.size]
            raise ValueError(f"input.size must be multiples of {COARSEST_STAGE}, such as {valid}.")
        if self.guide:
            self._check_groups(self.guide.head)
        elif len(self.encoder.strides) > 1:
            raise ValueError("without a guide, PETR reads one level. Set encoder.strides to [16].")
        return self
