"""Reads ghostmg's result files with VTK, NumPy and SciPy, and checks what they hold.

    pip install numpy scipy vtk
    python tests/readers/check.py target/release/ghostmg
    python tests/readers/check.py mpirun -n 3 target/release/ghostmg

The exact solution is linear, so the method reproduces it to rounding, and its slope
differs from axis to axis, so any mix-up of axes or order shows.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from numpy.typing import NDArray
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import (
    vtkDataObject,
    vtkDataSet,
    vtkImageData,
    vtkPolyData,
)
from vtkmodules.vtkFiltersCore import (
    vtkAppendFilter,
    vtkCellCenters,
    vtkContourFilter,
    vtkFeatureEdges,
)
from vtkmodules.vtkFiltersGeneral import vtkTableBasedClipDataSet
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import (
    vtkXMLImageDataReader,
    vtkXMLPImageDataReader,
    vtkXMLPolyDataReader,
)

Array = NDArray[np.float64]

LOW = np.array([-1.0, -0.5, -0.75])
HIGH = np.array([1.0, 0.9, 0.65])
CELLS = np.array([26, 19, 14])
CENTRE = np.array([0.13, 0.21, -0.04])
RADIUS = 0.571
SLOPE = np.array([2.0, -3.0, 5.0])
DIFFUSION = 1.5
TOLERANCE = 1e-7


@dataclass(frozen=True)
class Case:
    """A ball off the centre of an oblong box, in 1, 2 or 3 dimensions."""

    dim: int
    alpha: float = 4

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
            name = "west <é>"
            where = "x < {CENTRE[0]}"
            dirichlet = "{exact}"
            [[boundary]]
            name = "east"
            dirichlet = "{exact}"
            [equation]
            diffusion = {DIFFUSION}
            [solver]
            tolerance = 1e-13
            alpha = {self.alpha}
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


def read_image(path: Path) -> vtkImageData:
    """A .vti file, or the .pvti that several ranks write in its place."""
    reader = vtkXMLImageDataReader() if path.exists() else vtkXMLPImageDataReader()
    reader.SetFileName(str(path if path.exists() else path.with_suffix(".pvti")))
    reader.Update()
    image: vtkImageData = reader.GetOutput()
    return image


def read_surface(path: Path) -> vtkPolyData:
    """A .vtp file."""
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    surface: vtkPolyData = reader.GetOutput()
    return surface


def points_of(case: Case, data: vtkDataSet) -> Array:
    """The positions that VTK itself gives to the points."""
    points = np.array([data.GetPoint(i) for i in range(data.GetNumberOfPoints())])
    assert_array_equal(points[:, case.dim :], 0)
    return points[:, : case.dim]


def array_of(data: vtkDataSet, name: str) -> Array:
    """An array of the points, or else of the cells."""
    found = data.GetPointData().GetArray(name) or data.GetCellData().GetArray(name)
    return np.asarray(vtk_to_numpy(found), np.float64)  # type: ignore[no-untyped-call]


def sizes_of(data: vtkDataSet, dim: int) -> Array:
    """The measure of each cell, all of which have this dimension."""
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(data)
    sizes.Update()
    return array_of(sizes.GetOutput(), ("VertexCount", "Length", "Area", "Volume")[dim])


def check_vti(case: Case, path: Path) -> None:
    """The arrays at the nodes."""
    image = read_image(path)
    assert_array_equal(image.GetDimensions()[: case.dim], CELLS[: case.dim] + 1)
    points = points_of(case, image)
    u, gradient, level_set, mask = (
        array_of(image, name) for name in ("u", "gradient", "level_set", "mask")
    )
    inside = case.level_set(points) < 0
    assert_allclose(u, case.masked(points), atol=TOLERANCE)
    assert_allclose(level_set, case.level_set(points), atol=1e-12)
    assert_array_equal(mask, inside)
    assert_array_equal(array_of(image, "u_extended")[inside], u[inside])
    assert_array_equal(array_of(image, "material"), 0)
    slope = np.where(np.arange(3) < case.dim, SLOPE, 0)
    assert_allclose(gradient[inside] - slope, 0, atol=100 * TOLERANCE)
    assert_array_equal(gradient[~inside, : case.dim], np.nan)


def check_clip_and_contour(case: Case, path: Path) -> None:
    """What ParaView shows at level_set = 0, and where it draws a value of u."""
    image = read_image(path)
    on_points = vtkDataObject.FIELD_ASSOCIATION_POINTS
    clip, rim, level = (
        vtkTableBasedClipDataSet(),
        vtkContourFilter(),
        vtkContourFilter(),
    )
    clip.InsideOutOn()
    rim.SetValue(0, 0)
    # The contour of a flat image would drop the other arrays.
    cells = vtkAppendFilter()
    cells.AddInputData(image)
    cells.Update()
    for stage, data in ((clip, image), (rim, cells.GetOutput())):
        stage.SetInputData(data)
        stage.SetInputArrayToProcess(0, 0, 0, on_points, "level_set")
        stage.Update()
    middle = float(case.exact(CENTRE[: case.dim]))
    level.SetInputData(clip.GetOutput())
    level.SetInputArrayToProcess(0, 0, 0, on_points, "u_extended")
    level.SetValue(0, middle)
    level.Update()
    # VTK keeps the points that it makes in single precision.
    for shown in (clip.GetOutput(), rim.GetOutput()):
        exact = case.exact(points_of(case, shown))
        assert_allclose(array_of(shown, "u_extended"), exact, atol=1e-5)
    assert_allclose(case.exact(points_of(case, level.GetOutput())), middle, atol=1e-5)
    assert_allclose(case.level_set(points_of(case, rim.GetOutput())), 0, atol=0.003)
    volume = np.abs(sizes_of(clip.GetOutput(), case.dim)).sum()
    ball = (2, np.pi, 4 * np.pi / 3)[case.dim - 1] * RADIUS**case.dim
    assert_allclose(volume, ball, rtol=0.03)


def check_vtp(case: Case, path: Path, boundaries: list[dict[str, Any]]) -> None:
    """A closed surface, on which the flux density adds up to the fluxes of the report."""
    surface = read_surface(path)
    points = points_of(case, surface)
    assert_allclose(case.level_set(points), 0, atol=0.01)
    assert_allclose(array_of(surface, "u"), case.exact(points), atol=TOLERANCE)
    sizes, entries = sizes_of(surface, case.dim - 1), array_of(surface, "boundary")
    fluxes = sizes * array_of(surface, "flux_density")
    names = surface.GetFieldData().GetAbstractArray("boundary_names")
    for entry, boundary in enumerate(boundaries):
        assert names.GetVariantValue(entry).ToString() == boundary["name"]
        assert_allclose(sizes[entries == entry].sum(), boundary["measure"], rtol=1e-9)
        assert_allclose(fluxes[entries == entry].sum(), boundary["flux"], rtol=1e-5)
    centres, rims = vtkCellCenters(), vtkFeatureEdges()
    rims.FeatureEdgesOff()
    for stage in (centres, rims):
        stage.SetInputData(surface)
        stage.Update()
    assert_array_equal(entries, points_of(case, centres.GetOutput())[:, 0] >= CENTRE[0])
    if case.dim == 3:
        # Triangles divided at the border of a `where` meet their neighbours in a T,
        # which VTK takes for a rim. A true hole would leave some area uncancelled.
        if rims.GetOutput().GetNumberOfCells() > 0:
            off = np.abs(points_of(case, rims.GetOutput())[:, 0] - CENTRE[0])
            assert off.max() <= (HIGH[0] - LOW[0]) / CELLS[0]
        corners = np.asarray(memoryview(surface.GetPolys().GetConnectivityArray()))
        a, b, c = points[corners.reshape(-1, 3).T]
        assert_allclose(np.cross(b - a, c - a).sum(axis=0), 0, atol=1e-9)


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


def check_material(command: list[str], dim: int, folder: Path) -> None:
    """A slanted layer of another material, across which the flux density is 1."""
    case, (near, far), inner = Case(dim), (0.11, 0.43), 40.0
    normal = SLOPE[:dim] / np.linalg.norm(SLOPE[:dim])
    height = " + ".join(f"{n} * {x}" for x, n in zip("xyz", normal))
    change = 1 / inner - 1
    problem = folder / "layer.toml"
    problem.write_text(f"""
        [parameters]
        s = "{height}"
        [grid]
        min = {LOW[:dim].tolist()}
        max = {HIGH[:dim].tolist()}
        cells = {CELLS[:dim].tolist()}
        [[material]]
        region = "max({near} - s, s - {far})"
        diffusion = {inner}
        [[boundary]]
        dirichlet = "s + {change} * min(max(s, {near}), {far})"
        [solver]
        tolerance = 1e-13
    """)
    paths = [folder / f"layer.{kind}" for kind in ("vti", "vtp", "npy")]
    subprocess.check_output(
        [*command, "solve", problem, *(f"--output={path}" for path in paths)]
    )

    def exact(points: Array) -> Array:
        heights = points @ normal
        return np.asarray(heights + change * np.clip(heights, near, far))

    image, surface = read_image(paths[0]), read_surface(paths[1])
    points = points_of(case, image)
    inside = (near < points @ normal) & (points @ normal < far)
    assert inside.any()
    assert_array_equal(array_of(image, "material"), inside)
    assert_allclose(array_of(image, "u"), exact(points), atol=TOLERANCE)
    slopes = np.outer(np.where(inside, 1 / inner, 1), normal)
    assert_allclose(array_of(image, "gradient")[:, :dim], slopes, atol=100 * TOLERANCE)
    on_box = exact(points_of(case, surface))
    assert_allclose(array_of(surface, "u"), on_box, atol=TOLERANCE)
    assert_allclose(np.load(paths[2]), exact(case.nodes()), atol=TOLERANCE)


def main() -> None:
    """Checks every format in every dimension."""
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    command = sys.argv[1:]
    for case in map(Case, (1, 2, 3)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            problem = folder / "problem.toml"
            problem.write_text(case.text())
            paths = [folder / f"u.{kind}" for kind in ("vti", "vtp", "npy", "csv")]
            vti, vtp, npy, csv = paths
            outputs = [f"--output={path}" for path in paths]
            text = subprocess.check_output(
                [*command, "solve", problem, "--json", *outputs]
            )
            subprocess.check_output([*command, "export", problem, "--out", folder])
            check_npy(case, npy)
            check_vti(case, vti)
            check_clip_and_contour(case, vti)
            check_vtp(case, vtp, json.loads(text)["boundaries"])
            check_csv(case, csv, npy)
            check_system(case, folder, json.loads(text)["unknowns"])
            # Snapping leaves nodes where the level set is negative on the boundary.
            problem.write_text(Case(case.dim, alpha=1.5).text())
            subprocess.check_output([*command, "solve", problem, f"--output={vti}"])
            check_clip_and_contour(case, vti)
            check_material(command, case.dim, folder)
        print(f"{case.dim}D: .vti, .vtp, .npy, .csv and .mtx hold the exact solution")


if __name__ == "__main__":
    main()
