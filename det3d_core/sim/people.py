"""Pedestrians and riders: a jointed body in a drawn pose, with clothes and luggage."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from det3d_core.arrays import FloatArray
from det3d_core.sim import surfaces
from det3d_core.sim.asset import Asset
from det3d_core.sim.mesh import Mesh, box, column, ellipsoid, join, roughened, tube

_STATURE = 1.75
_THIGH, _SHIN, _UPPER_ARM, _FOREARM = 0.44, 0.47, 0.3, 0.36
_POSES_PER_STRIDE = 12
_SKIN = surfaces.surface("person", 0.3, (0.75, 0.58, 0.47))


class Pose(NamedTuple):
    """Radians forwards from straight down: (2, 2) upper and lower limb, for right and left."""

    legs: FloatArray
    arms: FloatArray
    lean: float
    hip: float


def pedestrian(rng: Generator) -> Asset:
    """An adult or a child who stands or walks."""
    return _person(rng, rng.uniform(0.2, 0.45) if rng.random() < 0.65 else rng.uniform(0, 0.1))


def walker(rng: Generator) -> Asset:
    """A pedestrian with a walking stride."""
    return _person(rng, rng.uniform(0.3, 0.42))


def sitter(rng: Generator) -> Asset:
    """A pedestrian who sits or squats."""
    u = rng.uniform
    legs = np.column_stack([u(1.3, 1.8, 2), u(-0.7, 0.2, 2)])
    hip = float((np.cos(legs) @ (_THIGH, _SHIN)).max())
    body = _body(rng, Pose(legs, np.column_stack([u(0.1, 0.6, 2), u(1, 1.8, 2)]), u(0, 0.6), hip))
    size = np.array([0.85, 0.66, body.vertices[:, 2].max() + 0.04])
    return Asset(body.moved((-0.18, 0, 0)), size, "pedestrian")


def cyclist(rng: Generator) -> Asset:
    """A rider on a bicycle or, one time in four, a motorcycle."""
    u, motor = rng.uniform, rng.random() < 0.25
    crank = u(0, 2 * np.pi) + np.array([0, np.pi])
    thighs = np.full(2, u(1.1, 1.4)) if motor else 0.85 + 0.38 * np.sin(crank)
    legs = np.column_stack([thighs, -0.2 + 0.2 * np.cos(crank)])
    pose = Pose(legs, np.tile([u(0.5, 0.9), u(0.9, 1.3)], (2, 1)), u(0.1, 0.8), u(0.88, 1.03))
    rider = _body(rng, pose._replace(hip=pose.hip - 0.1 * motor)).moved((-0.27, 0, 0))
    mount = _motorcycle(rng) if motor else _bicycle(rng)
    mesh = join([rider, *mount]).moved(scale=u(0.92, 1.05))
    least, most = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    size = np.array([most[0] - least[0], max(most[1] - least[1], 0.6), most[2] + 0.04])
    return Asset(mesh.moved((-(least[0] + most[0]) / 2, 0, 0)), size, "cyclist")


def parked_bikes(rng: Generator) -> Asset:
    """Bicycles or motorcycles without riders, which carry no label."""
    build = _motorcycle if rng.random() < 0.3 else _bicycle
    gap, slant = rng.uniform(0.5, 0.9), rng.uniform(-0.5, 0.5)
    count = 1 if rng.random() < 0.5 else rng.integers(2, 6)
    return Asset.around([join(build(rng)).moved((0, gap * i, 0), slant) for i in range(count)])


def _person(rng: Generator, swing: float) -> Asset:
    u = rng.uniform
    stature = np.clip(rng.normal(1.71, 0.09), 1.45, 2.0) if rng.random() < 0.94 else u(1.05, 1.5)
    scale = stature / _STATURE
    lean = u(-0.03, 0.14) if rng.random() < 0.93 else u(0.2, 0.7)
    elbows = np.where(rng.random(2) < 0.3, u(0.9, 2.4, 2), u(0.1, 0.5, 2))
    # Hands hang, hold something, rest on the hips or point.
    reach = np.where(rng.random(2) < 0.12, u(0.2, 1.4, 2), 0)
    seed, start = int(rng.integers(2**32)), int(rng.integers(_POSES_PER_STRIDE))

    @cache
    def posed(step: int) -> Mesh:
        phase = 2 * np.pi * step / _POSES_PER_STRIDE + np.array([0, np.pi])
        thighs = swing * np.sin(phase) + 0.05
        shins = thighs - swing * (0.3 + 1.6 * np.maximum(np.cos(phase + 0.6), 0)) - 0.05
        arms = reach - 0.8 * swing * np.sin(phase)
        hip = float((_THIGH * np.cos(thighs) + _SHIN * np.cos(shins)).max()) + 0.02
        pose = Pose(
            np.column_stack([thighs, shins]), np.column_stack([arms, arms + elbows]), lean, hip
        )
        body_rng = np.random.default_rng(seed)
        body = join([_body(body_rng, pose), *_belongings(body_rng, hip)])
        body = roughened(body, body_rng, body_rng.uniform(0.003, 0.016))  # Folds of the clothes.
        return body.moved((-0.25 * lean * scale, 0, 0), scale=scale)

    def gait(strides: float) -> Mesh:
        return posed((start + int(strides * _POSES_PER_STRIDE)) % _POSES_PER_STRIDE)

    length = (0.58 + 0.85 * swing + 0.3 * max(lean - 0.15, 0)) * scale
    height = scale * (_STATURE + 0.04 - 0.8 * (1 - np.cos(lean)))
    return Asset(gait(0), np.array([length, 0.66 * scale, height]), "pedestrian", gait)


def _body(rng: Generator, pose: Pose) -> Mesh:
    """A body of `_STATURE` with its hips above the origin."""
    girth = rng.uniform(0.85, 1.4)
    top, trousers = surfaces.cloth(rng), surfaces.cloth(rng)
    forward, up = np.sin(pose.lean), np.cos(pose.lean)
    trunk = [(-0.08, 0.11, 0.16), (0.05, 0.125, 0.175), (0.22, 0.115, 0.16), (0.42, 0.125, 0.185)]
    trunk += [(0.53, 0.08, 0.18), (0.59, 0.045, 0.055)]
    sections = [(s * forward, pose.hip + s * up, x * girth, y * girth**0.6) for s, x, y in trunk]
    hair = _SKIN if rng.random() < 0.5 else surfaces.cloth(rng)
    head = (0.7 * forward + 0.02, 0, pose.hip + 0.7 * up)
    parts = [
        column(sections, top),
        ellipsoid(head, np.multiply((0.1, 0.085, 0.125), rng.uniform(0.95, 1.2)), hair, sides=6),
    ]
    if rng.random() < 0.3:  # Long hair, a hood or a scarf hides the neck.
        nape = (0.62 * forward - 0.03, 0, pose.hip + 0.62 * up)
        parts.append(ellipsoid(nape, rng.uniform((0.09, 0.1, 0.12), (0.13, 0.14, 0.2)), top, 5))
    stance, spread = rng.uniform(-0.02, 0.12), rng.uniform(-0.02, 0.22)
    for side, leg, arm in zip((-1, 1), pose.legs, pose.arms, strict=True):
        hip = (0, 0.09 * side, pose.hip)
        shoulder = (0.5 * forward, 0.2 * side * girth**0.6, pose.hip + 0.5 * up)
        parts += _limb(hip, leg, (_THIGH, _SHIN), side * stance, 0.095 * girth, trousers)
        ankle = parts[-1].vertices[5:].mean(axis=0)
        parts.append(box(ankle + np.array([0.05, 0, -0.03]), (0.27, 0.1, 0.09), trousers))
        parts += _limb(shoulder, arm, (_UPPER_ARM, _FOREARM), side * spread, 0.057 * girth, top)
    return join(parts)


def _limb(
    root: ArrayLike,
    angles: FloatArray,
    lengths: tuple[float, float],
    splay: float,
    radius: float,
    surface: FloatArray,
) -> list[Mesh]:
    steps = np.column_stack([np.sin(angles), (splay, splay / 3), -np.cos(angles)])
    joint, tip = np.asarray(root) + np.cumsum(steps * np.array(lengths)[:, None], axis=0)
    return [
        tube(root, joint, radius, surface, taper=0.75, sides=5),
        tube(joint, tip, 0.75 * radius, surface, taper=0.8, sides=5),
    ]


def _belongings(rng: Generator, hip: float) -> list[Mesh]:
    u, parts = rng.uniform, []
    if rng.random() < 0.3:
        hem = (0, u(0.2, 0.65), u(0.16, 0.25), u(0.2, 0.26))
        parts.append(column([hem, (0, hip + 0.1, 0.14, 0.18)], surfaces.cloth(rng)))
    if rng.random() < 0.22:
        pack = (u(0.08, 0.14), 0.16, u(0.18, 0.26))
        parts.append(ellipsoid((-0.19, 0, hip + 0.3), pack, surfaces.cloth(rng), sides=5))
    if rng.random() < 0.25:
        held = (u(-0.1, 0.1), rng.choice([-0.28, 0.28]), u(0.3, 0.9))
        parts.append(box(held, u((0.2, 0.08, 0.2), (0.42, 0.18, 0.4)), surfaces.cloth(rng)))
    if rng.random() < 0.06:  # A pram, a trolley or a suitcase.
        size = u((0.3, 0.3, 0.45), (0.9, 0.6, 0.85))
        base = (rng.choice([-1, 1, 1]) * (0.45 + size[0] / 2), u(-0.2, 0.2), u(0.05, 0.25))
        parts.append(box(base, size, surfaces.matte(rng)))
    if rng.random() < 0.04:
        canopy = [(0.05, 1.82, 0.48, 0.48), (0.05, 1.97, 0.3, 0.3), (0.05, 2.03, 0.03, 0.03)]
        parts.append(column(canopy, surfaces.cloth(rng)))
    return parts


def _bicycle(rng: Generator) -> list[Mesh]:
    metal = surfaces.surface("vehicle", rng.uniform(0.05, 0.4), rng.uniform(0.1, 0.7, 3))
    spokes = surfaces.surface("vehicle", 0.1, (0.3, 0.3, 0.3), passing=0.93)
    parts = []
    for x in (-0.53, 0.55):
        wheel = tube((x, -0.025, 0.35), (x, 0.025, 0.35), 0.36, surfaces.TRIM, sides=10)
        wheel.surfaces[20:] = spokes
        parts.append(wheel)
    crank, saddle, stem = (-0.1, 0.0, 0.3), (-0.28, 0.0, 0.92), (0.36, 0.0, 1.0)
    bars = [(crank, saddle), (crank, stem), (stem, (0.55, 0, 0.35)), (saddle, (-0.53, 0, 0.35))]
    bars += [((-0.24, 0, 0.78), stem), ((0.34, -0.29, 1.03), (0.34, 0.29, 1.03))]
    parts += [tube(start, end, 0.032, metal, sides=3) for start, end in bars]
    if rng.random() < 0.4:
        parts.append(box((-0.6, 0, rng.uniform(0.45, 0.72)), (0.36, 0.32, 0.25), metal))
    return parts


def _motorcycle(rng: Generator) -> list[Mesh]:
    u, paint = rng.uniform, surfaces.paint(rng)
    reach = u(0.6, 0.76)
    parts = [
        tube((x, -0.07, 0.29), (x, 0.07, 0.29), 0.3, surfaces.RUBBER, sides=8)
        for x in (-reach, reach)
    ]
    parts.append(ellipsoid((-0.15, 0, 0.55), (0.8, u(0.18, 0.28), 0.3), paint))
    parts.append(ellipsoid((reach - 0.15, 0, 0.8), (0.2, u(0.15, 0.28), u(0.25, 0.45)), paint))
    parts.append(tube((0.4, -0.35, 1.03), (0.4, 0.35, 1.03), 0.03, surfaces.TRIM, sides=3))
    if rng.random() < 0.4:
        parts.append(box((-reach - 0.1, 0, 0.82), (0.4, 0.42, 0.32), surfaces.TRIM))
    return parts
