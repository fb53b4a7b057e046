import pickle
from pathlib import Path

import numpy as np
import pytest
from support.s3 import PAGE, after

from det3d_core.errors import Det3dError, StorageError
from det3d_core.io.remote import as_path, is_remote

LARGE = np.random.default_rng(0).bytes(3 << 20)
NAMES = ["a.txt", "b c+%20#ü.bin", "one/x.bin", "one/deep/y.bin", "one.more/z.bin", "two/x.txt"]


def gets(method, path):
    return method == "GET" and "list-type" not in path


def test_urls_are_told_from_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for given in ("s3://b/k/x", Path("s3://b/k/x"), "s3://b/k//x/", "s3://b/j/../k/x"):
        assert str(as_path(given)) == "s3://b/k/x"
    assert pickle.loads(pickle.dumps(as_path("gs://b/k"))) == as_path("gs://b") / "k"
    assert as_path("file:///data/x") == as_path(Path("file:///data/x")) == Path("/data/x")
    (tmp_path / "take:").mkdir()
    assert not any(is_remote(as_path(each)) for each in ("a/b:/c", "c:/x", "12:30/x", "take:/1"))


@pytest.mark.parametrize("store", ["s3", "memory"])
def test_a_folder_answers_as_pathlib_does(bucket, tmp_path, store):
    import fsspec

    local = tmp_path / "set"
    for name in NAMES:
        (local / name).parent.mkdir(parents=True, exist_ok=True)
        (local / name).write_text(name)
        fsspec.filesystem("memory").pipe(f"/{bucket.name}/set/{name}", name.encode())
    bucket.put("set/one/", b"")
    remote = as_path(bucket.upload(local, "set").replace("s3", store, 1))

    def answers(root):
        paths = [root / name for name in (*NAMES, "one", "on", "one/deep", "absent/x")]
        patterns = ("*", "*/x.*", "**/*.bin", "one/*", "[!o]*", "a.txt/*", "one/deep")
        return (
            [(path.exists(), path.is_file(), path.is_dir()) for path in paths],
            [(path.read_text(), path.stat().st_size) for path in paths if path.is_file()],
            [[str(path.relative_to(root)) for path in sorted(root.glob(p))] for p in patterns],
        )

    assert answers(remote) == answers(local) == answers(remote)


def test_a_listing_goes_through_all_pages_and_then_answers_for_the_files(bucket):
    for number in range(3 * PAGE):
        bucket.put(f"many/{number}.bin", b"x" * number)
    bucket.server.behave()
    sizes = [path.stat().st_size for path in as_path(bucket / "many").iterdir()]
    assert sorted(sizes) == list(range(3 * PAGE))
    assert len(bucket.server.requests) == 3


def test_a_large_file_is_read_by_ranges(bucket, tmp_path):
    with as_path(bucket.put("large", LARGE)).open("rb") as file:
        file.seek(-100, 2)
        assert file.read() == LARGE[-100:]
        file.seek(1000)
        assert file.read(10) == LARGE[1000:1010]
        assert sum(size for *_, size in bucket.server.requests) < 100_000
        bucket.server.behave()
        assert b"".join(iter(lambda: file.read(5000), b"")) == LARGE[1010:]
    assert len(bucket.server.requests) < 8
    assert not (tmp_path / "cache").exists()


def test_a_dropped_connection_is_taken_up_again(bucket):
    path, fates = as_path(bucket.put("large", LARGE)), iter([True, True])
    bucket.server.drops = lambda method, url: gets(method, url) and next(fates, False)
    assert path.read_bytes() == LARGE
    assert next(fates, None) is None


def test_a_file_that_changes_is_not_read_as_a_mix(bucket):
    with as_path(bucket.put("large", LARGE)).open("rb") as file:
        file.read(10)
        bucket.put("large", LARGE[::-1])
        with pytest.raises(StorageError, match="has changed"):
            file.read()


def test_a_lost_store_does_not_pass_for_a_bag_that_is_cut_off(det3d, bucket, tmp_path, monkeypatch):
    from support.bags import drive, record

    monkeypatch.setattr("det3d_core.io.remote.stores.time.sleep", lambda _: None)
    url = bucket.upload(record(tmp_path / "a.mcap", drive(4, 50_000)), "a.mcap")
    bucket.server.drops = after(6, gets)
    status, _, err = det3d("convert", url, tmp_path / "clouds", "--to", "bin")
    assert (status, (tmp_path / "clouds").exists()) == (1, False)
    assert f"Cannot read {url}" in err
    assert "cut off" not in err


def test_denied_access_does_not_pass_for_absence(bucket):
    url = bucket.put("secret/a.bin", b"x")
    bucket.server.denies = lambda *_: True
    with pytest.raises(StorageError, match=r"access is denied.*AWS_PROFILE"):
        as_path(url).exists()
    # As under a policy that allows listing, and reading only inside `secret/`.
    bucket.server.denies = lambda _, path: path.endswith("/secret")
    assert as_path(bucket / "secret").is_dir()
    bucket.server.denies = lambda _, path: path.endswith("a.bin")
    with pytest.raises(StorageError, match="access is denied"):
        as_path(url).exists()


def test_what_is_missing_is_named(bucket, monkeypatch):
    with pytest.raises(StorageError, match="NoSuchBucket"):
        as_path("s3://no-such-bucket/a").exists()
    with pytest.raises(Det3dError, match="no known kind of URL"):
        as_path("nonsense://a/b").exists()
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(StorageError, match=r"credentials.*AWS_ACCESS_KEY_ID"):
        as_path(bucket / "a").exists()
