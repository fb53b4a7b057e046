"""LAS and LAZ survey files, through laspy."""

from __future__ import annotations

import io
import logging
from pathlib import Path

import numpy as np

from det3d_core.arrays import Array
from det3d_core.errors import InputError, OutputError
from det3d_core.geometry.points import PointCloud
from det3d_core.io.clouds.las_checks import check_compression, check_header, damaged
from det3d_core.io.columns import check_point_count, cloud_columns, cloud_from_columns

logger = logging.getLogger(__name__)

_BATCH_BYTES = 16 << 20


def read(path: Path, max_points: int | None) -> PointCloud:
    """Read float64 coordinates, the extra dimensions, and the standard ones that are in use."""
    import laspy

    check_header(path)
    try:
        # The parallel decompressor sizes its buffers by the file's own claims.
        with laspy.open(path, laz_backend=laspy.LazBackend.Lazrs, read_evlrs=False) as reader:
            header = reader.header
            check_point_count(header.point_count, max_points)
            if header.are_points_compressed and header.point_count:
                check_compression(path, header)
            batch = max(_BATCH_BYTES // header.point_format.size, 1)
            batches = [points.array for points in reader.chunk_iterator(batch)]
        records = np.concatenate([np.empty(0, header.point_format.dtype()), *batches])
        points = laspy.ScaleAwarePointRecord(
            records, header.point_format, header.scales, header.offsets
        )
        extra = set(header.point_format.extra_dimension_names)
        names = [name for name in header.point_format.dimension_names if name not in "XYZ"]
        with np.errstate(all="ignore"):
            columns = {name: np.asarray(points[name]) for name in (*"xyz", *names)}
    except (InputError, OSError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust decompressor is no `Exception`.
        raise damaged(error) from error
    if len(records) < header.point_count:
        raise damaged(f"{len(records):,} of {header.point_count:,} points")
    kept = {*"xyz", *extra}
    return cloud_from_columns({k: v for k, v in columns.items() if k in kept or v.any()})


def write(path: Path, cloud: PointCloud) -> None:
    """Write LAS 1.4, to 0.1 mm where the extent allows. LAS has no NaN, so gaps are left out."""
    import laspy

    finite = np.asarray(np.isfinite(cloud.xyz).all(axis=1))
    if not finite.all():
        logger.warning("%s leaves out %d NaN or infinite points.", path.name, (~finite).sum())
        cloud = cloud.select(finite)
    header = laspy.LasHeader(version="1.4", point_format=7 if "red" in cloud.fields else 6)
    if len(cloud):
        header.offsets = np.floor(cloud.xyz.min(axis=0)).astype(np.float64)
        extent = max(float((cloud.xyz - header.offsets).max()), 1.0)
        header.scales = np.full(3, max(1e-4, 10 ** np.ceil(np.log10(extent / 2e9))))
    columns = cloud_columns(cloud)
    if "intensity" in columns:
        columns["intensity"] = _as_uint16(columns["intensity"])
    standard = {*"xyz", *header.point_format.dimension_names}
    try:
        header.add_extra_dims(
            [
                laspy.ExtraBytesParams(name, np.dtype((column.dtype, column.shape[1:])))
                for name, column in columns.items()
                if name not in standard
            ]
        )
        data = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(cloud), header=header))
        for name, column in columns.items() if len(cloud) else ():
            data[name] = column.astype(np.float64) if name in ("x", "y", "z") else column
    except (laspy.LaspyException, OverflowError, ValueError, TypeError) as error:
        raise OutputError(f"LAS cannot hold these fields ({error}). Write a .pcd file.") from error
    # Through memory, because the compressor hides why a write fails.
    content = io.BytesIO()
    data.write(content, do_compress=path.suffix.lower() == ".laz")
    path.write_bytes(content.getbuffer())


def _as_uint16(intensity: Array) -> Array:
    """Keep whole numbers that fit. Stretch any other scale over the range, as LAS asks."""
    values = np.nan_to_num(intensity.astype(np.float64), posinf=0).clip(0)
    top = values.max(initial=0)
    if top > 65535 or (values % 1).any():
        values *= 65535 / max(top, 1.0)
    return values.round().astype(np.uint16)
