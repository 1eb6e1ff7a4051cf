"""Regions of space."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, Samples, at_cells, floats, number, point
from ._fields import FieldLike, Function, Native, to_native

ShapeLike: TypeAlias = Union[FieldLike, "Shape"]
"""A shape, a field that is negative inside, a boolean mask, or a geometry file."""


class Shape(Native):
    """A region of space, for a problem's `domain`.

    `a | b`, `a & b`, `a - b` and `~a` are the union, the intersection, the difference and
    the outside. The parts of a union are joined where they touch.
    """

    def __init__(self, shape: _native.Shape, functions: tuple[Function, ...] = ()) -> None:
        """Not for users: call one of the static methods."""
        self._shape, self._field, self._functions = shape, shape.field(), functions

    @staticmethod
    def ball(centre: ArrayLike, radius: float) -> "Shape":
        """A ball, a disk or an interval: the length of `centre` gives the dimension."""
        return Shape(_native.Shape.ball(point(centre, "centre"), number(radius, "radius")))

    @staticmethod
    def cuboid(min: ArrayLike, max: ArrayLike) -> "Shape":
        """A box, a rectangle or an interval, with sides parallel to the axes."""
        return Shape(_native.Shape.cuboid(point(min, "min"), point(max, "max")))

    @staticmethod
    def half_space(through: ArrayLike, normal: ArrayLike) -> "Shape":
        """One side of a plane; `normal` points out of it."""
        return Shape(_native.Shape.half_space(point(through, "through"), point(normal, "normal")))

    @staticmethod
    def polygon(vertices: ArrayLike, *holes: ArrayLike) -> "Shape":
        """A polygon with `vertices` of shape (n, 2) in either winding, less any holes."""
        rings = [_rows(ring, "vertices", (2,)) for ring in (vertices, *holes)]
        return Shape(_native.Shape.rings(rings))

    @staticmethod
    def mesh(triangles: ArrayLike | Mapping[str, ArrayLike]) -> "Shape":
        """The inside of `triangles` of shape (n, 3, 3), such as `vertices[faces]`.

        A mapping names groups of triangles: in the domain "duct", the group "inlet" is the
        boundary "duct.inlet".
        """
        groups = triangles if isinstance(triangles, Mapping) else {"": triangles}
        checked = [(name, _rows(group, "triangles", (3, 3))) for name, group in groups.items()]
        return Shape(_native.Shape.mesh(checked))

    @staticmethod
    def array(values: ArrayLike, level: float | None = None, samples: Samples = "nodes") -> "Shape":
        """Where an `Array` is under `level`, or where a boolean one is True.

        The level is 0 by default, or halfway between the values of a mask that has just two.
        """
        if np.asarray(values).dtype == np.bool_ and level is None:
            values, level = np.logical_not(values), 0.5
        array = floats(values, "a level set")
        return Shape(_native.Shape.array(array, at_cells(samples), _level(level)))

    @staticmethod
    def implicit(level_set: Callable[..., ArrayLike]) -> "Shape":
        """Where a function of the arrays (x), (x, y) or (x, y, z) is negative."""
        native = to_native(level_set, None, inside=True)
        return Shape(_native.Shape.implicit(native._field), native._functions)

    @staticmethod
    def load(
        path: str | os.PathLike[str],
        level: float | None = None,
        samples: Samples | None = None,
        *,
        group: str | Sequence[str] | None = None,
    ) -> "Shape":
        """The shape in a geometry file: a mesh, an outline, a picture, an array or a stack.

        `group` takes only that group, object or solid of a mesh, or a list of them. In a
        `Problem`, `{"file": path, "group": name}` reads the file once for all its groups.
        """
        if group is not None:
            if level is not None or samples is not None:
                raise ValueError("level and samples do not apply to a group of a mesh")
            groups = [group] if isinstance(group, str) else list(group)
            return Shape(_native.Shape.load_groups(os.fspath(path), groups))
        cells = None if samples is None else at_cells(samples)
        return Shape(_native.Shape.load(os.fspath(path), cells, _level(level)))

    def scale(self, factor: float) -> "Shape":
        """The shape scaled about the origin."""
        return Shape(self._shape.scale(number(factor, "factor")), self._functions)

    def rotate(self, degrees: float, axis: ArrayLike = (0, 0, 1)) -> "Shape":
        """The shape turned about `axis` through the origin, which in 2D is anticlockwise."""
        direction = point(axis, "axis")
        if len(direction) != 3:
            raise ValueError(f"axis must have 3 coordinates, not {len(direction)}")
        return Shape(self._shape.rotate(direction, number(degrees, "degrees")), self._functions)

    def translate(self, offset: ArrayLike) -> "Shape":
        """The shape moved by `offset`."""
        return Shape(self._shape.translate(point(offset, "offset")), self._functions)

    def __invert__(self) -> "Shape":
        return Shape(self._shape.complement(), self._functions)

    def __or__(self, other: "Shape") -> "Shape":
        if not isinstance(other, Shape):
            return NotImplemented
        return Shape(self._shape.union(other._shape), self._functions + other._functions)

    def __and__(self, other: "Shape") -> "Shape":
        return ~(~self | ~other)

    def __sub__(self, other: "Shape") -> "Shape":
        return ~(~self | other)


def _level(level: float | None) -> float | None:
    return None if level is None else number(level, "level")


def _rows(values: ArrayLike, what: str, row: tuple[int, ...]) -> Floats:
    array = floats(values, what)
    if array.shape[1:] != row:
        wanted = ", ".join(map(str, row))
        raise ValueError(f"{what} must have shape (n, {wanted}), not {array.shape}")
    return array
