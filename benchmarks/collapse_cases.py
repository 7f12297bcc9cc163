"""Slopes and footings with known collapse, on plain coarse meshes. Units: m, kN, kPa."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import closed_forms
import numpy as np
from ground_checks import soil

import relaxfem as rf
from relaxfem.meshing.data import Group, MeshData


def meshed(script: str) -> MeshData:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "ground.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
        return rf.read_mesh(path)


def quarter_ring(outer: float, size: float) -> MeshData:
    """Its inner curve, of radius one, is the group "bore"."""
    side = outer + 1
    return meshed(
        f"Disk(1) = {{0, 0, 0, {outer}}}; Disk(2) = {{0, 0, 0, 1}};"
        f"Rectangle(3) = {{0, 0, 0, {side}, {side}}};"
        "BooleanDifference(4) = { Surface{1}; Delete; }{ Surface{2}; Delete; };"
        "BooleanIntersection(5) = { Surface{4}; Delete; }{ Surface{3}; Delete; };"
        f'Physical Surface("ring") = {{5}}; Mesh.MeshSizeMin = {size}; Mesh.MeshSizeMax = {size};'
        'Physical Curve("bore") = Curve In BoundingBox{-0.1, -0.1, -0.1, 1.1, 1.1, 0.1};'
    )


def section(
    line: Sequence[Sequence[float]],
    base: float,
    layers: Sequence[float] = (),
    cells: int = 300,
    thickness: float = 0,
) -> MeshData:
    """The ground under a line, in cells of one size. Group k + 1 lies below k of the `layers`' levels."""
    corners = [*line, *((x, base) for x, y in (line[-1], line[0]) if y > base)]
    x, y = np.transpose(corners)
    size = math.sqrt(2.3 * abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 / cells)
    script = "".join(f"Point({k}) = {{{a}, {b}, 0}};\n" for k, (a, b) in enumerate(corners, 1))
    script += "".join(f"Line({k}) = {{{k}, {k % len(x) + 1}}};\n" for k in range(1, len(x) + 1))
    script += f"Curve Loop(1) = {{1:{len(x)}}}; Plane Surface(1) = {{1}};\n"
    for k, level in enumerate(layers):
        script += f"Rectangle({100 + k}) = {{{x.min() - 1}, {base - 1}, 0, "
        script += f"{np.ptp(x) + 2}, {level - base + 1}}};\n"
        script += (
            f"part[] = BooleanIntersection{{ Surface{{1}}; }}{{ Surface{{{100 + k}}}; Delete; }};\n"
        )
    script += "Coherence;\n" * bool(layers) + (
        f"Extrude {{0, 0, {thickness}}} {{ Surface{{:}}; }}\n" if thickness else ""
    )
    mesh = meshed(f"{script}Mesh.MeshSizeMin = {size}; Mesh.MeshSizeMax = {size};")
    depth = (mesh.points[mesh.cells].mean(axis=1)[:, 1:2] < np.array(layers)).sum(axis=1)
    return replace(
        mesh,
        groups=tuple(
            Group(mesh.dim, k + 1, None, np.flatnonzero(depth == k)) for k in range(len(layers) + 1)
        ),
    )


def standing(
    mesh: MeshData, soils: Sequence[rf.MohrCoulomb], weight: float = 20.0, **options: object
) -> rf.Case:
    """With a fixed base and sliding sides."""
    low, high, axes = mesh.points.min(axis=0), mesh.points.max(axis=0), "xyz"[: mesh.dim]
    held = [rf.Boundary("base", {"y": low[1]}, displacement=dict.fromkeys(axes, 0.0))]
    for k in range(0, mesh.dim, 2):
        for name, end in (("low", low[k]), ("high", high[k])):
            if np.ptp(mesh.points[np.isclose(mesh.points[:, k], end), 1]) > 1e-6:
                held.append(
                    rf.Boundary(f"{name} {axes[k]}", {axes[k]: end}, displacement={axes[k]: 0.0})
                )
    regions = [rf.Region(law, k, unit_weight=weight or None) for k, law in enumerate(soils, 1)]
    return rf.Case(mesh=mesh, regions=regions, boundaries=held, up="y", **options)


