"""Solving again, failing, and what a solve does to the rest of the program."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg, spsolve

import ghostmg as gm

Disk = Callable[..., gm.Problem]


def test_an_answer_is_the_next_source_in_any_form(disk: Disk) -> None:
    solver = gm.Solver(disk())
    first = solver.solve()
    sources: list[gm.FieldLike] = [first, first.u, "0.64 - x^2 - y^2"]
    for source in sources:
        solver.set_source(source)
        assert solver.solve().value([0, 0]) == pytest.approx(3 * 0.64**2 / 16, rel=5e-3)
    solver.set_source(0)
    solver.set_boundary_value("rim", lambda x, y: x * y)
    solver.set_exact("x * y")
    assert solver.solve().report["error"]["max"] < 1e-3
    assert first.value([0, 0]) == pytest.approx(0.64, rel=2e-3)


def test_a_function_may_use_the_package_itself(disk: Disk) -> None:
    first = gm.Solver(disk()).solve()
    problem = disk(source=lambda x, y: np.nan_to_num(first.value(np.stack([x, y], axis=-1))))
    assert gm.Solver(problem).solve().value([0, 0]) == pytest.approx(3 * 0.64**2 / 16, rel=5e-3)


def test_what_a_function_raises_comes_back_and_the_solver_goes_on(disk: Disk) -> None:
    def broken(x: Any, y: Any) -> Any:
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        gm.Solver(disk(domain={"disk": ~gm.Shape.implicit(broken)}))
    solver = gm.Solver(disk())
    with pytest.raises(KeyError, match="mine"):
        solver.set_source(broken)
        solver.solve()
    solver.set_source(8)
    assert solver.solve().value([0, 0]) == pytest.approx(1.28, rel=2e-3)


def test_a_failed_solve_carries_its_last_iterate(disk: Disk) -> None:
    with pytest.raises(gm.NotConverged, match="not converged") as failure:
        gm.Solver(disk(), tolerance=1e-13, max_iterations=1, coarsest=4).solve()
    last = failure.value.solution
    assert last is not None and not last.report["converged"]
    assert last.u[32, 32] == pytest.approx(0.64, rel=1e-2)


def test_warnings_point_at_the_caller(disk: Disk) -> None:
    with pytest.warns(gm.SolverWarning, match="outside the domain") as caught:
        gm.Solver(disk(probes=[[0.9, 0.9]])).solve()
    assert caught[0].filename == __file__


def test_other_threads_run_and_ctrl_c_ends_a_set_up_that_would_never_end(disk: Disk) -> None:
    started, released = threading.Event(), threading.Event()

    def stuck(x: Any, y: Any) -> float:
        started.set()
        released.wait()
        return 4

    def press_ctrl_c() -> None:
        started.wait()
        signal.raise_signal(signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        solver = gm.Solver(disk())
        threading.Thread(target=press_ctrl_c).start()
        with pytest.raises(KeyboardInterrupt):
            solver.set_source(stuck)
            solver.solve()
    finally:
        released.set()
        signal.signal(signal.SIGINT, earlier)
    assert solver.solve().value([0, 0]) == pytest.approx(0.64, rel=2e-3)


def centre_value(cells: int) -> float:
    return float(gm.Solver(gm.Problem.example("disk", cells=cells)).solve().value([0.5, 0.5]))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_solve() -> None:
    here = centre_value(32)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(centre_value, [32]).get(timeout=120) == here


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_thousand_steps_do_not_grow_in_memory(disk: Disk) -> None:
    solver = gm.Solver(disk(cells=40, diffusion=0.01, reaction=1), backend="cpu")

    def pages_after(steps: int) -> int:
        for step in range(steps):
            solution = solver.solve()
            solver.set_source(solution if step % 2 else solution.u + 1)
        return int(Path("/proc/self/statm").read_text().split()[1])

    # One lost vector a step would be over 2,000 pages.
    before = pages_after(100)
    assert pages_after(1000) - before < 500


def test_the_patch_in_shaders_gives_the_same_answer(disk: Disk, backend: str) -> None:
    on_cpu, on_device = (
        gm.Solver(disk(), backend=backend, patch=patch, tolerance=1e-10).solve()
        for patch in ["cpu", "device"]
    )
    assert_allclose(on_device.u, on_cpu.u, atol=1e-8)
    if backend == "gpu":
        assert on_device.report["gpu"]["round_trips"] < on_cpu.report["gpu"]["round_trips"]


def test_a_guess_and_new_coefficients_reuse_what_is_known(disk: Disk, backend: str) -> None:
    first = gm.Solver(disk(), backend=backend, tolerance=1e-10).solve()
    solver = gm.Solver(disk(), backend=backend, tolerance=1e-10)
    again = solver.solve(guess=first.u)
    assert again.report["iterations"] < first.report["iterations"]
    assert_allclose(again.u, first.u, atol=1e-8)
    solver.set_coefficients(diffusion=np.full((2, 2), 4))
    assert_allclose(4 * solver.solve().u, first.u, atol=1e-8)
    with pytest.raises(ValueError, match="the grid is 2D"):
        solver.solve(guess=np.zeros((3, 3, 3)))


def test_the_matrix_and_the_operators_share_one_numbering(disk: Disk, backend: str) -> None:
    solver = gm.Solver(disk(cells=[64, 50], source="1 + x"), backend=backend, tolerance=1e-11)
    (matrix, rhs), u = solver.system(), solver.solve().u[tuple(solver.nodes().T)]
    inside = np.isfinite(u)
    assert_allclose(spsolve(matrix, rhs)[inside], u[inside], atol=1e-9)

    vectors = np.random.default_rng(0).normal(size=(len(rhs), 2))
    sides = solver.operator() @ vectors
    assert abs(sides - matrix.toarray() @ vectors).max() < 1e-11
    assert_allclose(solver.solve_system(sides)[inside], vectors[inside], atol=1e-6)
    products = sides.T @ (solver.preconditioner() @ sides)
    assert_allclose(products, products.T, atol=1e-12 * products.max())
    assert_allclose(np.diag(products), np.diag(sides.T @ vectors), rtol=0.1)

    solver.set_load(2 * rhs)
    assert_allclose(solver.solve().u[tuple(solver.nodes().T)], 2 * u, atol=1e-9)
    with pytest.raises(ValueError, match="unknowns"):
        solver.solve_system(rhs[1:])


@pytest.mark.parametrize("kind", ["foil", "scan"])
def test_the_preconditioner_serves_thin_layers_and_scans(disk: Disk, kind: str) -> None:
    random = np.random.default_rng(0)
    if kind == "foil":
        problem = disk(material=gm.Material(region="abs(y - 0.3*x) - 1e-3", diffusion=1e3))
    else:
        problem = gm.Problem(
            image=random.random((16, 14, 12)) < 0.3,
            material=gm.Material(label=0, reaction=1e-2, source=1),
            boundary=gm.Dirichlet(0, on="xmin"),
        )
    solver = gm.Solver(problem)
    (matrix, rhs), cycle = solver.system(), solver.preconditioner()
    sides = solver.operator() @ random.normal(size=(len(rhs), 2))
    products = sides.T @ (cycle @ sides)
    assert_allclose(products, products.T, atol=1e-10 * products.max())
    u, failed = cg(solver.operator(), rhs, rtol=1e-9, maxiter=25, M=cycle)
    assert not failed and np.linalg.norm(matrix @ u - rhs) < 1e-8 * np.linalg.norm(rhs)
