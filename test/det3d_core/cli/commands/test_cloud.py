import json

import numpy as np
import pytest
from PIL import Image
from support.clouds import MAP_OFFSET, sphere

from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.clouds import read_cloud, write_cloud
from det3d_core.io.colors import colors_of, with_colors

POSES = [Transform(), Transform.from_euler(0.1, -0.2, 0.3, (0.3, 0, -0.5))]


@pytest.fixture
def ball(tmp_path):
    """A coloured sphere in map coordinates, with a further field."""
    xyz = sphere(1500)
    cloud = PointCloud(xyz + MAP_OFFSET, {"ring": np.arange(1500, dtype=np.uint16)})
    write_cloud(tmp_path / "ball.ply", with_colors(cloud, (127 * (xyz + 1)).astype(np.uint8)))
    return tmp_path / "ball.ply"


@pytest.mark.parametrize(
    ("operation", "suffix", "flags", "count"),
    [
        ("convert", ".laz", (), range(1500, 1501)),
        ("convert", ".pcd", ("--encoding", "ascii"), range(1500, 1501)),
        ("crop", ".pcd", ("--range", "-inf", "-inf", 520, "inf", "inf", "inf"), range(700, 800)),
        ("downsample", ".npy", ("--voxel", 0.125), range(700, 1100)),
        ("denoise", ".las", (), range(1400, 1500)),
        ("denoise", ".ply", ("--radius", 0.1, "--neighbors", 3), range(900, 1300)),
        ("normals", ".pcd", (), range(1500, 1501)),
        ("smooth", ".ply", (), range(1500, 1501)),
        ("mesh", ".ply", (), range(1500, 1501)),
    ],
)
def test_fields_colours_and_precision_reach_the_file(det3d, ball, operation, suffix, flags, count):
    out = ball.with_name(f"out{suffix}")
    assert det3d("cloud", operation, ball, out, *flags).status == 0
    before, after = read_cloud(ball), read_cloud(out)
    assert len(after) in count
    np.testing.assert_allclose(np.linalg.norm(after.xyz - MAP_OFFSET, axis=1), 1, atol=5e-3)
    changes = colors_of(after).astype(int) - colors_of(before)[after.fields["ring"]]
    assert np.abs(changes).max() <= (16 if operation == "downsample" else 0)


@pytest.mark.parametrize("suffix", [".pcd", ".ply"])
def test_open3d_reads_our_colours_and_normals(det3d, ball, open3d, suffix):
    out = ball.with_name(f"out{suffix}")
    det3d("cloud", "normals", ball, out, "--viewpoint", *MAP_OFFSET)
    theirs = open3d.io.read_point_cloud(str(out))
    np.testing.assert_allclose(theirs.colors, colors_of(read_cloud(ball)) / 255, atol=1e-6)
    np.testing.assert_allclose(theirs.normals, -sphere(1500), atol=0.2)


@pytest.mark.parametrize("suffix", [".obj", ".ply"])
def test_open3d_reads_our_meshes(det3d, tmp_path, open3d, suffix):
    write_cloud(tmp_path / "in.pcd", PointCloud(sphere(1500)))
    det3d("cloud", "normals", tmp_path / "in.pcd", tmp_path / "normals.pcd")
    det3d("cloud", "mesh", tmp_path / "normals.pcd", tmp_path / f"mesh{suffix}")
    theirs = open3d.io.read_triangle_mesh(str(tmp_path / f"mesh{suffix}"))
    assert len(theirs.triangles) == 2 * 1500 - 4
    assert theirs.get_surface_area() == pytest.approx(4 * np.pi, rel=0.02)


def test_every_real_format_is_described_and_downsampled(det3d, data, tmp_path):
    for file in (data / "formats/clouds").iterdir():
        out = tmp_path / f"{file.stem}.pcd"
        assert det3d("cloud", "downsample", file, out, "--voxel", 0.5).status == 0
        before, after = (json.loads(det3d("cloud", "info", f, "--json").out) for f in (file, out))
        assert 0 < after["valid"] == after["points"] < before["valid"]
        assert after["fields"].keys() >= before["fields"].keys() - {"red", "green", "blue"}


def test_a_wide_bin_file_keeps_its_columns_and_can_become_colours(det3d, data, tmp_path):
    room = data / "formats/indoor/scannet_scene.bin"
    det3d("cloud", "convert", room, tmp_path / "same.bin")
    assert (tmp_path / "same.bin").read_bytes() == room.read_bytes()
    det3d("cloud", "convert", room, tmp_path / "room.ply", "--rgb")
    expected = np.fromfile(room, "<f4").reshape(-1, 6)[:, 3:]
    np.testing.assert_array_equal(colors_of(read_cloud(tmp_path / "room.ply")), expected)


