import shutil
import sqlite3
from contextlib import closing

import pytest
from support.bags import drive, frames_of, write_rosbag2

from det3d_core.errors import ConfigError, StorageError
from det3d_core.io.remote import as_path, local_copy


def cached(tmp_path):
    return sorted(path.name for path in tmp_path.glob("cache/det3d/objects/*/files/*"))


def test_the_least_recently_used_copies_go_and_a_folder_in_use_stays(bucket, tmp_path, monkeypatch):
    monkeypatch.setenv("DET3D_CACHE_GB", "0.00053")
    for name in ("model/w", *"abcde"):
        bucket.put(name, name[-1].encode() * 100_000)
    for name in ("model", *"abcdae"):
        copy = local_copy(as_path(bucket / name))
    assert copy.read_bytes() == b"e" * 100_000
    assert cached(tmp_path) == ["a", "d", "e", "model"]
    assert sum(method == "GET" and size > 99_999 for method, _, size in bucket.server.requests) == 6


def test_a_changed_object_is_fetched_anew(bucket):
    for content in (b"old", b"new"):
        assert local_copy(as_path(bucket.put("a", content))).read_bytes() == content


def test_a_broken_download_leaves_no_copy(bucket, tmp_path):
    path = as_path(bucket.put("a", b"whole"))
    bucket.server.denies = lambda method, _: method == "GET"
    with pytest.raises(StorageError):
        local_copy(path)
    assert cached(tmp_path) == []
    bucket.server.behave()
    assert local_copy(path).read_bytes() == b"whole"


@pytest.mark.parametrize(("limit", "error"), [("1e-6", StorageError), ("ten", ConfigError)])
def test_a_file_past_the_limit_is_refused_unread(bucket, monkeypatch, limit, error):
    monkeypatch.setenv("DET3D_CACHE_GB", limit)
    with pytest.raises(error, match="DET3D_CACHE_GB"):
        local_copy(as_path(bucket.put("a", bytes(5000))))
    assert "GET" not in [method for method, *_ in bucket.server.requests]


def test_the_log_of_a_killed_sqlite_recorder_is_read_too(bucket, tmp_path):
    write_rosbag2(tmp_path / "bag", drive(3), "sqlite3")
    with closing(sqlite3.connect(next(tmp_path.glob("bag/*.db3")), isolation_level=None)) as open_:
        open_.execute("PRAGMA journal_mode=WAL")
        open_.execute(
            "INSERT INTO messages (topic_id, timestamp, data) "
            "SELECT topic_id, timestamp + 1e9, data FROM messages"
        )
        shutil.copytree(tmp_path / "bag", tmp_path / "killed")
    assert len(frames_of(bucket.upload(tmp_path / "killed", "bag"))) == 6
