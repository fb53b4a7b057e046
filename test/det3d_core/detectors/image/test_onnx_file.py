"""Each graph finds the red pixels of its input, so scaling, padding and colours are tested too."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from support.damage import check_damage

from det3d_core.detectors.image.config import ImageDetectorConfig
from det3d_core.detectors.image.loading import open_image_detector
from det3d_core.errors import InputError, ModelError

WIDTH, HEIGHT, CAR = 160, 128, 2
RED = (300, 40, 380, 140)
CORNERS = np.eye(4)
CENTERS = np.array([[0.5, 0, -1, 0], [0, 0.5, 0, -1], [0.5, 0, 1, 0], [0, 0.5, 0, 1]])
SHARES = CENTERS / (WIDTH, HEIGHT, WIDTH, HEIGHT)


def table(rows, coding, tail, repeats=1, rest=0.0):
    """Return an output as (4, ...) factors on the corners, and a constant."""
    factors, constant = np.zeros((4, rows, 4 + len(tail))), np.zeros((rows, 4 + len(tail)))
    factors[:, :repeats, :4], constant[:repeats, 4:] = coding[:, None], tail
    constant[repeats:, :4] = rest
    return factors, constant


def scores(classes=80):
    return 0.8 * np.eye(classes)[min(CAR, classes - 1)]


def transposed(output):
    return output[0].swapaxes(1, 2), output[1].T


def part(output, columns):
    return output[0][..., columns], output[1][..., columns]


FINAL = table(30, CORNERS, [0.8, CAR])
LOGITS = table(30, SHARES, np.where(scores(), np.log(4), -9))
LOGITS[1][1:, 4:] = -9
LAYOUTS = {
    "YOLOv8": {"output0": transposed(table(420, CENTERS, scores(), 3, rest=90))},
    "YOLOv5": {"output0": table(1260, CENTERS, [0.8, *scores() / 0.8], 3, rest=90)},
    "YOLO with final boxes": {"output0": FINAL},
    "Ultralytics' RT-DETR": {"output0": table(300, SHARES, scores(), rest=0.5)},
    "Ultralytics' RT-DETR with final boxes": {"output0": table(30, SHARES, [0.8, CAR], rest=0.5)},
    "RT-DETR": {"labels": part(FINAL, 5), "boxes": part(FINAL, slice(4)), "scores": part(FINAL, 4)},
    "RT-DETR without post-processing": {
        "logits": part(LOGITS, slice(4, None)),
        "pred_boxes": part(LOGITS, slice(4)),
    },
}


def save(path, outputs, shape=(1, 3, HEIGHT, WIDTH), **metadata):
    nodes, constants = [], []

    def add(operator, *inputs, name=None, **attributes):
        names = []
        for value in inputs:
            if not isinstance(value, str):
                array = np.asarray(value)
                array = array.astype(np.float32) if array.dtype.kind == "f" else array
                constants.append(numpy_helper.from_array(array, value := f"c{len(constants)}"))
            names.append(value)
        nodes.append(helper.make_node(operator, names, [name or f"n{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    redness = add("Conv", "images", np.reshape([1.0, 0, -1], (1, 3, 1, 1)))
    red = add("Round", add("Clip", redness, 0.0, 1.0))
    y, x = np.indices((HEIGHT, WIDTH), float)
    ramps = np.array([WIDTH - x, HEIGHT - y, x + 1, y + 1])
    reach = add("ReduceMax", add("Mul", red, ramps), axes=[2, 3], keepdims=0)
    corners = add("Add", add("Mul", reach, [-1.0, -1, 1, 1]), [float(WIDTH), HEIGHT, 0, 0])
    for name, (factors, constant) in outputs.items():
        rows = add("MatMul", corners, factors.reshape(4, -1))
        add("Add", add("Reshape", rows, [1, *constant.shape]), constant, name=name)
    inputs = [helper.make_tensor_value_info("images", TensorProto.FLOAT, shape)]
    if "labels" in outputs:
        inputs.append(
            helper.make_tensor_value_info("orig_target_sizes", TensorProto.INT64, ["N", 2])
        )
    results = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs]
    graph = helper.make_graph(nodes, "red", inputs, results, constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, metadata)
    onnx.save(model, path)
    return path


def detect(path, **settings):
    pixels = np.zeros((180, 400, 3), np.uint8)
    pixels[RED[1] : RED[3], RED[0] : RED[2], 0] = 255
    pixels[20:60, 20:60, 2] = 255
    return open_image_detector(ImageDetectorConfig(model=str(path), **settings), "cpu")(pixels)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_is_recognised_and_gives_the_images_own_pixels(layout, tmp_path, caplog):
    caplog.set_level("INFO")
    boxes = detect(save(tmp_path / "net.onnx", LAYOUTS[layout]))
    assert f"is read as {layout}, with COCO's classes" in caplog.text
    assert boxes.labels.tolist() == ["car"]
    assert boxes.corners[0] == pytest.approx(RED, abs=2.5)
    assert boxes.scores[0] == pytest.approx(0.8)


@pytest.mark.parametrize(
    "output",
    [
        transposed(table(420, CENTERS, scores(2), rest=90)),
        table(1260, CENTERS, [0.8, 1], rest=90),
        table(300, SHARES, scores(2), rest=0.5),
    ],
    ids=["YOLOv8", "YOLOv5", "RT-DETR"],
)
def test_six_columns_and_names_of_ones_own(output, tmp_path):
    names = ["Traffic Cone"] if len(output[1]) == 1260 else ["barrel", "Traffic Cone"]
    path = save(tmp_path / "net.onnx", {"output0": output}, names=str(dict(enumerate(names))))
    boxes = detect(path)
    assert boxes.labels.tolist() == ["traffic_cone"]
    assert boxes.corners[0] == pytest.approx(RED, abs=2.5)
    assert detect(path, classes=["a", "b"][-len(names) :]).labels.tolist() == ["b"]


@pytest.mark.parametrize(
    ("outputs", "others", "said"),
    [
        ({"output0": transposed(table(420, CENTERS, scores(3)))}, {}, r"\(7, 420\).* 80 classes"),
        ({"output": table(420, 0 * CENTERS, [0.8, *scores()], rest=0.4)}, {}, "no YOLO"),
        ({"output0": table(30, CORNERS, [0.8, 80])}, {}, "gives the class 80"),
        (LAYOUTS["YOLOv8"], {"task": "pose"}, "'pose' model"),
    ],
    ids=["unnamed classes", "YOLOX", "a class too many", "pose"],
)
def test_other_networks_are_refused(outputs, others, said, tmp_path):
    with pytest.raises(ModelError, match=said):
        detect(save(tmp_path / "net.onnx", outputs, **others))


def test_a_wrong_path_or_image_is_refused(tmp_path):
    with pytest.raises(ModelError, match="Name detr, or an ONNX file"):
        detect(tmp_path / "absent.onnx")
    config = ImageDetectorConfig(model=str(save(tmp_path / "net.onnx", LAYOUTS["RT-DETR"])))
    with pytest.raises(InputError, match="uint8 RGB"):
        open_image_detector(config)(np.zeros((4, 4)))


def test_damage(tmp_path):
    path = save(tmp_path / "net.onnx", LAYOUTS["YOLO with final boxes"], names="[a, b, c]")
    assert check_damage(path, lambda: detect(path), rounds=20)
