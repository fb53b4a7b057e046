"""A model's signature: the tensors that make a frame, and those that hold its result."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from det3d_core.arrays import Array
from det3d_core.datasets.sample import CameraView
from det3d_core.errors import InputError
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import Frame, Sweep
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.clouds.floats import MAX_COLUMNS, name_columns
from det3d_core.io.columns import cloud_from_columns
from det3d_core.io.images import opened_image, read_image
from det3d_core.io.numbers import is_rotation
from det3d_core.pipeline.config import AnyConfig, SegmentationConfig
from det3d_core.pipeline.pipeline import Result
from det3d_core.runtime.model import Model
from det3d_core.serving.protocol import TensorSpec

MOST_CAMERAS = 16

_POINTS = (TensorSpec("points", "FP32", (-1, -1)),)
_SWEEPS = (
    TensorSpec("sweeps", "FP32", (-1, -1), optional=True),
    TensorSpec("lags", "FP64", (-1,), optional=True),
)
_IMAGES = (
    TensorSpec("images", "UINT8", (-1, -1, -1, 3), optional=True),
    TensorSpec("image_files", "BYTES", (-1,), optional=True),
    TensorSpec("intrinsics", "FP64", (-1, 3, 3)),
    TensorSpec("camera_from_frame", "FP64", (-1, 4, 4)),
    TensorSpec("cameras", "BYTES", (-1,), optional=True),
    TensorSpec("distortion", "FP64", (-1, -1), optional=True),
    TensorSpec("fisheye", "BOOL", (-1,), optional=True),
)
_BOXES = (
    TensorSpec("boxes", "FP64", (-1, 7)),
    TensorSpec("scores", "FP64", (-1,)),
    TensorSpec("labels", "BYTES", (-1,)),
    TensorSpec("orientations", "FP64", (-1, 4)),
    TensorSpec("attributes", "BYTES", (-1,)),
)
_VELOCITIES = (TensorSpec("velocities", "FP64", (-1, 3)),)
_POINT_LABELS = (TensorSpec("point_labels", "UINT32", (-1,)), TensorSpec("classes", "BYTES", (-1,)))
_INSTANCES = (TensorSpec("instances", "UINT32", (-1,)),)

_MOST_COEFFICIENTS = 8
_LARGEST = 1e9


def input_specs(model: Model) -> tuple[TensorSpec, ...]:
    """Return what a request may hold."""
    points = (*_POINTS, *_SWEEPS * (model.sweeps > 1))
    return (*points * ("points" in model.inputs), *_IMAGES * ("images" in model.inputs))


def output_specs(model: Model, config: AnyConfig) -> tuple[TensorSpec, ...]:
    """Return what a response may hold."""
    if isinstance(config, SegmentationConfig):
        return (*_POINT_LABELS, *_INSTANCES * config.panoptic)
    return (*_BOXES, *_VELOCITIES * model.gives_velocity)


def frame_of(tensors: Mapping[str, Array], max_bytes: int) -> Frame:
    """Copy tensors that fit `input_specs` into a frame. `max_bytes` limits decoded images."""
    return Frame(
        "request",
        _cloud("points", tensors["points"]) if "points" in tensors else PointCloud.of(()),
        views=_views(tensors, max_bytes) if "intrinsics" in tensors else {},
        sweeps=_sweeps(tensors),
    )


def tensors_of(result: Result, classes: tuple[str, ...]) -> dict[str, Array]:
    """Return every tensor of `output_specs`, by name."""
    if result.point_labels is not None:
        instances = {} if result.instances is None else {"instances": result.instances}
        return {"classes": np.array(classes), "point_labels": result.point_labels, **instances}
    boxes, orientations = result.detections.boxes, result.detections.orientations
    if orientations is None:
        orientations = np.zeros((len(boxes), 4))
        orientations[:, 2], orientations[:, 3] = np.sin(boxes.yaws / 2), np.cos(boxes.yaws / 2)
    return {
        "boxes": boxes.geometry,
        "scores": boxes.scores,
        "labels": boxes.labels,
        "orientations": orientations,
        "attributes": boxes.attributes,
        "velocities": boxes.velocities,
    }


def _cloud(name: str, rows: Array) -> PointCloud:
    if not 3 <= rows.shape[1] <= MAX_COLUMNS:
        raise InputError(
            f"{name} has the shape {list(rows.shape)}. Send a row a point, of 3 to {MAX_COLUMNS} "
            "values: x, y, z and then intensity."
        )
    return cloud_from_columns(name_columns(rows))


def _sweeps(tensors: Mapping[str, Array]) -> tuple[Sweep, ...]:
    if not ("sweeps" in tensors or "lags" in tensors):
        return ()
    rows, lags = tensors.get("sweeps"), tensors.get("lags")
    if rows is None or lags is None or rows.shape != (len(lags), tensors["points"].shape[1]):
        raise InputError(
            "sweeps needs the columns of points, and lags a value for each of its rows."
        )
    ages = np.unique(lags)
    if len(ages) > 100 or not ((ages > 0) & (ages < 60)).all():
        raise InputError(
            "lags must give all points of an earlier scan one age, in seconds between 0 and 60, "
            "for at most 100 scans."
        )
    return tuple(Sweep(_cloud("sweeps", rows[lags == age]), float(age)) for age in ages)


def _views(tensors: Mapping[str, Array], max_bytes: int) -> dict[str, CameraView]:
    if ("images" in tensors) == ("image_files" in tensors):
        raise InputError("Send either images, as RGB pixels, or image_files, as PNG or JPEG.")
    counts = {spec.name: len(tensors[spec.name]) for spec in _IMAGES if spec.name in tensors}
    count = counts["intrinsics"]
    if set(counts.values()) != {count} or not 1 <= count <= MOST_CAMERAS:
        raise InputError(
            f"The lengths are {counts}. Give each the same 1 to {MOST_CAMERAS} cameras."
        )
    names = [name.decode(errors="replace") for name in tensors.get("cameras", ())]
    if len(set(names)) < len(names):
        raise InputError("Two cameras have one name. Give each its own.")
    if "images" in tensors:
        images = list(tensors["images"].copy())
    else:
        images = _decoded(tensors["image_files"], max_bytes)
    return {
        names[index] if names else f"camera{index}": CameraView(_camera(tensors, index), image)
        for index, image in enumerate(images)
    }


def _decoded(files: Array, max_bytes: int) -> list[Array]:
    size = 0
    for file in files:
        with opened_image(file) as image:
            size += 3 * image.width * image.height
    if size > max_bytes:
        raise InputError(
            f"The images decode to {size / 1e6:,.0f} MB, and the limit is {max_bytes / 1e6:g} MB. "
            "Scale them down, or raise --max-body."
        )
    return [read_image(file) for file in files]


def _camera(tensors: Mapping[str, Array], index: int) -> Camera:
    intrinsics, pose = (tensors[name][index] for name in ("intrinsics", "camera_from_frame"))
    distortion = tensors["distortion"][index] if "distortion" in tensors else np.empty(0)
    if not all((np.abs(values) < _LARGEST).all() for values in (intrinsics, pose, distortion)):
        raise InputError(f"The calibration of camera {index} is not finite. Correct it.")
    if len(distortion) > _MOST_COEFFICIENTS:
        raise InputError("distortion takes OpenCV's k1, k2, p1, p2, k3, k4, k5, k6, or fewer.")
    if not np.allclose(intrinsics[2], (0, 0, 1)):
        raise InputError(f"intrinsics[{index}] must end in the row 0, 0, 1. Is it transposed?")
    transform = Transform.from_matrix(pose)
    if not (is_rotation(transform.rotation) and np.allclose(pose[3], (0, 0, 0, 1))):
        raise InputError(
            f"camera_from_frame[{index}] is no rigid transform. Send a rotation with the "
            "translation on its right, above the row 0, 0, 0, 1."
        )
    fisheye = "fisheye" in tensors and bool(tensors["fisheye"][index])
    return Camera(intrinsics.astype(float), transform, None, tuple(distortion.tolist()), fisheye)
