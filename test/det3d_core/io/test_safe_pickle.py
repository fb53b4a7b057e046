import io
import os
import pickle
from argparse import Namespace
from collections import OrderedDict

import numpy as np
import pytest
from support.damage import check_damage, peak_bytes

from det3d_core.errors import InputError
from det3d_core.io.safe_pickle import Foreign, load_pickle


def load(value, protocol=4, **options):
    return load_pickle(io.BytesIO(pickle.dumps(value, protocol)), "test", **options)


@pytest.mark.parametrize("protocol", range(2, 6))
def test_plain_data_and_arrays_load(protocol):
    arrays = [
        np.arange(6.0).reshape(2, 3).T,
        np.arange(3, dtype=">i4"),
        np.array(["car", "bus"]),
        np.array([1, "a"], object),
        np.empty((0, 7)),
    ]
    plain = OrderedDict(a={1}, b=b"\xff", c=np.float32(1.5), d=np.str_("car"), e=np.True_)
    found_arrays, found_plain = load((arrays, plain), protocol)
    assert found_plain == plain
    for found, array in zip(found_arrays, arrays, strict=True):
        assert np.array_equal(found, array)


def test_calls_and_classes_are_only_recorded(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    call, settings = load([MakesFolder(), Namespace(rate=3)])
    assert not (tmp_path / "made").exists()
    assert isinstance(call, Foreign)
    assert (settings.qualified_name, settings.state) == ("argparse.Namespace", {"rate": 3})


def test_allowed_names_are_used():
    assert load(complex(1, 2), allowed={("builtins", "complex"): lambda a, b: a + b}) == 3


@pytest.mark.parametrize("content", [b"", b"text", pickle.dumps(np.ones(9))[:-20]])
def test_a_damaged_file_is_refused(content):
    with pytest.raises(InputError, match="test is not a readable pickle"):
        load_pickle(io.BytesIO(content), "test")


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_damage_gives_a_value_or_a_clear_error(tmp_path, protocol):
    path, value = tmp_path / "a.pkl", {"a": np.arange(3.0), "b": [b"x" * 300, 2**70, Namespace()]}
    path.write_bytes(pickle.dumps(value, protocol))

    def read():
        with path.open("rb") as file:
            load_pickle(file, "test")

    check_damage(path, read)


@pytest.mark.parametrize(
    "content", [b"Nr\0\0\0\1.", b"Np16777216\n.", b"B\0\0\0\x10.", b"\x96\0\0\0\x10\0\0\0\0."]
)
def test_a_claimed_size_is_not_allocated(content):
    def read():
        with pytest.raises(InputError, match="damaged"):
            load_pickle(io.BytesIO(content), "test")

    read()
    assert peak_bytes(read) < 1e6
