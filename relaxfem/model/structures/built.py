"""All that a case's structures are on its mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import Ruler
from relaxfem.model.construction import Phase
from relaxfem.model.structures import freedom, loading, placing, routes
from relaxfem.model.structures.frame import Frame
from relaxfem.model.structures.freedom import Guide
from relaxfem.model.structures.ponds import Ponds, ponds_of
from relaxfem.model.structures.routes import Route
from relaxfem.model.supports import SoilBodies
from relaxfem.model.water.pore_pressure import Table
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

    def step_warnings(self, case: Case) -> list[str]:
        """Those that matter only in load steps."""
        return [*(anchor.warning for anchor in self.pull_outs), *placing.jack_warnings(case)]

    def present(self, case: Case, stage: int, cells: np.ndarray) -> Frame:
        """The elements of the structures that are there in a stage with these cells."""
        frame = self.frame.during(case, stage, cells)
        return frame.select(~frame.tied)

    def routes_in(self, case: Case, stage: int, cells: np.ndarray) -> tuple[Route, ...]:
        """What has no soil beside it then lies beyond the mesh. There are none if no structure is there."""
        frame = self.present(case, stage, cells)
        beyond = (frame.cells < 0).all(axis=1)
        present = [
            r._replace(beyond=frame.ends[beyond & (frame.owner == k)])
            for k, r in enumerate(self.routes)
        ]
        return tuple(present) if len(frame) else ()


def _water_forces(case: Case, stage: int, ponds: Ponds, size: float) -> Floats:
    """On the (elements, ends) of what stands in the air. Only that can drive a plate along the soil."""
    frame = ponds.frame
    table = Table(case.water_in(stage), ponds.up, size)
    in_air = np.repeat(frame.plate & (frame.cells < 0).all(axis=1), 2)
    means = ponds.pressure(frame, table, in_air).means(1).reshape(-1, 2, 2)
    return frame.lengths[:, None, None] * means.mT @ loading.outward_normals(frame)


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
    built = BuiltStructures(laid, frame, [], [], [], region, notes)
    for stage, (phase, surface) in enumerate(zip(phases, surfaces, strict=True), -1):
        now = frame.during(case, stage, phase.present)
        ponds = ponds_of(case, mesh, stage, now, surface, region[phase.present])
        guides: tuple[Guide, ...] = ()
        if loaded and (stage >= 0 or case.prestressed):
            soil = SoilBodies(case, cut, phase, stage, axisymmetric=False)
            water = _water_forces(case, stage, ponds, Ruler.for_mesh(mesh).size)
            guides = freedom.guides(case, stage, soil, now, water)
        built.ponds.append(ponds)
        built.guides.append(guides)
    built.pull_outs.extend(placing.pull_outs(case, frame, [each.frame for each in built.ponds[1:]]))
    return built, cut
