import pytest

from det3d_ros.replay import pacer
from det3d_ros.replay.pacer import Pacer

SECOND = 10**9


class SteppedTime:
    now = 500.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(pacer, "time", SteppedTime())
    return pacer.time


def test_the_rate_scales_the_waits_and_the_reported_time(clock):
    ticks = []
    paced = Pacer(2.0, ticks.append)
    paced.wait_until(7 * SECOND)
    paced.wait_until(9 * SECOND)
    assert clock.now == pytest.approx(501)
    assert ticks[:40] == pytest.approx([7 * SECOND + step * SECOND / 20 for step in range(40)])


def test_a_stall_is_not_followed_by_a_burst(clock):
    paced = Pacer(1.0, lambda _: None)
    paced.wait_until(0)
    clock.sleep(10)
    paced.wait_until(1 * SECOND)
    paced.wait_until(2 * SECOND)
    assert clock.now == pytest.approx(511)
