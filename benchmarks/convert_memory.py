"""Peak memory of `det3d convert` for a bag, and for one ten times as long. Linux only.

python benchmarks/convert_memory.py DRIVE [FLAGS OF det3d convert]
"""

from __future__ import annotations

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.sample import Dataset, Sample

# The kernel's own high-water mark, because getrusage would count the parent's as well.
_MEASURED_RUN = """
import atexit, pathlib
from det3d_core.cli.app import main
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text()))
main()
"""


class _Repeated(Dataset):
    """A drive played several times over."""

    def __init__(self, drive: Dataset, times: int) -> None:
        self._drive, self._times = drive, times

    def __len__(self) -> int:
        return self._times * len(self._drive)

    def __getitem__(self, index: int) -> Sample:
        turn, position = divmod(index, len(self._drive))
        return replace(self._drive[position], sequence=str(turn))


def _peak_megabytes(dataset: Dataset, flags: list[str]) -> float:
    with TemporaryDirectory() as folder:
        bag, out = Path(folder, "bag"), Path(folder, "set")
        dataset_to_bag(dataset, bag)
        command = [sys.executable, "-c", _MEASURED_RUN, "convert", str(bag), str(out), *flags]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return int(output.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def main() -> None:
    """Print both peaks and their ratio."""
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    drive, flags = open_dataset(sys.argv[1]), sys.argv[2:]
    # Compiling kernels takes more memory than converting, so it is done beforehand.
    _peak_megabytes(drive, flags)
    short, long = (_peak_megabytes(_Repeated(drive, times), flags) for times in (1, 10))
    print(f"{len(drive)} frames: {short:.0f} MB. {10 * len(drive)} frames: {long:.0f} MB.")
    print(f"Ratio: {long / short:.2f}")


if __name__ == "__main__":
    main()
