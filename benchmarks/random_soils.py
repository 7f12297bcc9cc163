"""Seeded random soils under load cycles. Every step must converge without a cut.

python benchmarks/random_soils.py mohr_coulomb|large_b|memory [COUNT [FIRST SEED]]
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
from published import MESHES

import relaxfem as rf
from relaxfem.materials.yield_curves import YieldCurve
from relaxfem.meshing.data import Group, MeshData
from relaxfem.stepping.simulation import Simulation

STEPS = 8


@cache
def block(quadrilaterals: int, solid: int, cells: int) -> MeshData:
    shape = {"cells": cells, "quadrilaterals": quadrilaterals, "solid": solid}
    return rf.read_mesh(MESHES / "block.geo", parameters=shape)


def pushed(region: rf.Region, strain: float, rng: np.random.Generator) -> rf.Case:
    """A block of any cell type, with half of its top moved through a random cycle of that size."""
    analysis = rng.choice(["plane_strain", "axisymmetric", "3d"], p=[0.6, 0.2, 0.2])
    solid = analysis == "3d"
    mesh = block(int(rng.integers(2)), int(solid), 2 if solid else 6)
    axes, up = "xyz"[: mesh.dim], "xyz"[mesh.dim - 1]
    move = {up: -strain} | (
        {} if analysis == "axisymmetric" or rng.random() < 0.5 else {"x": strain * rng.normal()}
    )
    cycle = np.column_stack([np.linspace(0, 1, 5), [0, *rng.uniform([0.2, -0.6, -0.3, -0.6], 1)]])
    walls = [rf.Boundary(f"{a}1", {a: 1.0}, displacement={a: 0.0}) for a in axes[:-1]]
    walls += [rf.Boundary("y0", {"y": 0.0}, displacement={"y": 0.0})] if analysis == "3d" else []
    walls += [rf.Boundary("x0", {"x": 0.0}, displacement={"x": 0.0})] if "x" not in move else []
    return rf.Case(
        mesh=mesh,
        analysis=str(analysis),
        regions=[region if "x" not in move else rf.Region(region.material)],
        boundaries=[
            *walls,
            rf.Boundary("base", {up: 0.0}, displacement=dict.fromkeys(axes, 0.0)),
            rf.Boundary(
                "punch",
                {up: 1.0, "x": [0.0, 0.5]},
                displacement=move,
                schedule=rf.Schedule(table=cycle),
            ),
        ],
        stages=[rf.Stage(steps=STEPS)],
    )


def mohr_coulomb(seed: int) -> rf.Case:
    """Every fourth has c = 0, every fourth φ = 0, and every third ν = 0.49."""
    rng = np.random.default_rng(seed)
    young = 10 ** rng.uniform(0, 9)
    strength = young * 10 ** rng.uniform(-4.5, -2)
    law = rf.MohrCoulomb.from_young(
        young_modulus=young,
        poisson_ratio=0.49 if seed % 3 == 0 else rng.uniform(0, 0.45),
        cohesion=0.0 if seed % 4 == 0 else strength,
        friction_angle=0.0 if seed % 4 == 1 else rng.uniform(5, 50),
        tensile_strength=rng.choice([None, None, 0.0, strength * rng.random()]),
    )
    site = {"unit_weight": 2 * strength, "k0": rng.uniform(0.5, 1.2)} if rng.random() < 0.7 else {}
    return pushed(rf.Region(law, **site), strength / young * 10 ** rng.uniform(0, 2), rng)


def curve(rng: np.random.Generator, cap: float) -> YieldCurve:
    """Any kind of yield curve. A third have no tensile strength."""
    tension = cap * 10 ** rng.uniform(-3, -0.5) * (rng.random() > 1 / 3)
    kind, ends = rng.integers(4), {"tensile_strength": tension, "cap_pressure": cap}
    if kind == 0:
        peak = {
            "peak_pressure": cap * rng.uniform(0.1, 0.9),
            "peak_strength": cap * rng.uniform(0.1, 0.8),
        }
        return rf.Parabolic(**ends, **peak)
    if kind == 1:
        angle = rng.uniform(5, 45)
        return rf.DruckerPrager(
            cohesion=tension * np.tan(np.radians(angle)),
            friction_angle=angle,
            cap_pressure=cap,
            cap_onset=rng.choice([None, cap * rng.uniform(0.05, 0.95)]),
            tensile_strength=rng.choice([None, tension * rng.uniform(0.1, 1)]),
        )
    if kind == 2 and rng.random() < 0.5:
        return rf.R0(**ends, slope=rng.uniform(0.1, 1.5))
    sides = rng.integers(2, 14) if rng.random() < 0.75 else rng.integers(14, 150)
    widths = rng.dirichlet(np.full(sides, 2.0)) * (cap + tension)
    slopes = -np.sort(rng.normal(0, rng.uniform(0.2, 1.5), len(widths)))
    rises = (slopes - np.average(slopes, weights=widths)) * widths
    points = np.column_stack([np.cumsum([-tension, *widths]), [0, *np.cumsum(rises)[:-1], 0]])
    return rf.Tabulated(points.tolist())


def _relaxed(seed: int, memory: bool) -> rf.Case:
    """Every fourth β lies within 1e-3 of the small-b border. Every fifth case is under force control."""
    rng = np.random.default_rng(seed)
    young = 10 ** rng.uniform(0, 9)
    cap = young * 10 ** rng.uniform(-3, -1)
    law = rf.Relaxed.from_young(
        young_modulus=young,
        poisson_ratio=0.49 if seed % 7 == 0 else rng.uniform(0, 0.45),
        hardening_modulus=young,
        yield_curve=curve(rng, cap),
    )
    ratio = 1 + 10 ** rng.uniform(-11, -3) if seed % 4 == 0 else 10 ** rng.uniform(0, 2)
    beta = law.largest_hardening_modulus * (1 / ratio if memory else ratio)
    law = replace(law, hardening_modulus=beta, memory=memory)
    weight = {"unit_weight": cap * 10 ** rng.uniform(-2, -0.5), "k0": rng.uniform(0.5, 1.2)}
    size = 10 ** rng.uniform(-2, 0.5)
    case = pushed(rf.Region(law, **(weight if rng.random() < 0.5 else {})), size * cap / young, rng)
    if seed % 5 == 0:
        *held, punch = case.boundaries
        case = replace(
            case, boundaries=[*held, replace(punch, displacement=None, pressure=size * cap)]
        )
    return case


def large_b(seed: int) -> rf.Case:
    """Relaxed soil with up to 100 times the largest small β."""
    return _relaxed(seed, memory=False)


def memory(seed: int) -> rf.Case:
    """Relaxed soil with memory, and down to a hundredth of that β."""
    return _relaxed(seed, memory=True)


def small_b(seed: int) -> rf.Case:
    """The same without memory, and with elements that UFL can express. Every third has an elastic layer."""
    case = memory(seed)
    (region,) = case.regions
    law = replace(region.material, memory=False)
    case = replace(case, regions=[replace(region, material=law)], dilatation="pointwise")
    if seed % 3:
        return case
    mesh, factor = case.mesh, 10 ** np.random.default_rng(seed).uniform(-1, 2)
    low = mesh.points[mesh.cells].mean(axis=1)[:, -1] < 0.5
    groups = (
        Group(mesh.dim, 1, "low", np.flatnonzero(low)),
        Group(mesh.dim, 2, "high", np.flatnonzero(~low)),
    )
    rock = rf.Elastic(
        bulk_modulus=factor * law.bulk_modulus, shear_modulus=factor * law.shear_modulus
    )
    regions = [
        replace(region, material=rock, where="low"),
        replace(region, material=law, where="high"),
    ]
    return replace(case, mesh=replace(mesh, groups=groups), regions=regions)


def run(case: rf.Case) -> dict[str, np.ndarray]:
    """Each step's factorisations, and its dissipation as the work on the plastic strain."""
    rows = []
    with Simulation(case) as simulation:
        for step in simulation.steps():
            body, now, before = simulation.body, step.progress.state, step.progress.before
            flow = (
                step.solution.strain
                - before.strain(body)
                - (now.stress - before.stress) / body.moduli
            )
            work = body.weights @ (now.stress * flow).sum(axis=1)
            trial = body.weights @ (
                (step.solution.strain - before.strain(body)) ** 2 * body.moduli
            ).sum(axis=1)
            rows.append(
                (
                    step.factorisations,
                    work / (step.solution.energy + 1e-4 * trial + 1e-300),
                    step.solution.gap,
                )
            )
    return dict(zip(("factorisations", "dissipation", "gap"), np.transpose(rows), strict=True))


if __name__ == "__main__":
    counts, least, missed = [], 0.0, []
    family = {f.__name__: f for f in (mohr_coulomb, large_b, memory)}[sys.argv[1]]
    count, first = map(int, [*sys.argv[2:], *["300", "0"][len(sys.argv) - 2 :]])
    for number in range(first, first + count):
        try:
            found = run(family(number))
        except rf.ConvergenceError as error:
            print(f"seed {number}: {error}", flush=True)
            missed.append(number)
            continue
        counts, least = [*counts, *found["factorisations"]], min(least, found["dissipation"].min())
        missed += [number] if len(found["gap"]) > STEPS else []
    print(f"Cut or stopped: {missed or 'none'}.")
    print(f"Factorisations a step: mean {np.mean(counts):.1f}, most {max(counts):.0f}.")
    if plastic := family is mohr_coulomb:
        print(f"The least work on the plastic strain is {least:.1e} of the stored energy.")
    sys.exit(1 if missed or (plastic and least < -1e-6) else 0)
