"""How much faster two workers detect in many bags than one, at one thread each.

python benchmarks/fleet.py DRIVE [--bags 20] [--runs 3] [--ray] [--model default]

DRIVE is a data set, which becomes each of the bags. Times are of the whole command, with its start.
--ray uses the tests' two-node cluster on loopback in place of local processes.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.datasets.opening import open_dataset


def _seconds(*arguments: object) -> float:
    command = [sys.executable, "-m", "det3d_core", *map(str, arguments)]
    start = time.perf_counter()
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start


def _start_cluster(stack: ExitStack) -> str:
    sys.path.append(str(Path(__file__).parents[1] / "test"))
    from support.ray_cluster import SETTINGS, two_nodes

    os.environ.update(SETTINGS)
    return str(stack.enter_context(two_nodes())[0])


def main() -> None:
    """Print the median times of interleaved runs, their ratio, and the cost of a scan."""
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("drive")
    parser.add_argument("--bags", type=int, default=20)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--ray", action="store_true")
    parser.add_argument("--model", default="default")
    given = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        bags = [folder / f"{number}.mcap" for number in range(given.bags)]
        frames = dataset_to_bag(open_dataset(given.drive), bags[0], labels=False, images=False)
        for bag in bags[1:]:
            os.link(bags[0], bag)
        flags = ["--model", given.model, "--track", "--out", folder / "out", "--overwrite"]
        flags += ["--ray", _start_cluster(stack)] if given.ray else []
        _seconds("detect", bags[0], *flags, "--jobs", 1)  # This compiles the kernels.
        runs = [
            [_seconds("detect", *bags, *flags, "--jobs", jobs) for jobs in (1, 2)]
            for _ in range(given.runs)
        ]
        sizes = bags[0].stat().st_size, (folder / "out/0/detections.jsonl").stat().st_size
    one, two = map(median, zip(*runs, strict=True))
    print(f"{given.bags} bags of {frames} scans. One worker: {one:.1f} s. Two: {two:.1f} s.")
    print(f"Speed-up: {one / two:.2f}")
    print(f"A scan: {2e3 * two / (frames * given.bags):.0f} core-ms with two workers, ", end="")
    print(f"{sizes[0] / frames / 1e6:.1f} MB in, {sizes[1] / frames / 1e3:.1f} kB out.")


if __name__ == "__main__":
    main()
