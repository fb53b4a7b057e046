"""Through Triton's own client, every kind of model gives what the offline commands give."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
import tritonclient.http as triton
from PIL import Image
from support import cameras, voxelnets
from support.serving import call, infer, running
from tritonclient.utils import InferenceServerException

from det3d_core import Frame, PointCloud, load_model
from det3d_core.detectors.camera.base import as_frame
from det3d_core.errors import ConfigError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.frame import Sweep
from det3d_core.io.clouds import write_cloud
from det3d_core.io.detections import Detections, encode_line
from det3d_core.serving.served import load_models


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    cameras.save_network(cameras.random_network("petrv2_small"), folder / "petr")
    network = voxelnets.random_network("multi_head")
    network.config = network.config.updated({"input.sweeps": 3})
    voxelnets.save(network, folder / "sweeping")
    return folder


@pytest.fixture(scope="module")
def address(folder):
    names = ["default", "plain=geometric", "segmenter", folder / "petr", folder / "sweeping"]
    with running(load_models(list(map(str, names)), "cpu"), max_body=8) as address:
        yield address


@pytest.fixture
def client(address):
    with triton.InferenceServerClient(address) as client:
        yield client


@pytest.fixture(scope="module")
def scan(data):
    return min(data.glob("kitti_raw/*/*/velodyne_points/data/*.bin"))


def points_in(scan):
    return np.fromfile(scan, np.float32).reshape(-1, 4)


def detected(det3d, scan, out, *flags):
    assert det3d("detect", scan, "--out", out, *flags).status == 0
    boxes = json.loads((out / "detections.jsonl").read_text())["boxes"]
    assert len(boxes) > 3
    return boxes


def as_written(result, tilted=False):
    labels = [label.decode() for label in result.as_numpy("labels")]
    boxes = Boxes(result.as_numpy("boxes"), labels, result.as_numpy("scores"))
    orientations = result.as_numpy("orientations") if tilted else None
    return json.loads(encode_line(Detections("", boxes, orientations=orientations)))["boxes"]


@pytest.mark.parametrize(("name", "model"), [("default", "default"), ("plain", "geometric")])
def test_the_boxes_are_those_of_detect(client, det3d, scan, tmp_path, name, model):
    expected = detected(det3d, scan, tmp_path, "--model", model)
    for compression in (None, "gzip"):
        tensors = {"points": points_in(scan)}
        result = infer(client, name, tensors, request_compression_algorithm=compression)
        assert as_written(result) == expected
    assert result.get_response()["parameters"] == {"up": "+z, by default, and the ground agrees."}


def test_parameters_hold_for_their_request_alone(client, det3d, scan, tmp_path):
    flags, tensors = ("--min-score", 0.05, "--set", "max_range=30"), {"points": points_in(scan)}
    before = as_written(infer(client, "default", tensors))
    changed = infer(client, "default", tensors, parameters={"min_score": 0.05, "max_range": 30})
    assert as_written(changed) == detected(det3d, scan, tmp_path, *flags) != before
    assert as_written(infer(client, "default", tensors)) == before


def test_another_sensor_on_the_same_connection_has_its_own_up(client, det3d, scan, tmp_path):
    inverted = points_in(scan) * np.float32([1, -1, -1, 1])
    inverted.tofile(tmp_path / "inverted.bin")
    upright = as_written(infer(client, "default", {"points": points_in(scan)}))
    result = infer(client, "default", {"points": inverted})
    assert as_written(result, tilted=True) == detected(det3d, tmp_path / "inverted.bin", tmp_path)
    assert "Set up_axis=-z" in result.get_response()["parameters"]["warning"]
    assert as_written(infer(client, "default", {"points": points_in(scan)})) == upright


def test_the_point_labels_are_those_of_segment(client, address, det3d, scan, tmp_path):
    assert det3d("segment", scan, "--out", tmp_path).status == 0
    expected = np.fromfile(tmp_path / f"{scan.stem}.label", "<u4")
    classes = json.loads((tmp_path / "classes.json").read_text())
    result = infer(client, "segmenter", {"points": points_in(scan)})
    np.testing.assert_array_equal(result.as_numpy("point_labels"), expected, strict=True)
    assert [name.decode() for name in result.as_numpy("classes")] == classes
    _, answer = call(address, "/v2/models/segmenter/upload?name=a.bin", scan.read_bytes())
    assert (answer["point_labels"], answer["classes"]) == (expected.tolist(), classes)


@pytest.mark.parametrize("name", ["a b.pcd", "scan.laz"])
def test_an_uploaded_file_gives_its_line_of_detect(address, det3d, scan, tmp_path, name):
    write_cloud(path := tmp_path / name, PointCloud.of(points_in(scan)))
    head = f'--cut\r\nContent-Disposition: form-data; name="file"; filename="{name}"\r\n\r\n'
    form = head.encode() + path.read_bytes() + b"\r\n--cut--\r\n"
    headers = {"Content-Type": "multipart/form-data; boundary=cut"}
    status, answer = call(address, "/v2/models/default/upload?min_score=0.1", form, headers)
    assert (status, answer["frame"]) == (200, path.stem)
    assert answer["boxes"] == detected(det3d, path, tmp_path, "--min-score", 0.1)


def test_the_pipelines_warning_goes_to_every_client_that_it_concerns(client, scan):
    for _ in range(2):
        result = infer(client, "default", {"points": points_in(scan)[::50] * 1000})
        assert "not millimetres" in result.get_response()["parameters"]["warning"]


def test_no_points_give_no_boxes(client):
    result = infer(client, "default", {"points": np.empty((0, 3), np.float32)})
    assert result.as_numpy("boxes").shape == (0, 7)


def test_a_model_gets_the_sweeps_that_are_sent(client, folder, scan):
    points, earlier = points_in(scan)[::8], points_in(scan)[1::8]
    frame = Frame("", PointCloud.of(points), sweeps=(Sweep(PointCloud.of(earlier), 0.1),))
    expected = load_model(folder / "sweeping", device="cpu").predict(frame, 0).boxes
    tensors = {"points": points, "sweeps": earlier, "lags": np.full(len(earlier), 0.1)}
    result = infer(client, "sweeping", tensors, parameters={"min_score": 0})
    alone = infer(client, "sweeping", {"points": points}, parameters={"min_score": 0})
    np.testing.assert_array_equal(result.as_numpy("boxes"), expected.geometry)
    assert not np.array_equal(alone.as_numpy("boxes"), expected.geometry)
    assert "Send sweeps" in alone.get_response()["parameters"]["warning"]


def camera_tensors(frame):
    return {
        "images": np.stack(list(frame.images.values())),
        "intrinsics": np.stack([camera.intrinsics for camera in frame.cameras.values()]),
        "camera_from_frame": np.stack([c.camera_from_lidar.matrix for c in frame.cameras.values()]),
        "cameras": np.array([name.encode() for name in frame.cameras], object),
    }


def png(pixels):
    Image.fromarray(pixels).save(file := io.BytesIO(), "png")
    return file.getvalue()


def test_a_camera_model_takes_pixels_or_image_files(client, folder):
    frame = cameras.noise_frame()
    bent = {name: replace(c, distortion=(0.1, 0.01)) for name, c in frame.cameras.items()}
    model = load_model(folder / "petr", device="cpu")
    expected = model.predict(as_frame(replace(frame, cameras=bent)), 0).boxes
    pixels = camera_tensors(frame) | {"distortion": np.tile([0.1, 0.01], (3, 1))}
    files = dict(pixels)
    files["image_files"] = np.array(list(map(png, files.pop("images"))), object)
    for tensors in (pixels, files):
        result = infer(client, "petr", tensors, parameters={"min_score": 0})
        assert len(expected) > 0
        np.testing.assert_array_equal(result.as_numpy("boxes"), expected.geometry)
        np.testing.assert_array_equal(result.as_numpy("velocities"), expected.velocities)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("camera_from_frame", lambda poses: poses.transpose(0, 2, 1), "no rigid transform"),
        ("intrinsics", lambda matrices: matrices.transpose(0, 2, 1), "transposed"),
        ("intrinsics", lambda matrices: matrices * np.nan, "not finite"),
        ("images", lambda images: images[:2], "the same 1 to 16 cameras"),
        ("cameras", lambda names: names[[0, 0, 1]], "one name"),
    ],
)
def test_a_wrong_calibration_is_refused(client, name, change, message):
    tensors = camera_tensors(cameras.noise_frame())
    with pytest.raises(InferenceServerException, match=rf"\[400\].*{message}"):
        infer(client, "petr", tensors | {name: change(tensors[name])})


def test_images_that_decode_past_the_limit_are_refused(client):
    tensors = camera_tensors(cameras.noise_frame())
    del tensors["images"]
    tensors["image_files"] = np.array([png(np.zeros((1000, 1000), np.uint8))] * 3, object)
    with pytest.raises(InferenceServerException, match="decode to 9 MB"):
        infer(client, "petr", tensors)


def test_health_and_metadata(client):
    assert client.is_server_live()
    assert client.is_server_ready()
    assert [client.is_model_ready(*model) for model in (["plain", "1"], ["plain", "2"], ["a"])] == [
        True,
        False,
        False,
    ]
    assert client.get_server_metadata()["extensions"] == ["binary_tensor_data"]
    names = [model["name"] for model in client.get_model_repository_index()]
    assert names == ["default", "plain", "segmenter", "petr", "sweeping"]
    described = client.get_model_metadata("default")
    assert described["inputs"] == [{"name": "points", "datatype": "FP32", "shape": [-1, -1]}]
    assert [output["name"] for output in described["outputs"]][:3] == ["boxes", "scores", "labels"]


def test_a_setting_goes_to_the_models_that_have_it(client, scan):
    tensors = {"points": points_in(scan)}
    usual = infer(client, "plain", tensors).as_numpy("scores")
    settings = {"min_score": float(np.median(usual)), "panoptic": True}
    models = load_models(["geometric", "segmenter"], "cpu", settings)
    with running(models) as address, triton.InferenceServerClient(address) as other:
        scores = infer(other, "geometric", tensors).as_numpy("scores")
        assert infer(other, "segmenter", tensors).as_numpy("instances").max() > 1
    np.testing.assert_array_equal(scores, usual[usual >= settings["min_score"]])


@pytest.mark.parametrize(
    ("models", "settings", "message"),
    [
        (["geometric", "geometric"], {}, "Two models are called geometric"),
        (["segmenter"], {"min_score": 0.5}, "No model here has the setting 'min_score'"),
        (["geometric"], {"track": True}, "cannot track"),
        (["my model"], {}, "Name the model"),
    ],
)
def test_what_cannot_be_served_is_refused_at_the_start(models, settings, message):
    with pytest.raises(ConfigError, match=message):
        load_models(models, "cpu", settings)