def footing(case: rf.Case, where: dict, rough: bool = False) -> rf.Case:
    pushed = {"y": -1.0} | ({"x": 0.0} if rough else {})
    return replace(
        case, boundaries=[*case.boundaries, rf.Boundary("footing", where, displacement=pushed)]
    )


class Known(NamedTuple):
    """A case, the range that a true bracket must overlap, and other published values."""

    case: rf.Case
    bracket: tuple[float, float] | None
    published: tuple[float, ...] = ()


CHEN = [(0, 10), (12, 10), (22, 0), (34, 0)]
GENTLE = [(0, 10), (12, 10), (32, 0)]


def _weak_top(below: float) -> rf.Case:
    return standing(
        section([(0, 20), (20, 20), (40, 10), (60, 10)], 0, [10]), [soil(50, 0), soil(below, 0)]
    )


def _submerged(level: float) -> rf.Case:
    return standing(
        section(GENTLE, 0), [soil(10, 20)], water=rf.Water(level=level, unit_weight=9.81)
    )


SAND = closed_forms.infinite_slope(35, 0.5)
SLOPES = {
    "Chen": lambda: Known(
        standing(section(CHEN, -5), [soil(12.38, 20)]), (0.9959, 0.9993), (1.0002,)
    ),
    "Griffiths and Lane 1": lambda: Known(
        standing(section(GENTLE, 0), [soil(10, 20)]), (1.3751, 1.3828), (1.4, 1.380)
    ),
    "Griffiths and Lane 2": lambda: Known(
        standing(section([*GENTLE, (52, 0)], -5), [soil(10, 20)]), (1.3617, 1.3681)
    ),
    "Griffiths and Lane 5, water at the crest": lambda: Known(_submerged(10), None, (1.85,)),
    "Griffiths and Lane 5, water 7 m lower": lambda: Known(_submerged(3), None, (1.3,)),
    "Griffiths and Lane 4, c = 50 below": lambda: Known(_weak_top(50), None, (1.468,)),
    "Griffiths and Lane 4, c = 100 below": lambda: Known(_weak_top(100), None, (2.022,)),
    "Sand": lambda: Known(standing(section([*GENTLE, (44, 0)], -5), [soil(0, 35)]), (SAND, SAND)),
    # With c = γH, the factor of safety is the critical γH/c.
    "Vertical cut": lambda: Known(
        standing(section([(0, 10), (12, 10), (12, 0), (24, 0)], -5), [soil(200, 0)]), (3.773, 3.786)
    ),
    "Sysala et al.": lambda: Known(
        standing(
            section([(0, 20), (15, 20), (25, 10), (40, 10)], 0), [soil(6, 45, dilation_angle=0)]
        ),
        None,
        (1.2113,),
    ),
}


def prandtl(angle: float) -> Known:
    """With a half-width and a cohesion of one, the force is q/c."""
    ground = standing(section([(0, 0), (1, 0), (14, 0)], -6), [soil(1, angle)], weight=0)
    return Known(footing(ground, {"y": 0, "x": [0, 1]}), (closed_forms.prandtl_factor(angle),) * 2)


def circle(rough: bool) -> rf.Case:
    """The force is π q/c."""
    ground = standing(
        section([(0, 0), (1, 0), (5, 0)], -3), [soil(1, 0)], weight=0, analysis="axisymmetric"
    )
    return footing(ground, {"y": 0, "x": [0, 1]}, rough)


def square() -> rf.Case:
    """A quarter of it. The force is q/c."""
    script = "Box(1) = {0, -2, 0, 3, 2, 3}; Box(2) = {0, -2, 0, 1, 2, 1}; Coherence;"
    script += "Mesh.MeshSizeMin = 0.6; Mesh.MeshSizeMax = 0.6;"
    mesh = meshed(script)
    mesh = replace(mesh, groups=(Group(3, 1, None, np.arange(len(mesh.cells))),))
    return footing(standing(mesh, [soil(1, 0)], weight=0), {"y": 0, "x": [0, 1], "z": [0, 1]})
