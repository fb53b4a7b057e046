"""camera_det and lidar_det's overlay, each in a process of its own, over real DDS."""

from array import array
from itertools import count

import numpy as np
import pytest
from support.cameras import (
    SECOND,
    SIZE,
    assert_same_boxes,
    noise_frame,
    random_network,
    save_network,
)
from support.lidar_client import BOXES, DIAGNOSTICS, Client, make, scan
from support.lifting import ROOM, camera_at, depth_message, misses, room_view
from support.rig import Rig
from support.samples import Samples, sample
from support.video import encoded, number_of

from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.sample import CameraView
from det3d_core.deployment.export import export_model
from det3d_core.detectors.camera.inputs import View, resized
from det3d_core.io.detections import read_detections
from det3d_core.io.messages.detections_2d import DETECTION_2D_ARRAY, encode_detections_2d
from det3d_core.io.messages.factory import header, stamp_of
from det3d_core.io.messages.image import (
    COMPRESSED_IMAGE,
    IMAGE,
    decode_image,
    encode_camera,
)
from det3d_core.io.messages.labels import decode_boxes
from det3d_core.palette import class_color
from det3d_core.sim.cameras import camera_ring


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("camera_model")
    export_model(
        save_network(random_network("petr_small", max_boxes=20), folder / "a"), folder / "b"
    )
    return folder / "b"


def start(domain, model, topics, *parameters):
    arguments = []
    for number, topic in enumerate(topics, 1):
        arguments += ["-r", f"image_{number}:={topic}".replace("image_1:", "image:")]
    for parameter in (f"model:={model}", f"cameras:={len(topics)}", "min_score:=0", *parameters):
        arguments += ["-p", parameter]
    return domain.det3d("node", "camera_det", "--ros-args", *arguments)


