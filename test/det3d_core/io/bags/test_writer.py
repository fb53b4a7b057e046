import pytest
import yaml
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from support.bags import START, drive, frames_of, pose_message, record

from det3d_core.errors import OutputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.io.bags import BagWriter


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_others_can_read_it_from_its_own_definitions(tmp_path, storage):
    with BagWriter(tmp_path / "a", storage) as bag:
        bag.write("/tf_static", pose_message(START), START)
        bag.write_boxes(START, "lidar", Boxes([[1, 2, 3, 4, 2, 1, 0]], ["car"]), namespace="labels")
    with AnyReader([tmp_path / "a"]) as peer:
        read = {c.topic: peer.deserialize(raw, c.msgtype) for c, _, raw in peer.messages()}
    assert read["/labels/boxes"].boxes[0].label == "car"
    assert read["/labels/detections"].detections[0].bbox.size.x == 4

    metadata = yaml.safe_load((tmp_path / "a/metadata.yaml").read_text())
    topics = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
    # Humble takes the profiles only as a string, with the policies as numbers.
    profiles = [yaml.safe_load(topic["topic_metadata"]["offered_qos_profiles"]) for topic in topics]
    assert [profile["durability"] for (profile,) in profiles] == [1, 2, 2, 2]


def test_the_reference_mcap_reader_accepts_it(tmp_path):
    with record(tmp_path / "a.mcap", drive()).open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert (
            len(list(reader.iter_messages())) == reader.get_summary().statistics.message_count == 12
        )


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a.b.mcap"])
def test_a_file_name_gives_a_bare_file(tmp_path, name):
    assert len(frames_of(record(tmp_path / name, drive()))) == 6
    assert [(path.name, path.is_file()) for path in tmp_path.iterdir()] == [(name, True)]


def test_a_failed_run_leaves_the_old_bag(tmp_path):
    path = record(tmp_path / "a", drive())
    with pytest.raises(OutputError, match="--overwrite"):
        record(path, drive(1))
    with pytest.raises(OutputError, match="No space"), BagWriter(path, overwrite=True):
        raise OSError(28, "No space left on device")
    assert len(frames_of(path)) == 6
    assert list(tmp_path.iterdir()) == [path]
