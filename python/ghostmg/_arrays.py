"""NumPy arrays as the native module takes them."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Samples: TypeAlias = Literal["nodes", "cells"]


def floats(values: object, what: str, order: Literal["A", "C"] = "C") -> Floats:
    """Contiguous doubles, copied only if need be. Masked entries become NaN.

    With the order "A", an array may stay in Fortran order.
    """
    array = np.asanyarray(values)
    if array.dtype.kind not in "biuf":
        found = array.dtype if isinstance(values, np.ndarray) else f"{values!r:.60}"
        raise ValueError(f"{what} must be real numbers, not {found}")
    if isinstance(array, np.ma.MaskedArray):
        array = np.where(array.mask, np.nan, array.data)
    layout: Literal["C", "F"] = "F" if order == "A" and array.flags.f_contiguous else "C"
    return np.require(array, np.float64, ["ENSUREARRAY", "ALIGNED", layout])


def number(value: object, what: str) -> float:
    """One real number."""
    array = floats(value, what)
    if array.ndim:
        raise ValueError(f"{what} must be one number, but has shape {array.shape}")
    return float(array)


def point(values: object, what: str) -> list[float]:
    """A list of coordinates. In 1D a number will do."""
    return [number(x, f"a coordinate of {what}") for x in np.atleast_1d(floats(values, what))]


def at_cells(samples: Samples) -> bool:
    """Whether an array's values lie at the centres of cells."""
    if samples not in ("nodes", "cells"):
        raise ValueError(f'samples must be "nodes" or "cells", not {samples!r}')
    return samples == "cells"
