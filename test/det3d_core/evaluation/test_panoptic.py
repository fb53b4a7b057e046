import json
import zipfile

import numpy as np
import pytest
from support.car_formats import put
from support.damage import check_damage
from support.nuscenes_tables import write_tables

from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.public.nuscenes_names import POINT_CLASSES
from det3d_core.datasets.public.semantic_kitti import CLASSES, read_point_labels
from det3d_core.evaluation.panoptic import Segments, score_panoptic

IN_NUSCENES = """
import json, sys
from pathlib import Path
from nuscenes import NuScenes
from nuscenes.eval.lidarseg.evaluate import LidarSegEval
from nuscenes.eval.lidarseg.validate_submission import validate_submission
from nuscenes.eval.panoptic.evaluate import NuScenesPanopticEval
from nuscenes.utils.color_map import get_colormap
root, panoptic, lidarseg = sys.argv[1:]
table = Path(root, "v1.0-mini/category.json")  # Its mapping wants all 32.
names = dict.fromkeys([*(row["name"] for row in json.loads(table.read_text())), *get_colormap()])
table.write_text(json.dumps([{"token": c, "name": c, "index": n} for n, c in enumerate(names)]))
nusc = NuScenes("v1.0-mini", root, False)
validate_submission(nusc, lidarseg, "mini_val")
run = NuScenesPanopticEval(nusc, panoptic, "mini_val", "segmentation", 15, panoptic)
result = [run.evaluate_segmentation(), LidarSegEval(nusc, lidarseg, "mini_val").evaluate()]
"""
# The devkit's evaluator is SemanticKITTI's, which takes a label's whole value as its id.
IN_SEMANTIC_KITTI = """
import importlib.util, json, runpy, sys
from pathlib import Path
import numpy as np
package = Path(importlib.util.find_spec("nuscenes").origin).parent  # Importing it takes seconds.
PanopticEval = runpy.run_path(package / "eval/panoptic/panoptic_seg_evaluator.py")["PanopticEval"]
classes, evaluator = np.array(json.loads(sys.argv[3])), PanopticEval(20, [0], 2**26, 50)
for path in Path(sys.argv[2]).glob("sequences/08/predictions/*.label"):
    truth = np.fromfile(Path(sys.argv[1], "sequences/08/labels", path.name), "<u4").astype(int)
    found = np.fromfile(path, "<u4").astype(int)
    evaluator.addBatch(classes[found & 0xFFFF], found, classes[truth & 0xFFFF], truth)
result = evaluator.getPQ()
"""
POINTS = 900


def spoil(labels, ids, things, classes, random):
    """Return a `.label` file's values, with objects cut up, merged and given wrong classes."""
    labels, ids = labels.copy(), np.unique(ids, return_inverse=True)[1] + 1
    for number in np.unique(ids):
        rows, fate = np.flatnonzero(ids == number), random.integers(6)
        if fate == 0:
            labels[rows] = random.integers(1, classes)
        elif fate == 1:
            ids[rows] = max(number - 1, 1)
        else:
            ids[rows[: int(len(rows) * random.random() * 0.7)]] += 300
    wrong = random.random(len(labels)) < 0.05
    labels[wrong] = random.integers(0, classes, wrong.sum())
    return (labels | ids * ((labels > 0) & (labels <= things)) << 16).astype("<u4")


def write_spoilt(dataset, folder):
    random, classes = np.random.default_rng(1), dataset.point_classes
    put(folder / "classes.json", list(classes))
    for index, name in enumerate(dataset.names):
        truth = dataset.panoptic_labels(index, len(dataset.cloud(index)))
        spoil(*truth, len(dataset.thing_classes), len(classes), random).tofile(
            folder / f"{name}.label"
        )
    return folder


def submit(det3d, root, results, split, out, *options):
    command = "eval", "submission", "--data", root, "--results", results, "--split", split
    outcome = det3d(*command, "--out", out.with_suffix(".zip"), *options)
    assert outcome.status == 0, outcome.err
    with zipfile.ZipFile(out.with_suffix(".zip")) as archive:
        archive.extractall(out)
    return out


