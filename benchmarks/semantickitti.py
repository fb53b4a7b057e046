"""Score a model with the shipped segmentation classes on SemanticKITTI, and on PandaSet.

Points are pooled over all scans, and over sequence 08 and the others apart. Ids that are not in
`IDS` are ignored. The labels are read by their raw ids, because the benchmark's own classes drop
the id 52. Panoptic quality follows SemanticKITTI's rules, with `vehicle` and `person` as things.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from det3d_core import load_segmenter, read_cloud
from det3d_core.cli.commands.segment import Model
from det3d_core.cli.options import AsJson, Device
from det3d_core.console import print_json, print_table, reporting
from det3d_core.datasets.files import read_point_values
from det3d_core.datasets.opening import open_dataset
from det3d_core.errors import InputError, ModelError
from det3d_core.evaluation.panoptic import MIN_POINTS, Segments, score_panoptic
from det3d_core.evaluation.segmentation import IGNORED, score_points
from det3d_core.segmenters.instances import find_things, group_instances

IDS = {
    "ground": (40, 44, 48, 49, 60, 72),
    "vehicle": (10, 13, 16, 18, 20, 252, 256, 257, 258, 259),
    "person": (30, 31, 32, 253, 254, 255),
    "vegetation": (70, 71),
    "structure": (50, 51, 52),
    "pole": (80, 81),
}
THINGS = ["vehicle", "person"]


def score(
    folder: Path,
    model: Model = "default",
    device: Device = "auto",
    noise: Annotated[float, typer.Option(help="Metres of range noise to add.")] = 0,
    pandaset: Annotated[Path | None, typer.Option(help="Also score its Pandar64 scans.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print IoU and panoptic quality in percent for the FOLDER that holds `sequences`."""
    segmenter, rng = load_segmenter(model, device=device), np.random.default_rng(0)
    if absent := {*IDS} - set(segmenter.classes):
        raise ModelError(f"The model lacks {', '.join(sorted(absent))}. Use det3d eval for it.")
    classes = (IGNORED, *segmenter.classes[1:])
    numbers, things = np.zeros(1 << 16, np.uint8), find_things(classes, THINGS)
    for name, ids in IDS.items():
        numbers[list(ids)] = classes.index(name)

    groups = {"all": [], "08": [], "others": []}
    for path in sorted(folder.glob("sequences/*/labels/*.label")):
        xyz = read_cloud(path.parents[1] / "velodyne" / f"{path.stem}.bin", 4).xyz
        ranges = np.linalg.norm(xyz, axis=1, keepdims=True).clip(1e-3)
        xyz = xyz * (1 + rng.normal(0, noise, ranges.shape) / ranges).astype(np.float32)
        values, found = read_point_values(path, len(xyz), ("<u4",)), segmenter(xyz)
        labels = numbers[values & 0xFFFF]
        truth = Segments(labels, values * np.isin(labels, list(things)))
        segments = truth, Segments(found, group_instances(xyz, found, things))
        for group in ("all", "08" if path.parents[1].name == "08" else "others"):
            groups[group].append(segments)
    if not groups["all"]:
        raise InputError(f"{folder} holds no sequences/*/labels/*.label. Check the path.")

    pairs = {group: [(a[0], b[0]) for a, b in scans] for group, scans in groups.items() if scans}
    if pandaset:
        dataset = open_dataset(pandaset, "pandar64")
        own = np.array(
            [classes.index(name) if name in IDS else 0 for name in dataset.point_classes]
        )
        pairs["Pandar64"] = [(own[s.point_labels], segmenter(s.cloud)) for s in dataset]
    report, panoptic = {}, {}
    for group, scans in pairs.items():
        figures = score_points(scans, classes).figures
        ious = {name: figures["classes"].get(name, {}).get("iou") for name in IDS}
        report[group] = {"scans": len(scans), "mean": figures["miou"], **ious}
    for group in (group for group in groups if groups[group]):
        least = MIN_POINTS["semantic_kitti"]
        figures = score_panoptic(groups[group], classes, THINGS, least).figures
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
