"""Opening a data set of any kind."""

from __future__ import annotations

import os
from pathlib import Path

from det3d_core.datasets.labelling.cvat import CvatDataset
from det3d_core.datasets.labelling.labelcloud import LabelCloudDataset
from det3d_core.datasets.labelling.supervisely import SuperviselyDataset
from det3d_core.datasets.labelling.sustechpoints import SustechPointsDataset
from det3d_core.datasets.public.argoverse2 import Argoverse2Dataset
from det3d_core.datasets.public.info_files import InfoFileDataset
from det3d_core.datasets.public.kitti.detection import KittiObjectDataset
from det3d_core.datasets.public.kitti.raw import KittiRawDataset
from det3d_core.datasets.public.kitti.tracking import KittiTrackingDataset
from det3d_core.datasets.public.nuscenes import NuScenesDataset
from det3d_core.datasets.public.semantic_kitti import SemanticKittiDataset
from det3d_core.datasets.public.waymo import WaymoDataset
from det3d_core.datasets.public.waymo_records import WaymoRecordsDataset
from det3d_core.datasets.scans import ReadOptions, ScanDataset
from det3d_core.datasets.stored.manifest import unfinished_folder
from det3d_core.datasets.stored.plain import PlainDataset
from det3d_core.errors import InputError
from det3d_core.io.bags import is_bag
from det3d_core.io.remote import absolute, is_remote

# The first that recognises a folder reads it, so special cases precede the layouts they extend.
_READERS = (
    WaymoDataset,
    WaymoRecordsDataset,
    KittiObjectDataset,
    KittiTrackingDataset,
    CvatDataset,
    KittiRawDataset,
    SemanticKittiDataset,
    NuScenesDataset,
    Argoverse2Dataset,
    SustechPointsDataset,
    LabelCloudDataset,
    SuperviselyDataset,
    PlainDataset,
    InfoFileDataset,
)


def is_dataset(path: Path | str) -> bool:
    """Tell cheaply whether `path` has a known layout. A plain folder of clouds has none."""
    return any(_recognises(reader, absolute(path)) for reader in _READERS)


def open_dataset(
    path: Path | str,
    split: str | None = None,
    *,
    sweeps: int = 0,
    columns: int | None = None,
    max_points: int | None = None,
) -> ScanDataset:
    """Open a data set as it was downloaded or written, telling its kind from its layout.

    Args:
        split: A name such as `train` or `val`. By default, all frames but a held-back test set.
        sweeps: How many earlier scans each sample brings, where poses and stamps allow.
        columns: Float32 values a point in `.bin` files, where the layout leaves that open.
        max_points: Refuse larger frames. Default: 20 million.
    """
    location = absolute(path)
    if sweeps < 0:
        raise InputError(f"sweeps is {sweeps}. Give 0 or more.")
    options = ReadOptions(split.lower() if split else None, sweeps, columns, max_points)
    for reader in _READERS:
        if _recognises(reader, location):
            return reader(location, options)
    if os.path.isdir(unfinished_folder(location)):
        raise InputError(f"{path} is unfinished. Run the command that writes it again to resume.")
    if not (location.exists() if is_remote(location) else os.access(location, os.R_OK)):
        raise InputError(f"{path} does not exist or may not be read. Check the path.")
    if is_bag(location):
        raise InputError(
            f"{path} is a bag, not a data set. Make one of it with `det3d convert BAG --out "
            "FOLDER`, and add `--model default` to pre-label a bag that has no boxes."
        )
    raise InputError(
        f"{path} is not a data set. Give a folder that holds points/ and labels/, or the root of "
        f"one of: {', '.join(dict.fromkeys(reader.kind for reader in _READERS))}."
    )


def _recognises(reader: type[ScanDataset], path: Path) -> bool:
    try:
        return reader.recognises(path)
    except OSError:  # Such as a drive's lost+found, which may not be entered.
        return False
