"""Frames as a folder of cloud files."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from det3d_core.errors import OutputError
from det3d_core.geometry.frame import Frame
from det3d_core.io.clouds import write_cloud
from det3d_core.io.output import staged


def frames_to_clouds(
    frames: Iterable[Frame], out: Path, cloud_format: str, *, overwrite: bool = False
) -> int:
    """Write `NAME.FORMAT` for each frame, and return how many there were."""
    count = 0
    with staged(out, overwrite=overwrite, parts=[f"*.{cloud_format}"]) as draft:
        draft.mkdir()
        for frame in frames:
            path = draft / f"{Path(frame.name).name}.{cloud_format}"
            if path.exists():
                raise OutputError(f"Two frames are named {frame.name}. Convert them apart.")
            write_cloud(path, frame.cloud)
            count += 1
    return count
