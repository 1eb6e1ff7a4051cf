"""What is to be solved."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats
from ._document import Document
from ._entries import Boundary, Interface, Material, Point
from ._fields import FieldLike, Function
from ._image import Image, Labels
from ._shape import ShapeLike

Cells: TypeAlias = int | str | Sequence[int]
Parameters: TypeAlias = Mapping[str, float | str]


class Problem:
    """The equation -div(diffusion grad u) + reaction u = source on a domain inside a box.

    The arguments are the keys of a problem file, and mean what they do there.

    Args:
        min, max: The corners of the box. Their length is the dimension: 1, 2 or 3.
        cells: One count for the longest side, or one for each axis.
        periodic: The axes whose two faces are joined, such as ["x", "y"] or "xy".
        axisymmetric: In 2D, x is the radius and y the axis of a body of revolution.
        glue: Surfaces that are closer than this are one.
        image: A scan, in place of min, max and cells. Voxels of no material are outside.
        domain: Level sets or shapes by name. The domain is where all are negative.
            {"materials": "all"} is the union of the materials' regions, or of a list of them.
        source, diffusion, reaction: Fields; 0, 1 and 0 by default.
        exact: The exact solution, which puts the error in the report.
        material: Regions or labels with their own coefficients. The first that matches applies.
        interface: Conditions between materials. The first that matches applies.
        point: Point sources.
        boundary: The conditions. The first that matches applies, and the rest is insulated.
        probes: Points whose value and gradient go in the report.
        parameters: Numbers or formulas by name, which every formula can use.

    A field is a number, a formula such as "sin(3*x)", an array that spans the box (see
    `Array`), a `Solution`, the `Path` of a .npy file, or a function. A function is given the
    coordinates of many points as arrays, `f(x, y)` in 2D, and on a boundary or an interface
    may take the normal too, `f(x, y, nx, ny)`. It is called from the solver's threads.
    """

    _functions: tuple[Function, ...] = ()

    def __init__(
        self,
        min: ArrayLike | None = None,
        max: ArrayLike | None = None,
        cells: Cells | None = None,
        *,
        periodic: str | Sequence[str] = (),
        axisymmetric: bool = False,
        glue: float | str | None = None,
        image: Image | Labels | Mapping[str, Any] | None = None,
        domain: Mapping[str, ShapeLike] | None = None,
        source: FieldLike | None = None,
        diffusion: FieldLike | None = None,
        reaction: FieldLike | None = None,
        exact: FieldLike | None = None,
        material: Material | Sequence[Material | Mapping[str, Any]] = (),
        interface: Interface | Sequence[Interface | Mapping[str, Any]] = (),
        point: Point | Sequence[Point | Mapping[str, Any]] = (),
        boundary: Boundary | Sequence[Boundary | Mapping[str, Any]] = (),
        probes: ArrayLike | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        document = Document()
        document.table("parameters", parameters)
        joined = {"periodic": list(periodic) or None}
        grid = {"min": min, "max": max, "cells": cells, "axisymmetric": axisymmetric or None}
        document.table("grid", grid | {"glue": glue} | (joined if image is None else {}))
        if image is not None:
            scan = image if isinstance(image, Image | Mapping) else Image(image)
            keys = dict(scan.keys if isinstance(scan, Image) else scan)
            document.table("image", keys | joined if periodic else keys)
        document.close_box()
        document.table("domain", domain)
        document.table(
            "equation",
            {"source": source, "diffusion": diffusion, "reaction": reaction, "exact": exact},
        )
        document.entries("material", material)
        document.entries("interface", interface)
        document.entries("point", point)
        document.entries("boundary", boundary)
        document.table("output", {"probes": probes})
        self._native = _native.Problem(document.text, document.attached)
        self._functions = tuple(document.functions)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        cells: Cells | None = None,
        parameters: Parameters | None = None,
    ) -> Self:
        """The problem in a file, perhaps with other cells or other values of its parameters.

        The file's [solver] table gives the defaults of a `Solver` for it.
        """
        problem = cls.__new__(cls)
        problem._native = _native.Problem.load(os.fspath(path), *_changes(parameters, cells))
        return problem

    @classmethod
    def example(
        cls, name: str, *, cells: Cells | None = None, parameters: Parameters | None = None
    ) -> Self:
        """One of the built-in problems, such as "disk", "flower" or "ball"."""
        problem = cls.__new__(cls)
        problem._native = _native.Problem.example(name, *_changes(parameters, cells))
        return problem

    @property
    def cells(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(self._native.grid()[2])

    @property
    def axes(self) -> tuple[Floats, ...]:
        """The nodes along each axis. `np.meshgrid(*axes, indexing="ij")` matches `Solution.u`."""
        sides = zip(*self._native.grid(), strict=True)
        return tuple(np.linspace(low, high, cells + 1) for low, high, cells in sides)

    def __repr__(self) -> str:
        low, high, cells = self._native.grid()
        return f"<Problem on {'x'.join(map(str, cells))} cells from {low} to {high}>"


def _changes(
    parameters: Parameters | None, cells: Cells | None
) -> tuple[list[tuple[str, str]], str | None]:
    counts = None if cells is None else "x".join(map(str, np.atleast_1d(cells)))
    return [(name, str(value)) for name, value in (parameters or {}).items()], counts
