import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest
from support.damage import check_damage
from support.fleet import Obeying, in_this_process

from det3d_core.errors import ConfigError, OutputError
from det3d_core.fleet.batch import run_batch
from det3d_core.fleet.inputs import fingerprint
from det3d_core.fleet.ledger import Ledger, batch_file
from det3d_core.fleet.processes import run_locally

run = partial(run_batch, runner=in_this_process)


def orders(folder, **texts):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_text(text)
    return [folder / name for name in texts]


def attempts(out):
    return {log.stem: len(log.read_text().splitlines()) for log in out.glob("*.log")}


def test_no_failure_or_death_stops_the_others(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    inputs = orders(tmp_path, a="die once", b="fail", c="bug", d="die", e="fine")
    out = tmp_path / "out"
    summary = run_batch(
        Obeying(), [*inputs, tmp_path / "f"], out, runner=partial(run_locally, workers=2)
    )
    assert (summary.new, summary.frames, summary.counts) == (2, 4, {"car": 6})
    causes = {Path(source).name: cause for source, cause in summary.failed.items()}
    assert list(causes) == ["b", "c", "d", "f"]
    assert causes["b"] == "Told to fail."
    assert "KeyError" in causes["c"]
    assert "died 3 times" in causes["d"]
    assert attempts(out) == {"a": 2, "b": 1, "c": 1, "d": 3, "e": 1}
    assert (out / "e.log").read_text().split()[1] == "1"


def test_only_what_is_new_failed_or_changed_is_done(tmp_path):
    out = tmp_path / "out"
    run(Obeying(), orders(tmp_path, a="fine", b="fail", c="fine"), out)
    summary = run(Obeying(), orders(tmp_path, a="fine", b="fine", c="FINE", d="fine"), out)
    assert (summary.new, summary.earlier, summary.frames) == (3, 1, 8)
    assert attempts(out) == {"a": 1, "b": 2, "c": 2, "d": 1}


def test_inputs_keep_their_names_when_namesakes_come_and_when_they_move(tmp_path):
    out = tmp_path / "out"
    days = [orders(tmp_path / "bags" / day, run=day)[0] for day in ("mon", "tue", "wed")]
    run(Obeying(), days[:1], out)
    run(Obeying(), days, out)
    (tmp_path / "bags").rename(tmp_path / "moved")
    assert run(Obeying(), sorted(tmp_path.glob("moved/*/run")), out).earlier == 3
    assert attempts(out) == {"run": 1, "tue_run": 1, "wed_run": 1}
    assert Ledger(out).sources["run"] == str(tmp_path / "moved/mon/run")


def test_a_folder_of_equal_sizes_is_new_and_a_copy_is_pointed_out(tmp_path, caplog):
    scans = [orders(tmp_path / day / "scans", a=day)[0].parent for day in ("mon", "tue")]
    assert fingerprint(scans[0]) != fingerprint(scans[1])
    run(Obeying(), orders(tmp_path, a="same", b="other"), tmp_path / "out")
    assert "copies" not in caplog.text
    run(Obeying(), orders(tmp_path, c="same"), tmp_path / "out")
    assert f"such as {tmp_path / 'c'} of a" in caplog.text


def test_names_stay_distinct_and_inside_the_output(tmp_path):
    names = ["a b", "a_b", "A_B", "..x", "$(x)", "det3d_batch", "é" * 120, "o" + "é" * 120]
    inputs = orders(tmp_path / "in", **{name: name for name in names})
    assert run(Obeying(), inputs, tmp_path / "out").new == len(names)
    assert len({name.lower() for name in attempts(tmp_path / "out")}) == len(names)


def test_other_settings_and_other_files_are_refused(tmp_path):
    inputs, out = orders(tmp_path / "in", a="fine"), tmp_path / "out"
    run(Obeying(), inputs, out)
    with pytest.raises(OutputError, match="flavour was plain, and is now hot"):
        run(Obeying("hot"), inputs, out)
    assert run(Obeying("hot"), inputs, out, overwrite=True).new == 1
    with pytest.raises(OutputError, match="holds the input"):
        run(Obeying(), inputs, tmp_path, overwrite=True)
    with pytest.raises(OutputError, match="already exists"):
        run(Obeying(), inputs, orders(tmp_path / "mine", notes="")[0].parent)


def test_a_model_that_changes_during_a_batch_is_not_mixed_in(tmp_path, monkeypatch):
    inputs, out = orders(tmp_path / "in", a="fine", b="fine"), tmp_path / "out"
    monkeypatch.setattr(Obeying, "settings", lambda _: {"model": len(attempts(out))})
    summary = run(Obeying(), inputs, out)
    assert "another model" in summary.failed[str(inputs[1])]
    assert list(Ledger(out).done) == ["a"]


def test_a_wrong_setting_ends_the_batch_early_and_can_be_corrected(tmp_path):
    inputs = orders(tmp_path, **dict.fromkeys("abcd", "misset"))
    with pytest.raises(ConfigError, match="Told to misset"):
        run(Obeying("typo"), inputs, tmp_path / "out")
    assert len(attempts(tmp_path / "out")) == 2
    assert run(Obeying(), orders(tmp_path, a="fine"), tmp_path / "out").new == 1


def test_a_killed_batch_leaves_no_worker_and_loses_nothing_finished(tmp_path):
    inputs, out = orders(tmp_path, a="fine", b="hang"), tmp_path / "out"
    program = (
        "import sys, pathlib; from support.fleet import *; from det3d_core.fleet import batch;"
        "*inputs, out = map(pathlib.Path, sys.argv[1:]);"
        "batch.run_batch(Obeying(), inputs, out, runner=lambda c: batch.run_locally(c, 1))"
    )
    # As a script without a guard for `__main__`, which a worker must not run again.
    (script := tmp_path / "script.py").write_text(
        f"import sys; sys.path[:] = {sys.path}; {program}"
    )
    with subprocess.Popen([sys.executable, script, *inputs, out]) as driver:
        try:
            while attempts(out).get("b", 0) == 0 and driver.poll() is None:
                time.sleep(0.05)
            with pytest.raises(OutputError, match="Another run is writing"):
                run(Obeying(), inputs[:1], out)
            worker = psutil.Process(int((out / "b.log").read_text().split()[0]))
        finally:
            driver.kill()
    deadline = time.monotonic() + 10
    with pytest.raises(psutil.NoSuchProcess):  # noqa: PT012
        while time.monotonic() < deadline:
            if worker.status() == psutil.STATUS_ZOMBIE:
                raise psutil.NoSuchProcess(worker.pid)
            time.sleep(0.05)
    run(Obeying(), orders(tmp_path, a="fine", b="fine"), out)
    assert attempts(out) == {"a": 1, "b": 2}


@pytest.mark.parametrize("note", ["batch.json", "done/a.json"])
def test_damaged_notes_give_a_clear_error_or_are_passed_over(tmp_path, note):
    run(Obeying(), orders(tmp_path, a="fine"), out := tmp_path / "out")
    check_damage(batch_file(out).parent / note, lambda *_: Ledger(out))
