import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from det3d_core.errors import ConfigError, ModelError
from det3d_core.runtime import diagnosis
from det3d_core.runtime.session import Session, available_devices, onnxruntime

SIGMOID = Path(onnxruntime.__file__).with_name("datasets") / "sigmoid.onnx"
ALL = ["TensorrtExecutionProvider", "CUDAExecutionProvider", "CPUExecutionProvider"]
ZEROS = {"x": np.zeros((3, 4, 5), np.float32)}


@pytest.fixture
def gpu_build(monkeypatch, tmp_path):
    """Stand in for a GPU build, of whose providers only those in the returned list start."""
    working = ["CPUExecutionProvider"]

    class Started(onnxruntime.InferenceSession):
        def __init__(self, graph, options, providers, **more):
            super().__init__(graph, options, ["CPUExecutionProvider"], **more)
            self.asked = dict(providers)

        def get_providers(self):
            return [name for name in self.asked if name in working]

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ALL)
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: None, raising=False)
    monkeypatch.setattr(onnxruntime, "InferenceSession", Started)
    return working


@pytest.mark.parametrize("device", available_devices())
def test_runs_on_every_device_of_this_build(device):
    session = Session(SIGMOID.read_bytes(), device)
    assert session.device.startswith(device)
    np.testing.assert_allclose(session.run(ZEROS)["y"], 0.5)


def test_auto_takes_the_fastest_device_that_starts_and_says_why_no_faster(gpu_build, caplog):
    assert Session(SIGMOID).device == diagnosis.diagnose_device().device == "cpu"
    assert "Not using tensorrt" in caplog.text
    assert "Not using cuda" in caplog.text
    gpu_build.append("CUDAExecutionProvider")
    assert Session(SIGMOID).device == "cuda:0"
    gpu_build.append("TensorrtExecutionProvider")
    assert Session(SIGMOID).device == "tensorrt:0"
    assert Session(SIGMOID, "cuda:1")._session.asked["CUDAExecutionProvider"] == {"device_id": 1}


def test_a_gpu_that_is_asked_for_and_absent_is_an_error(gpu_build, monkeypatch):
    with pytest.raises(ModelError, match="cuda:0 did not start"):
        Session(SIGMOID, "cuda")
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ALL[2:])
    with pytest.raises(ModelError, match=r"cannot use tensorrt:0.*onnxruntime-gpu"):
        Session(SIGMOID, "tensorrt")
    with pytest.raises(ConfigError, match="Unknown device 'gpu'"):
        Session(SIGMOID, "gpu")


def test_two_installed_builds_are_reported(monkeypatch):
    monkeypatch.setattr(diagnosis.metadata, "version", lambda package: "1")
    assert "overwrite each other" in diagnosis.diagnose_device().reasons[0]


def test_bad_graphs_and_inputs_are_explained():
    with pytest.raises(ModelError, match="Cannot load"):
        Session(SIGMOID.read_bytes()[:40], "cpu")
    with pytest.raises(ModelError, match="Cannot run"):
        Session(SIGMOID, "cpu").run({"x": np.zeros(2, np.float32)})


def test_telemetry_is_off_before_onnx_runtime_loads():
    program = """
import os, sys
def watch(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)
sys.addaudithook(watch)
import det3d_core.runtime.session
"""
    environment = os.environ | {"ORT_DISABLE_TELEMETRY": "0"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment) == b"1\n"


def test_nothing_else_imports_onnx_runtime():
    package = Path(diagnosis.__file__).parents[1]
    importers = [
        path.name
        for path in package.rglob("*.py")
        for line in path.read_text().splitlines()
        if line.strip().startswith(("import onnxruntime", "from onnxruntime"))
    ]
    assert importers == ["session.py"]
