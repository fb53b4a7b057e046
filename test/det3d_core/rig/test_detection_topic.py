"""Detection2DArray topics, read from bags as the commands read them."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest
from support.bags import START, STEP, drive, make, record, write_mcap, write_ros1
from support.damage import check_damage

from det3d_core.errors import InputError
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.io.messages.detections_2d import decode_detections_2d, encode_detections_2d
from det3d_core.io.messages.factory import header
from det3d_core.io.messages.image import encode_camera, encode_image
from det3d_core.io.messages.tf import tf_message
from det3d_core.pipeline.sources import SourceOptions, open_frames
from det3d_core.rig.camera_framing import RigConfig
from det3d_core.sim.cameras import camera_ring

SIZE = (80, 40)
CAMERAS = camera_ring(2, SIZE)
DOG = ImageBoxes([(10, 20, 30, 36)], ["dog"], [0.8])
BOTH, IMAGES = ("points", "images"), ("images",)


def recording(boxes=DOG, topics=("/yolo/boxes",), frame_id="camera_1"):
    """Two cameras, and a detector on the second whose boxes come 0.9 s late."""
    links = [("lidar", name, each.camera_from_lidar.inverse()) for name, each in CAMERAS.items()]
    messages = [("/tf_static", START, tf_message(make, 0, links)), *drive(12)]
    for stamp in range(START, START + 12 * STEP, STEP):
        for name, camera in CAMERAS.items():
            stamped, pixels = header(make, stamp, name), np.full((40, 80, 3), 9, np.uint8)
            messages += [
                (f"/{name}/camera_info", stamp, encode_camera(make, stamped, camera, SIZE)),
                (f"/{name}/image_raw", stamp, encode_image(make, stamped, pixels)),
            ]
        found = encode_detections_2d(make, header(make, stamp, frame_id), boxes)
        messages += [(topic, stamp + 9 * STEP, found) for topic in topics]
    return sorted(messages, key=lambda message: message[1])


def read(path, inputs=BOTH, topics=(), takes_detections=True, **settings):
    options = SourceOptions(
        topics=topics, takes_detections=takes_detections, cameras=RigConfig.parse(settings)
    )
    with open_frames(path, options, inputs=inputs) as source:
        return list(source.frames)


@pytest.mark.parametrize("write", [record, write_ros1])
def test_late_boxes_join_the_cloud_of_their_stamp_and_the_camera_of_their_frame(tmp_path, write):
    frames = read(write(tmp_path / ("bag" if write is record else "a.bag"), recording()))
    assert len(frames) == 12
    for frame in frames:
        view = frame.views["camera_1"]
        assert (view.stamp_ns, frame.views["camera_0"].detections) == (frame.stamp_ns, None)
        assert view.detections.corners.tolist() == DOG.corners.tolist()
        assert (view.detections.labels[0], view.detections.scores[0]) == ("dog", 0.8)
        assert np.allclose(
            view.camera.camera_from_lidar.matrix, CAMERAS["camera_1"].camera_from_lidar.matrix
        )


def test_a_camera_model_needs_no_images_beside_the_boxes(tmp_path):
    messages = [each for each in recording() if "image" not in each[0] and each[0] != "/points"]
    frames = read(record(tmp_path / "bag", messages), IMAGES)
    assert [frame.views["camera_1"].detections.labels[0] for frame in frames] == ["dog"] * 12


def test_images_are_read_if_they_are_named_or_the_model_takes_no_boxes(tmp_path):
    bag = record(tmp_path / "bag", recording())
    for choice in ({"topics": ["/camera_1/image_raw"]}, {"takes_detections": False}):
        view = read(bag, **choice)[0].views["camera_1"]
        assert (view.detections, view.pixels().max()) == (None, 9)


def test_an_open_choice_is_left_to_the_user(tmp_path, caplog):
    twice = record(tmp_path / "twice", recording(topics=("/a", "/b")))
    with pytest.raises(InputError, match=r"several topics of 2D boxes(.|\n)*--topic /b"):
        read(twice)
    assert list(read(twice, topics=["/b"])[0].views) == ["camera_1"]

    nameless = record(tmp_path / "nameless", recording(frame_id=""))
    assert all(view.detections is None for view in read(nameless)[0].views.values())
    assert "does not tell which camera_info" in caplog.text
    (view,) = read(nameless, topics=["/yolo/boxes", "/camera_0/image_raw"])[0].views.values()
    assert len(view.detections) == 1


@pytest.mark.parametrize(
    ("given", "settings", "said"),
    [
        (ImageBoxes(DOG.corners, ["16"], [0.8]), {}, "COCO's 80"),
        (ImageBoxes(DOG.corners, ["1"], [0.8]), {"detection_classes": ["cat", "dog"]}, ""),
        (ImageBoxes(DOG.corners, ["dog"], [80]), {}, "percentages"),
        (DOG.scaled((1 / 80, 1 / 40)), {}, "image shares"),
        (DOG.scaled(8, (0, 160)), {"detection_letterbox": [640, 640]}, ""),
        (ImageBoxes([*DOG.corners, [np.nan] * 4], ["dog"] * 2, [0.8, 1]), {}, ""),
    ],
)
def test_publishers_conventions_give_the_same_box(tmp_path, caplog, given, settings, said):
    caplog.set_level(logging.INFO)
    boxes = read(record(tmp_path / "bag", recording(given)), **settings)[0].views["camera_1"]
    assert np.allclose(boxes.detections.corners, DOG.corners)
    assert (boxes.detections.labels.tolist(), boxes.detections.scores.tolist()) == (["dog"], [0.8])
    assert not said or caplog.text.count(said) == 1


def test_boxes_of_another_image_size_are_noticed(tmp_path, caplog):
    read(record(tmp_path / "bag", recording(DOG.scaled(8, (0, 160)))))
    assert "outside its camera_info's 80 x 40 pixels" in caplog.text


def test_the_layout_before_humble_and_a_turned_box():
    center = SimpleNamespace(x=20.0, y=28.0, theta=np.pi / 2)
    results = [SimpleNamespace(id=3, score=0.1), SimpleNamespace(id=16, score=0.8)]
    box = SimpleNamespace(center=center, size_x=16.0, size_y=20.0)
    old = SimpleNamespace(detections=[SimpleNamespace(results=results, bbox=box)])
    boxes = decode_detections_2d(old)
    assert np.allclose(boxes.corners, DOG.corners)
    assert (boxes.labels[0], boxes.scores[0]) == ("16", 0.8)


def test_damage(tmp_path):
    kept = [each for each in recording() if "image" not in each[0] and each[0] != "/points"]
    path = tmp_path / "a.mcap"
    write_mcap(path, kept[:8] + kept[-6:], use_chunking=False)

    def check():
        for frame in read(path, IMAGES):
            for view in frame.views.values():
                assert np.isfinite(view.detections.corners).all()

    check_damage(path, check, rounds=8)
