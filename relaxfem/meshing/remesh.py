"""New meshes of an old geometry: refined uniformly, or made again for a field of cell sizes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Floats
from relaxfem.errors import InputError, option
from relaxfem.meshing import outline, reference
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.formats import geo
from relaxfem.meshing.refine import refine

_VIEW_TYPES = {"triangle": "ST", "quadrilateral": "SQ", "tetrahedron": "SS", "hexahedron": "SH"}


def _size_view(background: MeshData, sizes: Floats, plane: tuple[int, float]) -> dict[str, Any]:
    """The sizes at the background's points, as a gmsh view in the plane that the geometry is in."""
    vertices = background.cells[:, reference.vtk_nodes(background.cell_type, 1)]
    points = background.points
    if background.dim == 2:
        points = np.insert(points, plane[0], plane[1], axis=1)
    rows = np.hstack([points[vertices].mT.reshape(len(vertices), -1), sizes[vertices]])
    return {"kind": _VIEW_TYPES[background.cell_type], "rows": rows}


@dataclass(frozen=True)
class Geometry:
    """A mesh, with the .geo script behind it if there is one. A script knows the true curves."""

    mesh: MeshData
    script: geo.Script | None

    def refined(self, times: int) -> MeshData:
        """The mesh with every edge halved `times` times."""
        limits.require_cells(len(self.mesh.cells) * 2 ** (self.mesh.dim * times))
        if self.script is None or not times:
            return refine(self.refined(times - 1)) if times else self.mesh
        return self.script.mesh(refinements=times)

    def require_remeshable(self) -> None:
        """Refuse what gmsh cannot mesh to a field of sizes."""
        if self.mesh.dim == 3 and (self.script is None or self.mesh.cell_type != "tetrahedron"):
            raise InputError(
                "an adaptive study in 3D needs a .geo file that gives tetrahedra. Give one, or "
                f"leave out {option('adaptive')}."
            )

    def remeshed(self, background: MeshData, sizes: Floats) -> MeshData:
        """A mesh with the edge lengths `sizes`, which are given at the points of `background`."""
        if self.script is not None:
            return self.script.mesh(sizes=_size_view(background, sizes, self.mesh.plane))
        mesh = geo.mesh_outline(outline.trace(self.mesh), _size_view(background, sizes, (2, 0.0)))
        members = {new.number: new.members for new in mesh.groups}
        groups = tuple(
            replace(old, members=members.get(number, old.members))
            for number, old in enumerate(self.mesh.groups, 1)
            if number in members or not len(old.members)
        )
        return replace(self.mesh.regridded(mesh), groups=groups)
