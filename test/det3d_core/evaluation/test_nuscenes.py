import json
import shutil

import numpy as np
import pytest
from support.results import car, perturbed, write_results

from det3d_core.datasets.opening import open_dataset
from det3d_core.evaluation.nuscenes_format import conform
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.containment import count_points
from det3d_core.geometry.transform import Transform
from det3d_core.tracking.tracker import Tracker

EVALUATE = """
import sys
from nuscenes import NuScenes
from nuscenes.eval.detection.config import config_factory
from nuscenes.eval.detection.evaluate import DetectionEval
nusc, config = NuScenes("v1.0-mini", sys.argv[1], False), config_factory("detection_cvpr_2019")
runs = (DetectionEval(nusc, config, p, "mini_train", sys.argv[2], False) for p in sys.argv[3:])
result = [run.evaluate()[0].serialize() for run in runs]
"""
ERRORS = {"ate": "trans", "ase": "scale", "aoe": "orient", "ave": "vel", "aae": "attr"}
CATEGORIES = {
    "pedestrian": "human.pedestrian.adult",
    "traffic_cone": "movable_object.trafficcone",
    "barrier": "movable_object.barrier",
    "bus": "vehicle.bus.rigid",
    "construction_vehicle": "vehicle.construction",
    "rack": "static_object.bicycle_rack",
}
ATTRIBUTES = ("vehicle.moving", "vehicle.parked", "pedestrian.moving", "cycle.without_rider")
MAP_FROM_START = Transform.from_euler(yaw=1.0, translation=(400, 1100, 2))
EGO_FROM_LIDAR = Transform.from_euler(0.02, -0.01, -1.57, (0.94, 0, 1.84))


def placement(pose):
    return {"translation": list(pose.translation), "rotation": list(np.roll(pose.quaternion, 1))}


def annotate(sample, pose, boxes, track_ids, rng):
    counts = count_points(sample.cloud.xyz, boxes.geometry).tolist()
    for box, track, count in zip(boxes.transformed(pose), track_ids, counts, strict=True):
        yield {
            "token": f"{sample.name}-{track}",
            "sample_token": sample.name,
            "instance_token": f"{box.label}-{track}",
            "attribute_tokens": list(rng.choice(ATTRIBUTES, int(rng.random() < 0.8))),
            "size": [box.size[1], box.size[0], box.size[2]],
            "num_lidar_pts": count,
            "num_radar_pts": int(rng.random() < 0.2),
            "prev": "",
            "next": "",
            **placement(Transform.from_euler(yaw=box.yaw, translation=box.center)),
        }


