import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.fleet import contents
from support.s3 import STOPS, after
from support.samples import Samples, sample

from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.stored.manifest import Manifest
from det3d_core.errors import Det3dError
from det3d_core.fleet.split_lists import split_by_bag

pytestmark = pytest.mark.usefixtures("no_workers")


def bag(path, indices, cameras=("front",)):
    samples = (sample(i, views=dict.fromkeys(cameras, sample(i).views["front"])) for i in indices)
    dataset_to_bag(Samples(samples), path, overwrite=True)
    return path


def bags_of(out, split):
    return {name.rpartition("_")[0] for name in open_dataset(out, split).names}


def test_bags_merge_into_one_data_set_that_is_split_by_bag(det3d, tmp_path):
    rigs = {"a": ["front"], "b": ["front", "rear"], "c": ["left"], "d": []}
    bags = [bag(tmp_path / f"{n}.mcap", [at, at + 1], rigs[n]) for at, n in enumerate(rigs)]
    out = tmp_path / "set"
    assert "Frames: 8. Boxes: 8 car." in det3d("convert", *bags, "--out", out).out
    merged = open_dataset(out)
    frames = dict(zip(merged.names, merged, strict=True))
    for path in bags:
        det3d("convert", path, tmp_path / path.stem)
        for alone in open_dataset(tmp_path / path.stem):
            frame = frames.pop(f"{path.stem}_{alone.name}")
            assert np.array_equal(frame.cloud.xyz, alone.cloud.xyz)
            assert np.array_equal(frame.boxes.geometry, alone.boxes.geometry)
            assert (frame.stamp_ns, frame.sequence) == (alone.stamp_ns, f"{path.stem}_drive_0")
            assert list(frame.views) == rigs[path.stem]
    assert frames == {}
    train, val = bags_of(out, "train"), bags_of(out, "val")
    assert (len(train), len(val), train | val) == (3, 1, set(rigs))


def test_a_later_run_adds_bags_and_keeps_corrected_labels(det3d, tmp_path):
    out, first = tmp_path / "set", [bag(tmp_path / f"{n}.mcap", range(3)) for n in "abc"]
    det3d("convert", *first, "--out", out)
    (out / "labels/a_000000.txt").write_text("1 2 3 4 5 6 0 bus\n")
    bag(first[1], range(1))
    first[2].write_text("broken since")
    status, shown, _ = det3d("convert", *first, bag(tmp_path / "d.mcap", [7]), "--out", out)
    assert (status, shown.splitlines()[0]) == (1, "Inputs: 2 done, 1 done before, 1 failed.")
    merged = open_dataset(out)
    assert list(merged.names) == ["a_000000", "a_000001", "a_000002", "b_000000", "d_000000"]
    assert merged.boxes(0).labels.tolist() == ["bus"]
    assert merged.stray_label_files() == []
    det3d("convert", first[1], "--jobs", 1, "--out", out, "--no-labels", "--overwrite")
    assert [frame.boxes for frame in open_dataset(out)] == [None]


@pytest.mark.parametrize("names", ["a", "ab"])
def test_corrected_labels_of_a_bag_that_is_converted_again_are_set_aside(det3d, tmp_path, names):
    out, bags = tmp_path / "set", [bag(tmp_path / f"{n}.mcap", range(2), ()) for n in names]
    command = "convert", *bags, "--jobs", 1, "--out", out
    det3d(*command)
    for frames, label in enumerate(("bus", "van"), 3):
        (out / "labels/a_000001.txt").write_text(label)
        bag(bags[0], range(frames), ())
        assert "1 edited label file(s)" in det3d(*command).err
    kept = contents(out / "det3d_batch/edited")
    labels = sorted((path.partition("/")[2], kept[path]) for path in kept if "/labels/" in path)
    assert labels == [("labels/a_000001.txt", b"bus"), ("labels/a_000001.txt", b"van")]
    assert open_dataset(out).boxes(1).labels.tolist() == ["car"]


def test_a_refused_overwrite_leaves_a_data_set_as_guarded_as_it_was(det3d, tmp_path):
    out, path = tmp_path / "set", bag(tmp_path / "a.mcap", range(2), ())
    det3d("convert", path, out)
    before, command = contents(out), ("convert", path, "--jobs", 1, "--out", out)
    assert "no model" in det3d(*command, "--model", "typo", "--overwrite").err
    assert "already exists" in det3d(*command).err
    assert contents(out) == before


