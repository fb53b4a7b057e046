from det3d_core import __version__


def test_the_version_is_shown(det3d):
    assert det3d("--version") == (0, f"det3d {__version__}\n", "")