@pytest.fixture
def nuscenes(tmp_path):
    """Cars, children, an ignored animal and flat ground, in segments on both sides of 15 points."""
    root = write_tables(tmp_path / "nuscenes", ("scene-0103", "scene-0916"))
    random, rows = np.random.default_rng(0), []
    segments = [0, *range(1000, 1012), *range(2001, 2009), 3001, 4000]
    for row in json.loads((root / "v1.0-mini/lidarseg.json").read_text()):
        values = random.choice(segments, POINTS, p=random.dirichlet(np.ones(len(segments))))
        put(root / f"sweeps/{row['token']}.pcd.bin", random.random((POINTS, 5), np.float32).data)
        put(root / row["filename"], (values // 1000).astype("u1").data)
        rows.append(row | {"filename": f"panoptic/v1.0-mini/{row['token']}_panoptic.npz"})
        (root / rows[-1]["filename"]).parent.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(root / rows[-1]["filename"], data=values.astype(np.uint16))
    put(root / "v1.0-mini/panoptic.json", rows)
    return root, write_spoilt(open_dataset(root, "mini_val"), tmp_path / "results")


def test_quality_by_hand():
    """One car is found with IoU 3/4 and one with exactly half, which is no match."""
    truth = Segments(*np.array([[1] * 8 + [2] * 4 + [0], [1] * 4 + [2] * 4 + [0] * 5]))
    found = Segments(*np.array([[1] * 6 + [2] * 6 + [1], [7, 7, 7, 5, 8, 8] + [0] * 6 + [7]]))
    figures = score_panoptic([(truth, found)], ["unlabeled", "car", "road"], ["car"], 2).figures
    car = {"pq": 37.5, "sq": 75, "rq": 50, "iou": 75, "tp": 1, "fp": 1, "fn": 1}
    assert figures["classes"]["car"] == car
    assert figures["things"]["pq"] == 37.5
    assert figures["stuff"]["pq"] == pytest.approx(200 / 3)


@pytest.mark.slow
def test_the_devkit_takes_both_submissions_and_gives_our_figures(
    nuscenes, det3d, figures, devkit, tmp_path
):
    panoptic = submit(det3d, *nuscenes, "mini_val", tmp_path / "panoptic", "--panoptic")
    ours = figures("panoptic", *nuscenes, "--split", "mini_val")
    # The lidarseg task takes no unlabelled point.
    for path in nuscenes[1].glob("*.label"):
        np.maximum(np.fromfile(path, "<u4"), 1).tofile(path)
    lidarseg = submit(det3d, *nuscenes, "mini_val", tmp_path / "lidarseg")
    theirs, semantic = devkit(IN_NUSCENES, nuscenes[0], panoptic, lidarseg)
    assert min(ours["classes"]["car"][count] for count in ("tp", "fp", "fn")) > 5
    for name, entry in (*ours["classes"].items(), ("all", ours["all"])):
        expected = {key.lower().lstrip("m"): 100 * value for key, value in theirs[name].items()}
        assert [entry[key] for key in ours["all"]] == pytest.approx(
            [*map(expected.get, ours["all"])]
        )
    assert ours["pq_dagger"] == pytest.approx(100 * theirs["all"]["PQ_dagger"])
    for name, entry in figures("segmentation", *nuscenes, "--split", "mini_val")["classes"].items():
        assert entry["iou"] == pytest.approx(100 * semantic["iou_per_class"][name])


def test_unlabelled_points_of_a_lidarseg_submission_take_their_neighbours_class(
    nuscenes, det3d, tmp_path
):
    dataset = open_dataset(nuscenes[0], "mini_val")
    x, labels = dataset.cloud(0).xyz[:, 0], np.zeros(POINTS, "<u4")
    labels[x < 0.1], labels[x > 0.9] = 4, 11
    labels.tofile(nuscenes[1] / f"{dataset.names[0]}.label")
    out = submit(det3d, *nuscenes, "mini_val", tmp_path / "out")
    written = np.fromfile(out / "lidarseg/mini_val/scene-0103-scan0_lidarseg.bin", "u1")
    assert (set(written[x < 0.4]), set(written[x > 0.6])) == ({4}, {11})


def test_real_semantickitti_scores_as_in_its_evaluator(data, det3d, figures, devkit, tmp_path):
    root = data / "semantickitti"
    results = write_spoilt(open_dataset(root, "val"), tmp_path / "results")
    out = submit(det3d, root, results, "val", tmp_path / "out", "--panoptic")
    (tmp_path / "ids.label").write_bytes(np.arange(260, dtype="<u4").tobytes())
    classes = json.dumps(read_point_labels(tmp_path / "ids.label").tolist())
    pq, sq, rq, by_class, *_ = devkit(IN_SEMANTIC_KITTI, root, out, classes)
    ours = figures("panoptic", root, results, "--split", "val")
    assert 10 < ours["classes"]["car"]["pq"] < 90
    assert [ours["classes"][name]["pq"] / 100 for name in CLASSES[1:]] == pytest.approx(
        by_class[1:]
    )
    assert [ours["all"][key] / 100 for key in ("pq", "sq", "rq")] == pytest.approx([pq, sq, rq])


def test_joined_stuff_is_one_segment_and_joined_things_keep_theirs(data, figures, tmp_path):
    dataset = open_dataset(data / "semantickitti", "val")
    put(tmp_path / "classes.json", list(CLASSES))
    for index, sample in enumerate(dataset):
        labels, ids = dataset.panoptic_labels(index, len(sample.cloud))
        (labels | ids >> 16 << 16).astype("<u4").tofile(tmp_path / f"{sample.name}.label")
    renames = [f"--map={name}=flat" for name in ("road", "sidewalk", "terrain")]
    options = *renames, "--map=person=car", "--split", "val"
    classes = figures("panoptic", data / "semantickitti", tmp_path, *options)["classes"]
    assert (classes["flat"]["pq"], classes["flat"]["tp"], classes["car"]["pq"]) == (100, 2, 100)


def test_what_is_missing_is_named(nuscenes, det3d, refusal, tmp_path):
    root, results = nuscenes
    command = (
        "eval",
        "submission",
        "--data",
        root,
        "--results",
        results,
        "--out",
        tmp_path / "a.zip",
    )
    for path in results.glob("*.label"):
        (np.fromfile(path, "<u4") & 0xFFFF).tofile(path)
    assert "Add --split" in det3d(*command).err
    assert "Segment with --panoptic" in det3d(*command, "--split", "val", "--panoptic").err
    assert "Segment with --panoptic" in det3d("eval", "panoptic", "--labels", *command[3:6]).err
    (root / "v1.0-mini/panoptic.json").unlink()
    assert "no instance labels" in refusal("panoptic", root, results)


def test_the_panoptic_archive_alone_gives_point_labels_and_may_be_damaged(nuscenes):
    expected = open_dataset(nuscenes[0])[0].point_labels
    (nuscenes[0] / "v1.0-mini/lidarseg.json").unlink()
    dataset = open_dataset(nuscenes[0])
    assert dataset.point_classes == POINT_CLASSES

    def read():
        np.testing.assert_array_equal(dataset.point_labels(0, POINTS), expected)

    assert check_damage(nuscenes[0] / "panoptic/v1.0-mini/scene-0103-scan0_panoptic.npz", read)
