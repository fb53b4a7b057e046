"""rosbag2's SQLite files, of every schema version."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Set
from contextlib import closing, suppress
from pathlib import Path

from det3d_core.errors import InputError
from det3d_core.io.bags.storage import Channel, Record, Storage
from det3d_core.io.remote import local_copy

MAGIC = b"SQLite format 3\0"

# SQLite quotes damaged text in its messages, which Python then fails to decode.
_FAULTS = (sqlite3.Error, UnicodeDecodeError)


class SqliteStorage(Storage):
    """One .db3 file."""

    def __init__(self, path: Path, name: Path) -> None:
        super().__init__(path, name)
        size = path.stat().st_size
        with path.open("rb") as file:
            header = file.read(100)
            code = int.from_bytes(header[16:18], "big")
            page_size = code if code > 1 else 65_536
            file.seek(size - size % page_size)
            # Its first four bytes link to the next page.
            self._cut_page = file.read()[4:].rstrip(b"\0") if size % page_size else None
        self._intact = int.from_bytes(header[28:32], "big") * page_size <= size
        try:
            with closing(self._connect()) as database:
                self._read_channels(database)
                self._count(database)
        except _FAULTS as error:
            raise InputError(
                f"{name} has no readable rosbag2 topics ({error}). Copy the bag again."
            ) from error

    def records(self, channels: Set[int], since_ns: int | None = None) -> Iterator[Record]:
        try:
            with closing(self._connect()) as database:
                for row, channel, time_ns in self._rows(database, channels):
                    if not isinstance(time_ns, int) or (since_ns and time_ns < since_ns):
                        continue
                    if (data := self._data(database, row)) is not None:
                        yield Record(time_ns, channel, data)
        except _FAULTS as error:
            self.report_damage(error)

    def _connect(self) -> sqlite3.Connection:
        # A killed recorder leaves its last messages in the log. Without one, `immutable` lets us
        # read from folders where we may not create lock files.
        path = local_copy(self.path)
        log = path.with_name(f"{path.name}-wal")
        mode = "mode=ro" if log.exists() and log.stat().st_size else "immutable=1"
        database = sqlite3.connect(
            f"{path.absolute().as_uri()}?{mode}", uri=True, check_same_thread=False
        )
        # This makes SQLite accept a file that is shorter than its header says. Nothing is written.
        database.execute("PRAGMA writable_schema = ON")
        database.text_factory = lambda text: text.decode(errors="replace")
        return database

    def _read_channels(self, database: sqlite3.Connection) -> None:
        definitions = {}
        with suppress(*_FAULTS):  # Recorded since Iron.
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        cursor = database.execute("SELECT * FROM topics")
        for row in cursor:
            topic = dict(zip((column[0] for column in cursor.description), row, strict=True))
            if not (isinstance(topic.get("id"), int) and topic.get("name")):
                continue
            self.channels[topic["id"]] = Channel(
                str(topic["name"]),
                str(topic.get("type")),
                str(topic.get("serialization_format")),
                str(definitions.get(topic.get("type"), "")),
                qos=str(topic.get("offered_qos_profiles") or ""),
            )

    def _count(self, database: sqlite3.Connection) -> None:
        if self._intact:
            query = "SELECT topic_id, COUNT(*), MIN(timestamp) FROM messages GROUP BY topic_id"
            with suppress(*_FAULTS, TypeError, ValueError):
                topics = database.execute(query).fetchall()
                self.start_ns = min((int(start) for _, _, start in topics), default=0)
                self.counts.update({channel: number for channel, number, _ in topics})
                return
        self._intact = False
        self.report_damage("pages are missing")
        self.counts.update(channel for _, channel, _ in self._walk(database))

    def _rows(
        self, database: sqlite3.Connection, channels: Set[int]
    ) -> Iterator[tuple[int, int, int]]:
        if not self._intact:
            return (row for row in self._walk(database) if row[1] in channels)
        # The data is fetched apart, so that a file without a time index sorts only small rows.
        return database.execute(
            "SELECT id, topic_id, timestamp FROM messages "
            f"WHERE topic_id IN ({', '.join(map(str, channels))}) ORDER BY timestamp, id"
        )

    def _walk(self, database: sqlite3.Connection) -> Iterator[tuple[int, int, int]]:
        """Yield rows in the order of recording, up to the first that is lost.

        One query a row, because a cursor reads ahead and would fail one row early.
        """
        query = "SELECT id, topic_id, timestamp FROM messages WHERE id > ? ORDER BY id LIMIT 1"
        previous = -1
        with suppress(*_FAULTS):
            while row := database.execute(query, (previous,)).fetchone():
                if not isinstance(row[0], int) or row[0] <= previous:
                    return
                yield row
                previous = row[0]

    def _data(self, database: sqlite3.Connection, row: int) -> bytes | None:
        try:
            found = database.execute("SELECT data FROM messages WHERE id = ?", (row,)).fetchone()
        except _FAULTS as error:
            self.report_damage(error)
            return None
        if not found or not isinstance(found[0], bytes):
            return None
        # SQLite fills the rest of a half-written page with zeros, which would pass for data.
        data, cut = found[0], self._cut_page
        padded = cut is not None and data.endswith(b"\0") and data.rstrip(b"\0").endswith(cut)
        return None if padded else data
