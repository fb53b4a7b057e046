"""How large the things that stand on the ground usually are."""

from __future__ import annotations

from det3d_core.geometry.boxes import Vector

USUAL_SIZES: dict[str, Vector] = {
    "car": (4.3, 1.8, 1.55),
    "truck": (6.5, 2.3, 2.6),
    "bus": (11.0, 2.6, 3.2),
    "pedestrian": (0.7, 0.65, 1.72),
    "cyclist": (1.8, 0.65, 1.72),
    "bicycle": (1.75, 0.55, 1.05),
    "motorcycle": (2.05, 0.75, 1.2),
    "train": (25.0, 2.8, 3.6),
    "dog": (0.8, 0.3, 0.55),
    "cat": (0.5, 0.2, 0.3),
    "horse": (2.3, 0.7, 1.9),
    "cow": (2.3, 0.8, 1.45),
    "sheep": (1.15, 0.5, 0.85),
    "bear": (1.8, 0.8, 1.05),
    "zebra": (2.2, 0.65, 1.7),
    "elephant": (4.5, 1.8, 2.8),
    "giraffe": (3.0, 1.0, 4.7),
    "fire_hydrant": (0.35, 0.35, 0.75),
    "bench": (0.6, 1.7, 0.85),
    "chair": (0.55, 0.55, 0.88),
    "couch": (0.9, 1.9, 0.85),
    "bed": (2.05, 1.5, 0.85),
    "dining_table": (0.9, 1.4, 0.75),
    "toilet": (0.68, 0.42, 0.75),
    "refrigerator": (0.7, 0.75, 1.7),
    "suitcase": (0.28, 0.45, 0.7),
    "potted_plant": (0.55, 0.55, 0.85),
}
"""Length, width and height in metres, by our names. They are round estimates, not measurements."""
