import numpy as np
import pytest
from support.blocks import block, scan

from det3d_core.models.scout.views import describe_fleet, surround, trace

SHORT, ON, PAST, DEPTH = range(4)
PERSON = np.array([(20.0, 3, 0.85, 0.7, 0.6, 1.7, 0.4)])
NO_FLEET = np.zeros(4, np.float32)


def returns(blocks):
    points, world_from_sensor = scan(blocks, beams=128, view=(-8, 5), columns=2048)
    xyz = world_from_sensor.apply(points)
    return np.column_stack([xyz, xyz[:, 2]])


def view_of(points, proposal=PERSON, height=1.8):
    return surround(trace(points, height), NO_FLEET, proposal).views[0]


@pytest.fixture(scope="module")
def behind_a_fence():
    """A post stands behind a fence of 1.4 m, with a wall behind and a hut to its left."""
    return returns(
        block(20, 3, 0.4, 0.4, 1.7)
        + block(10, 1.5, 0.1, 6, 1.4)
        + block(30, 4, 0.2, 12, 6)
        + block(15, 3.2, 1, 1, 4)
    )


def test_a_view_tells_what_is_hidden_what_is_hit_and_what_is_free(behind_a_fence):
    view = view_of(behind_a_fence)
    heights = (np.arange(24) + 0.5) * 2.95 / 24 - 0.3
    middle = view[:, :, 9:11].max(axis=2) > 0
    # The fence's shadow reaches 1.0 m at the post.
    assert middle[SHORT].tolist() == (heights < 1.06).tolist()
    assert middle[ON, (heights > 1.1) & (heights < 1.65)].all()
    assert not middle[ON, (heights < 0.9) | (heights > 1.8)].any()
    assert middle[PAST, heights > 1.8].all()
    sides = view[:, 14:, [0, -1]].mean(axis=1)
    assert sorted(sides[SHORT] > 0.5) == sorted(sides[PAST] > 0.5) == [False, True]


@pytest.mark.parametrize("angle", [-0.15, 1.4, np.pi - 0.15, -2])
@pytest.mark.parametrize("mirror", [1, -1])
def test_turning_or_mirroring_the_scene_leaves_the_view(behind_a_fence, angle, mirror):
    def moved(rows):
        rows = rows.copy()
        flat = (rows[:, 0] + 1j * mirror * rows[:, 1]) * np.exp(1j * angle)
        rows[:, 0], rows[:, 1] = flat.real, flat.imag
        return rows

    proposal = moved(PERSON)
    proposal[:, 6] = mirror * PERSON[:, 6] + angle
    same = np.isclose(view_of(moved(behind_a_fence), proposal), view_of(behind_a_fence), atol=0.01)
    assert same.mean() > 0.995


def test_an_origin_on_the_ground_is_taken_for_a_usual_mount(behind_a_fence):
    usual = view_of(behind_a_fence, height=1.7)
    np.testing.assert_array_equal(view_of(behind_a_fence, height=0.02), usual)
    assert not np.array_equal(view_of(behind_a_fence, height=0.5), usual)


@pytest.mark.parametrize("center", [(0, 0), (0.1, -0.1), (1e4, 0)])
def test_any_proposal_has_a_finite_view(behind_a_fence, center):
    view = view_of(behind_a_fence, np.array([(*center, 1, 24, 3, 4, 1)]))
    assert np.abs(view).max() <= 2


def test_the_fleet_is_that_of_sure_near_cars():
    def fleet(*rows):
        boxes = np.array([(x, 0, 0, length, 1.76, 1.56, 0) for x, length, _ in rows])
        return describe_fleet(boxes, np.array([[background] for *_, background in rows]))

    long, short = fleet(*[(10, 4.8, 0)] * 6), fleet(*[(10, 3.7, 0)] * 6)
    assert long[0] > 1 > -1 > short[0]
    assert 0 < fleet((10, 4.8, 0))[0] < long[0]
    assert not fleet((10, 4.8, 0.9), (10, 9, 0), (10, 0.7, 0)).any()
