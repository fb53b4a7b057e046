import numpy as np
import pytest

from det3d_core.errors import InputError
from det3d_core.io.clouds import read_cloud


def scan(count, width):
    rng = np.random.default_rng(width)
    ground = rng.uniform(-40, 40, (count, 2))
    return np.column_stack([ground, rng.normal(-1, 0.7, count), rng.random((count, width - 3))])


def saved(tmp_path, rows, name="a.bin", dtype="<f4"):
    np.asarray(rows, dtype).tofile(tmp_path / name)
    return tmp_path / name


@pytest.mark.parametrize("width", [3, 4, 5, 6, 7])
def test_the_data_shows_the_width_where_the_size_does_not(tmp_path, width):
    rows = scan(4200, width).astype(np.float32)
    np.testing.assert_array_equal(read_cloud(saved(tmp_path, rows)).xyz, rows[:, :3])


def test_an_ambiguous_width_names_the_flag(tmp_path):
    path = saved(tmp_path, np.random.default_rng(0).random((100, 5)))
    with pytest.raises(InputError, match=r"4 or 5 values.*--columns"):
        read_cloud(path)
    assert len(read_cloud(path, columns=5)) == 100


@pytest.mark.parametrize("rows", [scan(3, 4), scan(6, 4), np.zeros((100, 4)), scan(20, 4) * np.nan])
def test_tiny_and_blank_files_are_taken_as_kitti(tmp_path, rows):
    assert len(read_cloud(saved(tmp_path, rows))) == len(rows)


def test_a_cut_kitti_file_is_not_read_at_another_width(tmp_path):
    with pytest.raises(InputError, match="cut off"):
        read_cloud(saved(tmp_path, scan(1000, 4).ravel()[:-5]))


def test_float64_is_recognised(tmp_path):
    with pytest.raises(InputError, match="float64"):
        read_cloud(saved(tmp_path, scan(100, 4), dtype="<f8"))


def test_the_fifth_nuscenes_column_is_the_ring(data, tmp_path):
    (path,) = (data / "formats/nuscenes_keyframe").glob("*.pcd.bin")
    cloud = read_cloud(path)
    assert list(cloud.fields) == ["intensity", "ring"]
    assert set(cloud.fields["ring"]) == set(range(32))
    renamed = saved(tmp_path, np.fromfile(path, "<f4"))
    np.testing.assert_array_equal(read_cloud(renamed).xyz, cloud.xyz)


def test_real_widths(data):
    assert len(read_cloud(data / "formats/indoor/scannet_scene.bin").fields) == 3
    for name in ("kitti_object", "nuscenes_scene", "semantickitti"):
        for path in sorted((data / name).rglob("*.bin"))[::10]:
            assert len(read_cloud(path)) == path.stat().st_size // 16


def test_a_file_of_0_bytes_is_an_empty_cloud_with_one_warning(tmp_path, caplog):
    (tmp_path / "a.bin").touch()
    assert len(read_cloud(tmp_path / "a.bin")) == len(read_cloud(tmp_path / "a.bin")) == 0
    assert caplog.text.count("a.bin has 0 bytes") == 1
