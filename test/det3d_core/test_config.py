import pytest
from pydantic import Field, ValidationError
from support.damage import check_damage, peak_bytes

from det3d_core.config import Config, parse_assignments, read_changes, split_section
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
        (b"a:\n  b:\n    c: 1\n\td: 2\n", r"yaml:4: a tab indents this line.*with spaces\.$"),
        (b"a:\n\tb: 1\n\tb: 2\n", r"yaml:2: a tab indents.*yaml:3: 'b' is repeated"),
        (b"a: &a {a: *a}", r"yaml:1: with its aliases"),
        (b"name: !!bool maybe", r"yaml: not YAML"),
        (b"name: !!python/object/apply:os.getcwd []", r"yaml:1: "),
    ],
)
def test_ambiguous_yaml_is_refused_with_its_line(tmp_path, content, message):
    path = tmp_path / "settings.yaml"
    path.write_bytes(content)
    with pytest.raises(Det3dError, match=message):
        Outer.load(path)


def test_damage_gives_settings_or_a_clear_error(tmp_path):
    path = tmp_path / "settings.yaml"
    path.write_text("name: !!str a\nground: &ground\n  <<: {cell_size: 1}\n  cell_size: 0.25\n")
    check_damage(path, lambda: Outer().updated(read_changes(path)), rounds=100)
    check_damage(path, lambda: Outer.load(path))


def test_a_tab_among_spaces_is_taken_where_it_can_mean_one_thing(tmp_path):
    (tmp_path / "a.yaml").write_text("a:\n    b: 1\n\tc: 2\n")
    assert read_changes(tmp_path / "a.yaml") == {"a.b": 1, "a.c": 2}


def test_a_large_file_of_another_kind_is_refused_unread(tmp_path):
    with (tmp_path / "drive.mcap").open("wb") as file:
        file.write(b"\x89MCAP0")
        file.truncate(10**8)

    def read():
        with pytest.raises(Det3dError, match="not UTF-8 text"):
            Outer.load(tmp_path / "drive.mcap")

    assert peak_bytes(read) < 1e6


def test_a_section_is_split_off():
    assert split_section({"a.b.c": 1, "ab": 2}, "a") == ({"ab": 2}, {"b.c": 1})
