"""All that a case's structures are on its mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Indices
from relaxfem.case import Case
from relaxfem.meshing.data import MeshData
from relaxfem.model.construction import Phase
from relaxfem.model.structures import freedom, placing, routes
from relaxfem.model.structures.frame import Frame
from relaxfem.model.structures.freedom import Guide
from relaxfem.model.structures.routes import Route


class BuiltStructures(NamedTuple):
    """Every rank gets this. `guides` has those before the first stage, and in each."""

    routes: list[Route]
    frame: Frame
    guides: list[tuple[Guide, ...]]
    cell_region: Indices
    notes: list[str]

    def present(self, case: Case, stage: int, cells: np.ndarray) -> Frame:
        """The elements of the structures that are there in a stage with these cells."""
        frame = self.frame.during(case, stage, cells)
        return frame.select(~frame.tied)

    def routes_in(self, case: Case, stage: int, cells: np.ndarray) -> tuple[Route, ...]:
        """What has no soil beside it then lies beyond the mesh. There are none if no structure is there."""
        frame = self.present(case, stage, cells)
        beyond = (frame.cells < 0).all(axis=1)
        found = [
            r._replace(beyond=frame.ends[beyond & (frame.owner == k)])
            for k, r in enumerate(self.routes)
        ]
        return tuple(found) if len(frame) else ()


def build_structures(
    case: Case,
    mesh: MeshData,
    region: Indices,
    phases: Sequence[Phase],
    warnings: list[str],
    loaded: bool,
) -> tuple[BuiltStructures, MeshData]:
    """Check them, and that they are held if they are `loaded`. Also return the mesh that they cut."""
    notes: list[str] = []
    found = routes.find_routes(case, mesh, notes)
    frame = placing.checked_frame(case, mesh, found, region, phases, warnings)
    cut = placing.cut_mesh(mesh, frame)
    guides = [
        freedom.require_held(case, cut, region, phase, frame, stage)
        if loaded and (stage >= 0 or case.prestressed)
        else ()
        for stage, phase in enumerate(phases, -1)
    ]
    return BuiltStructures(found, frame, guides, region, notes), cut
