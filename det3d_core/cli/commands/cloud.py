"""`det3d cloud OP IN OUT`."""

from dataclasses import asdict, astuple
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from det3d_core.cli.console import print_json, print_table, progress, stdout
from det3d_core.cli.options import AsJson, Columns, MaxPoints, Overwrite
from det3d_core.errors import ConfigError, InputError

if TYPE_CHECKING:
    from det3d_core.geometry.points import PointCloud

In = Annotated[Path, typer.Argument(metavar="IN", help="A cloud file.")]
Out = Annotated[Path, typer.Argument(metavar="OUT", help="The name's ending sets the format.")]
Box = Annotated[
    tuple[float, float, float, float, float, float] | None,
    typer.Option("--range", metavar="XMIN YMIN ZMIN XMAX YMAX ZMAX", help="A box, in metres."),
]
Neighbors = Annotated[int, typer.Option(help="How many nearest points count.")]
Radius = Annotated[float | None, typer.Option(help="Only points this near count, in metres.")]


class Encoding(str, Enum):
    """How PCD and PLY files store their points."""

    BINARY = "binary"
    ASCII = "ascii"
    COMPRESSED = "binary_compressed"


class Method(str, Enum):
    """How `denoise` tells an outlier."""

    STATISTICAL = "statistical"
    RADIUS = "radius"


def register(app: typer.Typer) -> None:
    """Add the group of commands."""
    group = typer.Typer(help="Inspect, clean, colour and mesh point clouds.", no_args_is_help=True)
    filters = (crop, downsample, denoise, subtract)
    for command in (info, convert, *filters, normals, smooth, mesh, fuse, colorize, bev):
        group.command()(command)
    app.add_typer(group, name="cloud")


def info(
    source: In, as_json: AsJson = False, columns: Columns = None, max_points: MaxPoints = None
) -> None:
    """Show the number of points, and each field's type and range."""
    from det3d_core.cloud.summary import summarize
    from det3d_core.io.clouds import read_cloud

    summary = summarize(read_cloud(source, columns, max_points))
    if as_json:
        print_json(asdict(summary))
        return
    grid = f", organised as {summary.shape[0]} x {summary.shape[1]}" if summary.shape else ""
    stdout.print(f"{summary.points:,} points, {summary.valid:,} valid{grid}")
    rows = ((name, *astuple(field)) for name, field in summary.fields.items())
    print_table(("field", "type", "min", "max"), rows)


