"""Choosing what a model reads of a bag's cameras: their images, or recorded 2D detections."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from itertools import takewhile

from det3d_core.errors import InputError
from det3d_core.io.bags import Bag
from det3d_core.io.bags.reader import as_flags
from det3d_core.io.messages.camera_topics import camera_name, info_topic, is_depth, is_rectified
from det3d_core.io.messages.detections_2d import DETECTION_2D_ARRAY
from det3d_core.io.messages.image import CAMERA_INFO, IMAGE_TYPES
from det3d_core.rig.bag_cameras import BagCamera, find_cameras
from det3d_core.rig.detection_topic import DetectionTopic, DetectionTopicConfig

logger = logging.getLogger(__name__)

VIEW_TYPES = (*IMAGE_TYPES, DETECTION_2D_ARRAY)

# A detector's boxes are recorded well after the image whose stamp they carry.
_DELAY = 1.5


def choose_cameras(
    bag: Bag, topics: Sequence[str], detections: DetectionTopicConfig | None
) -> list[BagCamera]:
    """Return the cameras of `topics` in that order: by default, all that are calibrated.

    Args:
        detections: For a model that takes 2D detections. By default they replace their images.
    """
    chosen = [bag.choose(t, VIEW_TYPES if detections else IMAGE_TYPES, "--topic") for t in topics]
    recorded = bag.topics_of([DETECTION_2D_ARRAY])
    images = [topic for topic in chosen if topic not in recorded]
    cameras = {each.name: each for each in find_cameras(bag, images if chosen else None)}
    wanted = [topic for topic in recorded if topic in chosen or not chosen]
    for reader in [DetectionTopic(topic, detections) for topic in wanted] if detections else []:
        try:
            camera = _camera_of(bag, reader, list(cameras.values()))
        except InputError as error:
            if chosen:
                raise
            logger.warning("%s", f"The 2D boxes on {reader.name} are left out. {error}")
            continue
        if (other := cameras.get(camera.name)) and other.detections:
            raise InputError(
                f"{camera.info} has several topics of 2D boxes. Pass one:"
                + as_flags("--topic", [other.source, reader.name])
            )
        logger.info("Reading the 2D boxes on %s, with %s.", reader.name, camera.info)
        cameras[camera.name] = camera
    if not cameras:
        raise InputError(
            f"{bag.path} has no image topic with a camera_info beside it that can be read. Record "
            "both, or use a LiDAR model."
        )
    return sorted(cameras.values(), key=lambda c: (chosen.index(c.source) if chosen else 0, c.name))


def _camera_of(bag: Bag, topic: DetectionTopic, known: Sequence[BagCamera]) -> BagCamera:
    """Find the calibration by the boxes' frame, and among several by the topics' names."""
    infos = bag.topics_of([CAMERA_INFO])
    frame_id = _frame_of(bag, topic.name)
    fitting = [info for info in infos if frame_id and _frame_of(bag, info) == frame_id]
    fitting = fitting or [camera.info for camera in known] or infos

    def rank(info: str) -> tuple[int, bool]:
        parts = zip(info.split("/"), topic.name.split("/"), strict=False)
        return len(list(takewhile(lambda both: both[0] == both[1], parts))), not is_depth(info)

    best = [info for info in fitting if rank(info) == max(map(rank, fitting))]
    if len(best) > 1 and len(named := [c.info for c in known if c.info in best]) == 1:
        best = named
    if len(best) != 1:
        raise InputError(
            f"Its frame {frame_id!r} does not tell which camera_info goes with {topic.name}. "
            "Record that, and name the camera's images with --topic as well."
        )
    (info,) = best
    beside = [name for name in bag.topics_of(IMAGE_TYPES) if info_topic(name) == info]
    beside = [camera.images for camera in known if camera.info == info] or beside
    images = max(beside, key=is_rectified, default=info.replace("camera_info", "image"))
    return BagCamera(camera_name(info), images, info, delay=_DELAY, detections=topic)


def _frame_of(bag: Bag, topic: str) -> str:
    return next((each.value.header.frame_id.lstrip("/") for each in bag.messages([topic])), "")
