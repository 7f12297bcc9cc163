"""Closed forms for Mohr-Coulomb ground. Each function solves one, and returns its checks."""

from dataclasses import replace
from pathlib import Path

import closed_forms
import numpy as np
from closed_forms import passive_ratio
from published import MESHES, SYMMETRY, Check

import relaxfem as rf
from relaxfem import Boundary, Case, Probe, Region, Stage


def solve(case: Case, out: Path) -> dict[str, np.ndarray]:
    """The history of a run that must converge."""
    return rf.run(
        replace(case, fields_every=1000), out, overwrite=True, report=False, progress=False
    ).history


def soil(
    cohesion: float,
    friction_angle: float,
    young: float = 3e4,
    poisson: float = 0.3,
    **others: float,
) -> rf.MohrCoulomb:
    return rf.MohrCoulomb.from_young(
        young_modulus=young,
        poisson_ratio=poisson,
        cohesion=cohesion,
        friction_angle=friction_angle,
        **others,
    )


def in_pascals_and_millimetres(case: Case) -> Case:
    """A case of Mohr-Coulomb soil in kPa and m, in Pa and mm. Unit weights stay the same."""
    mesh, keys = (
        rf.read_mesh(case.mesh),
        ("bulk_modulus", "shear_modulus", "cohesion", "tensile_strength"),
    )

    def scaled(law: rf.MohrCoulomb) -> rf.MohrCoulomb:
        return replace(law, **{key: 1e3 * getattr(law, key) for key in keys if getattr(law, key)})

    return replace(
        case,
        mesh=replace(mesh, points=1e3 * mesh.points),
        regions=[replace(region, material=scaled(region.material)) for region in case.regions],
        boundaries=[
            replace(b, displacement={a: 1e3 * u for a, u in b.displacement.items()})
            for b in case.boundaries
        ],
        probes=[replace(probe, at=1e3 * np.array(probe.at)) for probe in case.probes],
        water=case.water and replace(case.water, level=1e3 * case.water.level),
    )


def _tunnel(rock: rf.MohrCoulomb | rf.Elastic, steps: int) -> Case:
    return Case(
        mesh=MESHES / "tunnel.geo",
        regions=[Region(rock, initial_stress={"xx": -30.0, "yy": -30.0, "zz": -30.0})],
        boundaries=[*SYMMETRY, Boundary("outer", "outer", displacement={"x": 0.0, "y": 0.0})],
        stages=[Stage("digging", steps, remove=["core"])],
        probes=[Probe("wall", (1.0, 0.0))],
    )


def kirsch(out: Path) -> list[Check]:
    """Kirsch's hole"""
    history = solve(_tunnel(rf.Elastic.from_young(young_modulus=1e4, poisson_ratio=0.2), 1), out)
    closure = closed_forms.kirsch_closure(30.0, 1.0, 1e4 / 2.4)
    return [
        Check("the wall's displacement, mm", -1e3 * history["wall.u_x"][-1], 1e3 * closure, 0.002),
        Check("hoop stress, MPa", history["wall.stress_yy"][-1], -60.0, 0.01),
    ]


def salencon(out: Path) -> list[Check]:
    """Salençon's hole"""
    history = solve(_tunnel(soil(3.45, 30.0, 1e4, 0.2), 10), out)
    closure = closed_forms.salencon_closure(30.0, 1.0, 1e4 / 2.4, 0.2, 3.45, 30.0)
    return [
        Check("the wall's displacement, mm", -1e3 * history["wall.u_x"][-1], 1e3 * closure, 0.005)
    ]


def footing(law: rf.MohrCoulomb, settlement: float, steps: int, **mesh: float) -> Case:
    """A smooth, rigid strip of half-width 1 on weightless soil."""
    return Case(
        mesh=MESHES / "footing.geo",
        mesh_parameters={"reach": 14.0} | mesh,
        regions=[Region(law)],
        boundaries=[
            Boundary("base", "base", displacement={"x": 0.0, "y": 0.0}),
            Boundary("sides", "sides", displacement={"x": 0.0}),
            Boundary("footing", "footing", displacement={"y": -settlement}),
        ],
        stages=[Stage(steps=steps)],
    )


