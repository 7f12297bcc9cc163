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
from relaxfem.model.structures.ponds import Ponds, ponds_of
from relaxfem.model.structures.routes import Route
from relaxfem.model.water.water_boundaries import Surface


class BuiltStructures(NamedTuple):
    """Every rank gets this. `guides` and `ponds` have those before the first stage, and in each."""

    routes: list[Route]
    frame: Frame
    guides: list[tuple[Guide, ...]]
    ponds: list[Ponds]
    pull_outs: list[placing.PullOut]
    cell_region: Indices
    notes: list[str]
    step_warnings: list[str]  # those that matter only in load steps

    def present(self, case: Case, stage: int, cells: np.ndarray) -> Frame:
        """The elements of the structures that are there in a stage with these cells."""
        frame = self.frame.during(case, stage, cells)
        return frame.select(~frame.tied)

    def routes_in(self, case: Case, stage: int, cells: np.ndarray) -> tuple[Route, ...]:
        """What has no soil beside it then lies beyond the mesh. There are none if no structure is there."""
        frame = self.present(case, stage, cells)
        beyond = (frame.cells < 0).all(axis=1)
        ends = (frame.ends[beyond & (frame.owner == k)] for k in range(len(self.routes)))
        present = (route._replace(beyond=e) for route, e in zip(self.routes, ends, strict=True))
        return tuple(present) if len(frame) else ()


def build_structures(
    case: Case,
    mesh: MeshData,
    region: Indices,
    phases: Sequence[Phase],
    surfaces: Sequence[Surface],
    warnings: list[str],
    loaded: bool,
) -> tuple[BuiltStructures, MeshData]:
    """Check them, and that they are held if they are `loaded`. Also return the mesh that they cut."""
    notes: list[str] = []
    laid = routes.find_routes(case, mesh, notes)
    frame = placing.checked_frame(case, mesh, laid, region, phases, warnings)
    cut = placing.cut_mesh(mesh, frame)
    ponds, guides = [], []
    for stage, (phase, surface) in enumerate(zip(phases, surfaces, strict=True), -1):
        now = frame.during(case, stage, phase.present)
        ponds.append(ponds_of(case, mesh, stage, now, surface, region[phase.present]))
        searched = loaded and (stage >= 0 or case.prestressed)
        guides.append(freedom.guides(case, cut, phase, stage, ponds[-1]) if searched else ())
    pull_outs = list(placing.pull_outs(case, frame, [each.frame for each in ponds[1:]]))
    of_steps = [*(anchor.warning for anchor in pull_outs), *placing.jack_warnings(case)]
    return BuiltStructures(laid, frame, guides, ponds, pull_outs, region, notes, of_steps), cut
