import json

import numpy as np
import pytest
import tritonclient.http as triton
from support.damage import check_damage, peak_bytes

from det3d_core.errors import InputError
from det3d_core.serving.protocol import TensorSpec, decode_request, encode_response

INPUTS = [
    TensorSpec("points", "FP32", (-1, -1)),
    TensorSpec("names", "BYTES", (-1,), optional=True),
    TensorSpec("pixels", "UINT8", (-1,), optional=True),
]
OUTPUTS = [TensorSpec("boxes", "FP64", (-1, 7)), TensorSpec("labels", "BYTES", (-1,))]
POINTS = np.arange(12, dtype=np.float32).reshape(3, 4)
NAMES = np.array([b"front", "ünder".encode(), b""], object)


def tritons_body(binary, outputs=None):
    points = triton.InferInput("points", [3, 4], "FP32").set_data_from_numpy(POINTS, binary)
    names = triton.InferInput("names", [3], "BYTES").set_data_from_numpy(NAMES, binary)
    body, length = triton.InferenceServerClient.generate_request_body([names, points], outputs, "7")
    return body, length and str(length)


def decode(rest=b"", **changes):
    given = {"name": "points", "datatype": "FP32", "shape": [1, 3], "data": [1, 2, 3]} | changes
    header = json.dumps({"inputs": [given]}).encode()
    return decode_request(header + rest, str(len(header)), INPUTS, OUTPUTS)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("count", [0, 2])
def test_tritons_client_writes_what_we_read_and_reads_what_we_write(binary, count):
    asked = [triton.InferRequestedOutput(name, binary) for name in ("labels", "boxes")]
    request = decode_request(*tritons_body(binary, asked), INPUTS, OUTPUTS)
    np.testing.assert_array_equal(request.inputs["points"], POINTS, strict=True)
    assert request.inputs["names"].tolist() == NAMES.tolist()

    boxes, labels = np.random.default_rng(0).random((count, 7)), np.array(["car", "büs"][:count])
    body, length = encode_response(request, {"boxes": boxes, "labels": labels}, {})
    assert (length is not None) == binary
    result = triton.InferResult.from_response_body(body, header_length=length)
    assert result.get_response()["id"] == "7"
    np.testing.assert_array_equal(result.as_numpy("boxes"), boxes)
    assert [n.decode() if binary else n for n in result.as_numpy("labels")] == labels.tolist()


def test_json_data_may_be_nested_and_hold_null_for_a_missed_return():
    points = decode(data=[[1, None, 2.5]]).inputs["points"]
    np.testing.assert_array_equal(points, np.float32([[1, np.nan, 2.5]]), strict=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "point"}, "Did you mean 'points'"),
        ({"name": "pixels", "datatype": "UINT8", "shape": [3]}, "also needs points"),
        ({"name": "pixels", "datatype": "UINT8", "shape": [1], "data": [256]}, "no list of UINT8"),
        ({"datatype": "INT32"}, "Send FP32 or FP64"),
        ({"shape": [1, 1, 3]}, r"of shape \[-1, -1\]"),
        ({"shape": [-1, 3]}, "inputs.0.shape.0"),
        ({"shape": [2**30, 2**30]}, "has over"),
        ({"shape": [2, 3]}, r"and its data \[3\]"),
        ({"shape": [2, 3], "data": [[1, 2], [3, 4], [5, 6]]}, r"and its data \[3, 2\]"),
        ({"data": ["1", 2, 3]}, "no list of FP32"),
        ({"data": [[1, 2], 3]}, "no list of FP32"),
        ({"data": [10**400, 2, 3]}, "no list of FP32"),
        ({"data": None}, "either data or"),
        ({"parameters": {"shared_memory_region": "a"}}, "not offered"),
        ({"data": None, "parameters": {"binary_data_size": 12}}, "promises 12 bytes"),
        ({"data": None, "parameters": {"binary_data_size": 8}, "rest": bytes(8)}, "takes 12"),
        ({"rest": bytes(5)}, "5 bytes follow"),
    ],
)
def test_a_malformed_tensor_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        decode(**changes)


def test_one_long_string_among_numbers_takes_no_memory():
    def refuse():
        with pytest.raises(InputError):
            decode(data=["x" * 10_000, *range(10_000)])

    assert peak_bytes(refuse) < 5e6


@pytest.mark.parametrize("binary", [True, False])
def test_damage(tmp_path, binary):
    body, length = tritons_body(binary)
    (path := tmp_path / "body").write_bytes(body)
    read = lambda: decode_request(path.read_bytes(), length, INPUTS, OUTPUTS)  # noqa: E731
    assert check_damage(path, read, rounds=200)
