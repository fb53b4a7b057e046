import pytest
from support.car_formats import corner_points, kitti_calibration, kitti_object, put

from det3d_core.datasets.copying import copy_dataset
from det3d_core.datasets.opening import open_dataset


@pytest.fixture
def root(tmp_path):
    root = tmp_path / "kitti"
    kitti_object(root)
    put(root / "testing/velodyne/000000.bin", corner_points()[:3].data)
    put(root / "testing/calib/000000.txt", kitti_calibration())
    put(root / "ImageSets/val.txt", "000000")
    put(root / "ImageSets/test.txt", "000000")
    return root


def test_the_test_split_is_another_folder_without_labels(root):
    (sample,) = open_dataset(root, "test")
    assert (len(sample.cloud), sample.boxes) == (3, None)
    assert open_dataset(root / "training").splits == ("trainval", "val")


def test_a_copy_keeps_the_labelled_view_and_only_its_own_splits(root, tmp_path):
    copy_dataset(open_dataset(root), tmp_path / "copy")
    copy = open_dataset(tmp_path / "copy")
    assert copy.splits == ("trainval", "val")
    assert copy.labelled_view(0).size == (1200, 360)
