"""An uploaded cloud file, read as `det3d detect` reads it from a disk."""

from __future__ import annotations

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from det3d_core.datasets.cloud_files import CloudFiles
from det3d_core.datasets.scans import ReadOptions
from det3d_core.errors import InputError
from det3d_core.geometry.frame import Frame
from det3d_core.io.clouds.files import SUFFIXES
from det3d_core.io.columns import PointLimitError

_LONGEST_NAME = 255  # bytes
_SMALLEST_POINT = 12  # bytes


def read_upload(name: str, content: bytes, columns: int | None, max_bytes: int) -> Frame:
    """Return a file's frame. Its `name` gives the format, and any folders in it are dropped.

    A compressed file may hold as many points as a tensor of `max_bytes` could.
    """
    name = re.split(r"[/\\]", name)[-1]
    is_sound = name.isprintable() and len(name.encode()) <= _LONGEST_NAME
    if not (is_sound and name.lower().endswith(SUFFIXES)):
        raise InputError(
            f"{name[:80]!r} is no name of a cloud file. End it in one of {', '.join(SUFFIXES)}."
        )
    if not content:
        raise InputError(f"{name} has 0 bytes. Send the file as the body, or in a form.")
    options = ReadOptions(columns=columns, max_points=max_bytes // _SMALLEST_POINT)
    with TemporaryDirectory(prefix="det3d-upload-") as folder:
        path = Path(folder, name)
        path.write_bytes(content)
        try:
            return CloudFiles(path, options)[0]
        except InputError as error:
            # The client has no such folder, and no flags.
            text = str(error).replace(f"{folder}/", "").replace("--columns", "?columns=N")
            if isinstance(error, PointLimitError):
                raise PointLimitError(text.replace("--max-points", "--max-body")) from error
            raise InputError(text) from error
