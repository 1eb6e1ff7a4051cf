"""A problem that is set up, to be solved as often as its data change."""

import json
import os
import warnings
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Floats, floats, number
from ._document import is_number
from ._fields import FieldLike, Function, raising, to_native
from ._problem import Problem
from ._solution import Solution

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator


class SolverWarning(UserWarning):
    """Something to know before trusting an answer."""


class NotConverged(RuntimeError):
    """A solve did not meet its stopping rule. `solution` is its last iterate.

    From `effective`, which keeps no fields, that is None.
    """

    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution


def devices() -> list[dict[str, Any]]:
    """The GPU adapters of this machine, best first, as `ghostmg devices --json` lists them."""
    return list(json.loads(_native.devices()))


def settings(options: Mapping[str, object]) -> list[tuple[str, str]]:
    """A solver's options as they would be typed on a command line."""
    if "cells" in options:
        raise ValueError("cells belongs to the problem: give it to Problem or Problem.load")
    return [(name, str(value)) for name, value in options.items() if value is not None]


def warn(report: Mapping[str, Any]) -> None:
    """Issues the warnings of a report, at the line that called the caller."""
    for warning in report["warnings"]:
        warnings.warn(warning, SolverWarning, stacklevel=3)


class Solver:
    """A problem's geometry, matrix and multigrid levels.

    The `options` are the keys of a problem file's [solver], with _ for -, such as
    `backend="gpu"`, `patch="device"`, `tolerance=1e-10`, `max_iterations=50` or `threads=4`.

    Other Python threads run during the set-up and the solves, and Ctrl-C ends either.
    """

    def __init__(self, problem: Problem, **options: str | float | None) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"a solver takes a Problem, not {problem!r:.60}")
        self.problem = problem
        # The functions are kept by the datum that they serve, so that replacing it frees them.
        self._functions: dict[str, tuple[Function, ...]] = {"problem": problem._functions}
        with raising(problem._functions):
            self._native = _native.Solver(problem._native, settings(options))

    def solve(self, guess: FieldLike | None = None) -> Solution:
        """Solves the problem, starting from `guess`, or else from the last answer.

        A guess is any field, such as a solution on a coarser grid, or its array.

        Raises:
            NotConverged: If the stopping rule was not met.
        """
        start = self._optional("guess", guess)
        with raising(self._all_functions()):
            native, failure = self._native.solve(start)
        solution = Solution(native, self.problem)
        warn(solution.report)
        if failure is not None:
            raise NotConverged(failure, solution)
        return solution

    def set_source(self, source: FieldLike) -> None:
        """Replaces the source. Reports hold no error until `set_exact`."""
        self._native.set_source(self._field("source", source))

    def set_boundary_value(self, name: str, value: FieldLike) -> None:
        """Replaces the value of the conditions of this name. See `set_source`."""
        self._native.set_boundary_value(name, self._field(f"boundary {name}", value))

    def set_coefficients(
        self, diffusion: FieldLike | None = None, reaction: FieldLike | None = None
    ) -> None:
        """Replaces either coefficient or both, without cutting the geometry again."""
        fields = self._optional("diffusion", diffusion), self._optional("reaction", reaction)
        with raising(self._all_functions()):
            self._native.set_coefficients(*fields)

    def set_load(self, load: ArrayLike) -> None:
        """Replaces all sources by their integral against each unknown's basis function."""
        self._native.set_load(_vector(load, "load"))

    def set_exact(self, exact: FieldLike) -> None:
        """Gives the exact solution for the present data, so that reports hold the error."""
        self._native.set_exact(self._field("exact", exact))

    def reset(self) -> None:
        """Makes the next solve start from zero, as the first one did."""
        self._native.reset()

    def system(self) -> "tuple[csr_array[np.float64, tuple[int, int]], Floats]":
        """The symmetric matrix, which the solver itself never stores, and the right-hand side."""
        with raising(self._all_functions()):
            (entries, rhs), (columns, starts) = self._native.system()
        arrays = entries, columns.view(np.intp), starts.view(np.intp)
        return _sparse().csr_array(arrays, shape=(len(rhs), len(rhs))), rhs

    def nodes(self) -> NDArray[np.intp]:
        """The grid index of each unknown of `system`, as an array of shape (unknowns, dim)."""
        return self._native.nodes().view(np.intp).reshape(-1, 3)[:, : len(self.problem.cells)]

    def operator(self) -> "LinearOperator[np.float64]":
        """The matrix of `system`, applied on the CPU without being assembled."""
        return self._linear(self._native.apply)

    def preconditioner(self) -> "LinearOperator[np.float64]":
        """One multigrid cycle on the CPU: a symmetric, positive approximation of the inverse."""
        return self._linear(self._native.precondition)

    def solve_system(self, rhs: ArrayLike, guess: ArrayLike | None = None) -> Floats:
        """Solves the matrix of `system` for a right-hand side, or for each column of several.

        The problem's own source and boundary values play no part.
        """
        sides = floats(rhs, "rhs")
        starts = np.zeros_like(sides) if guess is None else floats(guess, "guess")
        if starts.shape != sides.shape:
            raise ValueError(f"guess has shape {starts.shape}, but rhs has {sides.shape}")
        if sides.ndim == 2:
            return np.transpose(list(map(self.solve_system, sides.T, starts.T)))
        u, failure = self._native.solve_system(_vector(sides, "rhs"), starts)
        if failure is not None:
            raise NotConverged(failure[1], Solution(failure[0], self.problem))
        return u

    def _linear(self, native: Callable[[Floats], Floats]) -> "LinearOperator[np.float64]":
        def product(x: ArrayLike) -> Floats:
            return native(floats(x, "a vector").ravel())

        shape = (self._native.unknowns(),) * 2
        linear = _sparse().linalg.LinearOperator(shape, product, product, dtype=np.float64)
        return cast("LinearOperator[np.float64]", linear)

    def _optional(self, datum: str, value: Any) -> _native.Field | None:
        return None if value is None else self._field(datum, value)

    def _field(self, datum: str, value: Any) -> _native.Field:
        if is_number(value):
            value = repr(number(value, datum))
        if isinstance(value, str):
            return self.problem._native.formula(value)
        if isinstance(value, os.PathLike):
            value = np.load(value)
        native = to_native(value, len(self.problem.cells))
        self._functions[datum] = native._functions
        return native._field

    def _all_functions(self) -> list[Function]:
        return [function for functions in self._functions.values() for function in functions]


def _vector(values: ArrayLike, what: str) -> Floats:
    vector = floats(values, what)
    if vector.ndim != 1:
        raise ValueError(f"{what} must have one entry an unknown, but has shape {vector.shape}")
    return vector


def _sparse() -> ModuleType:
    try:
        import scipy.sparse.linalg
    except ImportError as error:
        raise ImportError("matrices and operators need SciPy: pip install scipy") from error
    return scipy.sparse
