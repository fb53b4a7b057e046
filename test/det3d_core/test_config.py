import pytest
from pydantic import Field, ValidationError

from det3d_core.config import Config, parse_assignments, read_changes
from det3d_core.errors import ConfigError, Det3dError


class Inner(Config):
    cell_size: float = Field(0.5, gt=0)


class Outer(Config):
    name: str = "a"
    ground: Inner = Inner(cell_size=2.0)


CLEAN = "name: Straße\nground:\n  cell_size: 0.25\n"


def test_an_unknown_key_names_the_nearest():
    with pytest.raises(ConfigError, match=r"ground: unknown key 'cel_size'.*'cell_size'"):
        Outer().updated({"ground.cel_size": 1})


@pytest.mark.parametrize("value", ["-1", "wide", ".nan", "0,5"])
def test_a_bad_value_names_its_key(value):
    with pytest.raises(ConfigError, match=r"ground\.cell_size"):
        Outer().updated(parse_assignments([f"ground.cell_size={value}"]))


def test_updating_keeps_the_rest_and_the_original():
    original = Outer()
    changed = original.updated(parse_assignments(["name=b"]))
    assert (changed.name, changed.ground.cell_size, original.name) == ("b", 2.0, "a")
    with pytest.raises(ValidationError):
        original.name = "c"


def test_an_assignment_needs_a_value():
    with pytest.raises(ConfigError, match="key=value"):
        parse_assignments(["name"])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n\r\n").encode(),
        CLEAN.replace("  ", "\t").replace(": ", ":\t").encode(),
        CLEAN.replace("ground", "Ground").replace("cell_size", "CELL_SIZE").encode(),
    ],
)
def test_yaml_as_people_save_it_gives_the_clean_result(tmp_path, content):
    path = tmp_path / "settings.yaml"
    path.write_bytes(content)
    expected = Outer(name="Straße", ground=Inner(cell_size=0.25))
    assert Outer.load(path) == expected
    assert Outer().updated(read_changes(path)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"name: a\nname: b\n", r"yaml:2: 'name' is repeated"),
        (b"name: a\nground: [\n", r"yaml:3: "),
        ("\nname: Straße".encode("cp1252"), r"yaml:2: .*Save the file as UTF-8"),
        (b"name: !!python/object/apply:os.getcwd []", r"yaml:1: "),
    ],
)
def test_ambiguous_yaml_is_refused_with_its_line(tmp_path, content, message):
    path = tmp_path / "settings.yaml"
    path.write_bytes(content)
    with pytest.raises(Det3dError, match=message):
        Outer.load(path)
