"""The validated parts of a case: materials on regions, loads, stages and what is recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, Literal

import numpy as np

from relaxfem import errors, limits
from relaxfem.arrays import Floats
from relaxfem.case.values import (
    by_axis,
    components_of,
    file_name_of,
    group_of,
    name_of,
    place_of,
    store,
)
from relaxfem.case.water import Water
from relaxfem.errors import InputError
from relaxfem.materials.base import Material, SeepageOnly

RAMP = ((0.0, 0.0), (1.0, 1.0))
_SAMPLES = 201  # along a profile
_STRONGEST = 1.0  # times the weight. A larger seismic coefficient is in another unit.


@dataclass(frozen=True)
class Schedule:
    """When a load acts: not before `stage`, by `table` during it, and held from its end on.

    `stage` is a stage's name, by default the first. `table` has rows (load factor, multiplier) from
    load factor 0 to 1, joined by straight lines. The stage `until` takes the load away again.
    """

    stage: str | None = None
    table: Sequence[Sequence[float]] = RAMP
    until: str | None = None

    def __post_init__(self) -> None:
        store(self, table=errors.number_pairs("table", self.table, at_least=2))
        for key in ("stage", "until"):
            if getattr(self, key) is not None:
                store(self, **{key: name_of(key, getattr(self, key))})
        factors = [row[0] for row in self.table]
        if factors[0] != 0 or factors[-1] != 1 or min(np.diff(factors)) <= 0:
            raise InputError("the load factors of a table must rise, row by row, from 0 to 1.")

    def multiplier(self, load_factor: float) -> float:
        """The share of the load that acts at a load factor of its own stage."""
        return float(np.interp(load_factor, *np.transpose(self.table)))


@dataclass(frozen=True)
class Region:
    """A material on a group of cells (by default all), with its weight and its initial stress.

    With `k0` or `initial_stress`, the weight acts from the start. Stresses are effective.
    Its pore pressure is that of the case's water, unless it has a `pore_pressure_ratio` or its own
    `water`. With `water=False` it has none.

    Where water flows, it needs a `permeability`: one value, or a horizontal and a vertical one.
    """

    material: Material = field(default_factory=SeepageOnly)
    where: str | int | None = None
    _: KW_ONLY
    body_force: Sequence[float] | None = None
    unit_weight: float | None = None
    saturated_unit_weight: float | None = None
    k0: float | None = None
    initial_stress: Mapping[str, float] | None = None
    pore_pressure_ratio: float | None = None
    water: Water | Literal[False] | None = None
    permeability: float | Sequence[float] | None = None
    schedule: Schedule = Schedule()

    def __post_init__(self) -> None:
        if not isinstance(self.material, Material):
            raise InputError(f"material must be a material, not {self.material!r}.")
        if self.where is not None:
            store(self, where=group_of("region", self.where))
        if self.body_force is not None:
            store(self, body_force=errors.numbers("body_force", self.body_force))
        for key in ("unit_weight", "saturated_unit_weight", "k0", "pore_pressure_ratio"):
            if getattr(self, key) is not None:
                store(self, **{key: errors.non_negative(key, getattr(self, key))})
        if self.initial_stress is not None:
            store(self, initial_stress=components_of("initial_stress", self.initial_stress))
        if self.permeability is None:
            self.material.require_law()
        else:
            self._take_permeability(self.permeability)
        table = isinstance(self.water, Water) and not self.water.flows
        if not (table or self.water is None or self.water is False):
            raise InputError(
                f"water must be a level or a table of its own, or false, not {self.water!r}."
            )
        if (self.pore_pressure_ratio or 0.0) >= 1:
            raise InputError("pore_pressure_ratio must be below 1, at which the soil floats.")
        pairs = (
            ("body_force", "unit_weight"),
            ("k0", "initial_stress"),
            ("water", "pore_pressure_ratio"),
        )
        for first, second in pairs:
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise InputError(f"give {first} or {second}, not both.")
        if self.saturated_unit_weight is not None and self.unit_weight is None:
            raise InputError("saturated_unit_weight needs the unit_weight above the water. Add it.")
        if self.k0 is not None and not self.heavy:
            raise InputError("k0 needs a unit_weight. Add it.")
        if self.prestressed and self.schedule != Schedule():
            raise InputError(
                "with k0 or initial_stress the weight acts from the start. Give it no stage, table or hold."
            )
        if self.schedule.until is not None:
            raise InputError("a weight cannot end. Let a stage remove its cells.")

    def _take_permeability(self, given: object) -> None:
        pair = isinstance(given, list | tuple | np.ndarray)
        values = (
            errors.numbers("permeability", given, (2,))
            if pair
            else (errors.finite("permeability", given),)
        )
        if min(values) <= 0:
            raise InputError(
                f"permeability must be greater than zero, not {min(values):g}. For a tight material, give "
                "1e-6 times the least of the others."
            )
        values = tuple(errors.positive("permeability", value) for value in values)
        store(self, permeability=values if pair else values[0])

    @property
    def prestressed(self) -> bool:
        """Whether it has a stress, and its weight, before the first stage."""
        return self.k0 is not None or self.initial_stress is not None

    @property
    def shares_water(self) -> bool:
        """Whether its pore pressure is that of the case's water."""
        return self.water is None and self.pore_pressure_ratio is None

    @property
    def heavy(self) -> bool:
        """Whether it has a weight or another body force."""
        return self.body_force is not None or self.unit_weight is not None

    def force_density(self, dim: int, up: int) -> Floats:
        """The body force above the water."""
        if self.body_force is not None:
            return np.array(self.body_force)
        return -(self.unit_weight or 0.0) * np.eye(dim)[up]

    def weights(self, dim: int, up: int) -> tuple[float, float]:
        """The unit weight above the water table and below it."""
        dry = -float(self.force_density(dim, up)[up])
        return dry, dry if self.saturated_unit_weight is None else self.saturated_unit_weight


