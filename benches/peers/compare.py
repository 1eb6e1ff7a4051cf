"""Times ghostmg, hypre and PyAMG on one linear system, to one relative residual.

All of ghostmg's set-up counts: geometry, assembly, load vector and hierarchy. The peers
are handed the assembled matrix, and only their set-up and solve calls count. Each row
is the median run after a warm-up. A peer's residual is recomputed from its solution;
ghostmg's is the last one of its report.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyamg  # type: ignore[import-untyped]
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

HYPRE = {
    "pfmg": "hypre PFMG-CG",
    "boomeramg": "hypre BoomerAMG-CG",
    "boomeramg-aggressive": "hypre BoomerAMG-CG, aggressive",
}
PYAMG = {
    "pyamg": ("PyAMG Ruge-Stuben CG", pyamg.ruge_stuben_solver),
    "pyamg-aggregation": ("PyAMG aggregation CG", pyamg.smoothed_aggregation_solver),
}
MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class Run:
    """One set-up and solve."""

    setup: float
    solve: float
    iterations: int
    residual: float
    note: str = ""
    # ghostmg's integrals, fluxes and gradients, which no peer computes.
    report: float = 0.0

    @property
    def total(self) -> float:
        """The seconds that are compared."""
        return self.setup + self.solve + self.report


class System:
    """What `ghostmg export` wrote into a folder."""

    def __init__(self, folder: Path) -> None:
        """Reads the Matrix Market files, and lays out the raw arrays that hypre.c maps."""
        self.folder = folder
        self.matrix = scipy.sparse.csr_array(scipy.io.mmread(folder / "matrix.mtx"))
        self.rhs = np.asarray(scipy.io.mmread(folder / "rhs.mtx"), np.float64).ravel()
        nodes = np.asarray(scipy.io.mmread(folder / "nodes.mtx"), np.int32)
        (folder / "matrix.mtx").unlink()
        (nodes - nodes.min(axis=0)).tofile(folder / "nodes")
        np.asarray(self.matrix.indptr, np.int32).tofile(folder / "starts")
        np.asarray(self.matrix.indices, np.int32).tofile(folder / "columns")
        self.matrix.data.tofile(folder / "values")
        self.rhs.tofile(folder / "rhs")

    def residual(self, solution: NDArray[np.float64]) -> float:
        """The true relative residual in the 2-norm."""
        defect = self.rhs - self.matrix @ solution
        return float(np.linalg.norm(defect) / np.linalg.norm(self.rhs))


def output_of(*command: object) -> str:
    """Runs a command to its end, and stops the comparison if it fails."""
    words = [str(word) for word in command]
    done = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"exit status {done.returncode} from: {' '.join(words)}")
    return done.stdout


def run_ghostmg(args: argparse.Namespace, backend: str, method: str) -> Iterator[Run]:
    """Solves in a new process each time, so that page faults count.

    The exact solution is left out, since no peer is timed for measuring its error.
    """
    problem = args.work / "problem.toml"
    lines = output_of(args.ghostmg, "example", args.example).splitlines(keepends=True)
    problem.write_text("".join(line for line in lines if not line.startswith("exact")))
    for _ in range(args.runs + 1):
        text = output_of(
            *(args.ghostmg, "solve", problem, "--cells", args.cells),
            *("--backend", backend, "--method", method, "--threads", args.cores),
            *("--tolerance", args.tolerance, "--json"),
        )
        report = json.loads(text)
        seconds, residual = report["seconds"], report["residuals"][-1]
        setup, solve = seconds["setup"], seconds["solve"]
        rest = seconds["total"] - setup - solve
        yield Run(setup, solve, report["iterations"], residual, report=rest)


def run_hypre(args: argparse.Namespace, system: System, peer: str) -> Iterator[Run]:
    """Solves on one MPI rank a core; the ranks talk through shared memory alone."""
    solution = system.folder / "solution"
    np.zeros_like(system.rhs).tofile(solution)
    text = output_of(
        *("mpirun", "-n", args.cores, "--oversubscribe"),
        *("--mca", "pml", "ob1", "--mca", "btl", "self,vader"),
        *("--mca", "btl_vader_single_copy_mechanism", "none"),
        *("--mca", "oob_tcp_if_include", "lo"),
        *(["--allow-run-as-root"] if os.geteuid() == 0 else []),
        *(args.work / "hypre", system.folder, peer, args.tolerance, args.runs + 1),
    )
    residual = system.residual(np.fromfile(solution))
    for line in text.splitlines():
        setup, solve, iterations, weight = line.split()
        note = f"  Jacobi weight {weight}" if float(weight) else ""
        yield Run(float(setup), float(solve), int(iterations), residual, note)


def run_pyamg(args: argparse.Namespace, system: System, peer: str) -> Iterator[Run]:
    """Solves in this process. PyAMG's kernels have one thread."""
    for _ in range(args.runs + 1):
        history: list[float] = []
        start = time.perf_counter()
        hierarchy = PYAMG[peer][1](system.matrix)
        ready = time.perf_counter()
        solution = hierarchy.solve(
            system.rhs,
            tol=args.tolerance,
            maxiter=MAX_ITERATIONS,
            accel="cg",
            residuals=history,
        )
        done = time.perf_counter()
        del hierarchy
        residual = system.residual(solution)
        yield Run(ready - start, done - ready, len(history) - 1, residual)


