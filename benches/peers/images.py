"""Times `ghostmg effective` and TauFactor on one axis of a segmented TIFF stack.

ghostmg's time is that of the whole command, reading included, and is the median of some
runs before and after TauFactor's. Only TauFactor's set-up and solve count.
"""

import argparse
import json
import os
import statistics
import subprocess
import time
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np

BOUNDS = ("lower", "both")


@dataclass(frozen=True)
class Run:
    """One effective conductivity."""

    seconds: float
    value: float
    peak_bytes: float


def run_ghostmg(options: argparse.Namespace, bound: str) -> Run:
    """Runs the command once."""
    command = [options.ghostmg, "effective", options.image, "--json", "--bound", bound]
    command += ["--phase", f"{options.label}=1", "--axis", options.axis]
    start = time.perf_counter()
    with subprocess.Popen(
        [*command, "--backend", "cpu"], stdout=subprocess.PIPE
    ) as child:
        assert child.stdout is not None
        report = json.loads(child.stdout.read())
        _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        raise SystemExit(report["error_message"])
    seconds = time.perf_counter() - start
    return Run(seconds, report["axes"][0]["value"], 1024.0 * usage.ru_maxrss)


def run_taufactor(options: argparse.Namespace) -> tuple[float, float, int]:
    """Returns the seconds, the value and the number of voxels."""
    labels = import_module("tifffile").imread(options.image)
    # A stack is indexed [z, y, x], and TauFactor solves along the first index.
    pores = np.moveaxis(labels == options.label, "zyx".index(options.axis), 0)
    taufactor = import_module("taufactor")
    start = time.perf_counter()
    solver = taufactor.Solver(np.ascontiguousarray(pores, dtype=np.uint8), device="cpu")
    solver.solve(verbose=False)
    return time.perf_counter() - start, float(solver.D_eff[0]), labels.size


def main() -> None:
    """Prints one line for each solver."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", type=Path)
    parser.add_argument("--label", type=int, default=0, help="the phase that conducts")
    parser.add_argument("--axis", choices=list("xyz"), default="z")
    parser.add_argument(
        "--runs", type=int, default=2, help="before TauFactor, and after"
    )
    parser.add_argument("--ghostmg", type=Path, required=True)
    options = parser.parse_args()

    def batch(bound: str) -> list[Run]:
        return [run_ghostmg(options, bound) for _ in range(options.runs)]

    before = {bound: batch(bound) for bound in BOUNDS}
    theirs, value, voxels = run_taufactor(options)
    print(f"TauFactor: {value:.5f} in {theirs:.1f} s")
    for bound in BOUNDS:
        runs = before[bound] + batch(bound)
        seconds = statistics.median(run.seconds for run in runs)
        # A child inherits its parent's peak memory, so only runs before TauFactor count.
        peak = max(run.peak_bytes for run in before[bound]) / voxels
        print(
            f"ghostmg --bound {bound}: {runs[0].value:.5f} in {seconds:.2f} s, "
            f"{theirs / seconds:.1f} times faster, {peak:.0f} bytes a voxel"
        )


if __name__ == "__main__":
    main()
