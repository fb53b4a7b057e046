import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from det3d_core.convert.config import SplitConfig
from det3d_core.convert.selection import Thinner, split_by_time


def split(count, period=0.1, **settings):
    stamps = [round(index * period * 1e9) for index in range(count)]
    splits = split_by_time(range(count), stamps, SplitConfig(**settings))
    return np.array(splits["train"]), np.array(splits.get("val", []))


def test_a_long_bag_gets_several_stretches_of_val_two_seconds_from_train():
    train, val = split(6000)
    assert len(val) == 1200
    assert (np.diff(val) > 1).sum() == 3
    assert np.abs(train[:, None] - val).min() >= 20
    assert len(train) > 4600


@given(st.integers(1, 400), st.sampled_from([0.05, 0.1, 1.0]), st.floats(0, 0.9))
def test_neighbours_are_never_in_different_splits(count, period, fraction):
    train, val = split(count, period, val_fraction=fraction)
    assert len(train)
    assert np.abs(train[:, None] - val).min(initial=2) > 1


def test_frames_that_are_far_apart_need_no_gap():
    train, val = split(10, period=5)
    assert (len(train), val.tolist()) == (8, [8, 9])


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_frames_all_go_to_train(count, caplog):
    assert len(split(count)[0]) == count
    assert "Too few frames" in caplog.text


def test_thinning_allows_for_jitter_and_starts_afresh_in_each_sequence():
    thinner = Thinner(0.5, 0)
    assert [i for i in range(12) if thinner.keeps("a", i * 99_900_000, None)] == [0, 5, 10]
    assert thinner.keeps("b", 0, None)