@pytest.mark.parametrize("batch", [(), ("--jobs", 1)])
def test_overwrite_removes_nothing_until_a_bag_has_succeeded(det3d, tmp_path, batch):
    out, bags = tmp_path / "set", [bag(tmp_path / f"{n}.mcap", [0], ()) for n in "ab"]
    det3d("convert", bags[0], "--out", out, *batch)
    before, command = contents(out), ("convert", *bags, "--out", out, "--overwrite")
    status, _, err = det3d(*command, "--topic", "/typo")
    assert (status, "/typo" in err, contents(out)) == (1, True, before)
    assert (out / "det3d_batch").exists() == bool(batch)
    bags[0].write_text("broken since")
    assert "1 done, 0 done before, 1 failed" in det3d(*command).out
    assert list(open_dataset(out).names) == ["b_000000"]


def test_edited_split_lists_and_manifest_outlast_more_bags(det3d, tmp_path):
    out, bags = tmp_path / "set", [bag(tmp_path / f"{n}.mcap", range(2), ()) for n in "abc"]
    det3d("convert", *bags, "--out", out)
    (moved, held), (former,) = sorted(bags_of(out, "train")), bags_of(out, "val")
    edits = {"val": [f"{moved}_000000"], "train": [f"{former}_000001"], "test": [f"{held}_000000"]}
    for split, names in edits.items():
        (out / f"ImageSets/{split}.txt").write_text(f"{names[0]}.bin\r\n")
    edited = Manifest.of(out).updated({"classes": ["bus", "car"], "provenance": "Corrected"})
    (out / "det3d_dataset.yaml").write_text(edited.to_yaml())
    bag(tmp_path / f"{moved}.mcap", range(3), ())
    assert det3d("convert", *bags, bag(tmp_path / "d.mcap", [7], ()), "--out", out).status == 0
    edits["val"].append(f"{moved}_000002")
    edits["train"].append("d_000000")
    assert {split: list(open_dataset(out, split).names) for split in edits} == edits
    assert Manifest.of(out).classes == ("bus", "car")
    assert Manifest.of(out).provenance.startswith("Corrected")
    # A bag that fails for a while comes back to its side.
    (tmp_path / f"{moved}.mcap").write_text("broken since")
    assert "The list as it was is kept" in det3d("convert", *bags, "--out", out).err
    bag(tmp_path / f"{moved}.mcap", range(3), ())
    det3d("convert", *bags, "--out", out)
    assert bags_of(out, "val") == {moved}
    det3d("convert", *bags, "--out", out, "--val-fraction", 0)
    assert bags_of(out, "train") == {moved, former, "d"}


@pytest.mark.parametrize("stops", STOPS)
def test_a_merge_stopped_at_any_write_ends_as_one_that_ran_through(det3d, bucket, tmp_path, stops):
    bags = [bag(tmp_path / f"{name}.mcap", [at], ()) for at, name in enumerate("ab")]
    det3d("convert", *bags, "--out", tmp_path / "set")
    for allowed in stops:
        out = bucket / f"set{allowed}"
        bucket.server.denies = after(allowed, lambda method, _: method == "PUT")
        if det3d("convert", *bags, "--out", out).status == 0:
            break
        bucket.server.behave()
        with pytest.raises(Det3dError):
            open_dataset(out)
        finished = len(bucket.contents(f"set{allowed}/det3d_batch/done"))
        assert (
            f"{2 - finished} done, {finished} done before"
            in det3d("convert", *bags, "--out", out).out
        )
        assert bucket.contents(f"set{allowed}") == contents(tmp_path / "set")
    assert allowed >= 9


@given(st.lists(st.integers(1, 1000), min_size=2, max_size=30), st.floats(0.01, 0.9), st.data())
def test_val_has_about_its_share_and_no_bag_changes_sides(sizes, fraction, data):
    frames = {f"bag{number}": size for number, size in enumerate(sizes)}
    splits = split_by_bag(frames, fraction, {})
    assert set(splits.values()) == {"train", "val"}
    in_val = sum(frames[name] for name in splits if splits[name] == "val")
    assert abs(in_val - fraction * sum(sizes)) <= max(sizes)
    more = frames | {"new": data.draw(st.integers(1, 10_000))}
    assert split_by_bag(more, fraction, splits).items() > splits.items()


def test_shards_of_a_simulation_make_what_one_process_makes(det3d, tmp_path, monkeypatch):
    monkeypatch.setattr("det3d_core.fleet.datasets._LEAST_FRAMES_A_SHARD", 1)
    command = "sim", "--frames", 3, "--set", "drive_length=2", "--set", "sensor=spin16", "--out"
    det3d(*command, tmp_path / "one")
    assert "Shards: 2 done" in det3d(*command, tmp_path / "many", "--jobs", 2).out
    many = contents(tmp_path / "many")
    assert {k: v for k, v in many.items() if "det3d_batch" not in k} == contents(tmp_path / "one")
