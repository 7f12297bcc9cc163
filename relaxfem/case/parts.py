"""The validated parts of a case: materials on regions, loads, stages and what is recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from relaxfem import errors, limits
from relaxfem.arrays import Floats
from relaxfem.case.values import (
    Checked,
    Rows,
    file_name_of,
    group_of,
    name_of,
    one_or_two,
    place_of,
    store,
    tensor_of,
    vector_of,
)
from relaxfem.case.water import Water
from relaxfem.errors import InputError, choice, finite, flag, instance, non_negative, numbers, whole
from relaxfem.keys import NO_KEY, Key
from relaxfem.materials.base import Material, SeepageOnly

RAMP = ((0.0, 0.0), (1.0, 1.0))
_SAMPLES = 201  # along a profile
_STRONGEST = 1.0  # times the weight. A larger seismic coefficient is in another unit.

FROM_STAGE = Key(name_of, symbol="from stage")
UNTIL_STAGE = Key(name_of, symbol="until stage")


def _load_table(key: str, table: object) -> Rows:
    rows = errors.number_pairs(key, table, at_least=2)
    factors = [row[0] for row in rows]
    if factors[0] != 0 or factors[-1] != 1 or min(np.diff(factors)) <= 0:
        raise InputError("the load factors of a table must rise, row by row, from 0 to 1.")
    return rows


@dataclass(frozen=True)
class Schedule(Checked):
    """When a load acts: not before `stage`, by `table` during it, and held from its end on.

    `stage` is a stage's name, by default the first. `table` has rows (load factor, multiplier) from
    load factor 0 to 1, joined by straight lines. The stage `until` takes the load away again.
    """

    stage: Annotated[str | None, FROM_STAGE] = None
    table: Annotated[Rows, Key(_load_table, symbol="load table")] = RAMP
    until: Annotated[str | None, UNTIL_STAGE] = None

    def multiplier(self, load_factor: float) -> float:
        """The share of the load that acts at a load factor of its own stage."""
        return float(np.interp(load_factor, *np.transpose(self.table)))


def _region(_: str, group: object) -> str | int:
    return group_of("region", group)


def _pore_pressure_ratio(key: str, value: object) -> float:
    if (ratio := non_negative(key, value)) >= 1:
        raise InputError(f"{key} must be below 1, at which the soil floats.")
    return ratio


def _soil_water(key: str, water: object) -> object:
    if water is not False and (not isinstance(water, Water) or water.flows):
        raise InputError(f"{key} must be a level or a table of its own, or false, not {water!r}.")
    return water


def _permeability(key: str, value: object) -> float | tuple[float, ...]:
    permeability = one_or_two(key, value)
    if (least := np.min(permeability)) <= 0:
        raise InputError(
            f"{key} must be greater than zero, not {least:g}. For a tight material, give "
            "1e-6 times the least of the others."
        )
    errors.positive(key, least)
    return permeability


@dataclass(frozen=True)
class Region(Checked):
    """A material on a group of cells (by default all), with its weight and its initial stress.

    With `k0` or `initial_stress`, the weight acts from the start. Stresses are effective.
    Its pore pressure is that of the case's water, unless it has a `pore_pressure_ratio` or its own
    `water`. With `water=False` it has none.

    Where water flows, it needs a `permeability`: one value, or a horizontal and a vertical one.
    """

    material: Annotated[Material, NO_KEY] = field(default_factory=SeepageOnly)
    where: Annotated[str | int | None, Key(_region, spelling="region")] = None
    _: KW_ONLY
    body_force: Annotated[Sequence[float] | None, Key(numbers, "weight")] = None
    unit_weight: Annotated[float | None, Key(non_negative, "weight")] = None
    saturated_unit_weight: Annotated[float | None, Key(non_negative, "weight")] = None
    k0: Annotated[float | None, Key(non_negative, symbol="K₀")] = None
    initial_stress: Annotated[Mapping[str, float] | None, Key(tensor_of, "stress")] = None
    pore_pressure_ratio: Annotated[float | None, Key(_pore_pressure_ratio, symbol="r_u")] = None
    water: Annotated[Water | Literal[False] | None, Key(_soil_water)] = None
    permeability: Annotated[float | Sequence[float] | None, Key(_permeability)] = None
    schedule: Annotated[Schedule, NO_KEY] = Schedule()

    def __post_init__(self) -> None:
        instance("material", self.material, Material, "a material")
        super().__post_init__()
        if self.permeability is None:
            self.material.require_law()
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


def _groups(key: str, value: object) -> tuple[str | int, ...]:
    groups = value if isinstance(value, list | tuple) else [value]
    return tuple(group_of(key, group) for group in groups)


@dataclass(frozen=True)
class Stage(Checked):
    """A part of the loading, in which the load factor goes from 0 to 1 in equal steps.

    It can `remove` and then `add` groups of cells, and bring another `water` table or new heads.
    """

    name: Annotated[str, Key(name_of)] = "loading"
    steps: Annotated[int, Key(partial(whole, least=1, most=limits.STEPS))] = 1
    _: KW_ONLY
    remove: Annotated[Sequence[str | int], Key(_groups)] = ()
    add: Annotated[Sequence[str | int], Key(_groups)] = ()
    water: Annotated[Water | None, Key(partial(instance, kind=Water, what="a Water"))] = None


@dataclass(frozen=True)
class Probe(Checked):
    """A point whose displacement, strain and stress go into the history."""

    name: Annotated[str, Key(name_of)]
    at: Annotated[Sequence[float], Key(numbers)]


def _polyline(key: str, line: object) -> Rows:
    if not isinstance(line, list | tuple | np.ndarray) or len(line) < 2:
        raise InputError(f"{key} must have at least two points.")
    dim = len(numbers(key, line[0]))
    points = tuple(numbers(key, point, (dim,)) for point in line)
    if len(set(points)) < 2:
        raise InputError("its line has no length.")
    return points


@dataclass(frozen=True)
class Profile(Checked):
    """A line through some points, along which each stage's results are tabulated."""

    name: Annotated[str, Key(file_name_of)]
    line: Annotated[Rows, Key(_polyline)]

    @property
    def samples(self) -> tuple[Floats, Floats]:
        """Distances along the line, evenly spaced and at its corners, and the points there."""
        line = np.array(self.line)
        corners = np.r_[0.0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
        even = np.linspace(0.0, corners[-1], _SAMPLES)
        apart = np.abs(even[:, None] - corners).min(axis=1) > 1e-9 * corners[-1]
        distances = np.union1d(corners, even[apart])
        return distances, np.column_stack([np.interp(distances, corners, x) for x in line.T])


def _seismic_coefficient(key: str, value: object) -> float:
    if abs(share := finite(key, value)) > _STRONGEST:
        raise InputError(
            f"{key} = {share:g} must be a share of the weight, such as 0.15, and not "
            "a percentage or an acceleration."
        )
    return share


@dataclass(frozen=True)
class Seismic(Checked):
    """A pseudo-static earthquake: shares of the total weight that act along +x, and upwards."""

    horizontal: Annotated[float, Key(_seismic_coefficient)] = 0.0
    vertical: Annotated[float, Key(_seismic_coefficient)] = 0.0
    stage: Annotated[str | None, FROM_STAGE] = None

    name: ClassVar[str] = "seismic"

    @property
    def schedule(self) -> Schedule:
        """It grows over its stage, and then stays."""
        return Schedule(self.stage)


_METHODS = ("newton", "interior_point")


def _tolerance(key: str, value: object) -> float:
    if not 1e-10 <= (tolerance := finite(key, value)) <= 1e-3:
        raise InputError(f"{key} must lie between 1e-10 and 1e-3, not {tolerance:g}.")
    return tolerance


def _petsc_options(key: str, options: object) -> Mapping:
    scalar = str | int | float
    if isinstance(options, Mapping) and all(isinstance(v, scalar) for v in options.values()):
        return options
    raise InputError(f'{key} must be a table such as {{ pc_type = "gamg" }}.')


@dataclass(frozen=True, kw_only=True)
class Solver(Checked):
    """The method of a load step, how hard it is tried, the gap that it must reach, and options for PETSc."""

    method: Annotated[str | None, Key(partial(choice, known=_METHODS))] = None
    tolerance: Annotated[float, Key(_tolerance)] = 1e-7
    max_iterations: Annotated[int, Key(partial(whole, least=1, most=1000))] = 60
    max_cuts: Annotated[int, Key(partial(whole, least=0, most=20))] = 6
    petsc_options: Annotated[Mapping[str, str | float], Key(_petsc_options)] = field(
        default_factory=dict
    )


@dataclass(frozen=True)
class Boundary(Checked):
    """A support or a load on a group, or on what lies at given coordinates or ranges of them.

    A displacement is measured from the start of its stage. A positive pressure pushes on the body.
    `where={"ground": (x0, x1)}` is the top surface between them. Two pressures are those at the two ends of
    the one range in `where`.

    It acts `on` a plate if it names one: at the coordinates `where`, or all along it. There it may also
    have a `force`, and an anticlockwise `rotation` in radians. A support with `symmetry` is a plane of
    symmetry, which a slide may touch without a warning.
    """

    name: Annotated[str, Key(name_of)]
    where: Annotated[str | int | Mapping[str, float | Sequence[float]] | None, Key(place_of)] = None
    _: KW_ONLY
    displacement: Annotated[Mapping[str, float] | None, Key(vector_of, "length")] = None
    traction: Annotated[Sequence[float] | None, Key(numbers, "stress")] = None
    pressure: Annotated[float | Sequence[float] | None, Key(one_or_two, "stress")] = None
    schedule: Annotated[Schedule, NO_KEY] = field(default_factory=Schedule)
    on: Annotated[str | None, Key(name_of)] = None
    rotation: Annotated[float | None, Key(finite)] = None
    force: Annotated[Sequence[float] | None, Key(partial(numbers, sizes=(2,)), "force")] = None
    symmetry: Annotated[bool, Key(flag)] = False

    def __post_init__(self) -> None:
        if self.on is None:
            self._require_fit_for_soil()
        typed_place = self.where  # Its check sorts each range.
        super().__post_init__()
        if self.on is not None:
            self._require_fit_for_plate()
        if not (self.loaded or self.supports):
            raise InputError("give a displacement, a traction or a pressure.")
        if self.symmetry and (self.on or self.moves or not self.supports):
            raise InputError("symmetry marks a support of the soil, with a displacement of zero.")
        if isinstance(self.pressure, tuple):
            self._sort_pressures(self.pressure, typed_place)

    def _require_fit_for_soil(self) -> None:
        if self.where is None:
            raise InputError("the key 'where' is missing. Add it.")
        for key in ("rotation", "force"):
            if getattr(self, key) is not None:
                raise InputError(
                    f'a {key} acts only on a plate, so it needs on = "NAME". Soil takes a '
                    "displacement, a traction or a pressure."
                )

    def _require_fit_for_plate(self) -> None:
        if not isinstance(self.where, Mapping | None) or set(self.where or ()) - {"x", "y"}:
            raise InputError("on a plate, `where` takes only x and y, such as { y = 0.0 }.")
        if "z" in (self.displacement or ()):
            raise InputError("a plate lies in a plane, so there is no z. Remove it.")
        if self.traction is not None:
            numbers("traction", self.traction, (2,))

    def _sort_pressures(self, pressures: tuple, typed_place: Any) -> None:
        """Put two pressures into the order of the sorted range along which they vary."""
        if len(self.ranges) != 1:
            raise InputError(
                "two pressures need one range to vary along, as in where = { ground = [0.0, 5.0] }."
            )
        start, end = next(span for span in typed_place.values() if np.ndim(span))
        if start == end:
            raise InputError("its range has no length. Give two different ends.")
        if start > end:
            store(self, pressure=pressures[::-1])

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
        """Whether its displacement or rotation is not zero."""
        return any((self.displacement or {}).values()) or bool(self.rotation)
