"""The rule alone, and then through both pipelines and on the sample drives."""

from dataclasses import replace

import numpy as np
import pytest
from support.published import published

from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.prediction import Prediction
from det3d_core.geometry.transform import Transform
from det3d_core.pipeline.config import CameraPipelineConfig, PipelineConfig
from det3d_core.pipeline.detection import DetectionPipeline
from det3d_core.runtime.model import Model
from det3d_core.tracking.config import TrackerConfig
from det3d_core.tracking.quiet import QuietRule
from det3d_core.tracking.tracker import Tracker

CAR = Box("car", (40.0, 6.0, 0.0), (4.4, 1.8, 1.5), 0.0)
PERSON = Box("pedestrian", (14.0, 0.0, 0.0), (0.7, 0.6, 1.7), 0.0)
RULE = QuietRule(0.4, 0.4)


def scored(scores, box=CAR, step=0.0):
    """A frame for each score, empty for None. The box moves `step` metres a frame."""
    for index, score in enumerate(scores):
        seen = replace(box, score=score, center=np.add(box.center, (index * step, 0, 0)))
        yield Boxes.from_list([] if score is None else [seen])


def follow(frames, rule=RULE, rate=10, config=None, has_pose=True):
    tracker, pose = Tracker(config, rule), Transform() if has_pose else None
    return [tracker.update(boxes, index / rate, pose) for index, boxes in enumerate(frames)]


def shown(results):
    """Each frame's id, or a dot."""
    return "".join("".join(map(str, boxes.track_ids)) or "." for boxes in results)


@pytest.mark.parametrize("has_pose", [True, False])
@pytest.mark.parametrize("threshold", [0, 0.1, 0.4, 0.9])
@pytest.mark.parametrize(("sureness", "expected"), [(0, "..0"), (0.25, ".00"), (0.5, "000")])
@pytest.mark.parametrize(("box", "share"), [(CAR, 0.25), (replace(PERSON, center=CAR.center), 1)])
def test_the_wait_goes_by_the_models_own_scale(threshold, sureness, expected, has_pose, box, share):
    frames = scored([threshold + share * sureness * (1 - threshold)] * 3, box)
    assert shown(follow(frames, QuietRule(threshold, threshold), has_pose=has_pose)) == expected


@pytest.mark.parametrize(("rate", "expected"), [(2, ".00"), (10, "..0"), (20, "..0"), (1e9, "..0")])
def test_a_slow_sensor_waits_fewer_frames(rate, expected):
    assert shown(follow(scored([None, 0.4, 0.4, 0.4]), rate=rate)) == "." + expected


def test_flicker_is_never_reported_and_one_sure_box_is_not_prolonged():
    assert shown(follow(scored([0.41, 0.41, None, None]))) == "...."
    assert shown(follow(scored([0.9, None, None]))) == "0.."


@pytest.mark.parametrize("score", [0.4, 0.01])
def test_a_near_person_is_never_held_back(score):
    assert shown(follow(scored([score], PERSON), QuietRule(0.4, score))) == "0"


def test_a_long_vehicle_is_near_by_its_end():
    bus = Box("bus", (19.0, 0.0, 0.0), (12.0, 2.5, 3.0), 0.0)
    assert shown(follow(scored([0.4], bus))) == "0"


@pytest.mark.parametrize(("score", "wait"), [(0.2, 5), (0, 29)])
def test_a_lowered_min_score_shows_weak_objects_that_last(score, wait):
    assert shown(follow(scored([score] * (wait + 1)), QuietRule(0.4, 0))) == "." * wait + "0"


@pytest.mark.parametrize(("rate", "gap"), [(2, "..."), (10, "00."), (20, "00000.")])
def test_a_short_gap_is_bridged_at_the_predicted_place(rate, gap):
    results = follow(scored([0.9] * 30 + [None] * len(gap), step=5 / rate), rate=rate)
    assert shown(results[30:]) == gap
    for index in range(30, 30 + gap.count("0")):
        assert results[index][0].center[0] == pytest.approx(40 + 5 * index / rate, abs=0.05)


def test_coast_sets_the_length_of_the_bridge():
    frames = scored([0.9] * 9 + [None] * 5)
    assert shown(follow(frames, config=TrackerConfig(coast=0.4))[9:]) == "0000."


def test_no_bridge_leads_past_max_range():
    frames = scored([0.9] * 9 + [None] * 2, step=1)
    assert shown(follow(frames, QuietRule(0.4, 0.4, max_range=50))[9:]) == "0."


def test_weak_boxes_keep_an_id_but_start_no_track_and_lend_no_score():
    results = follow(scored([0.3] * 5 + [0.9] * 2 + [0.3] * 20 + [0.5]))
    assert shown(results) == "." * 5 + "0" * 8 + "." * 14 + "0"
    assert min(box.score for boxes in results for box in boxes) == 0.5


