"""fusion_det in a process of its own, over real DDS."""

import yaml
from support.fusion import CAMERA, DAY, SIZE, at, cloud_of, seen, thing, turned
from support.lidar_client import SECOND, Client, make
from support.rig import Rig

from det3d_core.io.messages.detections_2d import DETECTION_2D_ARRAY, encode_detections_2d
from det3d_core.io.messages.factory import header
from det3d_core.io.messages.image import IMAGE, decode_image, encode_camera
from det3d_core.io.messages.labels import decode_boxes
from det3d_ros import launch_plan
from det3d_ros.paths import config_file

DOG = thing("dog", 9, -2)
STREET = [thing("car", 14, 5), thing("car", 17, -7), thing("pedestrian", 11, 0.5), DOG]


def test_one_camera_with_its_own_detector_and_one_with_the_built_in(domain):
    given = {"points": "points", "image": "/front/image_raw,/rear/image_raw", "model": ""}
    (plan,) = launch_plan.fusion_det(given | {"detections_2d": "/yolo"})
    settings = {"detector.lidar": "geometric", "detector.image.size": 128, "input_timeout": 1.0}
    arguments = ["--params-file", config_file("fusion_det.yaml")]
    for flag, pairs in (("-r", plan.remappings), ("-p", plan.overrides | settings)):
        for key, value in pairs.items():
            arguments += [flag, f"{key}:={value}"]
    node = domain.det3d("node", plan.name, "--ros-args", *arguments)
    rig = Rig(domain, {"front": CAMERA, "rear": turned(CAMERA, pitch=180)}, "lidar")
    client, cloud = Client(domain), cloud_of(STREET)
    yolo, pictures = (
        domain.publisher(DETECTION_2D_ARRAY, "/yolo"),
        domain.listen(IMAGE, "/image_boxes_2"),
    )

    def rear_alone():
        rig.stamp_ns = client.stamp_ns
        rig.send({"rear": DAY})
        client.send(cloud)

    client.status(lambda values: values["images_fused"] > 0, rear_alone)

    def drive(camera=CAMERA):
        """The 2D boxes are those of the cloud before."""
        stamped = header(make, client.stamp_ns, "front")
        rig.infos["front"].publish(encode_camera(make, stamped, CAMERA, SIZE))
        yolo.publish(encode_detections_2d(make, stamped, seen(STREET, camera)))
        rear_alone()

    def has_dog():
        return client.boxes and "dog" in decode_boxes(client.boxes[-1]).labels

    domain.until(lambda: has_dog() and pictures, drive)
    assert at(decode_boxes(client.answer()), DOG).label == "dog"
    assert (decode_image(pictures[-1]).shape, "Ignoring" in node.log) == (DAY.shape, False)

    def askew():
        client.stamp_ns += SECOND // 5
        drive(turned(CAMERA, pitch=3))

    report = client.status(lambda values: "off by about 3 degrees" in values["message"], askew)
    assert (report["level"], "Camera front has" in report["message"]) == (b"\1", True)
    assert 2.4 < report["calibration_error_deg"] < 3.6

    def lidar_alone():
        client.stamp_ns += SECOND
        client.send(cloud)

    client.status(lambda values: "Nothing arrives on /yolo" in values["message"], lidar_alone)
    domain.until(lambda: not has_dog(), lidar_alone)
    assert at(client.ask(cloud), STREET[0], reach=1).label == "car"

    view = yaml.safe_load(config_file("fusion_det.rviz").read_text())["Visualization Manager"]
    shown = {f"/{each['Topic']['Value']}" for each in view["Displays"][1:] if each["Enabled"]}
    assert shown == {"/points", "/markers", "/image_boxes"}
    assert node.stop() == 0
    assert "unexpected error" not in node.log
