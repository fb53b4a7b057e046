"""Crop, denoise, subtract and downsample."""

import numpy as np
import pytest
from support.clouds import MAP_OFFSET, numbered, sphere, to_open3d
from support.shapes import wild_boxes

from det3d_core.cloud import toolbox
from det3d_core.errors import ConfigError
from det3d_core.geometry.points import PointCloud

OPERATIONS = {
    "crop": lambda cloud: toolbox.crop(cloud, max_range=1e8),
    "downsample": lambda cloud: toolbox.downsample(cloud, 0.25),
    "statistical": toolbox.denoise_statistical,
    "radius": lambda cloud: toolbox.denoise_radius(cloud, 0.12),
    "subtract": lambda cloud: toolbox.subtract(cloud, cloud.select(slice(0, None, 9)), 0.05),
    "normals": toolbox.estimate_normals,
    "smooth": toolbox.smooth,
}


def test_crop_matches_open3d(real_scan, open3d):
    box = open3d.geometry.AxisAlignedBoundingBox((2, -8, -1.5), (30, 4.5, 0.25))
    rows = box.get_point_indices_within_bounding_box(to_open3d(open3d, real_scan.xyz).points)
    corners = (2, -8, -1.5, 30, 4.5, 0.25)
    assert toolbox.crop(real_scan, corners).fields["row"].tolist() == rows
    assert len(toolbox.crop(real_scan, corners, invert=True)) == len(real_scan) - len(rows)


def test_crop_by_distance():
    line = numbered(np.outer(np.arange(1.0, 9), (0, 0.6, 0.8)))
    assert toolbox.crop(line, min_range=2.5, max_range=5.5).fields["row"].tolist() == [2, 3, 4]


def test_statistical_denoising_matches_open3d(real_scan, open3d):
    _, rows = to_open3d(open3d, real_scan.xyz).remove_statistical_outlier(20, 2.0)
    assert len(rows) < len(real_scan)
    assert toolbox.denoise_statistical(real_scan).fields["row"].tolist() == rows


def test_radius_denoising_matches_open3d(real_scan, open3d):
    _, rows = to_open3d(open3d, real_scan.xyz).remove_radius_outlier(4, 0.2)
    assert len(rows) < len(real_scan)
    assert toolbox.denoise_radius(real_scan, 0.2, 4).fields["row"].tolist() == rows


def test_subtraction_matches_open3d(real_scan, open3d):
    other = real_scan.select(slice(0, None, 7))
    ours, theirs = to_open3d(open3d, real_scan.xyz), to_open3d(open3d, other.xyz)
    distances = np.asarray(ours.compute_point_cloud_distance(theirs))
    for tolerance in (0, 0.05):
        rows = toolbox.subtract(real_scan, other, tolerance).fields["row"]
        np.testing.assert_array_equal(rows, np.flatnonzero(distances > tolerance))


def test_downsampling_matches_open3d(real_scan, open3d):
    theirs = to_open3d(open3d, real_scan.xyz)
    theirs.colors = open3d.utility.Vector3dVector(np.tile(real_scan.intensity, (3, 1)).T)
    theirs, _, members = theirs.voxel_down_sample_and_trace(0.25, [-128] * 3, [128] * 3)
    order = np.lexsort(np.floor(real_scan.xyz[[rows[0] for rows in members]] / 0.25).T[::-1])
    ours = toolbox.downsample(real_scan, 0.25)
    np.testing.assert_allclose(ours.xyz, np.asarray(theirs.points)[order], atol=1e-5)
    np.testing.assert_allclose(ours.intensity, np.asarray(theirs.colors)[order, 0], atol=1e-5)


def test_a_point_far_out_changes_no_other_voxel():
    xyz = sphere(500)
    merged = toolbox.downsample(PointCloud(np.concatenate([xyz, [(1e30, 1e30, 0)]])), 0.3)
    np.testing.assert_array_equal(merged.xyz[:-1], toolbox.downsample(PointCloud(xyz), 0.3).xyz)


def test_downsampling_never_blends_labels():
    xyz = np.outer([0.1, 0.5, 0.6, 1.5], (1, 1, 1))
    fields = {"label": np.float32([1, 7, 2, 3]), "red": np.uint8([250, 250, 220, 9])}
    merged = toolbox.downsample(PointCloud(xyz, fields), 1.0)
    assert merged.fields["label"].tolist() == [7, 3]
    assert merged.fields["red"].tolist() == [240, 9]


@pytest.mark.parametrize("name", OPERATIONS)
def test_fields_and_map_precision_survive(name):
    xyz = sphere(1000, noise=0.01)
    stamps = 1_700_000_000_123_456_789 + np.arange(1000, dtype=np.uint64)
    fields = {"row": np.arange(1000), "t": stamps, "pair": np.arange(2000).reshape(-1, 2)}
    near = OPERATIONS[name](PointCloud(xyz, fields))
    far = OPERATIONS[name](PointCloud(xyz + MAP_OFFSET, fields))
    assert len(far) > 100
    np.testing.assert_allclose(far.xyz - MAP_OFFSET, near.xyz, atol=1e-7)
    for field, column in fields.items():
        np.testing.assert_array_equal(far.fields[field], column[far.fields["row"]], strict=True)


@pytest.mark.parametrize("name", OPERATIONS)
def test_missed_returns_change_nothing(name):
    xyz = sphere(800, noise=0.01)
    missed = np.tile([(np.nan, 1, 1), (0, 0, 0), (np.inf, 0, 0)], (21, 1))
    dirty = OPERATIONS[name](PointCloud(np.concatenate([missed, xyz]))).without_invalid()
    np.testing.assert_allclose(dirty.xyz, OPERATIONS[name](PointCloud(xyz)).xyz)


@pytest.mark.parametrize("count", [0, 1, 2, 100])
@pytest.mark.parametrize("name", OPERATIONS)
def test_few_or_equal_points_stay_in_place(name, count):
    result = OPERATIONS[name](numbered(np.ones((count, 3))))
    assert result.xyz.tolist() == [[1, 1, 1]] * len(result.fields["row"])


@pytest.mark.parametrize(
    "call",
    [
        lambda cloud: toolbox.crop(cloud, (0, 1, 0, 1, 0, 1)),
        lambda cloud: toolbox.crop(cloud, min_range=3, max_range=2),
        lambda cloud: toolbox.downsample(cloud, 0),
        lambda cloud: toolbox.downsample(cloud, np.nan),
        lambda cloud: toolbox.denoise_statistical(cloud, 10**9),
        lambda cloud: toolbox.subtract(cloud, cloud, -1),
        lambda cloud: toolbox.smooth(cloud, order=3),
        lambda cloud: toolbox.bev_images(cloud, 1e-6),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(ConfigError, match="Give"):
        call(PointCloud(sphere(10)))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", OPERATIONS)
def test_wild_coordinates_leave_the_tame_points_finite(name):
    for seed in range(8):
        boxes, tame = wild_boxes(seed, 150)
        result = OPERATIONS[name](PointCloud(boxes[:, :3].copy(), {"tame": tame}))
        assert len(result) <= 150
        assert np.isfinite(result.xyz[result.fields["tame"]]).all()
