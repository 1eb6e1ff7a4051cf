"""Reads ghostmg's result files with VTK, NumPy and SciPy, and checks what they hold.

    pip install numpy scipy vtk
    python tests/readers/check.py target/release/ghostmg

The exact solution is linear, so the method reproduces it to rounding, and its slope
differs from axis to axis, so any mix-up of axes or order shows.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from numpy.typing import NDArray
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

Array = NDArray[np.float64]

LOW = np.array([-1.0, -0.5, -0.75])
HIGH = np.array([1.0, 0.9, 0.65])
CELLS = np.array([26, 19, 14])
CENTRE = np.array([0.13, 0.21, -0.04])
RADIUS = 0.571
SLOPE = np.array([2.0, -3.0, 5.0])
TOLERANCE = 1e-7


@dataclass(frozen=True)
class Case:
    """A ball off the centre of an oblong box, in 1, 2 or 3 dimensions."""

    dim: int

    def text(self) -> str:
        """The problem file."""
        axes = "xyz"[: self.dim]
        squares = " + ".join(f"({x} - {c})^2" for x, c in zip(axes, CENTRE))
        exact = "1 + " + " + ".join(f"{s} * {x}" for x, s in zip(axes, SLOPE))
        return f"""
            [grid]
            min = {LOW[: self.dim].tolist()}
            max = {HIGH[: self.dim].tolist()}
            cells = {CELLS[: self.dim].tolist()}
            [domain]
            ball = "sqrt({squares}) - {RADIUS}"
            [[boundary]]
            dirichlet = "{exact}"
            [solver]
            tolerance = 1e-13
            alpha = 4
        """

    def points(self, indices: Array) -> Array:
        """The positions of nodes, whose indices run along the last axis."""
        spacing = (HIGH - LOW) / CELLS
        return np.asarray(LOW[: self.dim] + indices * spacing[: self.dim])

    def nodes(self) -> Array:
        """The position of every node, indexed [x, y, z, axis]."""
        indices = np.indices(tuple(CELLS[: self.dim] + 1), np.float64)
        return self.points(np.moveaxis(indices, 0, -1))

    def level_set(self, points: Array) -> Array:
        """The signed distance from the ball."""
        return np.asarray(np.linalg.norm(points - CENTRE[: self.dim], axis=-1) - RADIUS)

    def exact(self, points: Array) -> Array:
        """The solution, continued outside the ball."""
        return np.asarray(1 + points @ SLOPE[: self.dim])

    def masked(self, points: Array) -> Array:
        """The solution, with NaN outside the ball."""
        return np.where(self.level_set(points) < 0, self.exact(points), np.nan)


def check_npy(case: Case, path: Path) -> None:
    """One value a node, indexed [x, y, z]."""
    expected = case.masked(case.nodes())
    assert_allclose(np.load(path), expected, atol=TOLERANCE, strict=True)


def check_vti(case: Case, path: Path) -> None:
    """The four arrays, at the positions that VTK itself gives to the points."""
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    image = reader.GetOutput()
    assert_array_equal(image.GetDimensions()[: case.dim], CELLS[: case.dim] + 1)
    points = np.array([image.GetPoint(i) for i in range(image.GetNumberOfPoints())])
    assert_array_equal(points[:, case.dim :], 0)
    points = points[:, : case.dim]
    u, gradient, level_set, mask = (
        vtk_to_numpy(image.GetPointData().GetArray(name))  # type: ignore[no-untyped-call]
        for name in ("u", "gradient", "level_set", "mask")
    )
    inside = case.level_set(points) < 0
    assert_allclose(u, case.masked(points), atol=TOLERANCE)
    assert_allclose(level_set, case.level_set(points), atol=1e-12)
    assert_array_equal(mask, inside)
    slope = np.where(np.arange(3) < case.dim, SLOPE, 0)
    assert_allclose(gradient[inside] - slope, 0, atol=100 * TOLERANCE)
    assert_array_equal(gradient[~inside, : case.dim], np.nan)


def check_csv(case: Case, path: Path, array: Path) -> None:
    """One row an inside node, x fastest, with every bit of the .npy file's values."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    axes = "xyz"[: case.dim]
    assert table.dtype.names == (*axes, "u", *(f"du_d{x}" for x in axes))
    u = np.load(array).ravel(order="F")
    assert_array_equal(table["u"], u[~np.isnan(u)])
    points = np.stack([table[x] for x in axes], axis=-1)
    assert_allclose(table["u"], case.masked(points), atol=TOLERANCE)
    for x, slope in zip(axes, SLOPE):
        assert_allclose(table[f"du_d{x}"], slope, atol=100 * TOLERANCE)


def check_system(case: Case, folder: Path, unknowns: int) -> None:
    """SciPy's direct solve of the exported system gives the solution at its nodes."""
    matrix = scipy.sparse.csc_array(scipy.io.mmread(folder / "matrix.mtx"))
    rhs = np.asarray(scipy.io.mmread(folder / "rhs.mtx"), np.float64).ravel()
    nodes = np.asarray(scipy.io.mmread(folder / "nodes.mtx"), np.float64)
    assert matrix.shape == (unknowns, unknowns)
    assert nodes.shape == (unknowns, 3)
    points = case.points(nodes[:, : case.dim])
    inside = case.level_set(points) < 0
    u = scipy.sparse.linalg.spsolve(matrix, rhs)
    assert_allclose(u[inside], case.exact(points)[inside], atol=TOLERANCE)


def main() -> None:
    """Checks every format in every dimension."""
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    binary = sys.argv[1]
    for case in map(Case, (1, 2, 3)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            problem = folder / "problem.toml"
            problem.write_text(case.text())
            vti, npy, csv = (folder / f"u.{kind}" for kind in ("vti", "npy", "csv"))
            outputs = [f"--output={path}" for path in (vti, npy, csv)]
            text = subprocess.check_output(
                [binary, "solve", problem, "--json", *outputs]
            )
            subprocess.check_output([binary, "export", problem, "--out", folder])
            check_npy(case, npy)
            check_vti(case, vti)
            check_csv(case, csv, npy)
            check_system(case, folder, json.loads(text)["unknowns"])
        print(f"{case.dim}D: .vti, .npy, .csv and .mtx hold the exact solution")


if __name__ == "__main__":
    main()
