"""The checks that weight, water and initial stress suit the mesh and each other."""

from collections.abc import Iterator

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Case, Water
from relaxfem.errors import InputError
from relaxfem.materials import MohrCoulomb
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import Ruler, box_text


def _waters(case: Case) -> Iterator[tuple[str, Water]]:
    """Each water table that the case gives, with its name in a message."""
    if case.water:
        yield "water table", case.water
    for stage in case.stages:
        if stage.water:
            yield f"water table of stage '{stage.name}'", stage.water


def _span(mesh: MeshData, values: Floats) -> str:
    ends = (Ruler.of(mesh).coordinate(end) for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _require_water_over_mesh(case: Case, mesh: MeshData) -> None:
    along = mesh.points[:, int(case.up_axis(mesh.dim) == 0)]
    for name, water in _waters(case):
        x, heights = water.line.T
        if np.ptp(heights) and (x.max() <= along.min() or x.min() >= along.max()):
            raise InputError(
                f"the {name} runs from x = {_span(mesh, x)}, beside the mesh, which reaches from "
                f"{box_text(mesh, mesh.points)}. Give it in the mesh's coordinates, or give a level."
            )


def _far_water(case: Case, mesh: MeshData) -> Iterator[str]:
    """Water that lies further above or below the mesh than that is high has another datum or unit.

    A level may well be that of a deep sea, or stand for no water while another stage has some.
    """
    up = case.up_axis(mesh.dim)
    ground = mesh.points[:, up]
    heights = {name: water.height(mesh.points, up) for name, water in _waters(case)}
    always_dry = all((height <= ground).all() for height in heights.values())
    for name, water in _waters(case):
        sloping = np.ptp(water.line[:, 1]) > 0
        reach = np.ptp(ground) if sloping else np.ptp(mesh.points, axis=0).max()
        above = heights[name].min() > ground.max() + reach
        below = heights[name].max() < ground.min() - reach
        if above or (below and (sloping or always_dry)):
            yield (
                f"The {name} lies at a height of {_span(mesh, heights[name])}, far "
                f"{'above' if above else 'below'} the mesh, which lies at {_span(mesh, ground)}. "
                "Do both have the same datum and unit?"
            )


def require_suitable(case: Case, mesh: MeshData, analysis: str) -> None:
    """Refuse a direction or a stress component that the analysis lacks, and water beside the mesh."""
    # A section that is drawn in the x–z plane has its z as y.
    lacks_z = mesh.dim == 2 and mesh.plane[0] == 2
    if (case.up == "z" and lacks_z) or (case.up == "x" and analysis == "axisymmetric"):
        raise InputError(
            f"up = '{case.up}' does not suit this {analysis.replace('_', ' ')} mesh. Use y."
        )
    _require_water_over_mesh(case, mesh)
    for number, region in enumerate(case.regions, 1):
        if mesh.dim == 2 and any((region.initial_stress or {}).get(name) for name in ("yz", "xz")):
            raise InputError(
                f"[[material]] {number}: a 2D mesh has no initial_stress yz or xz. Remove it."
            )


def warnings(case: Case, mesh: MeshData) -> Iterator[str]:
    """Input that is valid, but seldom meant."""
    yield from _far_water(case, mesh)
    waters = [water.unit_weight for _, water in _waters(case) if water.unit_weight]
    for number, region in enumerate(case.regions, 1):
        saturated = region.weights(mesh.dim, case.up_axis(mesh.dim))[1] + 0.0
        if waters and saturated <= max(waters):
            yield (
                f"Material {number} has a unit weight of {saturated:g}, and the water {max(waters):g}, "
                "so below the table it floats. Give its total weight, not the buoyant one, in the same units."
            )
        loose = isinstance(region.material, MohrCoulomb) and not region.material.cohesion
        if loose and not (region.heavy or region.prestressed):
            yield (
                f"Material {number} has no cohesion and no weight. Where nothing presses on it, it has no "
                "strength, and its displacements are arbitrary."
            )
        if region.saturated_unit_weight is not None and not waters:
            yield f"Material {number}: saturated_unit_weight does not act, because there is no [water]."
        if region.initial_stress is not None and "zz" not in region.initial_stress:
            yield f"Material {number}: initial_stress has no zz, so that is zero, even in 2D."
