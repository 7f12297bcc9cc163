"""New meshes of an old geometry: refined uniformly, or made again for a field of cell sizes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.meshing import outline, reference
from relaxfem.meshing.cleaning import clean
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.formats import gmsh_model
from relaxfem.meshing.refine import refine

_VIEW_TYPES = {"triangle": "ST", "quadrilateral": "SQ", "tetrahedron": "SS", "hexahedron": "SH"}


def _set_sizes(gmsh: Any, background: MeshData, sizes: Floats) -> None:
    """Make the sizes at the background's points gmsh's only rule."""
    vertices = background.cells[:, reference.vtk_nodes(background.cell_type, 1)]
    points = np.pad(background.points, ((0, 0), (0, 3 - background.dim)))
    rows = np.hstack([points[vertices].mT.reshape(len(vertices), -1), sizes[vertices]])
    view = gmsh.view.add("sizes")
    gmsh.view.addListData(view, _VIEW_TYPES[background.cell_type], len(rows), rows.ravel())
    field = gmsh.model.mesh.field.add("PostView")
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    rules = {
        "FromPoints": 0,
        "ExtendFromBoundary": 0,
        "FromCurvature": 0,
        "Factor": 1,
        "Min": 0,
        "Max": 1e22,
    }
    for name, value in rules.items():
        gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
    # gmsh's default of 1e-9 spends most of its time on the sizes along the curves.
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)


@dataclass(frozen=True)
class Geometry:
    """A mesh, with the .geo script behind it if there is one. A script knows the true curves."""

    mesh: MeshData
    script: Path | None
    parameters: Mapping[str, float]

    def refined(self, times: int) -> MeshData:
        """The mesh with every edge halved `times` times."""
        limits.require_cells(len(self.mesh.cells) * 2 ** (self.mesh.dim * times))
        if self.script is None or not times:
            return refine(self.refined(times - 1)) if times else self.mesh
        with gmsh_model.session() as gmsh:
            gmsh_model.load_script(gmsh, self.script, self.parameters)
            return clean(gmsh_model.generate(gmsh, times))

    def require_remeshable(self) -> None:
        """Refuse what gmsh cannot mesh to a field of sizes."""
        if self.mesh.dim == 3 and (self.script is None or self.mesh.cell_type != "tetrahedron"):
            raise InputError(
                "an adaptive study in 3D needs a .geo file that gives tetrahedra. Give one, or "
                "leave out --adaptive."
            )

    def remeshed(self, background: MeshData, sizes: Floats) -> MeshData:
        """A mesh with the edge lengths `sizes`, which are given at the points of `background`."""
        with gmsh_model.session() as gmsh:
            if self.script is None:
                outline.trace(gmsh, self.mesh)
            else:
                gmsh_model.load_script(gmsh, self.script, self.parameters)
                gmsh.model.mesh.clear()
            _set_sizes(gmsh, background, sizes)
            mesh = clean(gmsh_model.generate(gmsh))
        if self.script is not None:
            return mesh
        originals = [self.mesh.groups[(group.number or 0) - 1] for group in mesh.groups]
        groups = [
            replace(old, members=new.members)
            for old, new in zip(originals, mesh.groups, strict=True)
        ]
        return replace(mesh, groups=tuple(groups))
