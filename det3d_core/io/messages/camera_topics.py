"""What the name of an image topic says, by the conventions of image_transport and image_proc."""

from __future__ import annotations

COMPRESSED_SUFFIX = "/compressed"


def camera_name(topic: str) -> str:
    """Return a plain name for the camera, such as `stereo_left` for /stereo/left/image_raw."""
    return _namespace(topic).strip("/").replace("/", "_") or "camera"


def info_topic(topic: str) -> str:
    """Return the CameraInfo topic that goes with an image topic."""
    return f"{_namespace(topic)}/camera_info"


def is_rectified(topic: str) -> bool:
    """Tell whether the images are free of lens distortion."""
    return "rect" in topic.removeprefix(_namespace(topic))


def _namespace(topic: str) -> str:
    return topic.removesuffix(COMPRESSED_SUFFIX).rpartition("/")[0]
