import threading
import time
from dataclasses import replace

import numpy as np
from support.bags import START, STEP, make

from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform import Transform
from det3d_core.io.messages.factory import header
from det3d_core.io.messages.image import encode_camera, encode_image
from det3d_core.io.messages.tf import tf_message
from det3d_core.rig.camera_framing import Feed, RigConfig
from det3d_core.rig.live_views import LiveViews
from det3d_core.rig.rig import Rig
from det3d_core.rig.settings import RigSettings
from det3d_core.sim.cameras import camera_ring

CAMERA = camera_ring(1, (16, 8))["camera_0"]


def live(max_age, max_wait=10):
    rig, info = Rig(RigSettings()), encode_camera(make, header(make, 0, "eye"), CAMERA, (16, 8))
    mount = [("lidar", "eye", CAMERA.camera_from_lidar.inverse())]
    rig.tf.add_message(tf_message(make, 0, mount), static=True)
    feed = Feed("front", "/image", "/camera_info", info)
    return LiveViews([feed], rig, RigConfig(max_wait=max_wait), max_age)


def send(views, step, shape=(8, 16, 3)):
    stamped = header(make, START + round(step * STEP), "eye")
    views.add(0, encode_image(make, stamped, np.full(shape, int(step) % 256, np.uint8)), 0)


def scan(step):
    return Frame("", stamp_ns=START + step * STEP)


def test_a_model_that_needs_its_images_waits_for_them_and_once_for_a_dead_camera():
    views = live(0)
    send(views, 0)
    threading.Timer(0.05, send, (views, 1.2)).start()
    assert views.attach(scan(1)).views["front"].pixels().max() == 1

    views = live(0, max_wait=0.5)
    send(views, 0)
    views.attach(scan(0))
    start = time.monotonic()
    frames = [views.attach(scan(step)) for step in range(1, 9)]
    assert 0.5 <= time.monotonic() - start < 3
    assert [(dict(frame.views), list(frame.rig)) for frame in frames] == [({}, ["front"])] * 8
    send(views, 9)
    assert views.attach(scan(9)).views


def test_a_late_image_is_given_once_and_calibrated_through_the_poses():
    views = live(3)
    poses = [Transform.from_euler(yaw=step / 10, translation=(step, 0, 0)) for step in range(7)]
    frames = []
    for step, pose in enumerate(poses):
        if step in (4, 5):
            send(views, step - 3)
        frames.append(views.attach(replace(scan(step), world_from_cloud=pose)))
    assert [len(frame.views) for frame in frames] == [0, 0, 0, 0, 1, 1, 0]
    view = frames[5].views["front"]
    expected = CAMERA.camera_from_lidar @ poses[2].inverse() @ poses[5]
    assert np.allclose(view.camera.camera_from_lidar.matrix, expected.matrix)
    assert (view.stamp_ns, view.pixels().max()) == (START + 2 * STEP, 2)


def test_a_new_image_size_is_taken_up():
    views = live(3)
    for step, shape in enumerate([(8, 16, 3), (4, 8, 3), (4, 8, 3)]):
        send(views, step, shape)
        view = views.attach(scan(step)).views["front"]
        view.pixels()
    assert view.camera.size == (8, 4)


def test_a_camera_on_another_clock_is_reported_until_it_is_mended(caplog):
    views = live(3)
    for step in range(5):
        send(views, step - 600)
        assert not views.attach(scan(step)).views
    assert "/image is left out. Its nearest message is 60.00 s from the cloud" in views.problem
    assert caplog.text.count("left out") == 1
    send(views, 5)
    assert views.attach(scan(5)).views
    assert not views.problem
