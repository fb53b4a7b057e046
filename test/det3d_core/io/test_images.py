import io

import numpy as np
import pytest
from PIL import Image

from det3d_core.errors import InputError
from det3d_core.io.images import read_image


def test_16_bit_grey_keeps_its_high_bytes(tmp_path):
    Image.fromarray(np.array([[0x0701, 0xC800]], np.uint16)).save(tmp_path / "a.png")
    assert read_image(tmp_path / "a.png").tolist() == [[[7] * 3, [200] * 3]]


@pytest.mark.parametrize("side", [9000, 60_000])
def test_a_header_that_claims_too_many_pixels_is_refused(side):
    file = io.BytesIO()
    Image.new("RGB", (9, 9)).save(file, "jpeg")
    with pytest.raises(InputError, match="more than 70,000,000 pixels"):
        read_image(file.getvalue().replace(b"\0\x09" * 2, side.to_bytes(2, "big") * 2))


def test_a_missing_image_is_named(tmp_path):
    with pytest.raises(InputError, match=r"a\.png cannot be read: No such file"):
        read_image(tmp_path / "a.png")
