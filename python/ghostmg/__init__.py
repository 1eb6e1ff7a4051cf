"""Solves -div(diffusion grad u) + reaction u = source on any shape, with no mesh.

State a `Problem`, set it up in a `Solver`, and read the `Solution`:

>>> import ghostmg as gm
>>> problem = gm.Problem(
...     min=[-1, -1], max=[1, 1], cells=128,
...     domain={"disk": "hypot(x, y) - 0.8"},
...     source=4,
...     boundary=[gm.Dirichlet(0, name="rim")],
... )
>>> solution = gm.Solver(problem).solve()
>>> print(f"{solution.value([0, 0]):.2f} {solution.flux('rim'):.2f}")
0.64 -8.04

A level set is negative inside. Arrays are indexed [x, y, z]. Normals point out of the
domain, and a flux is the integral of diffusion du/dn, so it is positive where heat flows in.
Wrong input raises `ValueError`, and a failed solve `NotConverged`. What to know before
trusting an answer comes as a `SolverWarning`.
"""

from . import _native
from ._effective import effective
from ._entries import Boundary, Dirichlet, Floating, Interface, Material, Neumann, Point, Robin
from ._fields import Array, ByCell, FieldLike
from ._image import Image
from ._problem import Problem
from ._shape import Shape, ShapeLike
from ._solution import Solution
from ._solver import NotConverged, Solver, SolverWarning, devices

__version__ = _native.VERSION

__all__ = [
    "Array",
    "Boundary",
    "ByCell",
    "Dirichlet",
    "FieldLike",
    "Floating",
    "Image",
    "Interface",
    "Material",
    "Neumann",
    "NotConverged",
    "Point",
    "Problem",
    "Robin",
    "Shape",
    "ShapeLike",
    "Solution",
    "Solver",
    "SolverWarning",
    "devices",
    "effective",
]
