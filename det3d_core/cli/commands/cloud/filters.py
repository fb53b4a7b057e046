"""Operations that leave fewer points."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from det3d_core.cli.commands.cloud.common import VOXEL, In, Out, read_input, write_output
from det3d_core.cli.options import Columns, MaxPoints, MaxRange, Overwrite, Range
from det3d_core.errors import ConfigError


class Method(str, Enum):
    """How `denoise` tells an outlier."""

    STATISTICAL = "statistical"
    RADIUS = "radius"


def crop(
    source: In,
    out: Out,
    box: Range = None,
    min_range: Annotated[
        float | None, typer.Option(help="Leave out what is nearer to the origin, in metres.")
    ] = None,
    max_range: MaxRange = None,
    invert: Annotated[bool, typer.Option("--invert", help="Keep the other points.")] = False,
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Keep the points in a box or a band of distances."""
    from det3d_core.cloud import toolbox

    if box is None and min_range is None and max_range is None:
        raise ConfigError("There is nothing to crop to. Give --range, --min-range or --max-range.")
    cloud = read_input(source, out, columns, max_points, overwrite)
    kept = toolbox.crop(cloud, box, min_range=min_range, max_range=max_range, invert=invert)
    write_output(out, kept, len(cloud), overwrite)


def downsample(
    source: In,
    out: Out,
    voxel: Annotated[float, VOXEL],
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Replace the points in each voxel by their centroid."""
    from det3d_core.cloud import toolbox

    cloud = read_input(source, out, columns, max_points, overwrite)
    write_output(out, toolbox.downsample(cloud, voxel), len(cloud), overwrite)


def denoise(
    source: In,
    out: Out,
    method: Annotated[
        Method | None, typer.Option(help="Default: radius if --radius is given, else statistical.")
    ] = None,
    neighbors: Annotated[
        int | None, typer.Option(help="Points to average (20), or to find in the radius (2).")
    ] = None,
    std_ratio: Annotated[
        float | None, typer.Option(help="Standard deviations allowed (2).")
    ] = None,
    radius: Annotated[
        float | None, typer.Option(help="For the radius method, in metres (0.5).")
    ] = None,
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Drop outliers."""
    from det3d_core.cloud import toolbox

    by_radius = method is Method.RADIUS or (method is None and radius is not None)
    if (std_ratio if by_radius else radius) is not None:
        raise ConfigError(
            "--std-ratio is for the statistical method, --radius for the other. Drop one."
        )
    cloud = read_input(source, out, columns, max_points, overwrite)
    if by_radius:
        kept = toolbox.denoise_radius(
            cloud, 0.5 if radius is None else radius, 2 if neighbors is None else neighbors
        )
    else:
        kept = toolbox.denoise_statistical(
            cloud, 20 if neighbors is None else neighbors, 2.0 if std_ratio is None else std_ratio
        )
    write_output(out, kept, len(cloud), overwrite)


def subtract(
    source: In,
    out: Out,
    other: Annotated[Path, typer.Option(help="The cloud to take away, in the same frame.")],
    tolerance: Annotated[float, typer.Option(help="In metres. 0: equal points only.")] = 0.0,
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Drop the points that another cloud has too."""
    from det3d_core.cloud import toolbox
    from det3d_core.io.clouds import read_cloud

    cloud = read_input(source, out, columns, max_points, overwrite)
    kept = toolbox.subtract(cloud, read_cloud(other, columns, max_points), tolerance)
    write_output(out, kept, len(cloud), overwrite)
