"""`det3d convert`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from det3d_core.cli import batches, options
from det3d_core.console import progress, stdout
from det3d_core.errors import ConfigError, OutputError

if TYPE_CHECKING:
    from det3d_core.datasets.scans import ScanDataset

_TO_HELP = (
    "bag, dataset, cvat, supervisely, sustechpoints, labelcloud, or a cloud format such as pcd. "
    "By default a bag or a labelling tool's folder becomes a data set, and other data sets a bag."
)


class Storage(str, Enum):
    """rosbag2's storage formats."""

    mcap = "mcap"
    sqlite3 = "sqlite3"


class PointFormat(str, Enum):
    """The files that a new data set keeps its points in."""

    bin = "bin"
    npy = "npy"


@dataclass
class _Job:
    """One conversion. Each step takes the flags that it uses, and any left over are refused."""

    source: Path
    out: Path
    max_points: int | None
    overwrite: bool
    flags: dict[str, Any] = field(default_factory=dict)

    def take(self, flag: str) -> Any:
        return self.flags.pop(flag, None)

    def refuse_unused(self, target: str) -> None:
        if self.flags:
            raise ConfigError(
                f"{', '.join(self.flags)} cannot be used to convert {self.source} to {target}. "
                "Leave that out, or choose another --to."
            )


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(convert)


