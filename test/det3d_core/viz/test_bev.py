import numpy as np
from PIL import Image, ImageSequence

from det3d_core import Box, Boxes
from det3d_core.palette import class_color
from det3d_core.viz.bev import draw_bev, fit_extent, steady_extent
from det3d_core.viz.gif import GifWriter

NO_POINTS = np.empty((0, 3))


def changed_pixels(picture):
    return np.argwhere((np.asarray(picture) != np.asarray(draw_bev(NO_POINTS))).any(axis=2))


def test_forward_is_up_and_left_is_left():
    points = np.array([(30.05, 10.05, 0), (np.nan, 0, 0), (1e30, 0, 0)])
    assert changed_pixels(draw_bev(points)).tolist() == [[199, 399]]


def test_a_box_is_drawn_where_it_is_in_its_class_colour():
    car = Box("car", (-20.0, -30.0, 0.0), (4.0, 2.0, 1.5), np.pi / 2)
    picture = draw_bev(NO_POINTS, Boxes.from_list([car]))
    rows, columns = changed_pixels(picture).T
    below_legend = rows > 50
    bounds = [f(axis[below_legend]) for axis in (rows, columns) for f in (min, max)]
    np.testing.assert_allclose(bounds, (690, 710, 780, 820), atol=2)
    assert class_color("car") in map(tuple, np.asarray(picture)[680:720, 770:830].reshape(-1, 3))


def test_the_view_follows_map_coordinates():
    points = np.random.default_rng(0).uniform(-10, 10, (500, 3)) + np.array([4e5, 5e6, 0])
    x_min, y_min, x_max, y_max = fit_extent(points)
    assert x_min < 4e5 < x_max < x_min + 30
    assert y_min < 5e6 < y_max < y_min + 30


def test_a_long_range_sensor_stays_in_the_middle():
    ahead = np.random.default_rng(0).uniform((5, -20, 0), (250, 20, 0), (500, 3))
    assert fit_extent(ahead) == (-60, -60, 60, 60)


def test_the_view_holds_still_until_the_scene_is_another():
    street = np.random.default_rng(0).uniform(-40, 40, (500, 3))
    view = steady_extent(street, None)
    assert steady_extent(0.8 * street, view) == view
    for other in (0.1 * street, street + 5000):
        assert steady_extent(other, view) == fit_extent(other) != view


def test_absurd_coordinates_give_an_empty_picture():
    points = np.full((500, 3), 1e300)
    assert not len(changed_pixels(draw_bev(points, extent=fit_extent(points))))


def test_a_streamed_gif_plays_every_picture(tmp_path):
    colors = [(255, 0, 0), (0, 255, 0), (0, 0, 255)]
    with (tmp_path / "a.gif").open("wb") as file:
        animation = GifWriter(file)
        for color in colors:
            animation.add(Image.new("RGB", (8, 6), color))
        animation.finish()
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.info["duration"], gif.info["loop"]) == (100, 0)
        assert [f.convert("RGB").getpixel((3, 3)) for f in ImageSequence.Iterator(gif)] == colors
