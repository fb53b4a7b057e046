"""`vision_msgs/Detection2DArray`, in which 2D detectors publish."""

from __future__ import annotations

from typing import Any

import numpy as np

from det3d_core.errors import InputError
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.io.messages.factory import MessageFactory
from det3d_core.io.messages.labels import best_hypothesis

DETECTION_2D_ARRAY = "vision_msgs/msg/Detection2DArray"
MAX_DETECTIONS = 10_000


def decode_detections_2d(message: Any) -> ImageBoxes:
    """Return the boxes with their best `class_id` as it is. A turned box gives its upright hull."""
    try:
        if len(message.detections) > MAX_DETECTIONS:
            raise InputError(
                f"The message has over {MAX_DETECTIONS:,} 2D boxes. Give its detector a threshold."
            )
        rows = np.reshape([_row(each.bbox) for each in message.detections], (-1, 5))
        classes = [best_hypothesis(each) for each in message.detections]
    except AttributeError as error:
        raise InputError(
            f"This version of Detection2DArray is not supported ({error}). Choose another topic."
        ) from error
    x, y, width, height, turn = rows.T
    with np.errstate(all="ignore"):
        cos, sin = np.abs(np.cos(turn)), np.abs(np.sin(turn))
        hulls = np.column_stack([x, y, cos * width + sin * height, sin * width + cos * height])
        return ImageBoxes.from_centers(
            hulls, [label for label, _ in classes], [score for _, score in classes]
        )


def encode_detections_2d(make: MessageFactory, header: Any, boxes: ImageBoxes) -> Any:
    """Build the message."""

    def vision(name: str, **fields: Any) -> Any:
        return make(f"vision_msgs/msg/{name}", **fields)

    detections = []
    columns = boxes.centers, boxes.sizes, boxes.labels, boxes.scores
    for (x, y), (width, height), label, score in zip(*(c.tolist() for c in columns), strict=True):
        center = vision("Pose2D", position=vision("Point2D", x=x, y=y))
        box = vision("BoundingBox2D", center=center, size_x=width, size_y=height)
        guess = vision("ObjectHypothesis", class_id=label, score=score)
        result = vision("ObjectHypothesisWithPose", hypothesis=guess)
        detections.append(vision("Detection2D", header=header, results=[result], bbox=box))
    return make(DETECTION_2D_ARRAY, header=header, detections=detections)


def _row(box: Any) -> tuple[float, ...]:
    # Before Humble the centre had its x and y directly.
    position = getattr(box.center, "position", box.center)
    return position.x, position.y, box.size_x, box.size_y, box.center.theta
