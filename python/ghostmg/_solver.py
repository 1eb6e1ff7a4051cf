"""A problem that is set up, to be solved as often as its data change."""

import json
import os
import warnings
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._arrays import Floats, number
from ._document import is_number
from ._fields import FieldLike, Function, raising, to_native
from ._problem import Problem
from ._solution import Solution

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class SolverWarning(UserWarning):
    """Something to know before trusting an answer."""


class NotConverged(RuntimeError):
    """A solve did not meet its stopping rule. `solution` is its last iterate."""

    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution


def devices() -> list[dict[str, Any]]:
    """The GPU adapters of this machine, best first, as `ghostmg devices --json` lists them."""
    return list(json.loads(_native.devices()))


class Solver:
    """A problem's geometry, matrix and multigrid levels.

    The `options` are the keys of a problem file's [solver], with _ for -, such as
    `backend="gpu"`, `tolerance=1e-10`, `max_iterations=50` or `threads=4`.

    Other Python threads run during the set-up and the solves, and Ctrl-C ends either.
    """

    def __init__(self, problem: Problem, **options: str | float | None) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"a solver takes a Problem, not {problem!r:.60}")
        if "cells" in options:
            raise ValueError("cells belongs to the problem: give it to Problem or Problem.load")
        self.problem = problem
        # By the datum that each serves, so that those of replaced data are let go.
        self._functions: dict[str, tuple[Function, ...]] = {"problem": problem._functions}
        given = [(name, str(value)) for name, value in options.items() if value is not None]
        with raising(problem._functions):
            self._native = _native.Solver(problem._native, given)

    def solve(self) -> Solution:
        """Solves the problem, starting from the last answer if there is one.

        Raises:
            NotConverged: If the stopping rule was not met.
        """
        with raising(self._all_functions()):
            native, failure = self._native.solve()
        solution = Solution(native, self.problem)
        for warning in solution.report["warnings"]:
            warnings.warn(warning, SolverWarning, stacklevel=2)
        if failure is not None:
            raise NotConverged(failure, solution)
        return solution

    def set_source(self, source: FieldLike) -> None:
        """Replaces the source. Reports hold no error until `set_exact`."""
        self._native.set_source(self._field("source", source))

    def set_boundary_value(self, name: str, value: FieldLike) -> None:
        """Replaces the value of the conditions of this name. See `set_source`."""
        self._native.set_boundary_value(name, self._field(f"boundary {name}", value))

    def set_exact(self, exact: FieldLike) -> None:
        """Gives the exact solution for the present data, so that reports hold the error."""
        self._native.set_exact(self._field("exact", exact))

    def reset(self) -> None:
        """Makes the next solve start from zero, as the first one did."""
        self._native.reset()

    def system(self) -> "tuple[csr_array[np.float64, tuple[int, int]], Floats]":
        """The symmetric matrix, which the solver itself never stores, and the right-hand side."""
        with raising(self._all_functions()):
            (entries, rhs), (columns, starts, _) = self._native.system()
        arrays = entries, columns.view(np.intp), starts.view(np.intp)
        return _sparse().csr_array(arrays, shape=(len(rhs), len(rhs))), rhs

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


def _sparse() -> ModuleType:
    try:
        import scipy.sparse.linalg
    except ImportError as error:
        raise ImportError("matrices and operators need SciPy: pip install scipy") from error
    return scipy.sparse
