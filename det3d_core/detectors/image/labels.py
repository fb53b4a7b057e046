"""From the classes of 2D detectors to ours."""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import Array
from det3d_core.datasets.labels import class_name
from det3d_core.geometry.image_boxes import ImageBoxes, image_cover, image_nms

COCO_CLASSES = tuple(
    """person bicycle car motorcycle airplane bus train truck boat traffic_light fire_hydrant
    stop_sign parking_meter bench bird cat dog horse sheep cow elephant bear zebra giraffe backpack
    umbrella handbag tie suitcase frisbee skis snowboard sports_ball kite baseball_bat
    baseball_glove skateboard surfboard tennis_racket bottle wine_glass cup fork knife spoon bowl
    banana apple sandwich orange broccoli carrot hot_dog pizza donut cake chair couch potted_plant
    bed dining_table toilet tv laptop mouse remote keyboard cell_phone microwave oven toaster sink
    refrigerator book clock vase scissors teddy_bear hair_drier toothbrush""".split()  # noqa: SIM905
)
"""COCO's 80 classes, in the order in which YOLO and RT-DETR number them."""

VEHICLES = ("car", "truck", "bus")
"""Classes that a 2D detector takes for one another."""

_SYNONYMS = {
    **dict.fromkeys(("person", "people", "human"), "pedestrian"),
    **dict.fromkeys(("rider", "bicyclist", "motorcyclist"), "cyclist"),
    **dict.fromkeys(("van", "vehicle"), "car"),
    "bike": "bicycle",
    "motorbike": "motorcycle",
    "sofa": "couch",
    "diningtable": "dining_table",
    "pottedplant": "potted_plant",
    "tvmonitor": "tv",
}
_RIDDEN = ("bicycle", "motorcycle")
_SAME_OBJECT_IOU = 0.7
_RIDER_COVER = 0.2
# In heights of the person's box: a saddle lifts the head, and the wheels reach below the feet.
_WHEELS_BELOW_FEET, _HEAD_ABOVE_BIKE = (-0.05, 0.5), (0.2, 0.8)


def object_name(label: str) -> str:
    """Return our name for a 2D detector's class, such as `pedestrian` for `Person`."""
    name = class_name(label)
    return _SYNONYMS.get(name, name)


def as_objects(boxes: ImageBoxes) -> ImageBoxes:
    """Return one box an object, under our names, best first.

    A person on a bicycle or motorcycle becomes one `cyclist` around both.
    """
    named = ImageBoxes(boxes.corners, [object_name(name) for name in boxes.labels], boxes.scores)
    return _with_riders(named[image_nms(named, _SAME_OBJECT_IOU, _kinds(named.labels))])


def _kinds(labels: Array) -> Array:
    kinds = np.where(np.isin(labels, VEHICLES), VEHICLES[0], labels)
    return np.where(np.isin(labels, _RIDDEN), _RIDDEN[0], kinds)


def _with_riders(boxes: ImageBoxes) -> ImageBoxes:
    corners, labels = boxes.corners.copy(), boxes.labels.astype(object)
    kept = np.ones(len(boxes), bool)
    for bike in np.flatnonzero(np.isin(boxes.labels, _RIDDEN)):
        left, top, right, bottom = corners[bike]
        heights, middles = boxes.sizes[:, 1], boxes.centers[:, 0]
        cover = image_cover(corners[bike, None], corners)[0]
        rides = (
            (labels == "pedestrian")
            & (cover > _RIDER_COVER)
            & (np.abs(middles - (left + right) / 2) < 0.35 * (right - left))
            & _within(bottom - corners[:, 3], heights, _WHEELS_BELOW_FEET)
            & _within(top - corners[:, 1], heights, _HEAD_ABOVE_BIKE)
            # A faint bicycle is no reason to doubt a clear pedestrian.
            & (boxes.scores[bike] > boxes.scores / 2)
        )
        if rides.any():
            rider = np.argmax(rides * cover * boxes.scores)
            both = corners[[rider, bike]]
            corners[rider] = *both[:, :2].min(axis=0), *both[:, 2:].max(axis=0)
            labels[rider], kept[bike] = "cyclist", False
    return ImageBoxes(corners, labels, boxes.scores)[kept]


def _within(values: Array, unit: Array, bounds: tuple[float, float]) -> Array:
    return np.asarray((values >= bounds[0] * unit) & (values <= bounds[1] * unit))
