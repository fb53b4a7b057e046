"""A bag's cameras, and their images for each cloud."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from det3d_core.arrays import Array
from det3d_core.convert.placement import Placement
from det3d_core.datasets.sample import CameraView
from det3d_core.errors import InputError
from det3d_core.io.bags import Bag
from det3d_core.io.bags.matching import Stamped
from det3d_core.io.messages.camera_topics import camera_name, info_topic, is_rectified
from det3d_core.io.messages.image import (
    CAMERA_INFO,
    IMAGE_TYPES,
    decode_camera,
    decode_image,
    file_suffix,
)
from det3d_core.io.output import write_file

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class BagCamera:
    """An image topic with its CameraInfo topic."""

    name: str
    images: str
    info: str

    def view(self, others: Mapping[str, Stamped], place: Placement, scratch: Path) -> CameraView:
        """Return the matched image. Compressed ones go through a file in `scratch` unchanged."""
        if self.info not in others:
            raise InputError(f"No message has come on {self.info} yet.")
        image, info = others[self.images], others[self.info].value
        pixels = decode_image(image.value)
        frame_id = info.header.frame_id or image.value.header.frame_id
        camera = decode_camera(
            info,
            place.stored_from(frame_id, image.stamp_ns).inverse(),
            (pixels.shape[1], pixels.shape[0]),
            rectified=is_rectified(self.images),
        )
        stored: Path | Array = pixels
        if hasattr(image.value, "format") and (suffix := file_suffix(bytes(image.value.data[:2]))):
            stored = scratch / f"{self.name}{suffix}"
            write_file(stored, bytes(image.value.data), overwrite=True)
        return CameraView(camera, stored, image.stamp_ns)


def find_cameras(bag: Bag, requested: Sequence[str] | None) -> list[BagCamera]:
    """Return the requested image topics, or one for each calibrated colour or grey camera."""
    infos = bag.topics_of([CAMERA_INFO])
    if requested is None:
        offered = [topic for topic in bag.topics_of(IMAGE_TYPES) if not _is_depth(topic)]
        topics = sorted(offered, key=lambda t: ("mono" in t, not is_rectified(t), t))
    else:
        topics = [bag.choose(topic, IMAGE_TYPES, "--camera") for topic in requested]
    cameras: dict[str, BagCamera] = {}
    for topic in topics:
        name, info = camera_name(topic), info_topic(topic)
        if info in infos:
            cameras.setdefault(name, BagCamera(name, topic, info))
        elif requested is None:
            logger.warning("The images on %s are left out: the bag has no %s.", topic, info)
        else:
            raise InputError(f"{topic} has no calibration. Record {info} as well.")
    return sorted(cameras.values(), key=lambda camera: camera.name)


def _is_depth(topic: str) -> bool:
    return "depth" in topic.lower()
