import numpy as np
import pytest

from det3d_core.geometry.camera import Camera
from det3d_core.geometry.transform import Transform

INTRINSICS = np.array([[300.0, 0, 640], [0, 310, 400], [0, 0, 1]])


def at_angles(*degrees):
    angles = np.radians(degrees)
    return 7 * np.column_stack([np.sin(angles), np.zeros(len(angles)), np.cos(angles)])


@pytest.mark.parametrize("distortion", [(0, 0, 0, 0), (-0.03, 0.04, -0.02, 0.003)])
def test_a_fisheye_projects_as_in_opencv(distortion):
    cv2 = pytest.importorskip("cv2")
    points = np.random.default_rng(0).uniform((-20, -20, 0.01), 20, (500, 3))
    points[0] = 0, 0, 5
    still, lens = np.zeros(3), np.array(distortion, float)
    expected, _ = cv2.fisheye.projectPoints(points[None], still, still, INTRINSICS, lens)
    pixels, _ = Camera(INTRINSICS, Transform(), None, distortion, fisheye=True).project(points)
    np.testing.assert_allclose(pixels, expected[0], atol=1e-8)


def test_a_fisheye_without_coefficients_is_no_pinhole_and_sees_past_90_degrees():
    camera, points = Camera(INTRINSICS, Transform(), fisheye=True), at_angles(0, 45, -100)
    assert camera.project(points)[0][:, 0] == pytest.approx(640 + 300 * np.radians([0, 45, -100]))
    assert camera.is_distorted
    assert camera.covers(points).all()


@pytest.mark.parametrize(
    ("distortion", "fisheye", "limit"),
    [
        ((), False, 90),
        ((-1 / 3, 0, 0.01, 0.01), False, 45),  # r - r^3 / 3 turns at r = 1.
        ((-1 / 12,), True, np.degrees(2)),
    ],
)
def test_a_lens_model_holds_up_to_its_fold(distortion, fisheye, limit):
    camera = Camera(INTRINSICS, Transform(), None, distortion, fisheye)
    points = at_angles(0, limit - 0.3, 0.3 - limit, limit + 0.3, 179, np.nan)
    assert camera.covers(points).tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize(
    "lens",
    [{}, {"distortion": (-0.28, 0.09, 0.002, -0.001)}, {"distortion": (0.03,), "fisheye": True}],
)
def test_a_pixel_s_ray_leads_back_to_it(lens):
    intrinsics = np.array([(400, 0.5, 322), (0, 410, 238), (0, 0, 1)])
    mount = Transform.from_euler(0.2, -0.4, 1.0, translation=(1, 2, 3))
    camera = Camera(intrinsics, mount, **lens)
    pixels = np.vstack([np.random.default_rng(0).uniform(0, (640, 480), (200, 2)), (322, 238)])
    rays = camera.rays(pixels)
    assert np.linalg.norm(rays, axis=1) == pytest.approx(1)
    again, depths = camera.project(mount.inverse().translation + 7 * rays)
    assert again == pytest.approx(pixels, abs=0.01)
    assert (depths > 0).all()