def test_a_weak_box_takes_no_track_from_a_detection():
    weak, moved = replace(CAR, score=0.3), replace(CAR, center=(40.5, 6, 0), score=0.5)
    frames = [Boxes.from_list(boxes) for boxes in ([CAR], [CAR], [weak, moved])]
    (box,) = follow(frames)[-1]
    assert (box.track_id, box.score, box.center[0]) == (0, 0.5, pytest.approx(40.5))


def test_a_young_track_gives_no_speed_unless_the_detector_does():
    frames = list(scored([0.9] * 4, step=2))
    speeds = [boxes.velocities[0, 0] for boxes in follow(frames)]
    np.testing.assert_allclose(speeds, [np.nan] * 3 + [20], atol=1)
    given = [replace(boxes, velocities=[(20, 0, 0)]) for boxes in frames]
    assert [boxes.velocities[0, 0] for boxes in follow(given)] == [20] * 4


def test_what_was_reported_stays_when_the_rule_is_switched_on():
    tracker, (boxes,) = Tracker(), scored([0.4])
    tracker.update(boxes, 0)
    tracker.rule = RULE
    assert len(tracker.update(boxes, 0.1)) == 1


class Scripted(Model):
    """Answers with one frame of a script after another."""

    classes, min_score = ("car",), 0.4

    def __init__(self, frames, reads):
        self._frames, self.inputs = iter(frames), (reads,)

    def predict(self, frame, min_score=None):
        boxes = next(self._frames)
        return Prediction(boxes[boxes.scores >= (min_score or self.min_score)])

    def warm_up(self):
        pass


SCRIPT = [0.41, 0.41, 0.41, None, 0.41, 0.3, 0.3, 0.3, 0.41]
QUIET, EVERY = "..0000000", "000.0...0"


@pytest.mark.parametrize(
    ("reads", "config", "frame"),
    [
        ("points", PipelineConfig, Frame("", PointCloud(np.ones((1, 3))))),
        ("images", CameraPipelineConfig, Frame("")),
    ],
    ids=["lidar", "camera"],
)
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, QUIET),
        ({"tracker.max_age": 3, "tracker.confirm_hits": 1}, QUIET),
        ({"tracker": TrackerConfig(max_age=3)}, QUIET),
        ({"quiet_tracks": False}, EVERY),
        ({"track": False}, EVERY.replace("0", "-1")),
        ({"tracker.confirm_hits": 2}, ".00.0...0"),
        ({"min_score": 0.5}, "." * 9),
    ],
)
def test_the_pipelines_are_quiet_unless_told_otherwise(reads, config, frame, changes, expected):
    running = DetectionPipeline(Scripted(scored(SCRIPT), reads), config().updated(changes))
    assert shown(running.process(frame).boxes for _ in SCRIPT) == expected


@pytest.fixture(scope="module")
def compare():
    from benchmarks.quiet_tracks import compare

    return compare


def test_a_real_drive_is_quiet_and_loses_little(data, compare):
    untracked, every, quiet = compare(data / "kitti_raw").values()
    assert [every["short tracks"], quiet["short tracks"]] == published("tracking", "125 | 14", 3)
    assert [every["car boxes"], quiet["car boxes"]] == published("tracking", "614 | 729", 8)
    assert quiet["untracked car boxes kept"] >= 0.93 * untracked["car boxes"]
    assert (quiet["objects reported"], quiet["objects lost"], quiet["objects late"]) == (4, 0, 0)
    assert [quiet["top speed of a young track"]] == published("tracking", "1.6")


def test_pedestrians_keep_their_ids_at_2_hz(data, compare):
    _, every, quiet = compare(data / "nuscenes_scene").values()
    switches = [each["pedestrian id switches"] for each in (every, quiet)]
    assert switches == published("tracking", "30 | 10", 2)
    assert quiet["pedestrian boxes on a label"] > 0.85 * every["pedestrian boxes on a label"]


@pytest.mark.parametrize("changes", [{}, {"quiet_tracks": False}, {"track": False}])
def test_each_class_has_its_threshold_until_min_score_is_set(changes):
    class Both(Scripted):
        min_score, thresholds = 0.3, {"car": 0.6}

        def predict(self, frame, min_score=None):
            near = replace(CAR, center=(8, -4, 0))
            found = Boxes.from_list([replace(box, score=0.4) for box in (near, PERSON)])
            return Prediction(self.sure(found, min_score))

    def labels(**more):
        config = PipelineConfig(up_axis="+z").updated(changes | more)
        frame = Frame("scan", PointCloud(np.ones((1, 3), np.float32)))
        return DetectionPipeline(Both([], ("points",)), config).process(frame).boxes.labels.tolist()

    assert labels() == ["pedestrian"]
    assert labels(min_score=0.3) == ["car", "pedestrian"]
    assert labels(min_score=0.5) == []
