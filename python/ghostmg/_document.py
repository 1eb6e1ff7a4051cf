"""A problem's arguments as the text of a problem file.

What TOML cannot hold, such as an array or a function, is attached: the text has "@0" for the
first such field, and so on.
"""

import json
import numbers
import os
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from . import _native
from ._entries import Entry
from ._fields import Function, Native, to_native
from ._shape import Shape

# A list under one of these keys is an array of samples. Elsewhere it is a list.
FIELDS = frozenset(
    {"source", "diffusion", "reaction", "exact", "jump"}
    | {"dirichlet", "neumann", "coefficient", "value", "where"}
)


class Document:
    """The text so far, and the fields that it refers to."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self.attached: list[_native.Field | _native.Image] = []
        self.functions: list[Function] = []
        self._box = ""

    @property
    def text(self) -> str:
        """The text so far."""
        return "\n".join([*self._lines, ""])

    def table(self, name: str, keys: Mapping[str, Any] | None) -> None:
        """Adds [name], unless it would be empty."""
        if keys is not None and not isinstance(keys, Mapping):
            raise ValueError(f"{name} must be a dict by name, not {keys!r:.60}")
        if keys and any(value is not None for value in keys.values()):
            self._add(f"[{name}]", keys)

    def close_box(self) -> None:
        """Marks the text so far as all that the grid depends on."""
        self._box = self.text

    @cached_property
    def _dim(self) -> int:
        """The dimension, which for an image in a file only the native reader knows."""
        return len(_native.Problem(self._box, self.attached).grid()[2])

    def entries(self, name: str, entries: object) -> None:
        """Adds [[name]] for one entry, or for each of several."""
        for entry in entries if isinstance(entries, list | tuple) else [entries]:
            if not isinstance(entry, Entry | Mapping):
                raise ValueError(f"{entry!r:.60} is not a {name}, or a dict of its keys")
            self._add(f"[[{name}]]", entry.keys if isinstance(entry, Entry) else entry)

    def _add(self, header: str, keys: Mapping[str, Any]) -> None:
        self._lines.append(header)
        for key, value in keys.items():
            if header == "[domain]" or key == "region":
                self._lines.append(f"{_key(key)} = {self._field(value, inside=True)}")
            elif value is not None:
                is_field = key in FIELDS and header != "[parameters]"
                text = (self._field if is_field else self._plain)(value)
                self._lines.append(f"{_key(key)} = {text}")

    def _field(self, value: Any, inside: bool = False) -> str:
        if isinstance(value, os.PathLike):
            value = {"file": value}
        if isinstance(value, str | Mapping) or is_number(value):
            return self._plain(value)
        if inside and not isinstance(value, Native) and not callable(value):
            value = Shape.array(value)
        native = to_native(value, self._dim if callable(value) else None, inside)
        self.functions += native._functions
        return self._attach(native._field)

    def _attach(self, item: _native.Field | _native.Image) -> str:
        self.attached.append(item)
        return f'"@{len(self.attached) - 1}"'

    def _plain(self, value: Any) -> str:
        if isinstance(value, _native.Image):
            return self._attach(value)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist() if value.dtype.kind != "f" else value.astype(float).tolist()
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if isinstance(value, str | bool):
            return json.dumps(value, ensure_ascii=False)
        if is_number(value):
            return repr(int(value) if isinstance(value, int) else float(value))
        if isinstance(value, Mapping):
            pairs = (
                f"{_key(key)} = {(self._field if key in FIELDS else self._plain)(item)}"
                for key, item in value.items()
            )
            return "{ " + ", ".join(pairs) + " }"
        if isinstance(value, list | tuple | range):
            return "[" + ", ".join(map(self._plain, value)) + "]"
        raise ValueError(f"{value!r:.60} is not a number, a formula or a list of them")


def is_number(value: object) -> bool:
    """Whether `value` is one real number, of Python's or of NumPy's."""
    return isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and not value.ndim)


def _key(key: object) -> str:
    name = str(key)
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
