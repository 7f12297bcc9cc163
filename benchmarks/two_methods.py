"""Newton's method on the UFL energy against the interior-point method, at every step.

[mpirun -n 2] python benchmarks/two_methods.py [PART ...]
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import random_soils
from performance import REFERENCE, Row, main

import relaxfem as rf
from relaxfem.materials.relaxed import theorem
from relaxfem.materials.tensors import shear_squared, trace
from relaxfem.stepping.simulation import Simulation
from relaxfem.studies import plate

AGREEMENT = 1e-5


class Curves(NamedTuple):
    """Each planned step's energy and reactions, and what all steps took and reached."""

    energy: np.ndarray
    forces: np.ndarray
    factorisations: list[int]
    gap: float
    regions: set[int]


def _regions(simulation: Simulation, strain: np.ndarray) -> set[int]:
    body, reached = simulation.body, set()
    for law, at in zip(body.materials, body.regions, strict=True):
        if isinstance(law, rf.Relaxed):
            p = law.parameters
            reached |= {
                *theorem.region(p.c * trace(strain[at]), shear_squared(strain[at]), p).tolist()
            }
    return set().union(*body.comm.allgather(reached))


def curves(case: rf.Case, method: str, tolerance: float = 1e-7) -> Curves:
    energy, forces, counts, gaps, regions = [], [], [], [], set()
    with Simulation(
        replace(case, solver=rf.Solver(method=method, tolerance=tolerance))
    ) as simulation:
        for step in simulation.steps():
            counts.append(step.factorisations)
            gaps.append(step.solution.gap)
            regions |= _regions(simulation, step.solution.strain)
            if step.progress.done.is_integer():
                energy.append(step.solution.energy)
                forces.append(np.concatenate(list(simulation.reactions(step).values())))
    return Curves(np.array(energy), np.array(forces), counts, max(gaps), regions)


def apart(one: Curves, other: Curves) -> tuple[float, float]:
    """The worst step's difference in force and in energy, each over that step's largest."""
    force = np.abs(one.forces - other.forces).max(axis=1) / np.abs(other.forces).max(axis=1)
    return float(force.max()), float(np.abs(one.energy / other.energy - 1).max())


def _compared(label: str, cases: list[rf.Case], regions: int = 0, tolerance: float = 1e-7) -> Row:
    """The `tolerance` is that of the interior-point method. Newton's method keeps the default."""
    pairs = [(curves(case, "newton"), curves(case, "interior_point", tolerance)) for case in cases]
    misses = np.array([apart(*pair) for pair in pairs])
    newton = [run for run, _ in pairs]
    reached = min(len(run.regions) for run in newton)
    figure = (
        f"force {misses[:, 0].max():.1e}, energy {misses[:, 1].max():.1e}. Newton: "
        f"{np.mean([n for run in newton for n in run.factorisations]):.2f} factorisations a step, "
        f"gap {max(run.gap for run in newton):.1e}, "
        f"{sum(len(run.factorisations) - len(run.energy) for run in newton)} more steps from cuts"
    )
    if regions:
        figure += f", {reached} regions"
    if len(cases) > 1 and (missed := np.flatnonzero(misses.max(axis=1) > AGREEMENT).tolist()):
        figure += f". Missed: {missed}"
    return (
        f"{label} (within {AGREEMENT:g})",
        figure,
        misses.max() <= AGREEMENT and reached >= regions,
    )


def plates() -> Iterator[Row]:
    for name, cells in plate.CELLS.items():
        yield _compared(f"The {name} plate", [plate.case(cells)])


def references() -> Iterator[Row]:
    for name in ("plate_2mm", "plate_5mm", "block_confined"):
        yield _compared(name, [rf.read_case(REFERENCE / f"{name}.toml")])


def punched(analysis: str, cells: int = 6, steps: int = 10) -> rf.Case:
    """A confined block of the paper's soil, under a punch that crushes it."""
    solid = analysis == "3d"
    mesh = random_soils.block(0, int(solid), cells)
    axes, up = "xyz"[: mesh.dim], "xyz"[mesh.dim - 1]
    walls = [rf.Boundary(f"{a}{x}", {a: x}, displacement={a: 0}) for a in axes[:-1] for x in (0, 1)]
    base = rf.Boundary("base", {up: 0}, displacement=dict.fromkeys(axes, 0))
    gentle_start = rf.Schedule(table=[[0, 0], [1 / steps, 0.001], [1, 1]])
    punch = rf.Boundary(
        "punch", {up: 1, "x": [0, 0.5]}, displacement={up: -0.15}, schedule=gentle_start
    )
    stages = [rf.Stage(steps=steps)]
    return rf.Case(mesh, [rf.Region(plate.SOIL)], [*walls, base, punch], stages, analysis=analysis)


def regions() -> Iterator[Row]:
    for analysis, cells in (("plane_strain", 16), ("axisymmetric", 16), ("3d", 4)):
        yield _compared(f"A punch, {analysis}", [punched(analysis, cells)], regions=5)


def random() -> Iterator[Row]:
    cases = [random_soils.small_b(seed) for seed in range(50)]
    yield _compared("50 seeded soils", cases)
    yield _compared("The same, with the interior-point method at 1e-9", cases, tolerance=1e-9)


if __name__ == "__main__":
    main([plates, references, regions, random])
