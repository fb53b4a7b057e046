"""Replay 50 scans at 10 Hz with images to `fusion_det`, and count the clouds answered.

DATA holds `kitti_raw`. That has three images, which are shown in turn, so they load the 2D detector
as a camera would but do not match the scans. The runs are with the built-in detector, with a camera
that stops halfway, and with a Detection2DArray topic that lags by 0.2 s.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np
import typer

from det3d_core.console import print_json, reporting
from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.sample import Dataset, Sample
from det3d_core.detectors.image.config import ImageDetectorConfig
from det3d_core.detectors.image.loading import open_image_detector
from det3d_core.io.bags import Bag, BagWriter
from det3d_core.io.messages.detections_2d import encode_detections_2d
from det3d_core.io.messages.image import decode_image
from det3d_ros.replay.trial import trial

IMAGES, BOXES = "/image_2/image_raw", "/boxes_2d"
RUNS = ("built_in", "camera_stops", "external")
LAG_NS = 200_000_000


class WithImages(Dataset):
    """A drive whose first `count` scans each get one of its images."""

    def __init__(self, drive: Dataset, count: int) -> None:
        self._drive, self._count = drive, count
        self._views = [sample.views for sample in drive if sample.views]

    def __len__(self) -> int:
        return len(self._drive)

    def __getitem__(self, index: int) -> Sample:
        views = self._views[index % len(self._views)] if index < self._count else {}
        return replace(self._drive[index], views=views)


def with_2d_boxes(source: Path, out: Path) -> Path:
    """Copy a bag, with the built-in detector's boxes for its first image in place of each."""
    with Bag(source) as bag, BagWriter(out) as copy:
        images = list(bag.messages([IMAGES]))
        boxes = open_image_detector(ImageDetectorConfig())(decode_image(images[0].value))
        for topic, time_ns, content in bag.raw(bag.topics.keys() - {IMAGES}):
            copy.write_raw(topic.name, topic.type, content, time_ns)
        for _, time_ns, image in images:
            copy.write(
                BOXES, encode_detections_2d(copy.make, image.header, boxes), time_ns + LAG_NS
            )
    return out


def replay(data: Path, run: str, rate: float) -> dict[str, float]:
    """Return one run's figures."""
    drive, remaps = open_dataset(data / "kitti_raw"), {"image": IMAGES}
    with TemporaryDirectory() as folder:
        path, count = Path(folder, "drive"), len(drive) // (2 if run == "camera_stops" else 1)
        dataset_to_bag(WithImages(drive, count), path, labels=False)
        if run == "external":
            path, remaps["detections_2d"] = with_2d_boxes(path, Path(folder, "boxes")), BOXES
        with Bag(path) as bag, trial("fusion_det", "fusion", "/points", remaps=remaps) as watched:
            watched.play(bag, "/points", rate)
    latencies = [1e3 * answer.latency for answer in watched.answers]
    return {
        "clouds": watched.sent,
        "answered_with_own_stamp": len({answer.stamp_ns for answer in watched.answers}),
        "images_fused": float(watched.diagnostics["images_fused"]),
        "median_latency_ms": round(float(np.median(latencies)), 1),
        "max_latency_ms": round(max(latencies), 1),
    }


def main(
    data: Path,
    runs: Annotated[list[str] | None, typer.Option("--run", help=" or ".join(RUNS))] = None,
    rate: Annotated[float, typer.Option(min=0.01, help="2 plays twice as fast.")] = 1.0,
) -> None:
    """Print the figures as JSON."""
    if unknown := set(runs or ()) - set(RUNS):
        raise typer.BadParameter(f"There is no run {unknown.pop()}.")
    print_json({run: replay(data, run, rate) for run in runs or RUNS})


if __name__ == "__main__":
    with reporting():
        typer.run(main)