def test_a_replayed_six_camera_bag_gives_the_boxes_of_det3d_detect(domain, model, det3d, tmp_path):
    samples = []
    for index in range(3):
        frame = noise_frame(index, cameras=6)
        views = {
            name: CameraView(frame.cameras[name], image) for name, image in frame.images.items()
        }
        samples.append(sample(index, views=views, stamp_ns=(200 + index) * SECOND // 2))
    dataset_to_bag(Samples(samples), tmp_path / "bag", compress_images=True)
    det3d("detect", tmp_path / "bag", "--out", tmp_path / "out", "--model", model, "--min-score", 0)
    expected = {result.stamp_ns: result.boxes for result in read_detections(tmp_path / "out")}

    topics = [f"/camera_{number}/image_raw/compressed" for number in range(6)]
    node = start(domain, model, topics, "track:=false", "max_wait:=5")
    heard, pictures = domain.listen(BOXES, "/boxes"), domain.listen(IMAGE, "/image_boxes_6")
    domain.until(lambda: "Ready for images" in node.log)
    domain.det3d("play", tmp_path / "bag", "--loop", "--wait", 0)
    # The first frames may lack a camera that is not discovered yet.
    domain.until(lambda: pictures and len(heard) >= 5)
    assert heard[-1].header.frame_id == "base_link"
    assert_same_boxes(decode_boxes(heard[-1]), expected[stamp_of(heard[-1].header)])
    assert pictures[-1].header.frame_id == "camera_5_optical"
    assert decode_image(pictures[-1]).shape == (*SIZE[::-1], 3)


def test_missing_calibration_and_a_dead_camera_are_reported(domain, model):
    frame = noise_frame(cameras=2)
    rig = Rig(domain, frame.cameras, "base_link")
    topics = ["/camera_0/image_raw", "/camera_1/image_raw"]
    node = start(domain, model, topics, "quiet_tracks:=false")
    heard, reports = domain.listen(BOXES, "/boxes"), domain.listen(DIAGNOSTICS, "/diagnostics")

    def reported(text):
        return lambda: reports and text in reports[-1].status[0].message

    uncalibrated = "no CameraInfo has come on /camera_0/camera_info"
    domain.until(lambda: uncalibrated in node.log, lambda: rig.send(frame.images, False))
    assert not heard
    domain.until(lambda: heard and reported("Running")(), lambda: rig.send(frame.images))

    survivor = {"camera_1": frame.images["camera_1"]}
    domain.until(reported("/camera_0/image_raw is late or silent"), lambda: rig.send(survivor))
    rig.send(survivor)
    domain.until(lambda: stamp_of(heard[-1].header) == rig.stamp_ns)
    assert len(heard[-1].boxes) == 20
    assert "Carrying on without /camera_0/image_raw" in node.log
    assert node.stop() == 0


def test_video_with_b_frames_is_joined_midway_and_each_picture_keeps_its_stamp(domain, model):
    cameras, packets, sent = camera_ring(1, SIZE), encoded("h264_b"), count(3)
    rig = Rig(domain, cameras, "base_link")
    # The name does not give the type away.
    video = domain.publisher(COMPRESSED_IMAGE, "/camera_0/encoded")
    start(domain, model, ["/camera_0/encoded"], "min_score:=1.0")
    pictures = domain.listen(IMAGE, "/image_boxes")

    def send():
        lap, index = divmod(next(sent), len(packets))
        number, data = packets[index]
        stamped = header(make, (100 * (lap + 1) + number) * SECOND // 10, "camera_0")
        rig.infos["camera_0"].publish(encode_camera(make, stamped, cameras["camera_0"], SIZE))
        video.publish(make(COMPRESSED_IMAGE, header=stamped, format="h264", data=array("B", data)))

    domain.until(lambda: len(pictures) >= 8, send)
    for message in pictures:
        assert number_of(decode_image(message)) == stamp_of(message.header) * 10 // SECOND % 100


def test_by_default_a_real_image_gives_boxes_with_a_covariance(domain, data):
    dataset = open_dataset(data / "pandaset", "pandar64")
    view = resized(View(dataset.views(4)["front"].pixels(), dataset.views(4)["front"].camera), 384)
    rig = Rig(domain, {"front": view.camera}, "base_link")
    arguments = "-r", "image:=/front/image_raw", "-p", "detector.image.size:=384"
    node = domain.det3d("node", "camera_det", "--ros-args", *arguments)
    heard = domain.listen("vision_msgs/msg/Detection3DArray", "/detections")
    domain.until(lambda: heard and heard[-1].detections, lambda: rig.send({"front": view.pixels}))
    best = decode_boxes(heard[-1])[:1]
    assert misses(dataset.boxes(4), best) < 2
    covariance = np.reshape(heard[-1].detections[0].results[0].pose.covariance, (6, 6))
    assert 4 > covariance[0, 0] > covariance[1, 1] > 0
    assert node.stop() == 0


def test_outside_2d_boxes_and_depth_need_no_download(domain, tmp_path):
    camera = camera_at(1.2, pitch=15, size=(320, 240), focal=260.0)
    rig, view = Rig(domain, {"color": camera}, "base_link"), room_view(camera)
    boxes, depth = (
        domain.publisher(DETECTION_2D_ARRAY, "/yolo"),
        domain.publisher(IMAGE, "/depth_mm"),
    )
    remaps = "image:=/color/image_raw", "detections_2d:=/yolo", "depth:=/depth_mm"
    arguments = [word for remap in remaps for word in ("-r", remap)]
    domain.environment.update(HF_HUB_OFFLINE="1", HF_HUB_CACHE=str(tmp_path))
    node = domain.det3d("node", "camera_det", "--ros-args", *arguments)
    heard, reports = domain.listen(BOXES, "/boxes"), domain.listen(DIAGNOSTICS, "/diagnostics")

    def send(with_depth=True):
        rig.stamp_ns += SECOND // 10
        stamped = header(make, rig.stamp_ns, "color")
        rig.infos["color"].publish(encode_camera(make, stamped, camera, camera.size))
        boxes.publish(encode_detections_2d(make, stamped, view.detections))
        if with_depth:
            depth.publish(depth_message(make, stamped, view.depth))

    domain.until(lambda: heard and misses(decode_boxes(heard[-1]), ROOM).max() < 0.15, send)
    silent = "The depth on /depth_mm is unused"
    reports.clear()
    domain.until(lambda: reports and silent in reports[-1].status[0].message, lambda: send(False))
    heard.clear()
    domain.until(lambda: heard and "chair" in decode_boxes(heard[-1]).labels, lambda: send(False))
    assert node.stop() == 0


def test_lidar_det_draws_its_boxes_on_a_camera(domain):
    cameras = camera_ring(1, (320, 200))
    rig, client = Rig(domain, cameras, "lidar"), Client(domain)
    arguments = "-p", "model:=geometric", "-r", "image:=/camera_0/image_raw"
    domain.det3d("node", "lidar_det", "--ros-args", *arguments)
    pictures, cloud = domain.listen(IMAGE, "/image_boxes"), scan([(10, 5)])

    def send():
        rig.send({"camera_0": np.zeros((200, 320, 3), np.uint8)})
        client.send(cloud)

    domain.until(lambda: pictures, send)
    painted = np.argwhere((decode_image(pictures[0]) == class_color("car")).all(axis=2))[:, ::-1]
    center, _ = cameras["camera_0"].project(np.array([10, 5, -0.95]))
    assert np.abs((painted.min(axis=0) + painted.max(axis=0)) / 2 - center).max() < 15
