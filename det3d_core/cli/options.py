"""Flags that several commands share, so that they are named and described alike."""

from pathlib import Path
from typing import Annotated, Any

import typer

Source = Annotated[
    Path,
    typer.Argument(metavar="INPUT", help="A cloud file, a folder of them, a data set or a bag."),
]
Out = Annotated[Path, typer.Option("--out", help="Where to write.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing output.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Model = Annotated[
    str, typer.Option("--model", help="default, geometric, camera, fusion, or a model's path.")
]
Device = Annotated[str, typer.Option("--device", help="auto, cpu, cuda, cuda:N or tensorrt.")]
MinScore = Annotated[
    float | None,
    typer.Option("--min-score", min=0, max=1, help="Drop weaker boxes. Default: the model's own."),
]
Topics = Annotated[
    list[str] | None,
    typer.Option("--topic", help="A bag's cloud topic. Repeat it to merge LiDARs through TF."),
]
BoxTopic = Annotated[
    str | None,
    typer.Option("--labels", metavar="TOPIC", help="A bag's box topic. Default: the only one."),
]
NoLabels = Annotated[bool, typer.Option("--no-labels", help="Leave labels out.")]
FixedFrame = Annotated[
    str | None,
    typer.Option("--fixed-frame", help="A bag's TF frame that does not move. Default: found."),
]
Range = Annotated[
    tuple[float, float, float, float, float, float] | None,
    typer.Option(
        "--range", metavar="XMIN YMIN ZMIN XMAX YMAX ZMAX", help="The space that counts, in metres."
    ),
]
MaxRange = Annotated[
    float | None,
    typer.Option("--max-range", help="Leave out what is further from the origin, in metres."),
]
Pictures = Annotated[bool, typer.Option("--pictures", help="Also draw each frame as a PNG.")]
Panoptic = Annotated[
    bool, typer.Option("--panoptic", help="With instance ids for things, such as vehicles.")
]
Split = Annotated[str | None, typer.Option("--split", help="A data set's split, such as val.")]
Columns = Annotated[
    int | None, typer.Option("--columns", min=3, help="Float32 values a point in .bin files.")
]
MaxPoints = Annotated[
    int | None,
    typer.Option("--max-points", min=1, help="Refuse larger frames. Default: 20 million."),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeat it for more."),
]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", help="A YAML file of settings, with the keys of --set.")
]


def changes_from(config: Path | None, assignments: list[str] | None) -> dict[str, Any]:
    """Return the settings of `--config` and `--set` by dotted key. `--set` wins."""
    from det3d_core.config import parse_assignments, read_changes

    return (read_changes(config) if config else {}) | parse_assignments(assignments or [])