def test_a_format_without_room_for_a_field_says_so(det3d, ball):
    assert "no place for ring" in det3d("cloud", "convert", ball, ball.with_suffix(".bin")).err


def test_subtract_and_overwrite(det3d, ball):
    half, out = ball.with_name("half.pcd"), ball.with_name("out.pcd")
    write_cloud(half, read_cloud(ball).select(slice(500, None)))
    det3d("cloud", "subtract", ball, out, "--other", half)
    assert "already exists" in det3d("cloud", "subtract", ball, out, "--other", ball).err
    assert read_cloud(out).fields["ring"].tolist() == list(range(500))


def test_bev_writes_three_pictures_or_arrays(det3d, ball):
    for out in ("bev", "bev.png", "bev.npz"):
        assert det3d("cloud", "bev", ball, ball.with_name(out), "--resolution", 0.05).status == 0
    names = ("height", "intensity", "density")
    layers = [np.asarray(Image.open(ball.with_name("bev") / f"{name}.png")) for name in names]
    np.testing.assert_array_equal(np.dstack(layers), Image.open(ball.with_name("bev.png")))
    assert np.load(ball.with_name("bev.npz"))["density"].sum() == 1500


def test_colorize_reads_kittis_calibration(det3d, drive, tmp_path):
    scan, image = min(drive.glob("velodyne_points/data/*")), min(drive.glob("image_02/data/*"))
    flags = ("--image", image, "--calib", drive.parent, "--drop-unseen")
    assert det3d("cloud", "colorize", scan, tmp_path / "out.ply", *flags).status == 0
    seen = read_cloud(tmp_path / "out.ply")
    assert 15_000 < len(seen) < 25_000
    assert seen.xyz[:, 0].min() > 0
    assert colors_of(seen).std() > 30


def record_wall(folder, names, scale):
    """Write what the cameras at POSES see of a wall at z = 2."""
    rows, columns = np.indices((30, 40))
    rays = np.dstack([(columns - 20) / 50, (rows - 15) / 50, np.ones((30, 40))])
    for kind in ("rgb", "depth"):
        (folder / kind).mkdir()
    for name, pose in zip(names, POSES, strict=True):
        depth = (2 - pose.translation[2]) / (rays @ pose.rotation[2])
        Image.fromarray((depth * scale).round().astype(np.uint16)).save(
            folder / f"depth/{name}.png"
        )
        Image.new("RGB", (80, 60), (10, 200, 30)).save(folder / f"rgb/{name}.png")
    (folder / "intrinsics.txt").write_text("50 0 20\n0 50 15\n0 0 1\n")


@pytest.mark.parametrize("layout", ["matrices", "quaternions", "tum", "scannet"])
def test_fused_views_of_a_wall_lie_on_it(det3d, tmp_path, layout):
    tum = layout == "tum"
    record_wall(tmp_path, ("1.50", "1.60") if tum else ("9", "10"), 5000 if tum else 1000)
    lines = [[*pose.translation, *pose.quaternion] for pose in POSES]
    if layout == "matrices":
        np.savetxt(tmp_path / "poses.txt", [pose.matrix[:3].ravel() for pose in POSES])
    elif layout == "quaternions":
        np.savetxt(tmp_path / "poses.txt", lines)
    elif tum:
        stamped = [[1.4, *lines[1]], [1.505, *lines[0]], [1.595, *lines[1]]]
        np.savetxt(tmp_path / "groundtruth.txt", stamped, header="ground truth trajectory")
    else:
        (tmp_path / "pose").mkdir()
        for name, pose in zip(("9", "10"), POSES, strict=True):
            np.savetxt(tmp_path / f"pose/{name}.txt", pose.matrix)
    assert det3d("cloud", "fuse", tmp_path, tmp_path / "wall.pcd").status == 0
    wall = read_cloud(tmp_path / "wall.pcd")
    assert colors_of(wall).tolist() == [[10, 200, 30]] * 2400
    np.testing.assert_allclose(wall.xyz[:, 2], 2, atol=1e-3)


def test_fuse_refuses_a_missing_pose(det3d, tmp_path):
    record_wall(tmp_path, "ab", 1000)
    (tmp_path / "poses.txt").write_text("0 0 0 0 0 0 1\n")
    assert "2 depth images and 1 poses" in det3d("cloud", "fuse", tmp_path, tmp_path / "a.ply").err
