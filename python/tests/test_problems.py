"""Every way to state a problem gives the known answer, and every mistake a ValueError."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ghostmg as gm

Disk = Callable[..., gm.Problem]


def solve(problem: gm.Problem, **options: Any) -> gm.Solution:
    return gm.Solver(problem, **options).solve()


def test_the_disk_has_its_values_and_its_flux(disk: Disk, backend: str) -> None:
    solution = solve(disk(cells=[96, 64], probes=[[0, 0]]), backend=backend)
    x, y = np.meshgrid(*solution.problem.axes, indexing="ij")
    exact = 0.64 - x**2 - y**2
    assert solution.u.shape == (97, 65)
    assert np.isnan(solution.u[exact < -1e-2]).all()
    assert_allclose(solution.u[exact > 0], exact[exact > 0], atol=2e-3)
    assert solution.flux("rim") == pytest.approx(-4 * np.pi * 0.64, rel=2e-3)
    assert solution.report["backend"] == backend
    assert solution.value([0, 0]) == solution.report["probes"][0]["value"]

    points = np.array([[[0, 0], [0.5, 0]], [[0, -0.3], [0.9, 0]]])
    assert_allclose(solution.value(points), [[0.64, 0.39], [0.55, np.nan]], atol=2e-3)
    assert_allclose(solution.gradient(points)[1], np.array([[0, 0.6], [np.nan] * 2]), atol=2e-3)


@pytest.mark.parametrize("dtype", ["f8", ">f4", "f2", "g", "i1", "u8"])
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, np.flip])
def test_an_array_of_any_type_and_order_is_indexed_x_y_z(dtype: str, layout: Any) -> None:
    i, j, k = np.indices((3, 4, 5))
    plane = layout((i + 3 * j + 12 * k).astype(dtype))
    problem = gm.Problem([0, 0, 0], [2, 3, 4], np.int64(4), boundary=gm.Dirichlet(plane))  # type: ignore[arg-type]
    assert_allclose(solve(problem, tolerance=1e-12).u, plane.astype(float), atol=1e-9)


def test_functions_give_what_formulas_give_and_get_whole_arrays(disk: Disk) -> None:
    sizes = []

    def level_set(x: Any, y: Any) -> Any:
        sizes.append(x.size)
        return np.hypot(x, y) - 0.8

    functions = disk(
        cells=200,
        domain={"disk": level_set},
        source=lambda x, y: np.exp(x) + y,
        diffusion=lambda x, y: 2 + x * y,
        reaction=lambda x, y: 3,
        boundary=[
            gm.Dirichlet(np.subtract, where=lambda x, y: x < 0),
            gm.Robin(lambda x, y: 1 + x**2, lambda x, y, nx, ny: x * nx - ny),
        ],
    )
    formulas = disk(
        cells=200,
        parameters={"three": 3, "value": "x - y"},
        source="exp(x) + y",
        diffusion="2 + x*y",
        reaction="three",
        boundary=[gm.Dirichlet("value", where="x < 0"), gm.Robin("1 + x^2", "x*nx - ny")],
    )
    found = solve(functions, tolerance=1e-12).u
    assert_allclose(found, solve(formulas, tolerance=1e-12).u, atol=1e-6)
    assert np.mean(sizes) > 500


def test_every_form_of_a_shape_has_its_area(disk: Disk, tmp_path: Path) -> None:
    x, y = np.meshgrid(*disk().axes, indexing="ij")
    ball, square = gm.Shape.ball([0, 0], 0.6), [[-0.8, -0.8], [0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]]
    right, area = gm.Shape.half_space([0, 0], [-1, 0]), np.pi * 0.36
    np.savetxt(tmp_path / "square.csv", square, delimiter=",")
    for shape, expected in [
        (np.hypot(x, y) - 0.6, area),
        (np.hypot(x, y) < 0.6, area),
        (lambda x, y: np.hypot(x, y) < 0.6, area),
        (gm.Shape.array([[3], [1], [1], [1]], level=2, samples="cells"), 3),
        (gm.Shape.implicit(lambda x, y, r=0.6: np.hypot(x, y) - r) & right, area / 2),
        (ball | right, 2 + area / 2),
        (gm.Shape.cuboid(square[0], square[2]) - ball, 2.56 - area),
        (~ball.scale(0.5).translate([0.5, 0]), 4 - area / 4),
        (gm.Shape.polygon(square, np.multiply(square, 0.5)), 1.92),
        (gm.Shape.load(tmp_path / "square.csv"), 2.56),
        (tmp_path / "square.csv", 2.56),
        ({"polygon": np.array(square), "scale": 0.5, "invert": True}, 3.36),
    ]:
        volume = solve(disk(domain={"the shape": shape})).report["volume"]
        assert volume == pytest.approx(expected, rel=0.02)


def test_the_groups_of_a_mesh_are_boundaries() -> None:
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * 0.8 + 0.1
    sides = {"in": [0, 1, 3, 2], "out": [4, 6, 7, 5]}
    sides |= {"a": [0, 4, 5, 1], "b": [2, 3, 7, 6], "c": [0, 2, 6, 4], "d": [1, 5, 7, 3]}
    cube = gm.Shape.mesh(
        {name: corners[[[a, b, c], [a, c, d]]] for name, (a, b, c, d) in sides.items()}
    )
    boundary = [gm.Dirichlet(0, on="cube.in"), gm.Neumann(1, on="cube.out", name="out")]
    problem = gm.Problem([0] * 3, [1] * 3, 10, domain={"cube": cube}, boundary=boundary)
    assert solve(problem).value([0.5] * 3) == pytest.approx(0.4, rel=1e-3)


def test_materials_in_series_add_their_resistances(backend: str) -> None:
    problem = gm.Problem(
        [0, 0],
        [1, 1],
        16,
        material=gm.Material("paste", lambda x, y: x - 0.33, diffusion=0.1, contact=0.25),
        boundary=[gm.Neumann(power=2, on="xmin"), gm.Dirichlet(0, on="xmax")],
    )
    solution = solve(problem, backend=backend, tolerance=1e-11)
    assert solution.value([0, 0.5]) == pytest.approx(2 * (3.3 + 0.25 + 0.67), rel=1e-6)
    assert solution.report["materials"][0]["volume"] == pytest.approx(0.33)


def test_an_interface_has_a_source_a_jump_and_a_resistance() -> None:
    problem = gm.Problem(
        [0, 0],
        [1, 1],
        16,
        material=gm.Material("die", "x - 0.33"),
        interface=gm.Interface("die", source=lambda x, y, nx, ny: 2 * nx, jump=0.5, contact=0.1),
        boundary=gm.Dirichlet(0, on="xmax"),
    )
    solution = solve(problem, tolerance=1e-11)
    assert solution.value([0, 0.5]) == pytest.approx(2 * (0.67 + 0.05) + 0.5)
    assert solution.report["unclaimed"] == pytest.approx(0.67)
    [interface] = solution.report["interfaces"]
    assert interface["between"] == ["die", "equation"]
    assert [interface["measure"], interface["flux"]] == pytest.approx([1, 0], abs=1e-8)
    with pytest.raises(ValueError, match='unknown material "dye"'):
        gm.Problem([0], [1], 4, interface=gm.Interface(["dye", "equation"]))


def test_a_charge_inside_a_floating_shell_of_revolution() -> None:
    ball = [gm.Shape.ball([0, 0], radius) for radius in (0.3, 0.5, 0.9)]
    problem = gm.Problem(
        [0, -1],
        [1, 1],
        128,
        axisymmetric=True,
        domain={"shell": ~(ball[1] - ball[0]), "ground": ball[2]},
        point=gm.Point([0, 0.1], power=4 * np.pi),
        boundary=[gm.Floating(on="shell"), gm.Dirichlet(0, on="ground", name="ground")],
    )
    solution = solve(problem)
    assert solution.flux("ground") == pytest.approx(-4 * np.pi, rel=1e-5)
    assert solution.report["boundaries"][0]["value"] == pytest.approx(1 / 0.5 - 1 / 0.9, rel=2e-3)


def test_a_file_takes_other_cells_and_parameters(tmp_path: Path) -> None:
    text = """
        parameters = { top = 1 }
        grid = { min = [0], max = [2], cells = 4 }
        boundary = [{ on = "xmin", dirichlet = 0 }, { name = "end", dirichlet = "top" }]
        solver = { tolerance = 1e-12 }
    """
    (tmp_path / "rod.toml").write_text(text)
    solver = gm.Solver(gm.Problem.load(tmp_path / "rod.toml", cells=8, parameters={"top": 4}))
    assert_allclose(solver.solve().u, np.linspace(0, 4, 9))
    solver.set_boundary_value("end", "top / 2")
    assert_allclose(solver.solve().value([0.5, 1.5]), [0.5, 1.5])
    assert solve(gm.Problem.example("flower", cells=64)).report["error"]["l2"] < 1e-3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cells": 0}, "at least 1"),
        ({"cells": None}, "cells is missing"),
        ({"cells": 10**6}, "memory"),
        ({"max": [1, 1, 1]}, "one number for each axis"),
        ({"min": [float("nan"), 0]}, "finite"),
        ({"source": "sine(x)"}, r'^source = "sine\(x\)": .*sin'),
        ({"source": "@0"}, "^source"),
        ({"source": 1j}, "real numbers"),
        ({"source": np.ones((3, 3, 3))}, "^source: .*3D"),
        ({"source": np.ma.masked_equal(np.ones((3, 3)), 1)}, "^the source is NaN"),
        ({"source": object()}, "real numbers"),
        ({"source": lambda x: x}, r"takes the arrays \(x, y\)"),
        ({"source": lambda x, y: x[:-1]}, "returned shape"),
        ({"source": lambda x, y: np.log(x)}, "^the source is"),
        ({"source": lambda x, y, nx, ny: nx}, "only on a boundary"),
        ({"diffusion": -1}, "positive"),
        ({"domain": "x"}, "dict by name"),
        ({"domain": {"a": 1}}, "empty"),
        ({"boundary": [gm.Dirichlet(0, on="dsk")]}, 'did you mean "disk"'),
        ({"boundary": [3]}, "not a boundary"),
        ({"boundary": [{"dirichlt": 0}]}, "dirichlet"),
    ],
)
def test_a_mistake_is_named(disk: Disk, changes: dict[str, Any], cause: str) -> None:
    with pytest.raises(ValueError, match=cause):
        solve(disk(**changes))


def test_other_mistakes_are_named_too(disk: Disk, tmp_path: Path) -> None:
    solution = solve(disk())
    mistakes: list[tuple[Callable[[], object], str]] = [
        (lambda: gm.Solver(disk(), tolerence=1), "tolerance"),
        (lambda: gm.Solver(disk(), backend="cuda"), "gpu"),
        (lambda: gm.Solver(disk()).set_boundary_value("rin", 1), "rim"),
        (lambda: gm.Problem.load(tmp_path / "none.toml"), "none.toml"),
        (lambda: gm.Shape.ball([0, 0], -1), "radius"),
        (lambda: gm.Shape.polygon([0, 1, 2]), r"\(n, 2\)"),
        (lambda: solution.flux("rin"), "rim"),
        (lambda: solution.value([0, 0, 0]), r"\(\.\.\., 2\)"),
        (lambda: solution.write(tmp_path / "u.doc"), ".vti"),
    ]
    for mistake, cause in mistakes:
        with pytest.raises(ValueError, match=cause):
            mistake()
    with pytest.raises(FileNotFoundError):
        solution.write(tmp_path / "none" / "u.npy")
