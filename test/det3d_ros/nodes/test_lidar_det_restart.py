"""A publisher in a process of its own that stops, dies and comes back under a running node."""

import signal

import numpy as np
from support.lidar_client import BOXES, CARS, DIAGNOSTICS, SECOND, assert_found, scan

from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform import Transform
from det3d_core.io.bags import BagWriter
from det3d_core.io.messages.factory import stamp_of
from det3d_core.io.messages.labels import decode_boxes
from det3d_core.io.messages.tf import tf_message
from det3d_ros.dds import PROFILE_VARIABLES


def write_drive(path, start, x):
    """Return the stamps of scans from `x` in odom. They outlast discovery, and a pause follows."""
    cloud, pose = scan(CARS), [("odom", "lidar", Transform.from_euler(translation=(x, 0, 1.7)))]
    stamps = [start * SECOND + step * SECOND // 5 for step in range(50)]
    with BagWriter(path) as bag:
        for stamp_ns in stamps:
            bag.write("/tf", tf_message(bag.make, stamp_ns, pose), stamp_ns - SECOND // 20)
            bag.write_cloud("/points", Frame("", cloud, stamp_ns))
        bag.write("/tf", tf_message(bag.make, stamps[-1], pose), stamps[-1] + 3600 * SECOND)
    return stamps


def test_the_node_carries_on_whether_stamps_go_on_or_back(domain, tmp_path):
    parameters = "-p", "model:=geometric", "-p", "target_frame:=odom", "-p", "input_timeout:=0.5"
    node = domain.det3d("node", "lidar_det", "--ros-args", *parameters)
    heard, reports = domain.listen(BOXES, "/boxes"), domain.listen(DIAGNOSTICS, "/diagnostics")
    domain.until(lambda: reports)
    # A killed player leaves its shared memory behind, so it does without the large segment.
    (tmp_path / "plain.xml").write_text("<profiles/>")
    domain.environment.update(dict.fromkeys(PROFILE_VARIABLES, str(tmp_path / "plain.xml")))

    def drive(start, x, ending):
        stamps = write_drive(tmp_path / f"bag{start}", start, x)
        player = domain.det3d("play", f"bag{start}", "--wait", 200)
        domain.until(lambda: heard and stamp_of(heard[-1].header) in stamps)
        player.stop(ending)
        domain.processes.remove(player)
        reports.clear()
        domain.until(lambda: reports and "Nothing arrives" in reports[-1].status[0].message)
        boxes = decode_boxes(heard[-1])
        assert_found(boxes, np.add(CARS, (x, 0)))
        # Tracks that outlived the restart would take the step in x for motion.
        assert np.abs(np.nan_to_num(boxes.velocities)).max() < 0.1

    drive(1000, 0, signal.SIGINT)
    drive(2000, 1, signal.SIGKILL)
    drive(1989, 2, signal.SIGINT)
    assert node.stop() == 0
    assert "Traceback" not in node.log
