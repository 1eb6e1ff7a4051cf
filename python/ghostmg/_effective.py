"""The effective conductivity and the tortuosity of a sample."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from ._arrays import number
from ._entries import Material
from ._fields import raising
from ._image import Image, Labels
from ._problem import Problem
from ._solver import NotConverged, settings, warn


def effective(
    sample: Labels | Image | Problem,
    phases: Mapping[Any, float] | None = None,
    *,
    axis: str | Sequence[str] | None = None,
    bound: Literal["both", "lower", "upper"] = "both",
    periodic: bool = False,
    voxel: ArrayLike | None = None,
    refine: int | None = None,
    tolerance: float = 1e-4,
    **options: str | float | None,
) -> dict[str, Any]:
    """The conductivity between plates on opposite faces, as `ghostmg effective --json` gives it.

    Args:
        sample: What `Image` takes, an `Image`, or a `Problem` for its domain and materials.
        phases: For an image, the conductivity of each label that conducts. A key is a label,
            or a pair (low, high) with both ends included.
        axis: "x", "y", "z" or several; all by default.
        bound: Which bounds on the conductivity of an image are found.
        periodic: Joins all faces under a unit mean gradient, and adds the full "tensor".
        voxel, refine: As for `Image`.
        tolerance: The relative error that the iteration may leave in a conductivity.
        options: As for `Solver`.

    Returns:
        A dict whose "axes" has, for each axis, its "value", "lower", "upper" and "tortuosity".
    """
    problem = _problem(sample, phases, {"voxel": voxel, "refine": refine})
    letters = (
        "" if axis in (None, "all") else "".join(map(str, axis or "")).replace(",", "").lower()
    )
    if not set(letters) <= set("xyz"):
        raise ValueError(f'axis takes "x", "y", "z" or several, not {axis!r}')
    axes = ["xyz".index(letter) for letter in letters]
    with raising(problem._functions):
        text, failure = problem._native.effective(
            axes, str(bound), bool(periodic), number(tolerance, "tolerance"), settings(options)
        )
    if failure is not None:
        raise NotConverged(failure)
    report: dict[str, Any] = json.loads(text)
    warn(report)
    return report


def _problem(
    sample: Labels | Image | Problem, phases: Mapping[Any, float] | None, sizes: dict[str, Any]
) -> Problem:
    sizes = {key: value for key, value in sizes.items() if value is not None}
    if isinstance(sample, Problem):
        if phases is not None or sizes:
            raise ValueError("phases, voxel and refine are for an image; a Problem has its own")
        return sample
    if not isinstance(phases, Mapping) or not phases:
        raise ValueError("phases must say which labels conduct, and how well, as in {0: 1.0}")
    materials = []
    for label, conductivity in phases.items():
        if not 0 <= number(conductivity, "a conductivity") < float("inf"):
            raise ValueError(f"phase {label} has a negative or infinite conductivity")
        ends = (label.start, label.stop - 1) if isinstance(label, range) else label
        materials.append(Material(f"phase {label}", label=ends, diffusion=conductivity))
    image = sample if isinstance(sample, Image) else Image(sample)
    return Problem(image=image.keys | sizes, material=materials)
