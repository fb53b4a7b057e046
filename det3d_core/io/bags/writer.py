"""Writing rosbag2 bags that Humble and every later release can play."""

from __future__ import annotations

import glob
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any, Literal

from rosbags import interfaces as ros
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys.store import Typestore

from det3d_core.arrays import FloatArray
from det3d_core.errors import OutputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.frame import Frame
from det3d_core.io.bags.files import METADATA
from det3d_core.io.messages.boxes import box_array, detection_array
from det3d_core.io.messages.cloud import encode_cloud
from det3d_core.io.messages.factory import MessageFactory, header
from det3d_core.io.messages.markers import marker_array
from det3d_core.io.messages.store import make_stored, serialize, standard_store
from det3d_core.io.output import staged
from det3d_core.io.remote import as_path

StorageName = Literal["mcap", "sqlite3"]
BARE_FILES: dict[str, StorageName] = {".mcap": "mcap", ".db3": "sqlite3"}

# The last version whose QoS profiles Humble can parse.
_METADATA_VERSION: Literal[8] = 8


class BagWriter:
    """Writes a bag in a `with` block. It appears at `path` only when the block has succeeded.

    A `path` that ends in .mcap or .db3 gives that one file, and any other a rosbag2 folder.

    Attributes:
        make: The factory for the messages that `write` takes.
    """

    def __init__(
        self, path: Path | str, storage: StorageName = "mcap", overwrite: bool = False
    ) -> None:
        self.make: MessageFactory = make_stored
        self._opened = _open(as_path(path), storage, overwrite)
        self._connections: dict[str, ros.Connection] = {}

    def __enter__(self) -> BagWriter:
        self._writer = self._opened.__enter__()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._opened.__exit__(kind, error, traceback)

    def write(self, topic: str, message: Any, time_ns: int, latched: bool = False) -> None:
        """Add a message from `make`. /tf_static is always latched."""
        self.write_raw(topic, message.__msgtype__, serialize(message), time_ns, latched)

    def write_raw(
        self,
        topic: str,
        type_name: str,
        cdr: bytes | memoryview,
        time_ns: int,
        latched: bool = False,
        store: Typestore | None = None,
    ) -> None:
        """Add a serialised message of a standard type, one of ours, or one that `store` defines."""
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic,
                type_name,
                typestore=store or standard_store(),
                offered_qos_profiles=[_qos(latched or topic.endswith("/tf_static"))],
            )
        self._writer.write(self._connections[topic], time_ns, cdr)

    def write_cloud(self, topic: str, frame: Frame) -> None:
        """Add a frame's cloud, at its stamp."""
        stamp_ns = frame.stamp_ns or 0
        stamped = header(self.make, stamp_ns, frame.frame_id)
        self.write(topic, encode_cloud(self.make, stamped, frame.cloud), stamp_ns)

    def write_boxes(
        self,
        stamp_ns: int,
        frame_id: str,
        boxes: Boxes,
        orientations: FloatArray | None = None,
        namespace: str = "",
    ) -> None:
        """Add what the node publishes: `boxes`, `detections` and `markers` in `namespace`."""
        stamped = header(self.make, stamp_ns, frame_id)
        builders = {"boxes": box_array, "detections": detection_array, "markers": marker_array}
        for name, build in builders.items():
            topic = "/" + f"{namespace}/{name}".lstrip("/")
            self.write(topic, build(self.make, stamped, boxes, orientations), stamp_ns)


@contextmanager
def _open(path: Path, storage: StorageName, overwrite: bool) -> Iterator[Writer]:
    bare = path.suffix.lower() in BARE_FILES
    plugin = StoragePlugin[BARE_FILES.get(path.suffix.lower(), storage).upper()]
    # rosbags puts the path into an SQLite URI without escaping it.
    if plugin == StoragePlugin.SQLITE3 and set("?#%") & set(str(path.absolute())):
        raise OutputError(f"An SQLite bag cannot have ?, # or % in its path: {path}. Use MCAP.")
    parts = [METADATA, *(glob.escape(path.name) + suffix for suffix in BARE_FILES)]
    with staged(path, overwrite=overwrite, parts=() if bare else parts) as draft:
        folder = draft.with_suffix("") if bare else draft
        try:
            with Writer(folder, version=_METADATA_VERSION, storage_plugin=plugin) as writer:
                yield writer
        except sqlite3.Error as error:
            raise OutputError(f"Cannot write {path}: {error}. Check free space.") from error
        if bare:
            (folder / (folder.name + path.suffix.lower())).rename(draft)


def _qos(latched: bool) -> ros.Qos:
    unset = ros.QosTime(0, 0)
    return ros.Qos(
        history=ros.QosHistory.KEEP_LAST,
        depth=10,
        reliability=ros.QosReliability.RELIABLE,
        durability=ros.QosDurability.TRANSIENT_LOCAL if latched else ros.QosDurability.VOLATILE,
        deadline=unset,
        lifespan=unset,
        liveliness=ros.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unset,
        avoid_ros_namespace_conventions=False,
    )
