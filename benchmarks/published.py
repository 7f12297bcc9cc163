"""Published benchmarks and closed forms. Each function solves one, and returns its checks."""

import contextlib
import math
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

import closed_forms
import numpy as np

import relaxfem as rf
from relaxfem import Boundary, Case, Probe, Region, Stage
from relaxfem.materials import tensors
from relaxfem.studies import plate

MESHES = plate.SCRIPT.parent
ELLIPSES = {"inner_x": 2.0, "inner_y": 1.0, "outer_x": 3.25, "outer_y": 2.75}
SYMMETRY = [
    Boundary("x = 0", {"x": 0.0}, displacement={"x": 0.0}),
    Boundary("y = 0", {"y": 0.0}, displacement={"y": 0.0}),
]
STEEL = rf.Elastic.from_young(young_modulus=210e3, poisson_ratio=0.3)


class Check(NamedTuple):
    """A computed value beside the one that it should be, and the relative error that is allowed."""

    quantity: str
    value: float
    expected: float
    tolerance: float

    @property
    def error(self) -> float:
        return abs(self.value / self.expected - 1)


def solve(case: Case, out: Path) -> dict[str, np.ndarray]:
    """The history of a run, as far as it converges."""
    with contextlib.suppress(rf.ConvergenceError):
        rf.run(replace(case, fields_every=1000), out, overwrite=True, report=False, progress=False)
    return rf.load(out).history


def in_other_units(case: Case) -> Case:
    """A reference case in Pa and mm, in place of MPa and m."""
    mesh, law = rf.read_mesh(case.mesh), case.regions[0].material

    def scaled(instance: object, *skipped: str) -> dict[str, float]:
        return {
            f.name: 1e6 * getattr(instance, f.name)
            for f in fields(instance)
            if f.name not in skipped
        }

    law = rf.Relaxed(
        **scaled(law, "yield_curve", "memory"), yield_curve=rf.Parabolic(**scaled(law.yield_curve))
    )
    moved = [
        replace(b, displacement={a: 1e3 * u for a, u in b.displacement.items()})
        for b in case.boundaries
    ]
    return replace(
        case, mesh=replace(mesh, points=1e3 * mesh.points), regions=[Region(law)], boundaries=moved
    )


def von_mises(young: float, poisson: float, yield_stress: float) -> rf.Incremental:
    curve = rf.VonMises(yield_stress=yield_stress)
    return rf.Incremental.from_young(young_modulus=young, poisson_ratio=poisson, yield_curve=curve)


def stein(out: Path) -> list[Check]:
    """Stein's plate"""
    case = Case(
        mesh=MESHES / "stein_plate.geo",
        regions=[Region(rf.Elastic.from_young(young_modulus=206900, poisson_ratio=0.29))],
        boundaries=[
            SYMMETRY[1],
            Boundary("x = 100", {"x": 100.0}, displacement={"x": 0.0}),
            Boundary("top", {"y": 100.0}, traction=[0.0, 450.0]),
        ],
        probes=[Probe("hole", [90, 0]), Probe("middle", [100, 100]), Probe("corner", [0, 100])],
    )
    found = solve(case, out)
    return [
        Check("u_x(90, 0)", found["hole.u_x"][-1], 0.021290, 1e-3),
        Check("u_y(100, 100)", found["middle.u_y"][-1], 0.20951, 1e-3),
        Check("u_x(0, 100)", found["corner.u_x"][-1], 0.076758, 1e-3),
        Check("σ_yy(90, 0)", found["hole.stress_yy"][-1], 1388.732, 1e-2),
    ]


def le1(out: Path) -> list[Check]:
    """NAFEMS LE1"""
    case = Case(
        mesh=MESHES / "ring.geo",
        mesh_parameters=ELLIPSES | {"across": 24, "around": 32, "grading": 1.1},
        regions=[Region(STEEL)],
        boundaries=[*SYMMETRY, Boundary("outer", "outer", pressure=-10.0)],
        probes=[Probe("D", [2, 0])],
    )
    return [Check("σ_yy(2, 0)", solve(case, out)["D.stress_yy"][-1], 92.7, 1e-2)]


def le10(out: Path) -> list[Check]:
    """NAFEMS LE10"""
    cells = {"across": 12, "around": 12, "layers": 6, "grading": 1.25}
    case = Case(
        mesh=MESHES / "ring.geo",
        mesh_parameters=ELLIPSES | cells | {"thickness": 0.6},
        regions=[Region(STEEL)],
        boundaries=[
            *SYMMETRY,
            Boundary("outer", "outer", displacement={"x": 0.0, "y": 0.0}),
            Boundary("midline", "midline", displacement={"z": 0.0}),
            Boundary("top", {"z": 0.6}, pressure=1.0),
        ],
        probes=[Probe("D", [2, 0, 0.6])],
    )
    return [Check("σ_yy(2, 0, 0.6)", solve(case, out)["D.stress_yy"][-1], -5.38, 2e-2)]


def nl1(out: Path) -> list[Check]:
    """NAFEMS NL1"""
    law, corners = (
        von_mises(250e3, 0.25, 5.0),
        [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1), (0, 0)],
    )
    history, checks = law.virgin_history(1, 4), []
    for leg in range(1, 9):
        for x, y in np.linspace(corners[leg - 1], corners[leg], 1000):
            strain = tensors.from_matrix(2.5e-5 * np.diag([x, y, 0])[None], 4)
            _, stress, _, history = law.respond(strain, history)
        mises = math.sqrt(1.5 * tensors.shear_squared(stress)[0])
        checks.append(
            Check(f"Mises stress after leg {leg}", mises, 3.917 if leg == 7 else 5.0, 2e-3)
        )
    return checks


