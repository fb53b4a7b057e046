"""Score a model with the shipped segmentation classes on SemanticKITTI.

Points are pooled over all scans, and over sequence 08 and the others apart. Ids that are not in
`IDS` are ignored, and so is the class `person` as a label; predicting it is an error. The labels
are read by their raw ids, because the benchmark's own classes drop the id 52.

Panoptic quality follows SemanticKITTI's rules, with `vehicle` and `person` as things.
"""

from pathlib import Path

import numpy as np
import typer

from det3d_core import load_segmenter, read_cloud
from det3d_core.arrays import IntArray
from det3d_core.cli.commands.segment import Model
from det3d_core.cli.options import AsJson, Device
from det3d_core.console import print_json, print_table, reporting
from det3d_core.datasets.files import read_point_values
from det3d_core.errors import InputError, ModelError
from det3d_core.evaluation.panoptic import MIN_POINTS, Segments, score_panoptic
from det3d_core.evaluation.segmentation import IGNORED, score_points
from det3d_core.segmenters.instances import find_things, group_instances

IDS = {
    "ground": (40, 44, 48, 49, 60, 72),
    "vehicle": (10, 13, 16, 18, 20, 252, 256, 257, 258, 259),
    "vegetation": (70, 71),
    "structure": (50, 51, 52),
    "pole": (80, 81),
}
THINGS = {"vehicle": IDS["vehicle"], "person": (30, 31, 32, 253, 254, 255)}


def class_numbers(ids: dict[str, tuple[int, ...]], classes: tuple[str, ...]) -> IntArray:
    """Return the index in `classes` of each raw id."""
    numbers = np.zeros(1 << 16, np.uint8)
    for name, members in ids.items():
        numbers[list(members)] = classes.index(name)
    return numbers


def score(
    folder: Path,
    model: Model = "default",
    device: Device = "auto",
    as_json: AsJson = False,
) -> None:
    """Print IoU and panoptic quality in percent for the FOLDER that holds `sequences`."""
    segmenter = load_segmenter(model, device=device)
    if absent := {*IDS, *THINGS} - set(segmenter.classes):
        raise ModelError(f"The model lacks {', '.join(sorted(absent))}. Use det3d eval for it.")
    classes = (IGNORED, *segmenter.classes[1:])
    numbers, with_things = class_numbers(IDS, classes), class_numbers(IDS | THINGS, classes)
    things = find_things(classes, list(THINGS))

    groups = {"all": [], "08": [], "others": []}
    for path in sorted(folder.glob("sequences/*/labels/*.label")):
        cloud = read_cloud(path.parents[1] / "velodyne" / f"{path.stem}.bin", 4)
        values, found = read_point_values(path, len(cloud), ("<u4",)), segmenter(cloud)
        labels = with_things[values & 0xFFFF]
        truth = Segments(labels, values * np.isin(labels, list(things)))
        segments = truth, Segments(found, group_instances(cloud.xyz, found, things))
        for group in ("all", "08" if path.parents[1].name == "08" else "others"):
            groups[group].append(((numbers[values & 0xFFFF], found), segments))
    if not groups["all"]:
        raise InputError(f"{folder} holds no sequences/*/labels/*.label. Check the path.")

    report, panoptic = {}, {}
    for group, scans in groups.items():
        if scans:
            pairs, segments = zip(*scans, strict=True)
            figures = score_points(pairs, classes).figures
            ious = {name: figures["classes"].get(name, {}).get("iou") for name in IDS}
            report[group] = {"scans": len(pairs), "mean": figures["miou"], **ious}
            figures = score_panoptic(
                segments, classes, THINGS, MIN_POINTS["semantic_kitti"]
            ).figures
            panoptic[group] = {"pq": figures["all"]["pq"], "pq_dagger": figures["pq_dagger"]}
            panoptic[group] |= {name: figures["classes"][name]["pq"] for name in THINGS}
    if as_json:
        print_json({**report, "panoptic": panoptic})
        return
    for title, table in (("IoU", report), ("panoptic quality", panoptic)):
        rows = [(group, *row.values()) for group, row in table.items()]
        print_table(("sequences", *table["all"]), rows, title)


if __name__ == "__main__":
    with reporting():
        typer.run(score)
