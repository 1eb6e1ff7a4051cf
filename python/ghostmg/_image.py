"""Segmented scans."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import floats
from ._entries import Entry

Labels: TypeAlias = ArrayLike | os.PathLike[str]


class Image(Entry):
    """A scan in 2D or 3D, with one cell a voxel and its box from the origin.

    Args:
        labels: An array indexed [x, y, z], or the path of a TIFF stack, a folder of slices,
            or a .npy, .png or .raw file. In a TIFF stack, z runs through the pages.
        voxel: The side of a voxel, or one for each axis; 1 by default.
        refine: The cells a voxel along each axis; 1 by default.
        shape, type: For a .raw file: its voxels along each axis, and a name such as "uint8".
    """

    def __init__(
        self,
        labels: Labels,
        *,
        voxel: ArrayLike | None = None,
        refine: int | None = None,
        shape: Sequence[int] | None = None,
        type: str | None = None,
    ) -> None:
        is_path = isinstance(labels, str | os.PathLike)
        file = labels if is_path else _native.Image(_narrow(labels))
        super().__init__(file=file, voxel=voxel, refine=refine, shape=shape, type=type)


def _narrow(labels: object) -> NDArray[Any]:
    """The labels in one of the three types that the native module takes."""
    array = np.asanyarray(labels)
    if array.dtype.kind in "biu" and array.size and not np.ma.isMaskedArray(array):
        for kind in np.uint8, np.uint16:
            if array.min() >= 0 and int(array.max()) <= np.iinfo(kind).max:
                return np.asarray(array, kind, order="F" if array.flags.f_contiguous else "C")
    return floats(array, "labels", "A")
