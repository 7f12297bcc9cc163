"""Joints, plates, geogrids, nails and struts: what lies along a line in a plane."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from relaxfem import errors
from relaxfem.case.parts import Schedule
from relaxfem.case.values import file_name_of, group_of, store
from relaxfem.errors import InputError

_POSITIVE = (
    "axial_stiffness",
    "bending_stiffness",
    "plastic_moment",
    "plastic_force",
    "bond",
    "spacing",
)
_NOT_NEGATIVE = ("cohesion", "friction_angle", "weight", "interface", "free_length", "prestress")


@dataclass(frozen=True)
class Structure:
    """It lies on a `line` of points, or on the group of facets `where`.

    It is installed in its `stage`, by default the first, and removed in the stage `until`.
    """

    name: str
    line: Sequence[Sequence[float]] | None = None
    _: KW_ONLY
    where: str | int | None = None
    stage: str | None = None
    until: str | None = None

    kind: ClassVar[str]
    """The name of its table in a case file."""

    cuts: ClassVar[bool] = True
    """Whether the soil on its two sides can slip and open."""

    straight: ClassVar[bool] = False
    """Whether it must be. A bend puts a point force on the soil, which no soil can carry."""

    stiffnesses: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        store(self, name=file_name_of("name", self.name))
        store(self, stage=self.schedule.stage, until=self.schedule.until)
        if (self.line is None) == (self.where is None):
            raise InputError("give it a line of points or a group in `where`, one of the two.")
        if self.where is not None:
            store(self, where=group_of("where", self.where))
        else:
            store(self, line=errors.number_pairs("line", self.line, at_least=2))
            if len(set(self.line or ())) < 2:
                raise InputError("its line has no length.")
        for keys, check in ((_POSITIVE, errors.positive), (_NOT_NEGATIVE, errors.non_negative)):
            given = [key for key in keys if getattr(self, key, None) is not None]
            store(self, **{key: check(key, getattr(self, key)) for key in given})

    @property
    def schedule(self) -> Schedule:
        """When it is there. Its weight grows over its stage."""
        return Schedule(self.stage, until=self.until)

    @property
    def label(self) -> str:
        """For a message."""
        return f"[[{self.kind}]] '{self.name}'"

    @property
    def members(self) -> float:
        """How many of it lie in a unit of length out of the plane."""
        return 1 / (getattr(self, "spacing", None) or 1.0)

    def value(self, key: str, absent: float = math.inf) -> float:
        """A stiffness, a limit, a weight or a force, for a unit of length out of the plane."""
        given = getattr(self, key, None)
        return absent if given is None else given * self.members

    @property
    def can_fail(self) -> bool:
        """Whether it can, even in ground that cannot."""
        return True

    def require_stiffness(self) -> None:
        """Refuse it in load steps, if it lacks one."""
        for key in self.stiffnesses:
            if getattr(self, key) is None:
                raise InputError(f"give its {key}. Only `safety` and `capacity` need no stiffness.")


@dataclass(frozen=True, kw_only=True)
class Joint(Structure):
    """A line on which the ground can slip and open, by Coulomb's law. The angle is in degrees."""

    cohesion: float
    friction_angle: float
    tensile_strength: float | None = None

    kind: ClassVar[str] = "joint"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.friction_angle >= 90:
            raise InputError(f"friction_angle = {self.friction_angle:g} must be below 90 degrees.")
        if self.tensile_strength is not None:
            strength = errors.non_negative("tensile_strength", self.tensile_strength)
            store(self, tensile_strength=strength)


@dataclass(frozen=True, kw_only=True)
class Member(Structure):
    """A structure that carries a force along itself. With a `spacing`, its values are those of one.

    A limit that is absent is infinite. A factor of safety divides its limits only if it is `reduced`.
    """

    axial_stiffness: float | None = None
    spacing: float | None = None
    reduced: bool = False

    stiffnesses: ClassVar[tuple[str, ...]] = ("axial_stiffness",)

    limit_key: ClassVar[str] = "plastic_force"
    """The key of its greatest axial force."""

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, reduced=errors.flag("reduced", self.reduced))
        if (limit := getattr(self, self.limit_key)) is not None:
            store(self, **{self.limit_key: errors.positive(self.limit_key, limit)})
        if getattr(self, "interface", 0.0) > 1:
            raise InputError("interface is a share of the soil's strength, so it cannot pass 1.")
        if self.value("prestress", 0.0) >= self.force_limit:
            raise InputError(f"its prestress must be below its {self.limit_key}.")

    @property
    def force_limit(self) -> float:
        """Its greatest axial force, for a unit of length out of the plane."""
        return self.value(self.limit_key)

    @property
    def can_fail(self) -> bool:
        limits = (self.value(key) for key in (self.limit_key, "plastic_moment", "bond"))
        return (
            any(map(math.isfinite, limits))
            or isinstance(self, Geogrid)
            or bool(getattr(self, "free_length", 0))
        )


@dataclass(frozen=True, kw_only=True)
class Plate(Member):
    """A wall, a lining or a footing. Its faces have the share `interface` of the soil's c and tan φ."""

    bending_stiffness: float | None = None
    plastic_moment: float | None = None
    plastic_force: float | None = None
    weight: float | None = None
    interface: float = 1.0

    kind: ClassVar[str] = "plate"
    stiffnesses: ClassVar[tuple[str, ...]] = ("axial_stiffness", "bending_stiffness")


@dataclass(frozen=True, kw_only=True)
class Geogrid(Member):
    """A sheet that carries tension only."""

    tensile_strength: float | None = None
    interface: float = 1.0

    kind: ClassVar[str] = "geogrid"
    straight: ClassVar[bool] = True
    limit_key: ClassVar[str] = "tensile_strength"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.interface:
            raise InputError(
                "with interface = 0 it holds nothing. Use a [[joint]] for a smooth sheet."
            )


@dataclass(frozen=True, kw_only=True)
class Nail(Member):
    """A row of bars, between which the soil passes. Each unit of its length can take a force of `bond`.

    Its first point is its head. With a `free_length` from there it is a ground anchor, which may have a
    `prestress` in tension.
    """

    tensile_strength: float | None = None
    bond: float | None = None
    free_length: float | None = None
    prestress: float | None = None

    kind: ClassVar[str] = "nail"
    cuts: ClassVar[bool] = False
    straight: ClassVar[bool] = True
    limit_key: ClassVar[str] = "tensile_strength"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prestress and not self.free_length:
            raise InputError("a prestress needs a free_length to stretch. Add it.")
        if self.free_length and self.line is None:
            raise InputError(
                "a free_length counts from its head, so give it a line that starts there."
            )


@dataclass(frozen=True, kw_only=True)
class Strut(Member):
    """A bar with a pin at each end. An end on no plate is fixed. Its `prestress` is a compression."""

    plastic_force: float | None = None
    prestress: float | None = None

    kind: ClassVar[str] = "strut"
    cuts: ClassVar[bool] = False
    straight: ClassVar[bool] = True


KINDS: dict[str, type[Structure]] = {c.kind: c for c in (Joint, Plate, Geogrid, Nail, Strut)}