def prandtl(out: Path) -> list[Check]:
    """Prandtl's footing, Mohr–Coulomb"""
    checks = []
    for angle in (0, 20, 30):
        case = footing(soil(10.0, angle, 1e6), 0.01, 4, edge_size=0.02, size=1.2)
        load = -solve(case, out)["footing.reaction_y"][-1] / 10
        checks.append(Check(f"q/c at φ = {angle}°", load, closed_forms.prandtl_factor(angle), 0.03))
    return checks


def triaxial(out: Path) -> list[Check]:
    """Triaxial tests"""
    law, ratio = soil(12.0, 28.0), passive_ratio(28.0)
    bond, found = closed_forms.compressive_strength(12.0, 28.0), []
    for name, strain, expected in (
        ("compression", 0.02, 100 * ratio + bond),
        ("extension", -0.02, (100 - bond) / ratio),
    ):
        test = rf.element_test(law, "triaxial", confining=100.0, strain=strain, steps=5)
        found.append(Check(f"axial stress in {name}", test["stress"][-1], expected, 1e-6))
    return found


def rankine(out: Path) -> list[Check]:
    """A smooth wall, 1 m high"""
    found = []
    for name, move in (("active", 0.005), ("passive", -0.01)):
        case = Case(
            mesh=MESHES / "block.geo",
            regions=[Region(soil(1.5, 28.0), unit_weight=20.0, k0=0.6)],
            boundaries=[*SYMMETRY, Boundary("wall", {"x": 1.0}, displacement={"x": move})],
            stages=[Stage(steps=4)],
        )
        force = -solve(case, out)["wall.reaction_x"][-1]
        exact = closed_forms.rankine_force(1.5, 28.0, 20.0, 1.0, passive=name == "passive")
        found.append(Check(f"{name} force", force, exact, 1e-6))
    return found


def slab_twin(out: Path) -> list[Check]:
    """A footing as a 3D slab, against plane strain"""
    out.mkdir(parents=True, exist_ok=True)
    plane = footing(soil(10.0, 25.0, tensile_strength=2.0), 0.03, 3, size=1.6, reach=8.0, depth=5.0)
    plane = replace(plane, regions=[replace(plane.regions[0], unit_weight=18.0, k0=0.6)])
    found = []
    for name, recombine in (("tetrahedra", ""), ("hexahedra", "Recombine Surface{1, 2};")):
        (section := out / "section.geo").write_text(f'Include "{plane.mesh}";\n{recombine}\n')
        expected = solve(replace(plane, mesh=section), out / "plane")["footing.reaction_y"][-1]
        (script := out / "slab.geo").write_text(
            'Include "section.geo";\nDelete Physicals;\n'
            f"Extrude {{0, 0, 0.2}} {{ Surface{{1, 2}}; Layers{{1}}; {recombine and 'Recombine;'} }}\n"
        )
        held = [
            ({"y": -5.0}, {"x": 0, "y": 0}),
            ({"x": 0}, {"x": 0}),
            ({"x": 8}, {"x": 0}),
            ({"z": 0}, {"z": 0}),
            ({"z": 0.2}, {"z": 0}),
        ]
        boundaries = [Boundary(str(k), where, displacement=u) for k, (where, u) in enumerate(held)]
        boundaries.append(replace(plane.boundaries[2], where={"y": 0, "x": [0, 1]}))
        history = solve(replace(plane, mesh=script, up="y", boundaries=boundaries), out / "slab")
        found.append(
            Check(f"force on {name}", history["footing.reaction_y"][-1] / 0.2, expected, 0.005)
        )
    return found


ALL = [kirsch, salencon, prandtl, triaxial, rankine, slab_twin]
