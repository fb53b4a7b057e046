"""A bag's cameras, and their images for each cloud."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from det3d_core.arrays import Array
from det3d_core.datasets.sample import CameraView
from det3d_core.errors import InputError, MissingExtraError
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.transform import Transform
from det3d_core.io.bags import Bag
from det3d_core.io.bags.matching import Match, Stamped
from det3d_core.io.bags.video import BagVideo
from det3d_core.io.messages.camera_topics import camera_name, info_topic, is_depth, is_rectified
from det3d_core.io.messages.image import (
    CAMERA_INFO,
    IMAGE,
    IMAGE_TYPES,
    decode_camera,
    decode_image,
    file_suffix,
)
from det3d_core.io.messages.video import video_encoding
from det3d_core.io.output import write_file
from det3d_core.rig.detection_topic import DetectionTopic

logger = logging.getLogger(__name__)

Place = Callable[[str, int], Transform]
"""Gives the transform to the cloud from a TF frame at a stamp."""

_CAMERA_TYPE = re.compile(r"(?<!disparity)image$|video|theora|ffmpeg|h26[45]", re.I)


@dataclass(frozen=True)
class BagCamera:
    """An image topic with its CameraInfo topic.

    Attributes:
        video: Decodes the topic, if it holds video.
        delay: The seconds by which a video encoder holds its pictures back.
        detections: The topic of 2D boxes that is read in place of the images, if one is.
    """

    name: str
    images: str
    info: str
    video: BagVideo | None = None
    delay: float = 0.0
    detections: DetectionTopic | None = None

    @property
    def source(self) -> str:
        """The topic that gives its views."""
        return self.detections.name if self.detections else self.images

    def view(self, others: Mapping[str, Stamped], place: Place, scratch: Path | None) -> CameraView:
        """Return the matched image. Compressed ones go unchanged through any `scratch` folder."""
        if self.info not in others:
            raise InputError(f"No message has come on {self.info} yet.")
        image, info = others[self.source], others[self.info].value

        def calibrate(size: tuple[int, int]) -> Camera:
            mount = place(info.header.frame_id or image.value.header.frame_id, image.stamp_ns)
            return decode_camera(info, mount.inverse(), size, rectified=is_rectified(self.images))

        if self.detections:
            return self.detections.view(image.value, info, calibrate, image.stamp_ns)
        whole: Any = self.video.picture(image.time_ns, image.value) if self.video else image.value
        pixels = decode_image(whole)
        camera = calibrate((pixels.shape[1], pixels.shape[0]))
        stored: Path | Array = pixels
        if scratch and hasattr(whole, "format") and (suffix := file_suffix(bytes(whole.data[:2]))):
            stored = scratch / f"{self.name}{suffix}"
            write_file(stored, bytes(whole.data), overwrite=True)
        return CameraView(camera, stored, image.stamp_ns)


class Gaps:
    """Counts what some frames had to go without."""

    def __init__(self) -> None:
        self._missed: Counter[str] = Counter()
        self._causes: dict[str, str] = {}

    def miss(self, what: str, cause: object) -> None:
        """Count one frame."""
        self._missed[what] += 1
        self._causes.setdefault(what, str(cause))

    def report(self) -> None:
        """Warn of each lack, with its first cause."""
        for what, count in self._missed.items():
            logger.warning("Frames without %s: %d. %s", what, count, self._causes[what])


class MatchedViews:
    """Gives a cloud each camera's image within `limit` seconds, which is the named `setting`.

    Attributes:
        topics: What to match with the clouds.
        delay: How much longer a cloud must wait for video, in seconds.
        rig: The latest calibration of each camera that has given an image.
    """

    def __init__(self, cameras: Sequence[BagCamera], limit: float, setting: str) -> None:
        self._cameras, self._limit, self._setting, self.gaps = cameras, limit, setting, Gaps()
        self.topics = [topic for camera in cameras for topic in (camera.source, camera.info)]
        self.delay = max((camera.delay for camera in cameras), default=0)
        self.rig: dict[str, Camera] = {}

    def of(self, match: Match, place: Place, scratch: Path | None = None) -> dict[str, CameraView]:
        """Return the images by camera name. Those that cannot be had count as `gaps`."""
        views = {}
        for camera in self._cameras:
            try:
                require_near(match, camera.source, self._limit, self._setting)
                views[camera.name] = camera.view(match.others, place, scratch)
            except InputError as error:
                self.gaps.miss(f"an image from {camera.source}", error)
        known = self.rig | {name: view.camera for name, view in views.items()}
        self.rig = {each.name: known[each.name] for each in self._cameras if each.name in known}
        return views


def require_near(match: Match, topic: str, limit: float, setting: str) -> None:
    """Raise unless `topic` has a message within `limit` seconds, which is that `setting`."""
    if topic not in match.others:
        raise InputError("No message had come by then.")
    offset = abs(match.others[topic].stamp_ns - match.lead.stamp_ns) / 1e9
    if offset > limit:
        raise InputError(
            f"The nearest message is {offset:.3f} s from the cloud. "
            f"Synchronise the clocks, or allow more with --set {setting}=SECONDS."
        )


def find_cameras(bag: Bag, requested: Sequence[str] | None) -> list[BagCamera]:
    """Return the requested image topics, or one for each calibrated colour or grey camera.

    The log names every other image topic, with a warning if its camera is lost.
    """
    if requested is None:
        cameras = _choose_cameras(bag)
    else:
        cameras = {}
        for topic in (bag.choose(topic, IMAGE_TYPES, "--camera") for topic in requested):
            if (info := _info_topic(bag, topic)) not in bag.topics_of([CAMERA_INFO]):
                raise InputError(f"{topic} has no calibration. Record {info} as well.")
            try:
                camera = _open_camera(bag, topic, info)
            except InputError as error:
                raise InputError(f"{topic} gives no image: {error}") from error
            if (first := cameras.setdefault(camera.name, camera).images) != topic:
                logger.warning(
                    "The images on %s are left out: %s is also %s's.", topic, info, first
                )
    return sorted(cameras.values(), key=lambda camera: camera.name)


def _choose_cameras(bag: Bag) -> dict[str, BagCamera]:
    def rank(topic: str) -> tuple[bool, bool, bool, bool, str]:
        unread = bag.topics[topic].type not in IMAGE_TYPES
        is_video = not unread and _video_encoding(bag, topic) is not None
        return unread, "mono" in topic, is_video, not is_rectified(topic), topic

    kinds = {topic.type for topic in bag.topics.values() if _CAMERA_TYPE.search(topic.type)}
    cameras: dict[str, BagCamera] = {}
    for topic in sorted(bag.topics_of(kinds), key=rank):
        info = _info_topic(bag, topic)
        name = camera_name(info)
        if is_depth(topic):
            logger.info("The images on %s are left out as a camera: they hold depth.", topic)
        elif name in cameras:
            logger.info("The images on %s are left out for %s.", topic, cameras[name].images)
        else:
            try:
                cameras[name] = _open_camera(bag, topic, info)
            except (InputError, MissingExtraError) as error:
                logger.warning("The images on %s are left out: %s", topic, error)
    return cameras


def _open_camera(bag: Bag, topic: str, info: str) -> BagCamera:
    if (kind := bag.topics[topic].type) not in IMAGE_TYPES:
        raise InputError(
            f"{kind} is not read. Republish them as sensor_msgs/Image, and record that."
        )
    if info not in bag.topics_of([CAMERA_INFO]):
        raise InputError(f"the bag has no {info}.")
    if (encoding := _video_encoding(bag, topic)) is None:
        return BagCamera(camera_name(info), topic, info)
    video = BagVideo(bag, topic, encoding)
    return BagCamera(camera_name(info), topic, info, video, video.delay_ns(info) / 1e9)


def _info_topic(bag: Bag, topic: str) -> str:
    """Drivers that encode by themselves publish /camera/h264, with no image topic in between."""
    usual, beside = info_topic(topic), f"{topic.rpartition('/')[0]}/camera_info"
    return beside if usual not in bag.topics and beside in bag.topics else usual


def _video_encoding(bag: Bag, topic: str) -> str | None:
    if bag.topics[topic].type == IMAGE:
        return None
    return next((video_encoding(message.value) for message in bag.messages([topic])), None)
