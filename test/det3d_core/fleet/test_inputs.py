import pytest

from det3d_core.errors import InputError
from det3d_core.fleet.inputs import find_inputs, is_many
from det3d_core.io.remote import as_path

BAGS = ["mon/a.mcap", "mon/b.bag", "tue/deep/c.db3.zstd", "tue/split"]
OTHERS = ["mon/notes.md", "mon/._a.mcap", "tue/deep/c.db3", "out/a/bag/x.mcap"]


@pytest.fixture(params=["disk", "bucket"])
def fleet(request, tmp_path):
    split = [f"tue/split/{name}" for name in ("metadata.yaml", "s_0.mcap", "s_1.mcap")]
    for path in (tmp_path / "fleet" / name for name in (*BAGS[:3], *OTHERS, *split)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    if request.param == "bucket":
        return as_path(request.getfixturevalue("bucket").upload(tmp_path / "fleet", "fleet"))
    (tmp_path / "fleet/tue/loop").symlink_to(tmp_path / "fleet")
    return tmp_path / "fleet"


def test_bags_are_found_by_folder_and_pattern_and_only_once(fleet):
    def found(*names):
        paths = find_inputs([fleet / name for name in names], fleet / "out")
        return [str(path.relative_to(fleet)) for path in paths]

    assert found(".") == found(".", "mon/a.mcap", "tue/split/metadata.yaml") == BAGS
    assert found("*/*.mcap", "absent.bag") == ["mon/a.mcap", "absent.bag"]
    with pytest.raises(InputError, match="Nothing matches"):
        found("*.pcap")


def test_what_was_one_input_still_is(fleet):
    many = [
        name for name in (".", "mon", "mon/*", "tue", "tue/split", "x") if is_many(fleet / name)
    ]
    assert many == [".", "mon/*", "tue"]
