import errno
from pathlib import Path

import pytest

from det3d_core.errors import OutputError
from det3d_core.io.output import rename_folder, staged, write_file


def write_folder(path, name, overwrite=False, error=None):
    with staged(path, overwrite=overwrite, parts=["old", "new"]) as draft:
        draft.mkdir()
        (draft / name).write_text(name)
        if error:
            raise error


def test_nothing_is_overwritten_unasked(tmp_path):
    path = tmp_path / "new" / "file.txt"
    write_file(path, "first")
    with pytest.raises(OutputError, match="--overwrite"):
        write_file(path, "second")
    assert path.read_text() == "first"
    write_file(path, "second", overwrite=True)
    assert path.read_text() == "second"


def test_a_full_disk_leaves_the_old_result_and_no_litter(tmp_path):
    write_folder(tmp_path / "out", "old")
    with pytest.raises(OutputError, match="No space left"):
        write_folder(tmp_path / "out", "new", True, OSError(errno.ENOSPC, "No space left"))
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["old", "out"]


def test_a_folder_is_replaced_whole(tmp_path):
    write_folder(tmp_path / "out", "old")
    write_folder(tmp_path / "out", "new", overwrite=True)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["new", "out"]


def test_the_working_directory_is_never_replaced(tmp_path, monkeypatch):
    write_folder(tmp_path / "out", "old")
    monkeypatch.chdir(tmp_path / "out")
    with pytest.raises(OutputError, match="working directory"):
        write_folder(tmp_path / "out", "new", overwrite=True)
    assert (tmp_path / "out" / "old").exists()


def test_files_put_there_during_a_run_are_kept(tmp_path):
    def run():
        with staged(tmp_path / "out", overwrite=True, parts=["old"]) as draft:
            draft.mkdir()
            (tmp_path / "out" / "notes").touch()

    write_folder(tmp_path / "out", "old")
    with pytest.raises(OutputError, match="holds notes"):
        run()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["notes", "old", "out"]


def test_a_link_to_a_folder_is_written_through(tmp_path):
    (tmp_path / "disk").mkdir()
    (tmp_path / "out").symlink_to("disk")
    write_folder(tmp_path / "out", "old")
    write_folder(tmp_path / "out", "new", overwrite=True)
    assert [path.name for path in (tmp_path / "disk").iterdir()] == ["new"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["disk", "out"]


def test_a_second_run_does_not_disturb_the_first(tmp_path):
    with staged(tmp_path / "out") as draft:
        draft.write_text("first")
        with pytest.raises(OutputError, match="Another run"):
            write_file(tmp_path / "out", "second")
    assert (tmp_path / "out").read_text() == "first"


def test_what_a_killed_run_left_is_not_taken_over(tmp_path):
    left = tmp_path / ".out.partial" / "draft" / "out"
    left.mkdir(parents=True)
    (left / "old").touch()
    write_folder(tmp_path / "out", "new")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["new", "out"]


def test_a_full_disk_inside_a_folder_is_reported_under_the_folder_s_name(tmp_path):
    def run():
        with staged(tmp_path / "out") as draft, staged(draft / "inner"):
            raise OSError(errno.ENOSPC, "No space left")

    with pytest.raises(OutputError, match=r"write \S*/out: No space left"):
        run()


def test_a_finished_folder_reaches_another_disk(tmp_path, monkeypatch):
    def rename(path, target, rename=Path.rename):
        if path.name == "finished":
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(path, target)

    write_folder(tmp_path / "out", "old")
    write_folder(tmp_path / "finished", "new")
    monkeypatch.setattr(Path, "rename", rename)
    rename_folder(tmp_path / "finished", tmp_path / "out", overwrite=True, parts=["old", "new"])
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["new", "out"]
