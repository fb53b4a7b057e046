"""Access, limits and errors, against servers of our own on 127.0.0.1."""

import gzip
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import numpy as np
import pytest
import tritonclient.http as triton
from prometheus_client.parser import text_string_to_metric_families
from support.serving import call, infer, running
from tritonclient.utils import InferenceServerException

from det3d_core.errors import ConfigError
from det3d_core.serving.config import ServerConfig
from det3d_core.serving.served import load_models

INFER, UPLOAD = "/v2/models/geometric/infer", "/v2/models/geometric/upload"
BODY = {"inputs": [{"name": "points", "datatype": "FP32", "shape": [1, 3], "data": [1, 2, 3]}]}
TOKEN = "made-up-for-this-test"
FORM = {"Content-Type": "multipart/form-data; boundary=cut"}


@pytest.fixture(scope="module")
def models():
    return load_models(["geometric", "other=geometric"])


@pytest.fixture(scope="module")
def address(models):
    with running(models, max_body=1, queue=2) as address:
        yield address


def metric(address, name, **labels):
    families = text_string_to_metric_families(call(address, "/metrics")[1].decode())
    samples = (sample for family in families for sample in family.samples)
    labels["model"] = "geometric"
    return sum(s.value for s in samples if (s.name, s.labels) == (f"det3d_{name}", labels))


