"""Joints, plates, geogrids, nails and struts: what lies along a line in a plane."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, ClassVar

from relaxfem.case.parts import FROM_STAGE, UNTIL_STAGE, Schedule
from relaxfem.case.values import Checked, Rows, file_name_of, group_of
from relaxfem.errors import InputError, flag, non_negative, number_pairs, positive
from relaxfem.keys import Key
from relaxfem.materials.base import COHESION, FRICTION_ANGLE


def _line(key: str, line: object) -> Rows:
    points = number_pairs(key, line, at_least=2)
    if len(set(points)) < 2:
        raise InputError("its line has no length.")
    return points


def _interface(key: str, value: object) -> float:
    if (share := non_negative(key, value)) > 1:
        raise InputError(f"{key} is a share of the soil's strength, so it cannot pass 1.")
    return share


@dataclass(frozen=True)
class Structure(Checked):
    """It lies on a `line` of points, or on the group of facets `where`.

    It is installed in its `stage`, by default the first, and removed in the stage `until`.
    """

    name: Annotated[str, Key(file_name_of)]
    line: Annotated[Rows | None, Key(_line, "length")] = None
    _: KW_ONLY
    where: Annotated[str | int | None, Key(group_of)] = None
    stage: Annotated[str | None, FROM_STAGE] = None
    until: Annotated[str | None, UNTIL_STAGE] = None

    kind: ClassVar[str]
    """The name of its table in a case file."""

    cuts: ClassVar[bool] = True
    """Whether the soil on its two sides can slip and open."""

    straight: ClassVar[bool] = False
    """Whether it must be straight. A bend puts a point force on the soil, which no soil can carry."""

    stiffnesses: ClassVar[tuple[str, ...]] = ()
    """The keys that a run needs, and a collapse analysis does not."""

    def __post_init__(self) -> None:
        if (self.line is None) == (self.where is None):
            raise InputError("give it a line of points or a group in `where`, one of the two.")
        super().__post_init__()

    @property
    def schedule(self) -> Schedule:
        """When it is there. Its weight grows over its stage."""
        return Schedule(self.stage, until=self.until)

    @property
    def label(self) -> str:
        """What a message calls it."""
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
        """Whether it can fail, even in ground that cannot."""
        return True

    @property
    def smooth(self) -> bool:
        """Whether its faces carry no shear."""
        return getattr(self, "interface", 1.0) == 0

    def require_stiffness(self) -> None:
        """Refuse it for a run if it lacks a stiffness."""
        for key in self.stiffnesses:
            if getattr(self, key) is None:
                raise InputError(f"give its {key}. Only `safety` and `capacity` need no stiffness.")


@dataclass(frozen=True, kw_only=True)
class Joint(Structure):
    """A line on which the ground can slip and open, by Coulomb's law. The angle is in degrees."""

    cohesion: Annotated[float, COHESION]
    friction_angle: Annotated[float, FRICTION_ANGLE]
    tensile_strength: Annotated[float | None, Key(non_negative, "stress")] = None

    kind: ClassVar[str] = "joint"

    @property
    def smooth(self) -> bool:
        return not (self.cohesion or self.friction_angle)


@dataclass(frozen=True, kw_only=True)
class Member(Structure):
    """A structure that carries a force along itself. With a `spacing`, its values are those of one.

    A limit that is absent is infinite. A factor of safety divides its limits only if it is `reduced`.
    """

    axial_stiffness: Annotated[float | None, Key(positive, "force", "EA")] = None
    spacing: Annotated[float | None, Key(positive, "length")] = None
    reduced: Annotated[bool, Key(flag)] = False

    stiffnesses: ClassVar[tuple[str, ...]] = ("axial_stiffness",)

    limit_key: ClassVar[str] = "plastic_force"
    """The key of its greatest axial force."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.value("prestress", 0.0) >= self.force_limit:
            raise InputError(f"its prestress must be below its {self.limit_key}.")

    @property
    def force_limit(self) -> float:
        """Its greatest axial force, for a unit of length out of the plane."""
        return self.value(self.limit_key)

    @property
    def can_fail(self) -> bool:
        if isinstance(self, Geogrid) or getattr(self, "free_length", None):
            return True  # It goes slack in compression.
        limits = (self.value(key) for key in (self.limit_key, "plastic_moment", "bond"))
        return any(map(math.isfinite, limits))


@dataclass(frozen=True, kw_only=True)
class Plate(Member):
    """A wall, a lining or a footing. Its faces have the share `interface` of the soil's c and tan φ."""

    bending_stiffness: Annotated[float | None, Key(positive, "EI", "EI")] = None
    plastic_moment: Annotated[float | None, Key(positive, "moment")] = None
    plastic_force: Annotated[float | None, Key(positive, "force")] = None
    weight: Annotated[float | None, Key(non_negative, "force/length")] = None
    interface: Annotated[float, Key(_interface)] = 1.0

    kind: ClassVar[str] = "plate"
    stiffnesses: ClassVar[tuple[str, ...]] = ("axial_stiffness", "bending_stiffness")


@dataclass(frozen=True, kw_only=True)
class Geogrid(Member):
    """A sheet that carries tension only."""

    tensile_strength: Annotated[float | None, Key(positive, "force")] = None
    interface: Annotated[float, Key(_interface)] = 1.0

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

    tensile_strength: Annotated[float | None, Key(positive, "force")] = None
    bond: Annotated[float | None, Key(positive, "force/length")] = None
    free_length: Annotated[float | None, Key(non_negative, "length")] = None
    prestress: Annotated[float | None, Key(non_negative, "force")] = None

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

    plastic_force: Annotated[float | None, Key(positive, "force")] = None
    prestress: Annotated[float | None, Key(non_negative, "force")] = None

    kind: ClassVar[str] = "strut"
    cuts: ClassVar[bool] = False
    straight: ClassVar[bool] = True


KINDS: dict[str, type[Structure]] = {c.kind: c for c in (Joint, Plate, Geogrid, Nail, Strut)}
