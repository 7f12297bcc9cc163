"""Open water: where it stands, and what it presses on."""

from collections.abc import Iterator, Sequence

import numpy as np

from relaxfem.case import Case, Water
from relaxfem.case.water import ON_STEP, along
from relaxfem.meshing import topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler

_FILM = 3e-3  # of the mesh's size. Open water that is narrower is seldom meant.
_DEEP = 0.02  # of the mesh's height. A shallower sheet of it holds up next to nothing.


def _film(case: Case, mesh: MeshData, present: np.ndarray, water: Water) -> float | None:
    """The x of an upright face that open water presses on, though the table drops just beyond it."""
    up, size, facets = case.up_axis(mesh.dim), Ruler.for_mesh(mesh).size, topology.facets(mesh)
    uses = np.bincount(facets.of_cells[present].ravel(), minlength=len(facets.uses))
    members = np.argwhere((uses[facets.of_cells] == 1) & present[:, None])
    nodes = mesh.points[topology.group_nodes(mesh, Group(mesh.dim - 1, None, None, members))]
    x, foot = nodes[..., along(up)], nodes[..., up].min(axis=1)
    outwards = np.sign(x[:, 0] - mesh.points[mesh.cells[members[:, 0]], along(up)].mean(axis=1))
    near, far = (
        np.interp(x[:, 0] + reach * size * outwards, *water.line.T)
        for reach in (2 * ON_STEP, _FILM)
    )
    deep = near - np.maximum(far, foot) > _DEEP * np.ptp(mesh.points[:, up])
    return next(iter(x[deep & (np.ptp(x, axis=1) <= ON_STEP * size), 0]), None)


def water_films(case: Case, mesh: MeshData, presence: Sequence[np.ndarray]) -> Iterator[str]:
    """A step that was meant for a face, and just misses it, holds that face up with its water."""
    for number, (stage, present) in enumerate(zip(case.stages, presence, strict=True)):
        water = case.water_in(number)
        if water and not water.is_level and (x := _film(case, mesh, present, water)) is not None:
            yield (
                f"In stage '{stage.name}', a thin sheet of open water stands against the face at x = "
                f"{Ruler.for_mesh(mesh).coordinate(x)}, and holds it up. If that face is dry, put the step "
                "of the water table exactly there, as two rows with that x."
            )
            return
