"""A support or a load, on the soil or on a plate."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from relaxfem import errors
from relaxfem.case.parts import Schedule
from relaxfem.case.values import by_axis, name_of, place_of, store
from relaxfem.errors import InputError


@dataclass(frozen=True)
class Boundary:
    """A support or a load on a group, or on what lies at given coordinates or ranges of them.

    A displacement is measured from the start of its stage. A positive pressure pushes on the body.
    `where={"ground": (x0, x1)}` is the top surface between them. Two pressures are those at the two ends of
    the one range in `where`.

    It acts `on` a plate if it names one: at the coordinates `where`, or all along it. There it may also
    have a `force`, and an anticlockwise `rotation` in radians. A support with `symmetry` is a plane of
    symmetry, which a slide may touch without a warning.
    """

    name: str
    where: str | int | Mapping[str, float | Sequence[float]] | None = None
    _: KW_ONLY
    displacement: Mapping[str, float] | None = None
    traction: Sequence[float] | None = None
    pressure: float | Sequence[float] | None = None
    schedule: Schedule = field(default_factory=Schedule)
    on: str | None = None
    rotation: float | None = None
    force: Sequence[float] | None = None
    symmetry: bool = False

    def __post_init__(self) -> None:
        store(self, name=name_of("name", self.name))
        if isinstance(self.pressure, list | tuple | np.ndarray):
            store(self, pressure=errors.numbers("pressure", self.pressure, (2,)))
        elif self.pressure is not None:
            store(self, pressure=errors.finite("pressure", self.pressure))
        if self.where is not None:
            self._take_place(self.where)
        elif self.on is None:
            raise InputError("the key 'where' is missing. Add it.")
        self._take_plate()
        if self.displacement is not None:
            given = by_axis("displacement", self.displacement).items()
            store(self, displacement={a: errors.finite(f"displacement.{a}", u) for a, u in given})
        elif not (self.loaded or self.supports):
            raise InputError("give a displacement, a traction or a pressure.")
        if errors.flag("symmetry", self.symmetry) and (self.on or self.moves or not self.supports):
            raise InputError("symmetry marks a support of the soil, with a displacement of zero.")
        if self.traction is not None:
            store(self, traction=errors.numbers("traction", self.traction))
        if isinstance(self.pressure, tuple) and len(self.ranges) != 1:
            raise InputError(
                "two pressures need one range to vary along, as in where = { ground = [0.0, 5.0] }."
            )

    def _take_plate(self) -> None:
        if self.on is None:
            for key in ("rotation", "force"):
                if getattr(self, key) is not None:
                    raise InputError(
                        f'a {key} acts only on a plate, so it needs on = "NAME". Soil takes a '
                        "displacement, a traction or a pressure."
                    )
            return
        store(self, on=name_of("on", self.on))
        if not isinstance(self.where, Mapping | None) or set(self.where or ()) - {"x", "y"}:
            raise InputError("on a plate, `where` takes only x and y, such as { y = 0.0 }.")
        if "z" in by_axis("displacement", self.displacement or {"x": 0}):
            raise InputError("a plate lies in a plane, so there is no z. Remove it.")
        if self.rotation is not None:
            store(self, rotation=errors.finite("rotation", self.rotation))
        for key in ("force", "traction"):
            if getattr(self, key) is not None:
                store(self, **{key: errors.numbers(key, getattr(self, key), (2,))})

    def _take_place(self, where: object) -> None:
        store(self, where=place_of(where))
        if (
            isinstance(where, Mapping)
            and isinstance(self.pressure, tuple)
            and len(self.ranges) == 1
        ):
            start, end = next(span for span in where.values() if np.ndim(span))
            if start == end:
                raise InputError("its range has no length. Give two different ends.")
            if start > end:  # The range has been sorted.
                store(self, pressure=self.pressure[::-1])

    @property
    def ranges(self) -> dict[str, Sequence[float]]:
        """The ranges of coordinates in `where`."""
        spans = self.where.items() if isinstance(self.where, Mapping) else ()
        return {axis: span for axis, span in spans if isinstance(span, tuple)}

    @property
    def loaded(self) -> bool:
        """Whether a traction, a pressure or a force acts here."""
        return any(load is not None for load in (self.traction, self.pressure, self.force))

    @property
    def supports(self) -> bool:
        """Whether a displacement or a rotation is given here."""
        return bool(self.displacement) or self.rotation is not None

    @property
    def moves(self) -> bool:
        """Whether one of them is not zero."""
        return any((self.displacement or {}).values()) or bool(self.rotation)
