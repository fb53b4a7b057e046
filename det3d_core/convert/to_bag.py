"""Any data set as a ROS 2 bag."""

from __future__ import annotations

import io
import logging
import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from PIL import Image

from det3d_core.datasets.sample import CameraView, Dataset, Sample
from det3d_core.datasets.scans import ScanDataset
from det3d_core.datasets.stored.copying import Progress, refuse_replacing
from det3d_core.errors import InputError
from det3d_core.geometry.frame import UNSTAMPED_PERIOD_NS
from det3d_core.geometry.transform import Transform
from det3d_core.io.bags.writer import BagWriter, StorageName
from det3d_core.io.messages.factory import header
from det3d_core.io.messages.image import encode_camera, encode_compressed_image, encode_image
from det3d_core.io.messages.tf import tf_message

logger = logging.getLogger(__name__)

FIXED_FRAME, VEHICLE_FRAME = "odom", "base_link"

# Long enough for trackers to forget the drive before.
_PAUSE_NS = 2_000_000_000

_Link = tuple[str, str, Transform]


def dataset_to_bag(
    dataset: Dataset,
    out: Path,
    *,
    storage: StorageName = "mcap",
    labels: bool = True,
    images: bool = True,
    compress_images: bool = False,
    overwrite: bool = False,
    progress: Progress = iter,
) -> int:
    """Write /points, /tf, /tf_static, /CAMERA/* and /labels/*. Returns the number of frames.

    All messages of a frame carry its cloud's stamp, as the calibration assumes.
    """
    if isinstance(dataset, ScanDataset):
        refuse_replacing(dataset, out)
    if not len(dataset):
        raise InputError("The data set holds no frames. Check its folder and the split.")
    timeline = _Timeline()
    mountings: dict[str, _Link] = {}
    with BagWriter(out, storage, overwrite) as bag:
        for index in progress(range(len(dataset))):
            sample = dataset[index]
            stamp_ns = timeline.place(sample)
            sample = replace(sample, stamp_ns=stamp_ns, views=sample.views if images else {})
            _write_transforms(bag, sample, stamp_ns, mountings)
            for name, view in sample.views.items():
                _write_view(bag, _ros_name(name), view, stamp_ns, compress_images)
            bag.write_cloud("/points", _with_point_labels(sample) if labels else sample)
            if labels and sample.boxes is not None:
                bag.write_boxes(stamp_ns, sample.frame_id, sample.boxes, namespace="labels")
    if timeline.shifted:
        logger.info("Later drives were moved in time, to follow the first without long waits.")
    return len(dataset)


class _Timeline:
    """Gives rising stamps: the first drive's own, and 10 Hz where there are none."""

    def __init__(self) -> None:
        self.shifted = False
        self._previous: tuple[str, int] | None = None
        self._shift_ns = 0

    def place(self, sample: Sample) -> int:
        sequence, last_ns = self._previous or (sample.sequence, _PAUSE_NS - UNSTAMPED_PERIOD_NS)
        if sample.stamp_ns is None:
            stamp_ns = last_ns + (UNSTAMPED_PERIOD_NS if sample.sequence == sequence else _PAUSE_NS)
        else:
            stamp_ns = sample.stamp_ns + self._shift_ns
            if self._previous and (sample.sequence != sequence or stamp_ns <= last_ns):
                stamp_ns = last_ns + _PAUSE_NS
                self._shift_ns, self.shifted = stamp_ns - sample.stamp_ns, True
        self._previous = sample.sequence, stamp_ns
        return stamp_ns


def _write_transforms(
    bag: BagWriter, sample: Sample, stamp_ns: int, mountings: dict[str, _Link]
) -> None:
    """Write the pose, and the mountings whenever they differ from those already in `mountings`."""
    moving, pose = sample.frame_id, sample.world_from_cloud
    links = [
        (sample.frame_id, f"{_ros_name(name)}_optical", view.camera.camera_from_lidar.inverse())
        for name, view in sample.views.items()
    ]
    if sample.ego_from_cloud is not None and sample.frame_id != VEHICLE_FRAME:
        links.append((VEHICLE_FRAME, sample.frame_id, sample.ego_from_cloud))
        moving, pose = VEHICLE_FRAME, pose and pose @ sample.ego_from_cloud.inverse()
    if not all(_same(link, mountings.get(link[1])) for link in links):
        # A late subscriber may get only the last message, so each holds all mountings.
        mountings.update({link[1]: link for link in links})
        bag.write("/tf_static", tf_message(bag.make, stamp_ns, mountings.values()), stamp_ns)
    if pose is not None and moving != FIXED_FRAME:
        bag.write("/tf", tf_message(bag.make, stamp_ns, [(FIXED_FRAME, moving, pose)]), stamp_ns)


def _same(link: _Link, other: _Link | None) -> bool:
    if other is None or link[0] != other[0]:
        return False
    return np.allclose(link[2].matrix, other[2].matrix, rtol=0, atol=1e-9)


def _write_view(bag: BagWriter, name: str, view: CameraView, stamp_ns: int, compress: bool) -> None:
    stamped, pixels = header(bag.make, stamp_ns, f"{name}_optical"), view.pixels()
    info = encode_camera(bag.make, stamped, view.camera, (pixels.shape[1], pixels.shape[0]))
    bag.write(f"/{name}/camera_info", info, stamp_ns)
    if compress:
        image = encode_compressed_image(bag.make, stamped, _image_file(view))
        bag.write(f"/{name}/image_raw/compressed", image, stamp_ns)
    else:
        bag.write(f"/{name}/image_raw", encode_image(bag.make, stamped, pixels), stamp_ns)


def _image_file(view: CameraView) -> bytes:
    if isinstance(view.image, PathLike) and view.image.suffix.lower() in (".png", ".jpg", ".jpeg"):
        return view.image.read_bytes()
    file = io.BytesIO()
    Image.fromarray(view.pixels()).save(file, "png", compress_level=1)
    return file.getvalue()


def _with_point_labels(sample: Sample) -> Sample:
    if sample.point_labels is None:
        return sample
    fields = {**sample.cloud.fields, "label": sample.point_labels.astype(np.uint16)}
    return replace(sample, cloud=replace(sample.cloud, fields=fields))


def _ros_name(camera: str) -> str:
    name = re.sub(r"[^a-z0-9]+", "_", camera.lower()).strip("_")
    return name if name[:1].isalpha() else f"camera_{name}".rstrip("_")
