"""The validated description of a problem: mesh, materials, boundaries, stages and probes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.materials.base import Material
from relaxfem.meshing.data import MeshData

Table = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Schedule:
    """When a load acts: not before `stage`, by `table` during it, and held from its end on.

    `stage` is a stage's name, by default the first. `table` has rows (load factor, multiplier),
    joined by straight lines.
    """

    stage: str | None = None
    table: Table = ((0.0, 0.0), (1.0, 1.0))

    def multiplier(self, load_factor: float) -> float:
        """The share of the load that acts at a load factor of its own stage."""
        return float(np.interp(load_factor, *np.transpose(self.table)))


@dataclass(frozen=True)
class Region:
    """A material on a group of cells (by default all), with a force per unit volume."""

    material: Material
    where: str | int | None = None
    _: KW_ONLY
    body_force: Sequence[float] | None = None
    schedule: Schedule = Schedule()


@dataclass(frozen=True)
class Boundary:
    """A support or a load on a group, or on the entities that lie in a plane or a box."""

    name: str
    where: str | int | Mapping[str, float | Sequence[float]]
    _: KW_ONLY
    displacement: Mapping[str, float] | None = None
    traction: Sequence[float] | None = None
    pressure: float | None = None
    schedule: Schedule = Schedule()


@dataclass(frozen=True)
class Stage:
    """A part of the loading, in which the load factor goes from 0 to 1 in equal steps."""

    name: str = "loading"
    steps: int = 1


@dataclass(frozen=True)
class Probe:
    """A point whose displacement, strain and stress go into the history."""

    name: str
    at: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Solver:
    """Settings of Newton's method and of the linear solver."""

    tolerance: float = 1e-6
    max_iterations: int = 60
    max_cuts: int = 6
    petsc_options: Mapping[str, str | int | float | bool] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Case:
    """Everything that defines a run."""

    mesh: str | Path | MeshData
    regions: Sequence[Region]
    boundaries: Sequence[Boundary] = ()
    stages: Sequence[Stage] = (Stage(),)
    probes: Sequence[Probe] = ()
    analysis: str | None = None
    degree: int = 2
    dilatation: str = "auto"  # auto, pointwise or projected
    mesh_parameters: Mapping[str, float] = field(default_factory=dict)  # for a .geo file
    solver: Solver = Solver()
    fields_every: int = 1
    source: Path | None = None  # the case file, for messages

    def stage_index(self, schedule: Schedule) -> int:
        """The position of a load's stage."""
        return 0 if schedule.stage is None else [s.name for s in self.stages].index(schedule.stage)

    def describe(self) -> dict[str, Any]:
        """The resolved input as JSON data, under the case file's keys."""
        raise NotImplementedError