def convert(
    source: options.Source,
    destination: Annotated[
        Path | None,
        typer.Argument(metavar="[OUT]", help="The same as --out. With --out, a further bag."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Where to write.")] = None,
    to: Annotated[str | None, typer.Option(help=_TO_HELP)] = None,
    topics: options.Topics = None,
    labels: options.BoxTopic = None,
    model: Annotated[
        str | None,
        typer.Option(help="Pre-label a bag: default, geometric, fusion, or a model's path."),
    ] = None,
    min_score: options.MinScore = None,
    device: options.Device = "auto",
    every: Annotated[
        float | None, typer.Option(min=0, help="Keep a bag's frames this many seconds apart.")
    ] = None,
    min_distance: Annotated[
        float | None, typer.Option(min=0, help="Keep a bag's frames this many metres apart.")
    ] = None,
    deskew: Annotated[
        bool, typer.Option("--deskew", help="Insist on undoing the sensor's motion in each scan.")
    ] = False,
    cameras: Annotated[
        list[str] | None,
        typer.Option("--camera", help="A bag's image topic. Default: all calibrated cameras."),
    ] = None,
    fixed_frame: options.FixedFrame = None,
    val_fraction: Annotated[
        float | None, typer.Option(help="Share of a bag's frames for val. Default: 0.2.")
    ] = None,
    no_labels: options.NoLabels = False,
    no_images: Annotated[bool, typer.Option("--no-images", help="Leave images out.")] = False,
    point_format: Annotated[
        PointFormat | None,
        typer.Option(help="A new data set's clouds. Default: bin. OpenPCDet wants npy."),
    ] = None,
    storage: Annotated[
        Storage | None, typer.Option(help="A new bag's format. Default: mcap.")
    ] = None,
    compress_images: Annotated[
        bool, typer.Option("--compress-images", help="Put CompressedImage into a new bag.")
    ] = False,
    split: options.Split = None,
    columns: options.Columns = None,
    max_points: options.MaxPoints = None,
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
    more: batches.More = None,
    jobs: batches.Jobs = None,
    ray: batches.Ray = None,
) -> None:
    """Convert between bags, data sets, labelling tools and cloud files."""
    from det3d_core.convert.routes import choose_target, kind_of

    path = out or destination
    further = [destination, *(more or ())] if out and destination else []
    batch = batches.Batch([source, *further], jobs, ray)
    if path is None or (more and not out) or (len(further) == 1 and not _is_input(further[0])):
        raise ConfigError("Say once where to write: det3d convert INPUT --out OUT.")
    if source.exists() and source.resolve().is_relative_to(path.resolve()):
        raise OutputError(f"Writing {path} would replace the input. Choose another path.")
    flags = {
        "--topic": topics or None,
        "--labels": labels,
        "--model": model,
        "--min-score": min_score,
        "--device": device != "auto" and device,
        "--every": every,
        "--min-distance": min_distance,
        "--deskew": deskew,
        "--camera": cameras or None,
        "--fixed-frame": fixed_frame,
        "--val-fraction": val_fraction,
        "--no-labels": no_labels,
        "--no-images": no_images,
        "--point-format": point_format and point_format.value,
        "--storage": storage and storage.value,
        "--compress-images": compress_images,
        "--split": split,
        "--columns": columns,
        "--set": assignments or None,
    }
    given = {
        flag: value for flag, value in flags.items() if value is not None and value is not False
    }
    job = _Job(source, path, max_points, overwrite, given)
    if not batch.is_wanted():
        (_from_bag if kind_of(source) == "bag" else _from_samples)(job, to)
    elif choose_target(to, path, "bag") == "dataset":
        _bag_to_dataset(job, batch)
    else:
        raise ConfigError("Many bags become one data set only. Convert that to another format.")


def _is_input(path: Path) -> bool:
    from det3d_core.fleet.inputs import is_many
    from det3d_core.io.bags import is_bag

    return (path.exists() and is_bag(path)) or is_many(path)


def _from_bag(job: _Job, to: str | None) -> None:
    from det3d_core.config import parse_assignments
    from det3d_core.convert.routes import CLOUD_FORMATS, choose_target
    from det3d_core.convert.to_clouds import frames_to_clouds
    from det3d_core.pipeline.sources import SourceOptions, open_frames
    from det3d_core.rig.settings import OrientedRigSettings

    target = choose_target(to, job.out, "bag")
    if target == "dataset":
        _bag_to_dataset(job)
        return
    if target not in CLOUD_FORMATS:
        raise ConfigError(
            f"A bag does not become {target} directly. Convert it to a data set, and that --to "
            f"{target}."
        )
    # The files keep the points' times, so whoever reads them may deskew them a second time.
    changes = {"deskew": bool(job.take("--deskew")), "fixed_frame": job.take("--fixed-frame")}
    rig = OrientedRigSettings().updated(changes | parse_assignments(job.take("--set") or []))
    reading = SourceOptions(
        topics=job.take("--topic") or (), max_points=job.max_points, up_axis=rig.up_axis, rig=rig
    )
    job.refuse_unused(target)
    with open_frames(job.source, reading) as source:
        frames = progress(source.frames, "Converting", source.count)
        count = frames_to_clouds(frames, job.out, target, overwrite=job.overwrite)
    stdout.print(f"Wrote {_frames(count)} to {job.out}")


def _bag_to_dataset(job: _Job, batch: batches.Batch | None = None) -> None:
    from det3d_core.config import parse_assignments, split_section
    from det3d_core.convert.config import ExtractionConfig
    from det3d_core.convert.to_dataset import Labeller, bag_to_dataset
    from det3d_core.fleet.datasets import Extract
    from det3d_core.fleet.weights import portable_model
    from det3d_core.io.bags import Bag

    changes = parse_assignments(job.take("--set") or [])
    model, device = job.take("--model"), "auto"
    detector_settings: dict[str, Any] = {}
    if model:
        device = job.take("--device") or device
        changes, detector_settings = split_section(changes, "detector")
    from_flags = {
        "topics": job.take("--topic"),
        "fixed_frame": job.take("--fixed-frame"),
        "every": job.take("--every"),
        "min_distance": job.take("--min-distance"),
        "deskew": job.take("--deskew"),
        "cameras": () if job.take("--no-images") else job.take("--camera"),
        "labels": "" if not model and job.take("--no-labels") else job.take("--labels"),
        "point_format": job.take("--point-format"),
        "prelabels.min_score": job.take("--min-score") if model else None,
        "split.val_fraction": job.take("--val-fraction"),
    }
    changes |= {key: value for key, value in from_flags.items() if value is not None}
    job.refuse_unused("a data set " + ("with a model" if model else "without --model"))
    config = ExtractionConfig().updated(changes)
    if batch:
        model = model and portable_model(model)
        extract = Extract(config, model, device, detector_settings, job.max_points)
        batch.run(extract, job.out, job.overwrite, device)
        return
    with Bag(job.source, job.max_points) as bag:
        result = bag_to_dataset(
            bag,
            job.out,
            config,
            labeller=Labeller.load(model, device, detector_settings) if model else None,
            overwrite=job.overwrite,
            progress=lambda matches, total: progress(matches, "Converting", total),
        )
    splits = ", ".join(f"{count} {name}" for name, count in result.splits.items())
    stdout.print(f"Wrote {_frames(result.frames)} to {job.out} ({splits}).")
    if result.labelled:
        stdout.print(f"Labels of {_frames(result.labelled)}: {result.provenance}.")
    else:
        stdout.print("There are no labels. For pre-labels, add --model default.")


def _from_samples(job: _Job, to: str | None) -> None:
    from det3d_core.convert.routes import choose_target, kind_of, open_samples
    from det3d_core.datasets.scans import ReadOptions

    kind = kind_of(job.source)
    split = job.take("--split") if kind == "data set" else None
    dataset = open_samples(job.source, ReadOptions(split, 0, job.take("--columns"), job.max_points))
    target = choose_target(to, job.out, kind if kind == "cloud file" else dataset.kind)
    if target == "bag":
        _samples_to_bag(job, dataset)
    elif target == "dataset":
        _samples_to_dataset(job, dataset)
    else:
        job.refuse_unused(target)
        _samples_to_files(job, dataset, target)
    stdout.print(f"Wrote {_frames(len(dataset))} to {job.out}")


def _samples_to_bag(job: _Job, dataset: "ScanDataset") -> None:
    from det3d_core.convert.to_bag import dataset_to_bag

    choices: dict[str, Any] = {
        "storage": job.take("--storage") or "mcap",
        "labels": not job.take("--no-labels"),
        "images": not job.take("--no-images"),
        "compress_images": bool(job.take("--compress-images")),
    }
    job.refuse_unused("a bag")
    dataset_to_bag(dataset, job.out, overwrite=job.overwrite, progress=_shown, **choices)


def _samples_to_dataset(job: _Job, dataset: "ScanDataset") -> None:
    from det3d_core.datasets.stored.copying import copy_dataset

    points: Any = job.take("--point-format") or "bin"
    job.refuse_unused("a data set")
    copy_dataset(dataset, job.out, point_format=points, overwrite=job.overwrite, progress=_shown)


def _samples_to_files(job: _Job, dataset: "ScanDataset", target: str) -> None:
    from det3d_core.convert.routes import LABEL_TOOLS
    from det3d_core.convert.to_clouds import frames_to_clouds
    from det3d_core.datasets.labelling.export import export_labels
    from det3d_core.io.clouds import is_cloud_file, write_cloud

    if target in LABEL_TOOLS:
        export_labels(dataset, job.out, target, overwrite=job.overwrite, progress=_shown)
    elif is_cloud_file(job.source) and job.out.name.lower().endswith(f".{target}"):
        write_cloud(job.out, dataset.cloud(0), overwrite=job.overwrite)
    else:
        frames = progress(dataset, "Converting", len(dataset))
        frames_to_clouds(frames, job.out, target, overwrite=job.overwrite)


def _frames(count: int) -> str:
    return "1 frame" if count == 1 else f"{count} frames"


def _shown(indices: Sequence[int]) -> Iterable[int]:
    return progress(indices, "Converting")
