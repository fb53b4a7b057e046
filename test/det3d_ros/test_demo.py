import sys

from PIL import Image
from support.lidar_client import CARS, SECOND, assert_found, scan

from det3d_core.geometry.frame import Frame
from det3d_core.io.bags import Bag, BagWriter
from det3d_core.io.messages.factory import stamp_of
from det3d_core.io.messages.labels import decode_boxes
from det3d_core.palette import class_color


def test_a_users_bag_is_replayed_recorded_and_drawn(domain, tmp_path):
    stamps = [SECOND * (20 + step) // 2 for step in range(3)]
    with BagWriter(tmp_path / "my drive") as bag:
        for stamp_ns in stamps:
            bag.write_cloud("/roof/points", Frame("", scan(CARS), stamp_ns))
    options = ("--bag", "my drive", "--out", "out", "--model", "geometric")
    demo = domain.run(sys.executable, "-m", "det3d_ros.demo", *options)
    assert demo.wait() == 0, demo.log

    with Bag(tmp_path / "out" / "recording") as recording:
        assert set(recording.topics) == {"/boxes", "/detections", "/markers", "/diagnostics"}
        results = [message.value for message in recording.messages(["/boxes"])]
    assert stamp_of(results[-1].header) == stamps[-1]
    assert_found(decode_boxes(results[-1]), CARS)
    assert f"Answered {len(results)} of 3 clouds" in demo.log
    assert "Latency" in demo.log
    with Image.open(tmp_path / "out" / "detections.png") as picture:
        assert class_color("car") in {color for _, color in picture.getcolors(2**24)}
