import io
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from support.damage import check_damage

from det3d_core.errors import InputError
from det3d_core.io.messages.depth import decode_depth

METRES = np.array([[0.5, 1.25, np.nan], [4.0, 2.0, 8.0]], np.float32)
MILLIMETRES = np.nan_to_num(1000 * METRES).astype(np.uint16)


def raw(values, encoding, **changes):
    rows = np.pad(values, ((0, 0), (0, 1)))
    shape = {"height": 2, "width": 3, "step": rows.strides[0], "data": rows.tobytes()}
    fields = {"encoding": encoding, "is_bigendian": values.dtype.byteorder == ">", **shape}
    return SimpleNamespace(**fields | changes)


def packed(values, kind, start=bytes(12)):
    Image.fromarray(values).save(file := io.BytesIO(), "PNG")
    return SimpleNamespace(format=kind, data=start + file.getvalue())


def inverse_depth():
    scale, offset = 100 * 101, 1 - 100 * 101 / 10
    values = np.nan_to_num(scale / METRES + offset).round().astype(np.uint16)
    return packed(values, "32FC1; compressedDepth png", struct.pack("<iff", 0, scale, offset))


@pytest.mark.parametrize(
    "message",
    [
        raw(MILLIMETRES, "16UC1"),
        raw(MILLIMETRES.astype(">u2"), "mono16"),
        raw(np.nan_to_num(METRES, nan=np.inf), "32FC1"),
        packed(MILLIMETRES, "16UC1; compressedDepth"),
        packed(MILLIMETRES, "png", b""),
        inverse_depth(),
    ],
)
def test_every_encoding_gives_metres(message):
    np.testing.assert_allclose(decode_depth(message), METRES, rtol=1e-3)


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (raw(MILLIMETRES, "rgb8"), "no encoding of depth"),
        (raw(MILLIMETRES, "16UC1", height=3), "holds 16 bytes"),
        (SimpleNamespace(format="16UC1; compressedDepth rvl", data=bytes(40)), "raw topic"),
        (packed(np.zeros((2, 3), np.uint8), "png", b""), "no 16-bit channel"),
    ],
)
def test_what_is_no_depth_is_refused(message, said):
    with pytest.raises(InputError, match=said):
        decode_depth(message)


def test_damage(tmp_path):
    message, path = inverse_depth(), tmp_path / "depth"
    path.write_bytes(message.data)

    def read():
        assert (
            decode_depth(SimpleNamespace(format=message.format, data=path.read_bytes())).ndim == 2
        )

    assert check_damage(path, read)