def convert(
    source: In,
    out: Out,
    encoding: Annotated[Encoding, typer.Option(help="For PCD and PLY.")] = Encoding.BINARY,
    rgb: Annotated[
        bool, typer.Option("--rgb", help="The three columns after z are colours.")
    ] = False,
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Write every point in another format."""
    from det3d_core.convert.toolbox_files import columns_as_colors

    cloud = _read(source, out, columns, max_points, overwrite)
    _write(out, columns_as_colors(cloud) if rgb else cloud, len(cloud), overwrite, encoding)


def crop(
    source: In,
    out: Out,
    box: Box = None,
    min_range: Annotated[float | None, typer.Option(help="Least metres from the origin.")] = None,
    max_range: Annotated[float | None, typer.Option(help="Most metres from the origin.")] = None,
    invert: Annotated[bool, typer.Option("--invert", help="Keep the other points.")] = False,
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Keep the points in a box or a band of distances."""
    from det3d_core.cloud import toolbox

    if box is None and min_range is None and max_range is None:
        raise ConfigError("There is nothing to crop to. Give --range, --min-range or --max-range.")
    cloud = _read(source, out, columns, max_points, overwrite)
    kept = toolbox.crop(cloud, box, min_range=min_range, max_range=max_range, invert=invert)
    _write(out, kept, len(cloud), overwrite)


def downsample(
    source: In,
    out: Out,
    voxel: Annotated[float, typer.Option(help="The side of a cube, in metres.")],
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Replace the points in each voxel by their centroid."""
    from det3d_core.cloud import toolbox

    cloud = _read(source, out, columns, max_points, overwrite)
    _write(out, toolbox.downsample(cloud, voxel), len(cloud), overwrite)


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
    cloud = _read(source, out, columns, max_points, overwrite)
    if by_radius:
        kept = toolbox.denoise_radius(
            cloud, 0.5 if radius is None else radius, 2 if neighbors is None else neighbors
        )
    else:
        kept = toolbox.denoise_statistical(
            cloud, 20 if neighbors is None else neighbors, 2.0 if std_ratio is None else std_ratio
        )
    _write(out, kept, len(cloud), overwrite)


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

    cloud = _read(source, out, columns, max_points, overwrite)
    kept = toolbox.subtract(cloud, read_cloud(other, columns, max_points), tolerance)
    _write(out, kept, len(cloud), overwrite)


def normals(
    source: In,
    out: Out,
    neighbors: Neighbors = 30,
    radius: Radius = None,
    viewpoint: Annotated[
        tuple[float, float, float], typer.Option(metavar="X Y Z", help="What the normals face.")
    ] = (0.0, 0.0, 0.0),
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Add a normal and the curvature to each point."""
    from det3d_core.cloud import toolbox

    cloud = _read(source, out, columns, max_points, overwrite)
    _write(
        out, toolbox.estimate_normals(cloud, neighbors, radius, viewpoint), len(cloud), overwrite
    )


def smooth(
    source: In,
    out: Out,
    neighbors: Neighbors = 50,
    radius: Radius = None,
    order: Annotated[int, typer.Option(help="1 fits planes, 2 curved surfaces.")] = 2,
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Move points onto their surface, by moving least squares."""
    from det3d_core.cloud import toolbox

    cloud = _read(source, out, columns, max_points, overwrite)
    _write(out, toolbox.smooth(cloud, neighbors, radius, order), len(cloud), overwrite)


def mesh(
    source: In,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .ply or .obj file.")],
    neighbors: Neighbors = 60,
    max_edge: Annotated[float | None, typer.Option(help="The longest edge, in metres.")] = None,
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Join points into triangles, by greedy projection."""
    from det3d_core.cloud import toolbox
    from det3d_core.convert.toolbox_files import check_mesh_path, save_mesh

    check_mesh_path(out, overwrite)
    cloud = _read(source, out, columns, max_points, overwrite)
    result = toolbox.triangulate(cloud, neighbors, max_edge)
    save_mesh(out, result, overwrite=overwrite)
    stdout.print(f"Wrote {len(result.faces):,} triangles, {result.area:.2f} m2, to {out}")


def fuse(
    source: Annotated[
        Path, typer.Argument(metavar="IN", help="A folder with color/, depth/ and poses.")
    ],
    out: Out,
    intrinsics: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="FX FY CX CY", help="Default: from intrinsics.txt."),
    ] = None,
    poses: Annotated[Path | None, typer.Option(help="Camera poses. Default: poses.txt.")] = None,
    depth_scale: Annotated[
        float | None, typer.Option(help="Depth values a metre. Default: 1000; 5000 for TUM.")
    ] = None,
    max_depth: Annotated[float | None, typer.Option(help="Drop deeper pixels, in metres.")] = None,
    voxel: Annotated[float | None, typer.Option(help="Merge points in cubes of this side.")] = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Fuse RGB-D images with poses into one coloured cloud."""
    from det3d_core.cloud import toolbox
    from det3d_core.datasets.rgbd import RgbdFolder
    from det3d_core.io.output import refuse_existing

    refuse_existing(out, overwrite)
    frames = RgbdFolder(source, intrinsics, depth_scale, poses)
    cloud = toolbox.fuse(progress(frames, "Fusing", len(frames)), voxel, max_depth, max_points)
    _write(out, cloud, len(cloud), overwrite)


def colorize(
    source: In,
    out: Out,
    image: Annotated[Path, typer.Option(help="The camera's image.")],
    calib: Annotated[Path, typer.Option(help="A calibration file, or a KITTI raw date folder.")],
    camera: Annotated[
        int | None, typer.Option(help="The number of its P line. Default: 0; 2 for KITTI.")
    ] = None,
    drop_unseen: Annotated[
        bool, typer.Option("--drop-unseen", help="Leave out the points that get no colour.")
    ] = False,
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Colour points from a calibrated image."""
    from det3d_core.cloud import toolbox
    from det3d_core.convert.toolbox_files import read_view

    view = read_view(image, calib, camera)
    cloud = _read(source, out, columns, max_points, overwrite)
    colored = toolbox.colorize(cloud, view.pixels(), view.camera)
    seen = colored.fields["colored"] > 0
    if len(cloud) and not seen.any():
        raise InputError(f"No point falls on {image}. Check {calib} and --camera.")
    _write(out, colored.select(seen) if drop_unseen else colored, len(cloud), overwrite)


def bev(
    source: In,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A folder, a .png or a .npz file.")],
    box: Box = None,
    resolution: Annotated[float, typer.Option(help="Metres a pixel.")] = 0.1,
    columns: Columns = None,
    max_points: MaxPoints = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw height, intensity and density from above."""
    from det3d_core.cloud import toolbox
    from det3d_core.convert.toolbox_files import save_bev
    from det3d_core.io.clouds import read_cloud

    images = toolbox.bev_images(read_cloud(source, columns, max_points), resolution, box)
    save_bev(out, images, overwrite=overwrite)
    stdout.print("Wrote {} rows of {} pixels to {}".format(*images.density.shape, out))


def _read(
    source: Path, out: Path, columns: int | None, max_points: int | None, overwrite: bool
) -> "PointCloud":
    from det3d_core.io.clouds import read_cloud
    from det3d_core.io.output import refuse_existing

    refuse_existing(out, overwrite)
    return read_cloud(source, columns, max_points)


def _write(
    out: Path,
    cloud: "PointCloud",
    before: int,
    overwrite: bool,
    encoding: Encoding = Encoding.BINARY,
) -> None:
    from det3d_core.convert.toolbox_files import save_cloud

    save_cloud(out, cloud, overwrite=overwrite, encoding=encoding.value)
    share = "" if len(cloud) == before else f" of {before:,}"
    stdout.print(f"Wrote {len(cloud):,}{share} points to {out}")
