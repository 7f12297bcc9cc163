"""The checks that weight, water and initial stress suit the mesh and each other."""

from collections.abc import Iterator

from relaxfem.case import Case
from relaxfem.errors import InputError
from relaxfem.materials import MohrCoulomb
from relaxfem.meshing.data import MeshData


def require_suitable(case: Case, mesh: MeshData, analysis: str) -> None:
    """Refuse a direction or a stress component that the analysis does not have."""
    # A section that is drawn in the x–z plane has its z as y.
    if (case.up == "z" and mesh.dim == 2 and mesh.plane[0] == 2) or (
        analysis == "axisymmetric" and case.up == "x"
    ):
        raise InputError(
            f"up = '{case.up}' does not suit this {analysis.replace('_', ' ')} mesh. Use y."
        )
    for number, region in enumerate(case.regions, 1):
        if mesh.dim == 2 and any((region.initial_stress or {}).get(name) for name in ("yz", "xz")):
            raise InputError(
                f"[[material]] {number}: a 2D mesh has no initial_stress yz or xz. Remove it."
            )


def warnings(case: Case, dim: int) -> Iterator[str]:
    """Input that is valid, but seldom meant."""
    waters = [
        water.unit_weight or 0.0 for k in range(-1, len(case.stages)) if (water := case.water_in(k))
    ]
    for number, region in enumerate(case.regions, 1):
        saturated = region.weights(dim, case.up_axis(dim))[1] + 0.0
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
