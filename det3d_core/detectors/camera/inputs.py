"""Bringing any rig's images and calibration into the form that a network was trained on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from PIL import Image

from det3d_core.arrays import Array, FloatArray
from det3d_core.errors import InputError
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import CalibratedImage
from det3d_core.geometry.transform import Transform
from det3d_core.jit import fast_kernel
from det3d_core.nn.image.config import CameraModelConfig, InputConfig

PROBED_VIEWS = 2


class View(NamedTuple):
    """(H, W, 3) uint8 RGB pixels, and the camera that goes with them."""

    pixels: Array
    camera: Camera


def checked_view(name: str, view: CalibratedImage) -> View:
    """Read the image of the camera `name`, and refuse it unless it fits its calibration."""
    pixels, camera = view.pixels(), view.camera
    if pixels.dtype != np.uint8 or pixels.shape[2:] != (3,) or not pixels.size:
        raise InputError(
            f"The image of {name} is {pixels.dtype} of shape {pixels.shape}. "
            "Give (height, width, 3) uint8 RGB."
        )
    height, width = pixels.shape[:2]
    if height > 8 * width:
        raise InputError(f"The image of {name} is {width} x {height}. Give a wider one.")
    if camera.size not in (None, (width, height)):
        raise InputError(
            f"The image of {name} is {width} x {height}, and its calibration is for "
            f"{camera.size}. Calibrate at the size that you record."
        )
    if not (np.isfinite(camera.intrinsics).all() and (camera.intrinsics.diagonal() > 0).all()):
        raise InputError(f"{name} has no focal length. Calibrate the camera.")
    return View(pixels, camera)


def fitted(
    view: View, config: InputConfig, zoom: float = 1.0, place: tuple[float, float] = (0.5, 0.5)
) -> View:
    """Scale a view to the model's width, undistort it, and crop or pad it to the model's size.

    Args:
        place: Where the crop lies within the room that it has, from 0 to 1 across and down.
    """
    width, height = config.size
    view = undistorted(resized(view, round(width * zoom)))
    rows, columns = view.pixels.shape[:2]
    down = 1.0 if config.crop == "bottom" else place[1]
    return cropped(
        view, int((columns - width) * place[0]), int((rows - height) * down), config.size
    )


def resized(view: View, width: int) -> View:
    """Scale a view to `width` pixels, keeping its shape."""
    rows, columns = view.pixels.shape[:2]
    size = width, max(1, round(rows * width / columns))
    pixels = view.pixels
    if width != columns:
        picture = Image.fromarray(pixels).resize(size, Image.Resampling.BILINEAR, reducing_gap=2)
        pixels = np.asarray(picture)
    x, y = size[0] / columns, size[1] / rows
    # Whole coordinates are the pixels' centres, so the image's corner lies at -0.5.
    change = np.array([(x, 0, (x - 1) / 2), (0, y, (y - 1) / 2), (0, 0, 1)])
    return View(pixels, replace(view.camera, intrinsics=change @ view.camera.intrinsics, size=size))


def cropped(view: View, left: int, top: int, size: tuple[int, int]) -> View:
    """Cut out a window. What lies outside the image is black."""
    pixels = np.zeros((size[1], size[0], 3), np.uint8)
    part = view.pixels[max(top, 0) : top + size[1], max(left, 0) : left + size[0]]
    pixels[max(-top, 0) :, max(-left, 0) :][: part.shape[0], : part.shape[1]] = part
    intrinsics = view.camera.intrinsics - np.array([(0, 0, left), (0, 0, top), (0, 0, 0)])
    return View(pixels, replace(view.camera, intrinsics=intrinsics, size=size))


def undistorted(view: View) -> View:
    """Return what a pinhole camera with the same intrinsics would have seen."""
    camera = view.camera
    if not camera.is_distorted:
        return view
    intrinsics = tuple(camera.intrinsics.ravel().tolist())
    sources = _lens_map(intrinsics, camera.distortion, camera.fisheye, view.pixels.shape[:2])
    # A copy, so that the kernel is compiled for one kind of array alone.
    return View(_sample(view.pixels.copy(), sources), replace(camera, distortion=(), fisheye=False))


def ordered(names: Iterable[str], config: InputConfig) -> list[str]:
    """Put cameras in the model's order if it knows them all, and else any `front` one first."""
    given = list(names)
    if set(given) <= set(config.cameras):
        return sorted(given, key=config.cameras.index)
    return front_first(given)


def front_first(names: Iterable[str]) -> list[str]:
    """Move the camera with the shortest name that holds `front`, if there is one, to the start."""
    given = list(names)
    fronts = sorted((name for name in given if "front" in name), key=lambda name: (len(name), name))
    return list(dict.fromkeys([*fronts[:1], *given]))


def model_from_frame(cameras: Mapping[str, Camera], config: InputConfig) -> Transform:
    """Return the turn about z and the shift that put the first camera where the model has it."""
    front = cameras[ordered(cameras, config)[0]].camera_from_lidar.inverse()
    *position, heading = config.front_camera
    turn = turned(heading - np.arctan2(front.rotation[1, 2], front.rotation[0, 2]))
    return Transform(turn.rotation, np.array(position) - turn.apply(front.translation))


def turned(yaw: float) -> Transform:
    """Return a turn about z."""
    cos, sin = np.cos(yaw), np.sin(yaw)
    return Transform(np.array([(cos, -sin, 0), (sin, cos, 0), (0, 0, 1)]))


def moved(camera: Camera, target_from_source: Transform) -> Camera:
    """Calibrate a camera against another frame."""
    pose = camera.camera_from_lidar @ target_from_source.inverse()
    return replace(camera, camera_from_lidar=pose)


@lru_cache(maxsize=16)
def _lens_map(
    intrinsics: tuple[float, ...],
    distortion: tuple[float, ...],
    fisheye: bool,
    shape: tuple[int, int],
) -> FloatArray:
    """Return (H, W, 2): where the lens puts what a pinhole would show at each pixel."""
    matrix = np.reshape(intrinsics, (3, 3))
    pixels = np.stack([*np.indices(shape)[::-1], np.ones(shape)], axis=-1)
    lens = Camera(matrix, Transform(), distortion=distortion, fisheye=fisheye)
    sources, _ = lens.project(pixels @ np.linalg.inv(matrix).T)
    return np.ascontiguousarray(np.nan_to_num(sources, nan=-1).clip(-1, 1e6), np.float32)


@fast_kernel
def _sample(image: Array, sources: FloatArray) -> Array:
    height, width = image.shape[:2]
    result = np.zeros_like(image)
    for row in range(height):
        for column in range(width):
            x, y = sources[row, column, 0], sources[row, column, 1]
            if not (0 <= x <= width - 1 and 0 <= y <= height - 1):
                continue
            left, top = int(x), int(y)
            right, bottom = min(left + 1, width - 1), min(top + 1, height - 1)
            across, down = x - left, y - top
            for color in range(3):
                upper = image[top, left, color] * (1 - across) + image[top, right, color] * across
                lower = image[bottom, left, color] * (1 - across)
                lower += image[bottom, right, color] * across
                result[row, column, color] = int(upper * (1 - down) + lower * down + 0.5)
    return result


def noise_images(config: CameraModelConfig, views: int = PROBED_VIEWS) -> Array:
    """Return seeded (views, H, W, 3) images of the model's size."""
    width, height = config.input.size
    return np.random.default_rng(0).integers(256, size=(views, height, width, 3), dtype=np.uint8)
