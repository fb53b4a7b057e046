"""Commands read and write a bucket as they do a disk."""

import pytest
from support.fleet import contents, yard_bags
from support.s3 import STOPS, after
from support.samples import Samples, sample

from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.stored.copying import copy_dataset
from det3d_core.errors import Det3dError, OutputError
from det3d_core.io.output import staged, write_file
from det3d_core.io.remote import as_path, local_copy


def writes(method, _):
    return method in ("PUT", "DELETE")


def test_detect_streams_a_bag_and_writes_what_it_writes_to_a_disk(det3d, bucket, tmp_path):
    [bag] = yard_bags(tmp_path, 1)
    flags = "--model", "geometric", "--track", "--bag"
    assert det3d("detect", bag, "--out", tmp_path / "out", *flags).status == 0
    url = bucket.upload(bag, bag.name)
    assert f"Wrote {bucket / 'out'}" in det3d("detect", url, "--out", bucket / "out", *flags).out
    assert bucket.contents("out") == contents(tmp_path / "out")
    assert contents(tmp_path / "cache") == {}
    assert "already exists" in det3d("detect", url, "--out", bucket / "out", *flags).err


def test_a_data_set_with_images_is_read_from_a_bucket(det3d, bucket, tmp_path):
    copy_dataset(Samples(map(sample, range(3))), tmp_path / "set", splits={"val": ["000001"]})
    url = bucket.upload(tmp_path / "set", "set")
    assert det3d("convert", url, tmp_path / "copy", "--to", "dataset").status == 0
    det3d("convert", tmp_path / "set", tmp_path / "local", "--to", "dataset")
    assert contents(tmp_path / "copy") == contents(tmp_path / "local")
    assert open_dataset(url)[2].views["front"].pixels().max() == 2
    assert "does not exist" in det3d("check", bucket / "absent").err


@pytest.mark.parametrize("stops", STOPS)
def test_a_conversion_stopped_at_any_write_goes_on_and_never_looks_done(
    det3d, bucket, tmp_path, stops
):
    dataset_to_bag(Samples(map(sample, range(2))), bag := tmp_path / "a.mcap")
    assert det3d("convert", bag, tmp_path / "set").status == 0
    for allowed in stops:
        out = bucket / f"set{allowed}"
        bucket.server.behave()
        bucket.server.denies = after(allowed, writes)
        if det3d("convert", bag, out).status == 0:
            break
        bucket.server.behave()
        with pytest.raises(Det3dError, match=r"unfinished|does not exist"):
            open_dataset(out)
        # The mark, and a cloud and an image for each frame, come first.
        assert len(list(tmp_path.glob("cache/**/points/*"))) <= (allowed < 5)
        assert det3d("convert", bag, out).status == 0
        sent = [path for method, path, _ in bucket.server.requests if method == "PUT"]
        assert sum("/points/" in path for path in sent) == (allowed < 3) + (allowed < 5)
        assert bucket.contents(f"set{allowed}") == contents(tmp_path / "set")
    assert allowed >= 9


def test_overwriting_replaces_a_result_whole_and_spares_other_folders(bucket):
    def write(name, overwrite):
        with staged(as_path(bucket / "out"), overwrite=overwrite, parts=["*.png"]) as draft:
            write_file(draft / name, "new")

    bucket.put("out/old.png", b"old")
    bucket.put("outer/a.png", b"other")
    with pytest.raises(OutputError, match="already exists"):
        write("new.png", False)
    write("new.png", True)
    assert (bucket.contents("out"), bucket.contents("outer")) == (
        {"new.png": b"new"},
        {"a.png": b"other"},
    )
    bucket.put("out/notes.txt", b"mine")
    with pytest.raises(OutputError, match=r"holds notes\.txt"):
        write("newer.png", True)


def test_a_cached_copy_is_not_written_in_place_of_its_object(bucket):
    with pytest.raises(OutputError, match="cached copy"):
        write_file(local_copy(as_path(bucket.put("a", b"old"))), "new", overwrite=True)
