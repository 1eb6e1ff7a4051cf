"""An answer, and the ways to look at it."""

import html
import json
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, floats
from ._fields import Interpolant, raising
from ._problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution(Interpolant):
    """A solved field. It stays valid when its solver goes on, and can serve as a field.

    Attributes:
        report: What `ghostmg solve --json` prints: "iterations", "boundaries", and so on.
        problem: The problem that the solver was set up for.
    """

    def __init__(self, solution: _native.Solution, problem: Problem) -> None:
        """Not for users: call `Solver.solve`."""
        self._native, self._field, self.problem = solution, solution.field(), problem
        self.report: dict[str, Any] = json.loads(solution.report())

    @cached_property
    def u(self) -> Floats:
        """The value at each node of `problem.axes`, indexed [x, y, z]; NaN outside the domain."""
        values = np.empty([cells + 1 for cells in self.problem.cells], order="F")
        self._native.nodes(values)
        return values

    def flux(self, name: str) -> float:
        """The integral of diffusion du/dn over the boundary conditions of this name."""
        boundaries = self.report["boundaries"]
        fluxes = [boundary["flux"] for boundary in boundaries if boundary["name"] == name]
        if not fluxes:
            names = [boundary["name"] for boundary in boundaries]
            raise ValueError(f"no boundary is named {name!r}; the names are {names}")
        return float(sum(fluxes))

    def value(self, points: ArrayLike) -> Any:
        """u at one point, or at an array of them with coordinates along its last axis.

        It is NaN outside the domain.
        """
        padded = self._padded(points)
        values = np.empty(padded.shape[:-1])
        with raising(self.problem._functions):
            self._native.values(padded, values)
        return values[()]

    def gradient(self, points: ArrayLike) -> Floats:
        """The gradient of u at the same points as `value` takes, along a last axis."""
        padded = self._padded(points)
        gradients = np.empty_like(padded)
        with raising(self.problem._functions):
            self._native.gradients(padded, gradients)
        return gradients[..., : len(self.problem.cells)]

    def _padded(self, points: ArrayLike) -> Floats:
        at, dim = floats(points, "points"), len(self.problem.cells)
        if dim == 1 and at.shape[-1:] != (1,):
            at = at[..., np.newaxis]
        if at.shape[-1:] != (dim,):
            raise ValueError(f"points in {dim}D have shape (..., {dim}), not {at.shape}")
        padded = np.zeros((*at.shape[:-1], 3))
        padded[..., :dim] = at
        return padded

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes a result file in the format that its extension names, such as .vti or .png."""
        with raising(self.problem._functions):
            self._native.write(os.fspath(path))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draws u with matplotlib: a curve in 1D, a map in 2D, and in 3D the middle z slice.

        `style` goes to `Axes.plot` or `Axes.imshow`.
        """
        if ax is None:
            ax = _new_axes()
        axes, u = self.problem.axes, self.u
        ax.set_xlabel("x")
        if len(axes) == 1:
            ax.plot(axes[0], u, **style)
            ax.set_ylabel("u")
            return ax
        if len(axes) == 3:
            filled = np.flatnonzero(np.isfinite(u).any(axis=(0, 1)))
            middle = filled[len(filled) // 2]
            u = u[:, :, middle]
            ax.set_title(f"z = {axes[2][middle]:.4g}")
        # A pixel is centred on its node.
        extent = [x[end] + sign * (x[1] - x[0]) / 2 for x in axes[:2] for end, sign in _ENDS]
        image = ax.imshow(u.T, **{"origin": "lower", "extent": extent, **style})
        ax.figure.colorbar(image, ax=ax, label="u")
        ax.set_ylabel("y")
        return ax

    def _summary(self) -> list[tuple[str, str]]:
        report = self.report
        outcome = "converged" if report["converged"] else "not converged"
        return [
            (outcome, f"after {report['iterations']} iterations on the {report['backend']}"),
            ("cells", f"{'x'.join(map(str, report['cells']))}, {report['unknowns']} unknowns"),
            ("time", f"{report['seconds']['total']:.3g} s"),
            *((f"flux {each['name']}", _shown(each["flux"])) for each in report["boundaries"]),
            *((f"u at {each['at']}", _shown(each["value"])) for each in report["probes"]),
            *(("warning", warning) for warning in report["warnings"]),
        ]

    def __repr__(self) -> str:
        return f"<Solution: {'; '.join(map(' '.join, self._summary()[:2]))}>"

    def _repr_html_(self) -> str:
        rows = (
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(text)}</td></tr>"
            for name, text in self._summary()
        )
        return f"<table>{''.join(rows)}</table>"


_ENDS = ((0, -1), (-1, 1))


def _shown(value: float | None) -> str:
    return "none" if value is None else f"{value:.6g}"


def _new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plot() needs matplotlib: pip install matplotlib") from error
    return pyplot.subplots()[1]
