"""Small bags, and jobs and runners for tests of batches."""

import os
import pickle
import signal
import time
from dataclasses import dataclass
from pathlib import Path

from det3d_core.errors import ConfigError, Det3dError, InputError
from det3d_core.fleet.batch import Job
from det3d_core.fleet.worker import Outcome


def contents(folder):
    files = filter(Path.is_file, folder.rglob("*"))
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def yard_bags(folder, count, frames=3, **sizes):
    """Write `yard_0.mcap` and so on, which are labelled and all differ."""
    from support.samples import Samples
    from support.yard import yard_sample

    from det3d_core.convert.to_bag import dataset_to_bag

    paths = [folder / f"yard_{number}.mcap" for number in range(count)]
    for number, path in enumerate(paths):
        dataset_to_bag(Samples(yard_sample(number + at, **sizes) for at in range(frames)), path)
    return paths


def in_this_process(calls, **_):
    """A runner that spares the start of a worker."""
    for index, call in enumerate(calls):
        try:
            yield index, Outcome(pickle.loads(call)())
        except Det3dError as error:
            yield index, Outcome(error=str(error), general=isinstance(error, ConfigError))


@dataclass(frozen=True)
class Obeying(Job):
    """Does what the text of each input file says, and logs each attempt in `NAME.log`."""

    flavour: str = "plain"

    def settings(self):
        return {"flavour": self.flavour}

    def run(self, part, out):
        order, log = Path(part.source).read_text(), out / f"{part.name}.log"
        first = not log.exists()
        with log.open("a") as file:
            print(os.getpid(), os.environ.get("OMP_NUM_THREADS"), file=file)
        if order == "die" or (order == "die once" and first):
            os.kill(os.getpid(), signal.SIGKILL)
        if order == "hang":
            time.sleep(60)
        if order in (errors := {"fail": InputError, "misset": ConfigError, "bug": KeyError}):
            raise errors[order](f"Told to {order}.")
        return 2, {"car": 3}
