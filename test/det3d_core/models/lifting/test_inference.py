import logging
from dataclasses import replace

import numpy as np
import pytest
from support.lifting import ROOM, boxed, camera_at, misses, room_view, street, street_frame

from det3d_core import CameraView, Frame, ImageBoxes, Transform, load_camera_detector
from det3d_core.errors import InputError
from det3d_core.geometry.camera import OPTICAL_FROM_BODY
from det3d_core.io.detections import encode_line, read_detections
from det3d_core.pipeline.pipeline import Pipeline

SEEDS = range(12)
SMALL = {"size": (320, 240), "focal": 260.0}


@pytest.fixture
def model():
    return load_camera_detector()


def errors(model, camera, believed=None, seeds=SEEDS, **fields):
    """Return the misses in the later frames, with the boxes in the true camera's frame."""
    back = camera.camera_from_lidar.inverse() @ (believed or camera).camera_from_lidar
    found = [model(street_frame(n, camera, believed, **fields), 0).transformed(back) for n in seeds]
    return np.concatenate([misses(boxes, street(n)[0]) for n, boxes in enumerate(found)][-6:])


def alone(camera, boxes, **fields):
    views = {"front": CameraView.of_detections(camera, boxes)}
    return Frame("0", frame_id="base_link", views=views, **fields)


@pytest.mark.parametrize(
    "camera",
    [
        camera_at(1.6),
        camera_at(0.5, pitch=-5),
        camera_at(6, pitch=18),
        camera_at(1.6, distortion=(-0.25, 0.07, 0.001, 0)),
        camera_at(1.6, focal=500, fisheye=True),
    ],
    ids=["car", "robot", "mast", "distorted", "fisheye"],
)
def test_objects_are_placed_within_a_metre(model, camera):
    missed = errors(model, camera, ground_z=0.0)
    assert np.median(missed) < 1.0
    assert np.mean(missed < 2) > 0.85
    assert not model.status().problems


def test_the_ground_corrects_the_distance_of_a_child(model):
    camera, child = camera_at(2.5, pitch=5), street(0)[1][1]
    feet = np.append(street(0)[0].centers[1, :2], 0)
    bodies = [*street(0)[1][::2], (child - feet) * 1.15 / child[:, 2].max() + (9, 0.8, 0)]
    boxes = model(alone(camera, boxed(camera, bodies, 3 * ["car"] + ["person"]), ground_z=0.0))
    (found,) = boxes[boxes.labels == "pedestrian"]
    assert found.center[0] == pytest.approx(9, abs=1.2)  # Its size alone says 13.5 m.
    assert found.size[2] == pytest.approx(1.15, abs=0.2)


def test_the_uncertainty_lies_along_the_line_of_sight_and_covers_the_error(model):
    scaled = []
    for seed in SEEDS:
        boxes, labels = model(street_frame(seed, camera_at(1.6)), 0), street(seed)[0]
        spreads, axes = np.linalg.eigh(boxes.covariances)
        sights = boxes.centers - (0, 0, 1.6)
        assert abs((axes[..., 2] * sights).sum(1)) == pytest.approx(np.linalg.norm(sights, axis=1))
        scaled += (misses(labels, boxes) / np.sqrt(spreads[:, 2])).tolist()
    assert 0.25 < np.median(scaled) < 1.0


def test_the_covariance_turns_with_its_box_and_reaches_the_results_file(model, tmp_path):
    pipeline, frame = Pipeline(model), street_frame(0, camera_at(1.6))
    result = pipeline.run(frame).detections
    assert result.boxes[0].track_id is not None
    turned = result.transformed(Transform.from_euler(yaw=np.pi / 2), "map")
    (tmp_path / "detections.jsonl").write_text(encode_line(turned))
    (read,) = read_detections(tmp_path)
    model.reset()
    assert read.boxes[0].covariance[1][1] == pytest.approx(model(frame)[0].covariance[0][0], 1e-4)


@pytest.mark.parametrize(("height", "pitch"), [(1.3, 0), (4.0, 15), (0.7, -8)])
def test_a_camera_without_tf_finds_its_height_and_pitch(model, height, pitch, caplog):
    caplog.set_level(logging.INFO)
    camera = camera_at(height, pitch)
    level = replace(camera, camera_from_lidar=OPTICAL_FROM_BODY)
    assert np.median(errors(model, camera, level, frame_id="camera_optical")) < 1.0
    measures = model.status().measures
    assert measures["estimated_height_m"] == pytest.approx(height, rel=0.15)
    assert measures["estimated_pitch_deg"] == pytest.approx(pitch, abs=1.5)
    assert caplog.text.count("Nothing gives the camera's height") == 1
    model.reset()
    assert not model.status().measures