def measurements(args: argparse.Namespace) -> Iterator[tuple[str, Iterator[Run]]]:
    """Each solver's name and runs, ghostmg's first."""
    for backend in args.backends:
        for method in args.methods:
            yield f"ghostmg {backend} {method}", run_ghostmg(args, backend, method)
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        problem = ("--example", args.example, "--cells", args.cells)
        output_of(args.ghostmg, "export", *problem, "--out", folder)
        system = System(Path(folder))
        for peer in args.peers:
            if peer in HYPRE:
                yield HYPRE[peer], run_hypre(args, system, peer)
            else:
                yield PYAMG[peer][0], run_pyamg(args, system, peer)
        print(f"\n{system.rhs.size} unknowns, {system.matrix.nnz} matrix entries")


def arguments() -> argparse.Namespace:
    """The command line."""
    parser = argparse.ArgumentParser(
        prog="benches/peers/run",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    peers = [*HYPRE, *PYAMG]

    def names(text: str) -> list[str]:
        return text.split(",")

    add = parser.add_argument
    add("example", nargs="?", default="disk", help="a built-in problem")
    add("cells", nargs="?", default="1024", help="cells along the longest side")
    add("--tolerance", type=float, default=1e-10, help="the relative residual")
    add("--peers", type=names, default=",".join(peers), help="a comma list")
    add("--backends", type=names, default="cpu", help="ghostmg's, a comma list")
    add("--methods", type=names, default="cg", help="ghostmg's, a comma list")
    add("--runs", type=int, default=3, help="timed runs after the warm-up")
    add("--cores", type=int, default=2, help="MPI ranks, and ghostmg's threads")
    add("--ghostmg", type=Path, required=True, help=argparse.SUPPRESS)
    add("--work", type=Path, required=True, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := [peer for peer in args.peers if peer not in peers]:
        parser.error(f"unknown peer {unknown[0]}; the peers are {', '.join(peers)}")
    if args.runs < 1:
        parser.error("--runs must be at least 1")
    return args


def main() -> None:
    """Prints the table a row at a time, since a row can take minutes."""
    args = arguments()
    print(
        f"{args.example}, {args.cells} cells, tolerance {args.tolerance:g}, "
        f"{args.cores} cores; the ratio is to the first row\n\n"
        f"{'solver':<31}{'set-up s':>10}{'solve s':>10}{'total s':>10}"
        f"{'iterations':>12}{'residual':>10}{'ratio':>8}",
        flush=True,
    )
    reference = None
    for name, runs in measurements(args):
        _warm_up, *timed = runs
        run = sorted(timed, key=lambda run: run.total)[len(timed) // 2]
        reference = reference or run.total
        print(
            f"{name:<31}{run.setup:10.3f}{run.solve:10.3f}{run.total:10.3f}"
            f"{run.iterations:12}{run.residual:10.1e}{run.total / reference:8.2f}"
            f"{run.note}{'' if run.residual <= args.tolerance else '  above tolerance'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