def cylinder_case(pressure: float, steps: int, **cells: int) -> Case:
    return Case(
        mesh=MESHES / "ring.geo",
        mesh_parameters=cells,
        regions=[Region(von_mises(210, 0.3, 0.24))],
        boundaries=[*SYMMETRY, Boundary("inner", "inner", pressure=pressure)],
        stages=[Stage(steps=steps)],
        probes=[Probe("bore", [100, 0])],
    )


def cylinder(out: Path) -> list[Check]:
    """Thick cylinder"""
    found = solve(cylinder_case(0.2, 20), out)
    pressure = 0.2 * found["load_factor"]
    limit = closed_forms.thick_cylinder_limit(0.24 / math.sqrt(3), 2)
    return [Check("last pressure carried", pressure[-1], limit, 5e-3)] + [
        Check(f"u_r(100) at p = {p}", np.interp(p, pressure, found["bore.u_x"]), u, 1e-2)
        for p, u in ((0.10, 0.090759), (0.14, 0.139251), (0.18, 0.262504))
    ]


def prandtl(out: Path) -> list[Check]:
    """Prandtl's footing"""
    shape = {"half_width": 50, "upper_depth": 100, "depth": 500, "reach": 500}
    case = Case(
        mesh=MESHES / "footing.geo",
        mesh_parameters=shape | {"size": 70, "edge_size": 0.5},
        regions=[Region(von_mises(1e7, 0.48, 848.7))],
        boundaries=[
            Boundary("sides", "sides", displacement={"x": 0.0}),
            Boundary("base", "base", displacement={"y": 0.0}),
            Boundary("footing", "footing", displacement={"y": -0.2}),
        ],
        stages=[Stage(steps=20)],
    )
    pressure = -solve(case, out)["footing.reaction_y"][-1] / 50
    limit = closed_forms.prandtl_factor(0) * 848.7 / math.sqrt(3)
    return [Check("limit pressure", pressure, limit, 2e-2)]


def plate_twins(out: Path) -> list[Check]:
    """The plate, against triangles"""
    base = plate.case(plate.CELLS["coarse"], steps=1)
    left, right = base.boundaries
    held = [replace(left, displacement=dict.fromkeys("xyz", 0.0)), right]
    held += [Boundary(face, face, displacement={"z": 0.0}) for face in ("back", "front")]

    def reaction(**parameters: float) -> float:
        thickness = parameters.get("thickness")
        case = replace(
            base,
            mesh_parameters=parameters,
            dilatation="auto",
            probes=[],
            boundaries=held if thickness else base.boundaries,
        )
        return solve(case, out)["right.reaction_x"][-1] / (thickness or 1)

    expected = reaction(**base.mesh_parameters)
    return [
        Check("reaction on quadrilaterals", reaction(size=0.045, quadrilaterals=1), expected, 5e-3),
        Check(
            "as a slab of hexahedra",
            reaction(size=0.06, quadrilaterals=1, thickness=0.05, layers=1),
            expected,
            5e-3,
        ),
        Check("as a slab of tetrahedra", reaction(size=0.04, thickness=0.02), expected, 5e-3),
    ]


def axisymmetric_twin(out: Path) -> list[Check]:
    """An axisymmetric tube, against 3D"""

    def tube(along: str, across: str, length: float, **options: object) -> dict[str, np.ndarray]:
        boundaries = [
            Boundary("base", {along: 0.0}, displacement={along: 0.0}),
            Boundary(
                "outer", options.pop("outer"), displacement=dict.fromkeys(along + across, 0.0)
            ),
            Boundary("top", {along: length}, pressure=8.0),
            *options.pop("more"),
        ]
        return solve(Case(regions=[Region(plate.SOIL)], boundaries=boundaries, **options), out)

    radii = {"inner_x": 0.5, "inner_y": 0.5, "outer_x": 1.0, "outer_y": 1.0}
    solid = tube(
        "z",
        "xy",
        0.5,
        outer="outer",
        more=SYMMETRY,
        probes=[Probe("rim", [0.5, 0, 0.5])],
        mesh=MESHES / "ring.geo",
        mesh_parameters=radii | {"thickness": 0.5, "across": 8, "around": 5, "layers": 4},
    )
    section = rf.read_mesh(MESHES / "block.geo", parameters={"cells": 8, "quadrilaterals": 1})
    plane = tube(
        "y",
        "x",
        0.5,
        outer={"x": 1.0},
        more=[],
        probes=[Probe("rim", [0.5, 0.5])],
        mesh=replace(section, points=section.points / 2 + [0.5, 0.0]),
        analysis="axisymmetric",
    )
    return [
        Check("stored energy", plane["energy"][-1], 4 * solid["energy"][-1], 1e-2),
        Check(
            "force on the base",
            plane["base.reaction_y"][-1],
            4 * solid["base.reaction_z"][-1],
            1e-2,
        ),
        Check("radial displacement of the rim", plane["rim.u_x"][-1], solid["rim.u_x"][-1], 1e-2),
        Check("failed fraction", plane["failed_fraction"][-1], solid["failed_fraction"][-1], 1e-2),
    ]


ALL = [stein, le1, le10, nl1, cylinder, prandtl, plate_twins, axisymmetric_twin]