@dataclass(frozen=True)
class Stage:
    """A part of the loading, in which the load factor goes from 0 to 1 in equal steps.

    It can `remove` and then `add` groups of cells, and bring another `water` table or new heads.
    """

    name: str = "loading"
    steps: int = 1
    _: KW_ONLY
    remove: Sequence[str | int] = ()
    add: Sequence[str | int] = ()
    water: Water | None = None

    def __post_init__(self) -> None:
        store(self, name=name_of("name", self.name))
        store(self, steps=errors.whole("steps", self.steps, 1, limits.STEPS))
        for key in ("remove", "add"):
            given = getattr(self, key)
            groups = given if isinstance(given, list | tuple) else [given]
            store(self, **{key: tuple(group_of(key, group) for group in groups)})
        if not isinstance(self.water, Water | None):
            raise InputError(f"water must be a Water, not {self.water!r}.")


@dataclass(frozen=True)
class Probe:
    """A point whose displacement, strain and stress go into the history."""

    name: str
    at: Sequence[float]

    def __post_init__(self) -> None:
        store(self, name=name_of("name", self.name), at=errors.numbers("at", self.at))


@dataclass(frozen=True)
class Profile:
    """A line through some points, along which each stage's results are tabulated."""

    name: str
    line: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        store(self, name=file_name_of("name", self.name))
        if not isinstance(self.line, list | tuple | np.ndarray) or len(self.line) < 2:
            raise InputError("line must have at least two points.")
        first = errors.numbers("line", self.line[0])
        store(self, line=tuple(errors.numbers("line", point, (len(first),)) for point in self.line))
        if len(set(self.line)) < 2:
            raise InputError("its line has no length.")

    @property
    def samples(self) -> tuple[Floats, Floats]:
        """Distances along the line, evenly spaced and at its corners, and the points there."""
        line = np.array(self.line)
        corners = np.r_[0.0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
        even = np.linspace(0.0, corners[-1], _SAMPLES)
        apart = np.abs(even[:, None] - corners).min(axis=1) > 1e-9 * corners[-1]
        distances = np.union1d(corners, even[apart])
        return distances, np.column_stack([np.interp(distances, corners, x) for x in line.T])


@dataclass(frozen=True)
class Seismic:
    """A pseudo-static earthquake: shares of the total weight that act along +x, and upwards."""

    horizontal: float = 0.0
    vertical: float = 0.0
    stage: str | None = None

    name: ClassVar[str] = "seismic"

    def __post_init__(self) -> None:
        for key in ("horizontal", "vertical"):
            store(self, **{key: errors.finite(key, getattr(self, key))})
            if abs(getattr(self, key)) > _STRONGEST:
                raise InputError(
                    f"{key} = {getattr(self, key):g} must be a share of the weight, such as 0.15, and not "
                    "a percentage or an acceleration."
                )
        store(self, stage=self.schedule.stage)

    @property
    def schedule(self) -> Schedule:
        """It grows over its stage, and then stays."""
        return Schedule(self.stage)


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How hard a step is tried, the duality gap that it must reach, and options for PETSc."""

    tolerance: float = 1e-7
    max_iterations: int = 60
    max_cuts: int = 6
    petsc_options: Mapping[str, str | int | float | bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 1e-10 <= errors.finite("tolerance", self.tolerance) <= 1e-3:
            raise InputError(f"tolerance must lie between 1e-10 and 1e-3, not {self.tolerance:g}.")
        errors.whole("max_iterations", self.max_iterations, 1, 1000)
        errors.whole("max_cuts", self.max_cuts, 0, 20)
        options = self.petsc_options
        if not isinstance(options, Mapping) or not all(
            isinstance(value, str | int | float) for value in options.values()
        ):
            raise InputError('petsc_options must be a table such as { pc_type = "gamg" }.')


# A support or a load, on the soil or on a plate.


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
