"""The ways in which YOLO's and RT-DETR's exports lay out their results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from det3d_core.arrays import Array
from det3d_core.errors import ModelError

Outputs = Mapping[str, Array]
"""A graph's outputs for one image, by name."""
Candidates = tuple[Array, Array, Array]
"""(N, 4) corners in the pixels of the graph's input, (N,) class numbers and (N,) scores."""

# Boxes that stay below this are shares of the image. Pixels reach across it.
_LARGEST_SHARE = 2.0
_MOST_FINAL_BOXES = 1000


class Layout(NamedTuple):
    """How to use a graph. One that `stretches` was trained on images without a letterbox."""

    name: str
    decode: Callable[[Outputs], Candidates]
    stretches: bool = False
    needs_nms: bool = False


def recognise(outputs: Outputs, classes: int, size: tuple[int, int], source: str) -> Layout:
    """Return the layout of `outputs`, which a graph gave for an image of this width and height."""
    whole = np.tile(size, 2)
    if outputs.keys() == {"labels", "boxes", "scores"}:
        return Layout("RT-DETR", lambda o: (o["boxes"], o["labels"], o["scores"]), stretches=True)
    layout = None
    if "pred_boxes" in outputs:
        key = "logits" if "logits" in outputs else "pred_logits"
        if key in outputs and outputs[key].shape[1:] == (classes,):
            layout = Layout(
                "RT-DETR without post-processing",
                lambda o: _best(o["pred_boxes"] * whole, expit(o[key])),
                stretches=True,
            )
    elif (first := next(iter(outputs.values()))).ndim == 2:
        layout = _of_table(next(iter(outputs)), first, classes, whole)
    if layout is None:
        found = ", ".join(f"{name} {value.shape}" for name, value in outputs.items())
        raise ModelError(
            f"{source} gives {found} for an image, which is no YOLO or RT-DETR layout for "
            f"{classes} classes. If it has other classes, list them in the 2D detector's setting "
            "`classes`. Otherwise publish its boxes as a Detection2DArray."
        )
    return layout


def _of_table(key: str, table: Array, classes: int, whole: Array) -> Layout | None:
    """Tell the layouts that have a single table apart. With few classes, their shapes coincide."""
    rows, columns = table.shape
    if rows == 4 + classes and columns > rows and _are_scores(table[4:]):
        # Exports for some accelerators give shares of the image.
        unit = whole if table[:4].max() < _LARGEST_SHARE else 1
        return Layout(
            "YOLOv8", lambda o: _best(o[key].T[:, :4] * unit, o[key].T[:, 4:]), False, True
        )
    in_shares = 0 < np.abs(table[:, :4]).max(initial=0) < _LARGEST_SHARE
    if columns == 6 and rows <= _MOST_FINAL_BOXES and (table[:, 5] % 1 == 0).all():
        if in_shares:
            return Layout(
                "Ultralytics' RT-DETR with final boxes",
                lambda o: (_corners(o[key][:, :4] * whole), o[key][:, 5], o[key][:, 4]),
                stretches=True,
            )
        return Layout(
            "YOLO with final boxes", lambda o: (o[key][:, :4], o[key][:, 5], o[key][:, 4])
        )
    if not _are_scores(table[:, 4:]):
        return None
    if columns == 4 + classes and in_shares:
        name = "Ultralytics' RT-DETR"
        return Layout(name, lambda o: _best(o[key][:, :4] * whole, o[key][:, 4:]), stretches=True)
    # YOLOX has this shape too, with offsets from each cell in place of pixels.
    if columns == 5 + classes and table[:, 0].max(initial=0) > whole[0] / 2:
        return Layout(
            "YOLOv5", lambda o: _best(o[key][:, :4], o[key][:, 5:] * o[key][:, 4:5]), needs_nms=True
        )
    return None


def _are_scores(values: Array) -> bool:
    return bool(((values >= -1e-3) & (values <= 1 + 1e-3)).all())


def _corners(rows: Array) -> Array:
    return np.hstack([rows[:, :2] - rows[:, 2:] / 2, rows[:, :2] + rows[:, 2:] / 2])


def _best(rows: Array, scores: Array) -> Candidates:
    """Take (N, 4) centres and sizes, and (N, classes) scores."""
    return _corners(rows), scores.argmax(axis=1), scores.max(axis=1)
