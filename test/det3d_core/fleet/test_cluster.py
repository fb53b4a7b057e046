import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from support.fleet import contents, yard_bags
from support.ray_cluster import SETTINGS, two_nodes


@pytest.fixture(scope="module")
def cluster():
    with pytest.MonkeyPatch.context() as monkeypatch, two_nodes() as started:
        for name, value in SETTINGS.items():
            monkeypatch.setenv(name, value)
        yield started


def busy_workers(cluster):
    for process in psutil.Process(cluster[1]).children(recursive=True):
        with suppress(psutil.Error):
            if "".join(process.cmdline()).startswith("ray::perform"):
                yield process


@pytest.mark.slow
def test_a_cluster_runs_a_bag_and_listens_on_loopback_only(det3d, cluster, tmp_path):
    [bag] = yard_bags(tmp_path, 1)
    assert det3d("convert", bag, "--out", tmp_path / "ray", "--ray", cluster[0]).status == 0
    assert len(list(tmp_path.glob("ray/points/yard_0_*.bin"))) == 3
    processes = psutil.Process(cluster[1]).children(recursive=True)
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip.removeprefix("::ffff:") for each in sockets} == {"127.0.0.1"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [("detect", "--track"), ("convert",)], ids=["detect", "convert"]
)
def test_twenty_bags_give_the_files_of_one_process_though_a_worker_is_killed(
    det3d, cluster, tmp_path, command
):
    arguments = *command, *yard_bags(tmp_path, 20, frames=4), "--model", "geometric", "--out"
    nodes = set()

    def kill_midway():
        deadline = time.monotonic() + 300
        while time.monotonic() < deadline:
            busy = list(busy_workers(cluster))
            nodes.update(worker.ppid() for worker in busy)
            if len(nodes) == 2 and busy and len(list(tmp_path.glob("ray/*/done/*.json"))) >= 5:
                busy[0].kill()
                return len(list(tmp_path.glob("ray/*/done/*.json")))
            time.sleep(0.1)
        return None

    with ThreadPoolExecutor() as pool:
        done_at_kill = pool.submit(kill_midway)
        on_ray = det3d(*arguments, tmp_path / "ray", "--ray", cluster[0])
    assert 5 <= done_at_kill.result() < 20
    assert "Inputs: 20 done, 0 done before, 0 failed." in on_ray.out
    assert det3d(*arguments, tmp_path / "one", "--jobs", 1).status == 0
    assert contents(tmp_path / "ray") == contents(tmp_path / "one")


def test_an_address_without_a_cluster_is_refused_at_once(det3d, tmp_path, monkeypatch):
    monkeypatch.setattr("ray.init", lambda *_, **__: pytest.fail("Ray was started"))
    command = "sim", "--frames", 1, "--out", tmp_path / "out", "--ray"
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "No Ray cluster" in det3d(*command, f"127.0.0.1:{unused.getsockname()[1]}").err
    assert "is no address" in det3d(*command, "local").err
