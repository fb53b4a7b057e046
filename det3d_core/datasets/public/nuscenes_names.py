"""The classes and splits of the nuScenes benchmarks."""

from __future__ import annotations

CLASSES = (
    *("car", "truck", "bus", "trailer", "construction_vehicle"),
    *("pedestrian", "motorcycle", "bicycle", "traffic_cone", "barrier"),
)
POINT_CLASSES = (
    "unlabeled",
    *sorted(CLASSES),
    *("driveable_surface", "other_flat", "sidewalk", "terrain", "manmade", "vegetation"),
)
IDS_PER_CLASS = 1000
"""A panoptic label is the class times this, plus the instance's number."""

# Any other category is called by the last part of its name.
_RENAMED = {
    "human.pedestrian.adult": "pedestrian",
    "human.pedestrian.child": "pedestrian",
    "human.pedestrian.construction_worker": "pedestrian",
    "human.pedestrian.police_officer": "pedestrian",
    "movable_object.trafficcone": "traffic_cone",
    "vehicle.bus.bendy": "bus",
    "vehicle.bus.rigid": "bus",
    "vehicle.construction": "construction_vehicle",
    "flat.other": "other_flat",
}

# Scene numbers. Every scene that is in neither val nor test is in train.
_SCENES = {
    "val": "3 12-18 35-36 38-39 92-110 221 268-278 329-332 344-346 519-524 552-565 625-627 629-630 "
    "632-638 770-771 775 777-778 780-784 794-800 802 904-917 919-931 962-963 966-969 971-972 "
    "1059-1073",
    "test": "77-91 111-119 140 142-148 265-266 279-282 307-314 333-343 481-498 547-551 601-604 "
    "606-624 827-831 833-842 844-846 932-933 935-943 1026-1043",
    "mini_train": "61 553 655 757 796 1077 1094 1100",
    "mini_val": "103 916",
}


def label_of(category: str) -> str:
    """Return the benchmark's class for a category, or a short name if it has none."""
    return _RENAMED.get(category, category.rpartition(".")[2].lower())


def official_splits(scenes: set[str]) -> dict[str, set[str]]:
    """Sort scene names such as `scene-0061` into the official splits."""
    splits = {name: scenes & _scene_names(ranges) for name, ranges in _SCENES.items()}
    return {"train": scenes - splits["val"] - splits["test"], **splits}


def _scene_names(ranges: str) -> set[str]:
    bounds = (text.split("-") for text in ranges.split())
    return {f"scene-{n:04d}" for ends in bounds for n in range(int(ends[0]), int(ends[-1]) + 1)}
