"""The entries that a problem lists. Each is one table of a problem file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._fields import FieldLike
from ._shape import ShapeLike


class Entry:
    """A table of a problem file. A key that is None is left out."""

    def __init__(self, **keys: Any) -> None:
        self.keys = {key: value for key, value in keys.items() if value is not None}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.keys}>"


class Material(Entry):
    """A part of the domain with its own coefficients, and a sharp interface.

    Args:
        name: Its name in the report.
        region: Where it is, in any form that an entry of `domain` takes.
        label: In place of `region`, in an image: a label, or (low, high) with both included.
        diffusion, reaction, source: Fields; those of the problem by default.
        power: In place of `source`, its total, spread evenly.
        contact: A resistance on its surface: the jump in u over the flux density.
    """

    def __init__(
        self,
        name: str | None = None,
        region: ShapeLike | None = None,
        *,
        label: float | Sequence[float] | None = None,
        diffusion: FieldLike | None = None,
        reaction: FieldLike | None = None,
        source: FieldLike | None = None,
        power: float | str | None = None,
        contact: float | str | None = None,
    ) -> None:
        # False and True are labels too.
        label = int(label) if isinstance(label, bool | np.bool_) else label
        fields = {"diffusion": diffusion, "reaction": reaction, "source": source}
        super().__init__(
            name=name, region=region, label=label, **fields, power=power, contact=contact
        )


class Interface(Entry):
    """A source, a jump in u or a resistance where two materials touch.

    Args:
        between: Two names of materials, or one for all of that material's interfaces. What no
            material holds is named "equation". The normal points out of the first.
        source: A field: the flux density that is made there, halfway through any resistance.
        power: In place of `source`, its total, spread evenly.
        jump: A field: u in the first material, less u in the second.
        contact: A resistance, in place of those of the two materials.
    """

    def __init__(
        self,
        between: str | Sequence[str],
        *,
        source: FieldLike | None = None,
        power: float | str | None = None,
        jump: FieldLike | None = None,
        contact: float | str | None = None,
    ) -> None:
        super().__init__(between=between, source=source, power=power, jump=jump, contact=contact)


class Point(Entry):
    """A source of total `power` at one point."""

    def __init__(self, at: ArrayLike, power: float | str) -> None:
        super().__init__(at=at, power=power)


class Boundary(Entry):
    """A boundary condition, with the keys of a problem file's [[boundary]].

    `name` labels it in the report. `on` is a name in `domain`, a face "xmin" to "zmax", "box",
    "all" (the default), or a list of them. `where` is a formula or a function that narrows it
    to where it is true. The first condition that matches applies, and the rest of the
    boundary is insulated.
    """


class Dirichlet(Boundary):
    """u = value. See `Boundary` for where it applies."""

    def __init__(
        self,
        value: FieldLike,
        *,
        name: str | None = None,
        on: str | Sequence[str] | None = None,
        where: FieldLike | None = None,
    ) -> None:
        super().__init__(dirichlet=value, name=name, on=on, where=where)


class Neumann(Boundary):
    """diffusion du/dn = value, or a total `power` spread evenly. See `Boundary` for where."""

    def __init__(
        self,
        value: FieldLike | None = None,
        *,
        power: float | str | None = None,
        name: str | None = None,
        on: str | Sequence[str] | None = None,
        where: FieldLike | None = None,
    ) -> None:
        super().__init__(neumann=value, power=power, name=name, on=on, where=where)


class Floating(Boundary):
    """A conductor: u is one unknown constant, and `flux` the total. See `Boundary` for where."""

    def __init__(
        self,
        flux: float | str = 0,
        *,
        name: str | None = None,
        on: str | Sequence[str] | None = None,
        where: FieldLike | None = None,
    ) -> None:
        super().__init__(floating=flux, name=name, on=on, where=where)


class Robin(Boundary):
    """diffusion du/dn + coefficient u = value. See `Boundary` for where it applies."""

    def __init__(
        self,
        coefficient: FieldLike,
        value: FieldLike = 0,
        *,
        name: str | None = None,
        on: str | Sequence[str] | None = None,
        where: FieldLike | None = None,
    ) -> None:
        robin = {"coefficient": coefficient, "value": value}
        super().__init__(robin=robin, name=name, on=on, where=where)