def scene_tables(samples):
    """Real boxes as nuScenes tables, linked into tracks, with racks round some of the cycles."""
    rng, tracker = np.random.default_rng(0), Tracker()
    tables = {name: [] for name in ("sample", "sample_data", "ego_pose", "sample_annotation")}
    for number, sample in enumerate(samples):
        pose = MAP_FROM_START @ sample.world_from_cloud
        keys = {"token": sample.name, "timestamp": sample.stamp_ns // 1000}
        links = {"sample_token": sample.name, "ego_pose_token": sample.name, "filename": "scan"}
        tables["sample"].append(keys | {"scene_token": "scene"})
        tables["ego_pose"].append(keys | placement(pose @ EGO_FROM_LIDAR.inverse()))
        tables["sample_data"].append(
            keys | links | {"is_key_frame": True, "calibrated_sensor_token": "top"}
        )
        cycles = sample.boxes.geometry[np.isin(sample.boxes.labels, ("bicycle", "motorcycle"))]
        racks = cycles * (1, 1, 1, 1.5, 3, 1, 1) if number % 3 == 0 else []
        boxes = Boxes.concatenate([sample.boxes, Boxes(racks, ["rack"] * len(racks))])
        ids = tracker.update(boxes, sample.stamp_ns / 1e9, pose).track_ids
        tables["sample_annotation"] += annotate(sample, pose, boxes, ids, rng)
    latest = {}
    for row in tables["sample_annotation"]:
        if before := latest.get(row["instance_token"]):
            before["next"], row["prev"] = row["token"], before["token"]
        latest[row["instance_token"]] = row
    labels = {token: token.split("-")[0] for token in latest}
    names = {n: CATEGORIES.get(n, n if "." in n else f"vehicle.{n}") for n in labels.values()}
    mount = {"token": "top", "sensor_token": "top", **placement(EGO_FROM_LIDAR)}
    return tables | {
        "instance": [{"token": token, "category_token": label} for token, label in labels.items()],
        "category": [{"token": label, "name": name} for label, name in names.items()],
        "attribute": [{"token": name, "name": name} for name in ATTRIBUTES],
        "sensor": [{"token": "top", "channel": "LIDAR_TOP", "modality": "lidar"}],
        "calibrated_sensor": [mount],
        "scene": [{"token": "scene", "name": "scene-0061"}],
        "map": [{"token": "map", "log_tokens": [], "filename": "v1.0-mini/map.json"}],
        "log": [],
        "visibility": [],
    }


@pytest.fixture(scope="module")
def scene(data, tmp_path_factory):
    root, real = tmp_path_factory.mktemp("nuscenes"), open_dataset(data / "nuscenes_scene")
    (root / "v1.0-mini").mkdir()
    for name, rows in scene_tables([real[index] for index in range(6, 22)]).items():
        (root / "v1.0-mini" / f"{name}.json").write_text(json.dumps(rows))
    return root


def assert_equal_to_devkit(ours, theirs):
    assert ours["nds"] == pytest.approx(theirs["nd_score"], abs=1e-9)
    assert ours["map"] == pytest.approx(theirs["mean_ap"], abs=1e-9)
    for key, name in ERRORS.items():
        assert ours[f"m{key}"] == pytest.approx(theirs["tp_errors"][f"{name}_err"], abs=1e-9)
    for label, entry in ours["classes"].items():
        assert entry["ap_by_distance"] == pytest.approx(theirs["label_aps"][label], abs=1e-9)
        errors = {f"{n}_err": np.nan if entry[k] is None else entry[k] for k, n in ERRORS.items()}
        assert errors == pytest.approx(theirs["label_tp_errors"][label], abs=1e-9, nan_ok=True)


def test_the_devkit_accepts_our_submission_and_gives_our_figures(
    scene, det3d, figures, devkit, tmp_path
):
    dataset, rng = open_dataset(scene), np.random.default_rng(1)
    found = {name: perturbed(dataset.boxes(i), rng, 0.6) for i, name in enumerate(dataset.names)}
    found[dataset.names[3]] = [car(*rng.uniform(-50, 50, 2), 0.05) for _ in range(510)]
    results, ours = write_results(tmp_path / "results", found), tmp_path / "ours.json"
    det3d("eval", "submission", "--data", scene, "--results", results, "--out", ours)

    # As another program might write it: in another order, tilted, and with unknown velocities.
    document = json.loads(ours.read_text())
    document["results"] = dict(reversed(document["results"].items()))
    for entries in document["results"].values():
        for entry in entries[::3]:
            entry["rotation"] = list(entry["rotation"] + rng.normal(0, 0.05, 4))
            entry["velocity"], entry["attribute_name"] = [np.nan, np.nan], ""
    (tmp_path / "other.json").write_text(json.dumps(document))

    official, other = devkit(EVALUATE, scene, tmp_path, ours, tmp_path / "other.json")
    assert 0.2 < official["mean_ap"] < 0.8
    assert_equal_to_devkit(figures("nuscenes", scene, results, "--split", "mini_train"), official)
    assert_equal_to_devkit(figures("nuscenes", scene, ours), official)
    assert_equal_to_devkit(figures("nuscenes", scene, tmp_path / "other.json"), other)


def test_no_detections_score_nothing(scene, det3d, tmp_path):
    results = write_results(tmp_path / "results", {"000006": []})
    assert "NDS 0.0000" in det3d("eval", "nuscenes", "--labels", scene, "--results", results).out


def test_attributes_follow_the_speed_unless_given():
    boxes = [car(0), car(0, velocity=(1, 0, 0)), car(0, attribute="vehicle.stopped")]
    attributes = conform(Boxes.from_list([*boxes, car(0, label="barrier")])).attributes
    assert attributes.tolist() == ["vehicle.parked", "vehicle.moving", "vehicle.stopped", ""]


def test_bad_input_is_named(scene, data, det3d, refusal, tmp_path):
    results, broken = write_results(tmp_path / "results", {"000006": []}), tmp_path / "broken.json"
    broken.write_text('{"results": {"000006": [{"detection_name": "car"}]}}')
    assert "'size' is missing" in refusal("nuscenes", scene, broken)
    assert "eval plain" in refusal("nuscenes", data / "nuscenes_scene", results)
    command = ("eval", "submission", "--data", scene, "--results", results, "--out")
    assert "15 of 16 frames have no results" in det3d(*command, tmp_path / "out.json").err
    assert "is a .json file" in det3d(*command, tmp_path / "out.zip").err
    assert not list(tmp_path.glob("*out*"))


def test_lyft_tables_score_and_submit_in_the_world_frame(data, det3d, figures, tmp_path):
    root, out = tmp_path / "lyft", tmp_path / "lyft.csv"
    shutil.copytree(data / "formats" / "lyft_tables", root / "data")
    dataset = open_dataset(root)
    results = write_results(tmp_path / "results", {dataset.names[0]: dataset.boxes(0)})
    assert figures("lyft", root, results)["map"] == pytest.approx(1)

    det3d("eval", "submission", "--data", root, "--results", results, "--out", out)
    header, line = out.read_text().splitlines()
    token, cells = line.split(",")
    first = json.loads((root / "data" / "sample_annotation.json").read_text())[0]
    yaw = Transform.from_quaternion(np.roll(first["rotation"], -1)).yaw
    assert (header, token, cells.split()[8]) == (
        "Id,PredictionString",
        first["sample_token"],
        "car",
    )
    expected = [1, *first["translation"], *first["size"], yaw]
    assert list(map(float, cells.split()[:8])) == pytest.approx(expected, abs=2e-3)