def wait_for_pending(address, count):
    deadline = time.monotonic() + 20
    while metric(address, "pending_requests") != count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def announced(address, size):
    """Send a request's headers, and none of its body."""
    with closing(HTTPConnection(address, timeout=20)) as connection:
        connection.request("POST", INFER, headers={"Content-Length": size})
        yield connection


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "message"),
    [
        ("/v2/models/geometrik/infer", BODY, {}, 404, "Did you mean 'geometric'"),
        ("/v2/repository/models/other/load", b"{}", {}, 404, "Not Found"),
        (INFER, None, {}, 405, "POST to"),
        (INFER, b"\xff\xfe\x00", {}, 400, "not JSON"),
        (INFER, b"[" * 100_000, {}, 400, "not JSON"),
        (INFER, b"[]", {}, 400, "no object"),
        (INFER, BODY, {"Inference-Header-Content-Length": "9999"}, 400, "must count"),
        (INFER, BODY, {"Content-Encoding": "gzip"}, 400, "Content-Encoding"),
        (INFER, BODY, {"Origin": "http://127.0.0.1:1"}, 403, "Web pages"),
        (INFER, BODY | {"parameters": {"minscore": 1}}, {}, 400, "Did you mean 'min_score'"),
        (INFER, BODY | {"parameters": {"min_score": 2}}, {}, 400, "min_score"),
        (INFER, BODY | {"parameters": {"sequence_id": 1}}, {}, 400, "cannot track"),
        (INFER, BODY | {"outputs": [{"name": "box"}]}, {}, 400, "Did you mean 'boxes'"),
        (f"{INFER}?min_score=0", BODY, {}, 400, "not the query"),
        (INFER, gzip.compress(bytes(10**7)), {"Content-Encoding": "gzip"}, 413, "limit of 1 MB"),
        (INFER, [bytes(10**5)] * 11, {}, 413, "limit of 1 MB"),  # In chunks, with no length
        (UPLOAD, b"1 2 3", {}, 400, "?name=scan.pcd"),
        (f"{UPLOAD}?name=a.mcap", b"1 2 3", {}, 400, "End it in one of"),
        (f"{UPLOAD}?name=a%00.pcd", b"1 2 3", {}, 400, "no name of a cloud file"),
        (f"{UPLOAD}?name=a.pcd.bin", bytes(30), {}, 400, "a.pcd.bin: 30 bytes are no whole"),
        (UPLOAD, b"no form", FORM, 400, "Content-Type"),
        (UPLOAD, b"--cut--\r\n", FORM, 400, "one file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_gets_its_cause(address, path, body, headers, status, message):
    answer = call(address, path, body, headers)
    assert answer[0] == status
    assert message in answer[1]["error"]
    assert "det3d-upload" not in answer[1]["error"]
    assert call(address, INFER, BODY)[0] == 200


def test_a_name_in_a_request_is_never_opened(address, tmp_path):
    (own := tmp_path / "own.xyz").write_text("1 2 3\n")
    assert "0 bytes" in call(address, f"{UPLOAD}?name={own}", b"")[1]["error"]
    status, answer = call(address, f"{UPLOAD}?name={own}&up_axis=+z", b"4 5 6\n")
    assert (status, answer["frame"], answer["up"]) == (200, "own", "+z, as set.")
    assert own.read_text() == "1 2 3\n"


def test_default_is_the_first_model(address):
    assert call(address, "/v2/models/default/infer", BODY)[1]["model_name"] == "geometric"


def test_a_large_body_is_refused_before_it_is_sent(address):
    with announced(address, 10**10) as connection:
        assert connection.getresponse().status == 413


def test_tritons_client_hears_the_refusal_and_goes_on(address):
    with triton.InferenceServerClient(address) as client:
        with pytest.raises(InferenceServerException, match=r"\[413\].*--max-body"):
            infer(client, "geometric", {"points": np.ones((10**6, 4), np.float32)})
        assert infer(client, "geometric", {"points": np.ones((9, 4))}).as_numpy("boxes").size == 0


def test_a_full_queue_gets_503_at_once_and_spares_the_other_models(address, models, monkeypatch):
    go, run = threading.Event(), models[0].run
    monkeypatch.setattr(models[0], "run", lambda job: go.wait(20) and run(job))
    done, timed = metric(address, "requests_total", status="200"), "model_seconds_count"
    runs = metric(address, timed)
    with ThreadPoolExecutor() as clients:
        first = clients.submit(call, address, INFER, BODY)
        wait_for_pending(address, 1)
        assert call(address, INFER, b"malformed")[0] == 400
        second = clients.submit(call, address, INFER, BODY)
        wait_for_pending(address, 2)
        status, answer = call(address, INFER, BODY)
        assert call(address, "/v2/models/other/infer", BODY)[0] == 200
        assert not first.done()
        go.set()
    assert (status, first.result()[0], second.result()[0]) == (503, 200, 200)
    assert "--queue" in answer["error"]
    assert metric(address, "requests_total", status="503") == 1
    assert metric(address, "requests_total", status="200") - done == 2
    assert metric(address, timed) - runs == 2


def test_a_client_that_hangs_up_or_stalls_gives_up_its_place(address, models):
    with announced(address, 100):
        wait_for_pending(address, 1)
    wait_for_pending(address, 0)
    with running(models, body_seconds=0.05) as hasty, announced(hasty, 100) as connection:
        assert connection.getresponse().status == 408


def test_a_models_failure_is_logged_and_the_server_goes_on(address, models, monkeypatch, caplog):
    with monkeypatch.context() as broken:
        broken.setattr(models[0], "run", lambda job: 1 / 0)
        assert call(address, INFER, BODY)[0] == 500
    assert "ZeroDivisionError" in caplog.text
    assert call(address, INFER, BODY)[0] == 200


def test_pending_requests_are_answered_before_the_server_ends(models, monkeypatch):
    started, run = threading.Event(), models[0].run
    monkeypatch.setattr(models[0], "run", lambda job: started.set() or time.sleep(0.3) or run(job))
    with ThreadPoolExecutor() as clients, running(models) as address:
        pending = clients.submit(call, address, INFER, BODY)
        assert started.wait(20)
    assert pending.result()[0] == 200


def test_a_token_guards_all_but_health(models):
    with running(models, token=TOKEN) as address:
        for wrong in ("", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer \xe9"):
            assert call(address, INFER, BODY, {"Authorization": wrong})[0] == 401
        assert call(address, INFER, BODY, {"Authorization": f"Bearer {TOKEN}"})[0] == 200
        paths = ("/metrics", "/v2", "/v2/health/live", "/v2/health/ready")
        assert [call(address, path)[0] for path in paths] == [401, 401, 200, 200]


@pytest.mark.parametrize("address", ["0.0.0.0", "::"])
def test_other_addresses_need_a_token_or_a_waiver(address, caplog):
    with pytest.raises(ConfigError, match="--no-token"):
        ServerConfig().check_access(address)
    with pytest.raises(ConfigError, match="at least 16"):
        ServerConfig(token="").check_access(address)
    ServerConfig(token=TOKEN).check_access(address)
    assert not caplog.text
    ServerConfig(no_token=True).check_access(address)
    assert "whoever reaches" in caplog.text


def test_the_command_refuses_before_it_loads_a_model(det3d, monkeypatch):
    monkeypatch.delenv("DET3D_TOKEN", raising=False)
    assert "--no-token" in det3d("serve", "--host", "0.0.0.0", "--model", "absent").err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = det3d("serve", "--port", taken.getsockname()[1], "--model", "absent")
    assert "Address already in use" in outcome.err


def test_the_command_serves_quietly_and_ends_on_sigterm(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", "utf-8-sig")
    command = [sys.executable, "-m", "det3d_core", "serve", "--model", "geometric", "--port", "0"]
    command += ["--token-file", tmp_path / "token"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as server:
        try:
            address = server.stdout.readline().strip().rpartition("http://")[2]
            assert address.startswith("127.0.0.1:")
            assert call(address, INFER, BODY)[0] == 401
            far = {"points": np.full((300, 3), 1e4, np.float32)}
            with triton.InferenceServerClient(address) as client:
                result = infer(client, "default", far, headers={"Authorization": f"Bearer {TOKEN}"})
            assert "millimetres" in result.get_response()["parameters"]["warning"]
            os.kill(server.pid, signal.SIGTERM)
            assert (server.wait(30), server.stderr.read()) == (0, "")
        finally:
            server.kill()
