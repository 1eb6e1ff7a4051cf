"""The values that vary in space: numbers, formulas, arrays and functions."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, Samples, at_cells, floats

FieldLike: TypeAlias = Union[
    ArrayLike, Callable[..., ArrayLike], "Interpolant", os.PathLike[str], Mapping[str, Any]
]
"""A number, a formula, an array, a function of arrays, a solution, or a .npy file."""


class Native:
    """Anything that holds a field of the native module."""

    _field: _native.Field
    _functions: tuple["Function", ...] = ()
    """The functions that evaluating the field may call."""


class Interpolant(Native):
    """A field that interpolates stored values: an `Array` or a `Solution`."""


class Array(Interpolant):
    """A field that interpolates an array which spans the box, at any resolution.

    `values` is indexed [x, y, z], and NaN marks a place outside the data. With
    `samples="nodes"`, as for a bare array, the first and last values along each axis lie on
    the faces of the box. With `"cells"` they lie at the centres of voxels that fill it.
    """

    def __init__(self, values: ArrayLike, samples: Samples = "nodes") -> None:
        self._field = _native.Field.array(floats(values, "a field", "A"), at_cells(samples))


class ByCell(Array):
    """A field that is constant on each of the equal cells that `values` divides the box into."""

    def __init__(self, values: ArrayLike) -> None:
        self._field = _native.Field.by_cell(floats(values, "a field", "A"))


class Function:
    """A user's function as the solver's threads call it. It keeps any exception for `raising`."""

    def __init__(self, function: Callable[..., object], dim: int | None, inside: bool) -> None:
        """With `inside`, the function is a level set, and True means inside."""
        self._function, self._inside = function, inside
        self.error: BaseException | None = None
        counts = [1, 2, 3] if dim is None else [dim, 2 * dim]
        count = next((count for count in counts if _takes(function, count)), None)
        if count is None:
            axes = "xyz"[:dim]
            raise ValueError(
                f"a field's function takes the arrays ({', '.join(axes)}), and on a boundary "
                f"may take (n{', n'.join(axes)}) after them, "
                f"but this takes {inspect.signature(function)}"
            )
        self._dim = dim or count
        self.with_normal = count > self._dim

    def __call__(self, vectors: list[Floats]) -> Floats | None:
        if self.error is None:
            try:
                return self._evaluate([row for rows in vectors for row in rows[: self._dim]])
            except BaseException as error:  # noqa: BLE001 - `raising` raises it again
                self.error = error
        return None

    def _evaluate(self, arrays: list[Floats]) -> Floats:
        # The solver reports a NaN that it needs, with its place.
        with np.errstate(all="ignore"):
            result = np.asanyarray(self._function(*arrays))
        if result.shape not in ((), arrays[0].shape):
            raise ValueError(
                f"a field's function was given arrays of shape {arrays[0].shape}, "
                f"but returned shape {result.shape}"
            )
        values = floats(result, "what a field's function returns")
        if self._inside and result.dtype == np.bool_:
            values = 0.5 - values
        return values if values.ndim else np.full(arrays[0].shape, values)


def _takes(function: Callable[..., object], count: int) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == count
    try:
        signature = inspect.signature(function)
    except ValueError:
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def to_native(value: Any, dim: int | None, inside: bool = False) -> Native:
    """The field of an array or a function, or the one that `value` holds."""
    if isinstance(value, Native):
        return value
    if not callable(value):
        return Array(value)
    function, native = Function(value, dim, inside), Native()
    native._field = _native.Field.function(function, function.with_normal)
    native._functions = (function,)
    return native


@contextmanager
def raising(functions: Iterable[Function]) -> Iterator[None]:
    """Raises what a function has raised in the block, in place of the NaN that it caused."""
    try:
        yield
    finally:
        errors = [function.error for function in functions if function.error is not None]
        for function in functions:
            function.error = None
        if errors:
            raise errors[0] from None