@pytest.mark.parametrize(
    ("believed", "said"),
    [(camera_at(0.8), "and TF 0.80 m. The estimate is used"), (camera_at(1.8, -5), "pitched")],
)
def test_a_wrong_mounting_is_reported_and_overruled(model, believed, said, caplog):
    assert np.median(errors(model, camera_at(1.8), believed, ground_z=0.0)) < 1.0
    (problem,) = model.status().problems
    assert said in problem
    assert said in caplog.text


def test_a_higher_camera_puts_the_same_boxes_further_off():
    def distance(height):
        model = load_camera_detector(settings={"height": height})
        found = [model(street_frame(n, camera_at(3, 8), frame_id="lidar"), 0) for n in SEEDS]
        return found[-1].centers[:, 0].mean()

    assert distance(3.3) > 1.01 * distance(3) > 1.02 * distance(2.7)


def test_an_object_in_two_cameras_is_reported_once(model):
    cameras = {"left": camera_at(1.6, yaw=2, left=0.4), "right": camera_at(1.9, yaw=-2, left=-0.4)}
    views = {name: street_frame(3, camera).views["front"] for name, camera in cameras.items()}
    boxes = model(Frame("0", frame_id="base_link", views=views))
    assert sorted(boxes.labels) == sorted(street(3)[0].labels)


def test_a_class_of_ones_own_takes_the_size_that_it_is_given(caplog):
    camera, labels = camera_at(0.3), replace(ROOM[[1]], labels=["Pallet Stack"])
    labels.geometry[0, 0] = 9
    frame = alone(camera, boxed(camera, labels.corners(), labels.labels))
    sizes = {"sizes": [["pallet_stack", 0.7, 0.7, 1.7]]}
    (box,) = load_camera_detector(settings=sizes)(frame)
    assert (box.label, box.center[0]) == ("pallet_stack", pytest.approx(9, abs=0.8))
    assert not caplog.text
    (vague,) = load_camera_detector()(frame, 0)
    assert np.trace(vague.covariance) > 2 * np.trace(box.covariance)
    assert "'pallet_stack' has no usual size" in caplog.text


def test_odd_boxes_give_finite_results(model):
    rng, camera = np.random.default_rng(0), camera_at(1.6)
    for count in (0, 1, 2, 400):
        sizes = 10 ** rng.uniform(-3, 4, (count, 2))
        rows = np.hstack([rng.uniform(-100, 1400, (count, 2)), sizes])
        rows[3::50] = np.nan
        labels = rng.choice(["car", "person", "dog", "cup", "x"], count)
        boxes = model(alone(camera, ImageBoxes.from_centers(rows, labels, rng.random(count))), 0)
        assert np.isfinite(boxes.geometry).all()
        assert np.isfinite(boxes.covariances).all()
        assert ((boxes.scores >= 0) & (boxes.scores <= 1)).all()
        assert "cup" not in boxes.labels
    assert len(boxes) > 50


@pytest.mark.parametrize("has_tf", [True, False])
def test_a_depth_image_measures_every_class(model, has_tf, caplog):
    camera = camera_at(1.2, pitch=15, **SMALL)
    believed = camera if has_tf else replace(camera, camera_from_lidar=OPTICAL_FROM_BODY)
    frame = Frame("0", views={"front": replace(room_view(camera), camera=believed)})
    boxes = model(frame).transformed(
        camera.camera_from_lidar.inverse() @ believed.camera_from_lidar
    )
    assert boxes.labels.tolist() == ROOM.labels.tolist()
    assert boxes.centers == pytest.approx(ROOM.centers, abs=0.15)
    assert boxes.sizes == pytest.approx(ROOM.sizes, abs=0.25)
    assert ("pitched 15 and rolled" in caplog.text) != has_tf


def test_two_2d_boxes_on_one_surface_give_one_object(model):
    view = room_view(camera_at(1.2, pitch=15, **SMALL))
    chair = view.detections[[0]]
    wider = ImageBoxes(chair.corners + np.array([-20, -5, 20, 0]), chair.labels, [0.8])
    view = replace(view, detections=ImageBoxes.concatenate([chair, wider]))
    assert model(Frame("0", views={"front": view})).scores.tolist() == [0.9]


def test_what_the_depth_image_does_not_reach_is_lifted_without_it(model):
    view = room_view(camera_at(1.2, pitch=10, **SMALL))
    view.depth[view.depth > 3] = np.nan
    boxes = model(Frame("0", frame_id="base_link", views={"front": view}))
    spreads = dict(zip(boxes.labels, np.trace(boxes.covariances, axis1=1, axis2=2), strict=True))
    assert (misses(boxes, ROOM) < (0.1, 0.6, 0.1)).all()
    assert spreads["refrigerator"] > spreads["chair"]


@pytest.mark.parametrize(
    ("depth", "said"),
    [(np.ones((240, 320), np.uint16), "floats in metres"), (np.ones((240, 424)), "registered")],
)
def test_depth_of_another_kind_is_refused(model, depth, said):
    view = replace(room_view(camera_at(1, **SMALL)), depth=depth)
    with pytest.raises(InputError, match=said):
        model(Frame("0", views={"front": view}))
