"""The engine as it is used without PyTorch: on threads, after a fork, and on other CPUs."""

import multiprocessing
import os
import platform
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features
from scipy.signal import correlate2d

from det3d_core.errors import InputError
from det3d_core.sparse.engine import Filter, weight_gradient
from det3d_core.sparse.sites import Sites

RNG = np.random.default_rng(0)
SHAPE = (8, 40, 50)
COORDS = RNG.permutation(np.argwhere(RNG.random((2, *SHAPE)) < 0.2))
FEATURES = RNG.standard_normal((len(COORDS), 24), np.float32)
WEIGHT = RNG.standard_normal((27, 24, 112), np.float32)


def forward_and_backward(threads):
    rulebook = Sites(COORDS, SHAPE, 2).strided(3, 2, 1, threads)[1]
    out = Filter(WEIGHT)(FEATURES, rulebook, threads=threads)
    return rulebook.table, out, weight_gradient(FEATURES, out, rulebook, threads)


def check_many_tiles_against_numpy():
    table, out, gradient = forward_and_backward(2)
    gathered = np.vstack([FEATURES, np.zeros(24)])[table]
    np.testing.assert_allclose(out, (gathered @ WEIGHT).sum(0), atol=1e-4)
    np.testing.assert_allclose(gradient, gathered.transpose(0, 2, 1) @ out, rtol=1e-4, atol=1e-2)


def test_many_tiles_equal_numpy():
    check_many_tiles_against_numpy()


def test_results_are_bit_identical_on_any_threads_and_from_any_thread():
    expected = forward_and_backward(1)
    with ThreadPoolExecutor(3) as callers:
        for result in callers.map(forward_and_backward, [2, 3, 2, 8]):
            np.testing.assert_equal(result, expected)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_threads_of_its_own():
    expected = forward_and_backward(2)

    def in_child():
        np.testing.assert_equal(forward_and_backward(2), expected)
        assert any(thread.name.startswith("det3d-sparse") for thread in threading.enumerate())

    child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.parametrize("cpu", ["generic", "haswell"])
def test_other_instruction_sets_agree_and_pytorch_is_not_needed(cpu):
    features = "+avx,+avx2,+fma" if cpu == "haswell" else ""
    if features and not (platform.machine() == "x86_64" and get_host_cpu_features()["avx2"]):
        pytest.skip("needs AVX2")
    script = (
        f"import runpy, sys; runpy.run_path({__file__!r})['check_many_tiles_against_numpy'](); "
        "assert 'torch' not in sys.modules"
    )
    target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, "-c", script], env=os.environ | target, check=True)


def test_a_fused_2d_layer_equals_scipy():
    rng = np.random.default_rng(1)
    occupied = rng.random((30, 40)) < 0.3
    image, weight = rng.normal(size=occupied.shape) * occupied, rng.normal(size=(3, 3))
    residual = rng.normal(size=(occupied.sum(), 1))
    rulebook = Sites(np.argwhere(occupied[None, None]), (1, 30, 40)).submanifold((1, 3, 3))
    layer = Filter(weight.reshape(9, 1, 1), np.array([2.0]), np.array([0.5]), relu=True)
    expected = correlate2d(image, weight, "same")[occupied, None] * 2 + 0.5 + residual
    out = layer(image[occupied, None], rulebook, residual)
    np.testing.assert_allclose(out, np.maximum(expected, 0), atol=1e-5)


def test_one_tap_is_a_matrix_product_and_relu_does_not_hide_nan():
    features = FEATURES[:9].copy()
    features[4, 0] = np.nan
    out = Filter(WEIGHT[:1], relu=True)(features, None)
    np.testing.assert_allclose(out, np.maximum(features @ WEIGHT[0], 0), atol=1e-5)
    assert np.isnan(out[4]).all()


def test_layers_share_rulebooks():
    sites = Sites(COORDS, SHAPE, 2)
    assert sites.submanifold(3) is sites.submanifold((3, 3, 3))
    assert sites.strided(3, 2, 1)[1] is sites.strided(3, [2, 2, 2], 1)[1]


def test_the_corners_of_the_largest_grid_are_not_neighbours():
    shape = (8192, 131072, 131072)
    corners = np.argwhere(np.ones((2, 2, 2, 2))) * [4095, *(cells - 1 for cells in shape)]
    sites = Sites(corners, shape, 4096)
    assert sites.submanifold(3).pairs == 16
    assert sites.strided(3, 2, 1)[0].coords.tolist() == (corners // [1, 2, 2, 2]).tolist()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Sites(COORDS, SHAPE), "outside the grid"),
        (lambda: Sites(-COORDS, SHAPE, 2), "outside the grid"),
        (lambda: Sites(COORDS[[0, 1, 0]], SHAPE, 2), "given twice"),
        (lambda: Sites(COORDS * 1.0, SHAPE, 2), "Pass integers"),
        (lambda: Sites(COORDS, (8, 40, 10**6), 2), "Keep within"),
        (lambda: Filter(WEIGHT[0]), "taps, in, out"),
        (lambda: Filter(WEIGHT, bias=np.ones(3)), r"bias of shape \(3,\)"),
        (lambda: Filter(WEIGHT)(FEATURES, None), "27 taps"),
        (lambda: Filter(WEIGHT[:1])(FEATURES[:, 1:], None), "features of shape"),
        (lambda: Filter(WEIGHT[:1])(FEATURES, None, FEATURES), "residual of shape"),
    ],
)
def test_what_would_read_out_of_bounds_is_refused(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
