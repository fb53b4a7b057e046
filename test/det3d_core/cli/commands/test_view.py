"""`det3d view` with no page."""

import numpy as np
import pytest
from PIL import Image, ImageSequence
from support import bags
from support.clouds import MAP_OFFSET, sphere

from det3d_core import Boxes, PointCloud
from det3d_core.io.clouds import write_cloud
from det3d_core.io.detections import Detections, encode_line
from det3d_core.palette import class_color
from det3d_core.viz.style import BACKGROUND


def pixels(path):
    return np.asarray(Image.open(path).convert("RGB"))


def count(image, color):
    return (image == color).all(axis=2).sum()


def test_a_real_frame_has_boxes_in_the_scene_and_in_its_camera(det3d, drive, tmp_path):
    flags = ("--model", "geometric", "--width", 640, "--out", tmp_path / "a.png")
    assert det3d("view", drive, *flags).status == 0
    picture = pixels(tmp_path / "a.png")
    assert picture.shape == (360 + 193, 640, 3)
    for part in (picture[100:360], picture[360:]):
        assert count(part, class_color("car")) > 30
    assert count(picture[100:360], (255, 255, 255)) > 30


def test_a_gif_and_a_folder_hold_the_frames_asked_for(det3d, tmp_path):
    bag = bags.record(tmp_path / "bag", bags.drive(6))
    for out in ("a.gif", "frames"):
        det3d("view", bag, "--frame", 2, "--frames", 3, "--width", 320, "--out", tmp_path / out)
    with Image.open(tmp_path / "a.gif") as gif:
        assert len({frame.convert("RGB").tobytes() for frame in ImageSequence.Iterator(gif)}) == 3
    assert sorted(file.name for file in (tmp_path / "frames").iterdir()) == [
        f"00000{index}.png" for index in (2, 3, 4)
    ]
    assert "already exists" in det3d("view", bag, "--out", tmp_path / "a.gif").err


def test_map_coordinates_give_the_same_picture(det3d, tmp_path):
    pictures = []
    for offset in (np.zeros(3), MAP_OFFSET):
        write_cloud(tmp_path / "a.pcd", PointCloud(sphere(2000) + offset), overwrite=True)
        box = Boxes([(*offset, 1, 1, 1, 0.3)], ["car"])
        (tmp_path / "detections.jsonl").write_text(encode_line(Detections("a", box)))
        flags = ("--results", tmp_path, "--width", 320, "--out", tmp_path / "a.png", "--overwrite")
        det3d("view", tmp_path / "a.pcd", *flags)
        pictures.append(pixels(tmp_path / "a.png"))
    assert 320 * 180 - count(pictures[0], BACKGROUND) > 1500
    assert count(pictures[0], class_color("car")) > 200
    assert (pictures[0] != pictures[1]).any(axis=2).sum() < 10


@pytest.mark.parametrize("color", ["height", "intensity", "class", "rgb"])
@pytest.mark.parametrize("points", [0, 1])
def test_an_empty_scene_is_still_drawn(det3d, tmp_path, points, color):
    write_cloud(tmp_path / "a.pcd", PointCloud.of(np.ones((points, 4), np.float32)))
    assert (
        det3d("view", tmp_path / "a.pcd", "--color", color, "--out", tmp_path / "a.png").status == 0
    )
    assert pixels(tmp_path / "a.png").shape == (720, 1280, 3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--frame", 9), "Give 0 to 1"),
        (("--out", "a.mp4"), "a .gif"),
        (("--results", "nowhere"), "does not exist"),
        (("--split", "val"), "no data set"),
    ],
)
def test_mistakes_name_their_remedy(det3d, tmp_path, flags, message):
    outcome = det3d("view", bags.record(tmp_path / "bag", bags.drive(2)), *flags)
    assert outcome.status == 1
    assert message in outcome.err
