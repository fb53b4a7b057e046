"""`tracklet_labels.xml` of the KITTI raw recordings."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

from det3d_core.datasets.documents import expecting
from det3d_core.datasets.labels import class_name
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Box
from det3d_core.geometry.transform import wrap_angle
from det3d_core.io.numbers import finite
from det3d_core.text import read_text

_NAMES = {"person_(sitting)": "person_sitting"}


def read_tracklets(path: Path) -> dict[int, list[Box]]:
    """Return the boxes of each frame number, in the LiDAR frame. Tracks count from 0."""
    try:
        tracklets = ElementTree.fromstring(read_text(path).lstrip()).find("tracklets")
    except ElementTree.ParseError as error:
        raise InputError(f"{path}:{error.position[0]}: not XML. Restore the file.") from error
    if tracklets is None:
        raise InputError(f"{path} has no <tracklets>. Restore the file.")
    frames = defaultdict(list)
    for track_id, tracklet in enumerate(tracklets.findall("item")):
        name = class_name(tracklet.findtext("objectType", "misc"))
        length, width, height, first = _numbers(path, tracklet, "l", "w", "h", "first_frame")
        for frame, pose in enumerate(tracklet.findall("poses/item"), int(first)):
            x, y, bottom, yaw = _numbers(path, pose, "tx", "ty", "tz", "rz")
            frames[frame].append(
                Box(
                    label=_NAMES.get(name, name),
                    center=(x, y, bottom + height / 2),
                    size=(length, width, height),
                    yaw=float(wrap_angle(yaw)),
                    track_id=track_id,
                )
            )
    return dict(frames)


def _numbers(path: Path, element: ElementTree.Element, *tags: str) -> list[float]:
    with expecting(f"a tracklet with {', '.join(tags)}", path):
        return list(finite([element.findtext(tag, "") for tag in tags], -1).tolist())
