"""Interrupts a conversion in many ways, repeats it, and compares with one that ran through.

Run as a program, with the folder to work in and the arguments of `det3d convert`. Each attempt is
a fork, which spares the imports, and which a process with pytest's threads could not safely make.
"""

import os
import random
import resource
import shutil
import signal
import sys
import traceback
from functools import partial
from itertools import count
from pathlib import Path

from det3d_core.cli.app import build_app
from det3d_core.errors import OutputError

CHANGES = {"open", "os.mkdir", "os.remove", "os.rename", "os.rmdir", "os.truncate"}
REFUSED, CRASHED = 1, 2


def contents(folder):
    files = filter(Path.is_file, folder.rglob("*"))
    return {path.relative_to(folder): path.read_bytes() for path in files}


def written_clouds(folder):
    return sorted((path.name, path.stat().st_mtime_ns) for path in folder.rglob("points/*"))


def on_each_step(action):
    sys.addaudithook(lambda event, _: action(event) if event in CHANGES else None)


def kill_before(step):
    steps = count()
    on_each_step(lambda _: next(steps) == step and os.kill(os.getpid(), signal.SIGKILL))


def limit_files_to(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def attempt(convert, prepare):
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    try:
        prepare()
        convert()
    except OutputError:
        os._exit(REFUSED)
    except BaseException:
        traceback.print_exc()
        os._exit(CRASHED)
    os._exit(0)


def steps_of(convert):
    reader, writer = os.pipe()
    note = partial(on_each_step, lambda event: os.write(writer, f"{event} ".encode()))
    assert attempt(convert, note) == 0
    return os.read(reader, 1 << 20).decode().split()


def main(folder, *arguments):
    out = folder / "out"
    command = ["convert", *arguments, "--out", str(out), "--overwrite"]
    convert = partial(build_app(), command, standalone_mode=False)
    convert()
    expected = contents(folder)
    shutil.rmtree(out)
    steps, rng = steps_of(convert), random.Random(0)
    # The last rename gives the result its name.
    naming = len(steps) - 1 - steps[::-1].index("os.rename")
    moments = [*rng.sample(range(len(steps)), 3), naming - 1, naming, naming + 1]
    sizes = rng.sample(range(max(map(len, expected.values()))), 2)
    kills = [(partial(kill_before, at), -signal.SIGKILL) for at in moments if at < len(steps)]
    for fault, status in kills + [(partial(limit_files_to, size), REFUSED) for size in sizes]:
        shutil.rmtree(out)
        assert attempt(convert, fault) == status, fault
        assert not out.exists() or contents(folder).items() >= expected.items(), fault
        # The last cloud may be half written. No other is to be written again.
        finished = [] if out.exists() else written_clouds(folder)[:-1]
        convert()
        assert written_clouds(folder)[: len(finished)] == finished, fault
        assert contents(folder) == expected, fault
        assert os.listdir(folder) == ["out"], fault


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
