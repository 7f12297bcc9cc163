"""What holds the body, and what acts on it, at one moment. Runs, collapse and proofs all ask here."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Boundary, Case, Region, Schedule, Seismic, Water
from relaxfem.case.values import AXES
from relaxfem.materials import tensors


@dataclass(frozen=True)
class Actions:
    """At a load factor of a stage or, without one, before the stage's own loads begin."""

    case: Case
    stage: int
    factor: float | None = 1.0

    @property
    def water(self) -> Water | None:
        """The table that the stage ends with, unless the water flows."""
        return self.case.water_in(self.stage)

    def holds(self, boundary: Boundary) -> bool:
        """Whether it is a support now."""
        return boundary.supports and self.case.acts(boundary.schedule, self.stage)

    def share(self, schedule: Schedule | None) -> float:
        """How much of a load with this schedule acts."""
        return self.case.multiplier(schedule, self.stage, self.factor)

    @property
    def weight_shares(self) -> Floats:
        """How much of each region's weight, and of its pore pressure, acts."""
        return np.array([self.share(weight_schedule(region)) for region in self.case.regions])


def weight_schedule(region: Region) -> Schedule | None:
    """When a region's weight comes on. None means that it acts from the start."""
    return None if region.prestressed else region.schedule


def first_to_weigh(case: Case, regions: Iterable[int]) -> int:
    """The one of these regions whose weight comes on first. Their order does not decide its timing."""

    def timing(region: int) -> tuple:
        schedule = weight_schedule(case.regions[region])
        if schedule is None:
            return (-1,)
        return case.stage_index(schedule), -case.end_index(schedule), schedule.table

    return min(regions, key=timing, default=0)


def shaking_schedule(case: Case, region: Region) -> tuple[Schedule, float]:
    """When the earthquake acts on a region, and how much of it: with the later of itself and the weight."""
    quake = (case.seismic or Seismic()).schedule
    weight = weight_schedule(region)
    if weight and case.stage_index(weight) > case.stage_index(quake):
        return weight, 1.0
    return quake, weight.multiplier(1.0) if weight else 1.0


def body_forces(case: Case, dim: int) -> tuple[Floats, Floats]:
    """A row for each region: its body force above the water, and what is added to that below."""
    up = case.up_axis(dim)
    dry, saturated = np.transpose([region.weights(dim, up) for region in case.regions])
    forces = np.array([region.force_density(dim, up) for region in case.regions])
    return forces, np.outer(dry - saturated, np.eye(dim)[up])


def inertia(case: Case, dim: int) -> tuple[Floats, Floats]:
    """The same for the whole earthquake, which shakes the total weight."""
    up = case.up_axis(dim)
    quake = case.seismic or Seismic()
    dry, saturated = np.transpose([region.weights(dim, up) for region in case.regions])
    shares = quake.horizontal * np.eye(dim)[0] + quake.vertical * np.eye(dim)[up]
    return np.outer(dry, shares), np.outer(saturated - dry, shares)


def initial_stress(region: Region) -> Floats:
    """The uniform 3×3 stress that a region starts with. That of `k0` is not part of it."""
    given = region.initial_stress or {}
    return tensors.from_entries(np.array([given.get(name, 0.0) for name in tensors.NAMES]))


def held_axes(boundary: Boundary, dim: int) -> np.ndarray:
    """Which components of the displacement a boundary prescribes."""
    return np.isin(AXES[:dim], list(boundary.displacement or {}))


def motion(boundary: Boundary, dim: int) -> Floats:
    """A boundary's whole displacement, with zeros where it prescribes none."""
    return np.array([(boundary.displacement or {}).get(axis, 0.0) for axis in AXES[:dim]])


class SurfaceLoad(NamedTuple):
    """A traction t, and a pressure that is p at `origin` and grows by `slope`."""

    traction: Floats
    pressure: float
    origin: Floats
    slope: Floats

    def at(self, points: Floats, normals: Floats) -> Floats:
        """t − pn, at points on a surface with these outward normals."""
        pressure = self.pressure + (points - self.origin) @ self.slope
        return self.traction - pressure[..., None] * normals


def surface_load(boundary: Boundary, dim: int) -> SurfaceLoad:
    """A boundary's whole traction and pressure."""
    origin, slope = np.zeros((2, dim))
    first, *last = np.ravel(boundary.pressure or 0.0).tolist()
    if last:
        ((key, (start, end)),) = boundary.ranges.items()
        axis = 0 if key == "ground" else AXES.index(key)
        origin[axis] = start
        slope[axis] = (last[0] - first) / (end - start)
    return SurfaceLoad(np.array(boundary.traction or np.zeros(dim)), first, origin, slope)


def in_stage(case: Case, stage: int) -> str:
    """The words that name a stage in a message, if the case has several."""
    return f" in stage '{case.stages[stage].name}'" if len(case.stages) > 1 else ""
