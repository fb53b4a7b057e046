"""Images that come late or seldom."""

import threading
import time
from dataclasses import replace

import pytest
from support.fusion import CAMERA, DAY, Bench, at, seen, thing

from det3d_core.datasets.sample import CameraView
from det3d_core.geometry.transform import Transform


def walker(step, ego=0.0):
    return thing("pedestrian", 14 - ego * step, -4 + 0.15 * step, 0.2)


def dog(step, ego=0.0):
    return thing("dog", 11 - ego * step, 1 + 0.2 * step)


def test_evidence_stays_with_the_track_and_fades_when_the_camera_dies():
    bench = Bench(memory=1.0)
    scores = [bench.step([walker(n)], None if n else [walker(0)]).scores[0] for n in range(13)]
    assert scores[5] == scores[0] > 0.8
    assert scores[5] > scores[8] > scores[11] == 0.2


def test_frames_that_do_not_follow_each_other_share_no_evidence():
    bench = Bench()
    bench.step([walker(0)], [walker(0)])
    bench.stamp_ns -= 10**9
    assert bench.step([walker(0)]).scores[0] == 0.2


@pytest.mark.parametrize("ego", [0.0, 0.3])
def test_late_boxes_are_matched_at_their_own_stamp_and_brought_up_to_date(ego):
    bench, late = Bench(), 10
    for n in range(late + 3):
        pose, view = Transform.from_euler(translation=(ego * n, 0, 0)), None
        if n == late:
            camera = replace(CAMERA, camera_from_lidar=CAMERA.camera_from_lidar @ pose)
            stamp_ns = bench.stamp_ns - (late - 1) * 10**8
            view = CameraView.of_detections(camera, seen([walker(0), dog(0)]), stamp_ns)
        found, real = [walker(n, ego)], [walker(n, ego), dog(n, ego)]
        boxes = bench.step(found, None, real, view, None, world_from_cloud=pose)
        assert len(boxes) == 2 * (n >= late)
    assert [at(boxes, each).label for each in real] == ["pedestrian", "dog"]
    assert bench.model.status().measures["image_age_ms"] == pytest.approx(1000)
    assert not len(bench.step([], real=[], world_from_cloud=pose))


def test_an_added_object_gives_way_to_the_lidar_models_own_box():
    bench, person = Bench(), replace(walker(0), score=0.7)
    assert len(bench.step([], [person], [person])) == 1
    assert list(bench.step([person])) == [person]


def test_live_clouds_do_not_wait_for_the_2d_detector_or_fail_with_it():
    bench, release = Bench(), threading.Event()
    bench.images.gate = release.wait

    def until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.01)

    with bench.model.live():
        try:
            for n in range(8):
                assert bench.step([walker(n)], [walker(n)]).scores[0] == 0.2
                until(lambda: bench.images.calls)
        finally:
            release.set()
        until(lambda: bench.model.status().measures["images_fused"] == 2)
        assert (bench.step([walker(8)]).scores[0] > 0.8, bench.images.calls) == (True, 2)
        bench.step([walker(9)], view=CameraView(CAMERA, DAY[:50]))
        until(lambda: bench.model.status().problems)
        assert len(bench.step([walker(10)])) == 1
    assert "is left out: The image of front is 960 x 50" in bench.model.status().problems[0]
