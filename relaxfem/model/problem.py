"""A case bound to its mesh. `prepare` reads the mesh, and calls every check that needs both."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from relaxfem.arrays import Indices
from relaxfem.case import Case, Section
from relaxfem.errors import InputError, located
from relaxfem.materials.base import SeepageOnly
from relaxfem.meshing import reference, topology, validity
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.files import read_mesh
from relaxfem.meshing.places import Ruler
from relaxfem.model import construction, selection, suitability, supports
from relaxfem.model.construction import Phase
from relaxfem.model.overburden import Overburden, of_present_cells, survey
from relaxfem.model.water import water_boundaries
from relaxfem.model.water.pore_pressure import PorePressure
from relaxfem.model.water.water_boundaries import Surface

if TYPE_CHECKING:
    from relaxfem.model.structures.built import BuiltStructures
    from relaxfem.model.water.flow import Flow

_STRAIGHT = 1e-4  # of an edge. A smaller bulge may come from the few digits of a mesh file.


@dataclass(frozen=True, eq=False)
class Layout:
    """All that the solver needs besides the cells themselves. Every rank gets it."""

    cell_type: str
    order: int
    cells: int
    analysis: str
    projected: bool  # whether the volumetric strain is projected within each cell
    boundaries: tuple[Group, ...]  # the entities of each of the case's boundaries
    phases: tuple[Phase, ...]  # before the first stage, and in each
    overburden: Overburden | None  # of the ground that has an initial stress
    weights_above: tuple[Overburden | None, ...]  # in each phase, for a pore pressure ratio
    ruler: Ruler
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    structures: "BuiltStructures | None" = None
    waters: tuple[tuple[Group, ...], ...] = ()  # in each phase, the facets of each water boundary
    surfaces: tuple[Surface, ...] = ()  # in each phase, if there is water
    flows: "tuple[Flow | None, ...]" = ()  # in each phase, once a run has solved them

    def water_in(self, case: Case, stage: int) -> PorePressure:
        """At the end of a stage, or for −1 at the start."""
        flow = self.flows[max(stage, -1) + 1] if case.flows else None
        return PorePressure(case, stage, flow, self.dim, self.ruler.size)

    @property
    def dim(self) -> int:
        """2 or 3."""
        return reference.DIMENSIONS[self.cell_type]


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked case's mesh, and for each cell its position in the case's regions."""

    mesh: MeshData
    cell_region: Indices
    layout: Layout
    body_warnings: tuple[str, ...] = ()  # those of the layout's that hold without load steps too
    cut: MeshData | None = None  # the mesh with the cracks that structures make


def load_mesh(case: Case) -> MeshData:
    """The case's mesh, from its file, from its section or from memory."""
    if isinstance(case.mesh, Section):
        from relaxfem.model import sections  # It is slow to import.

        return sections.mesh(case, case.mesh)
    if isinstance(case.mesh, MeshData):
        return case.mesh
    return read_mesh(
        case.mesh,
        parameters=case.mesh_parameters,
        facet_file=case.facet_file,
        merge_nodes=bool(case.merge_nodes),
    )


def _splits(case: Case, mesh: MeshData) -> list[str]:
    """Refuse overlapping bodies. Return the splits in the mesh that the case does not call cracks."""
    seams = validity.find_seams(mesh)
    if seams.overlap:
        raise InputError(seams.overlap)
    if seams.coincident and case.merge_nodes and isinstance(case.mesh, MeshData):
        raise InputError("merge_nodes acts while a file is read. Pass it to read_mesh.")
    return [] if case.merge_nodes is False else seams.splits


def _analysis(case: Case, mesh: MeshData) -> str:
    by_cells = "3d" if mesh.dim == 3 else "axisymmetric" if mesh.axisymmetric else "plane_strain"
    analysis = case.analysis or by_cells
    if (analysis == "3d") != (mesh.dim == 3):
        raise InputError(f"analysis = '{analysis}' does not suit a {mesh.dim}D mesh. Change one.")
    if case.structures and analysis != "plane_strain":
        raise InputError(
            f"{case.structures[0].label} is for plane strain, and this case's analysis is '{analysis}'."
        )
    return analysis


def _bulge(mesh: MeshData) -> float:
    """The furthest that a curved edge or face lies from the straight one. Zero if none is curved."""
    furthest = 0.0
    for node, vertices in enumerate(reference.node_entities(mesh.cell_type, mesh.order)):
        if not 1 < len(vertices) < reference.vertex_count(mesh.cell_type):
            continue
        # From the node itself, which keeps the digits of survey coordinates.
        corners = mesh.points[mesh.cells[:, vertices]] - mesh.points[mesh.cells[:, [node]]]
        half = len(vertices) // 2
        chords = corners[:, :half] - corners[:, ::-1][:, :half]  # an edge, or a face's diagonals
        # A node that has only slid along its edge or face curves nothing.
        tangents = np.linalg.qr(chords.mT).Q
        offsets = corners.mean(axis=1)
        gaps = np.linalg.norm(offsets - np.matvec(tangents, np.vecmat(offsets, tangents)), axis=1)
        curved = gaps > _STRAIGHT * np.linalg.norm(chords[:, 0], axis=1) + selection.rounding(mesh)
        furthest = max(furthest, gaps[curved].max(initial=0.0))
    return furthest


def _straightened(mesh: MeshData) -> tuple[MeshData, list[str]]:
    """With its note. Linear displacements on curved cells would not even hold a rigid rotation."""
    vertices = mesh.cells[:, : reference.vertex_count(mesh.cell_type)]
    straight = topology.connect(vertices, mesh.points[vertices], mesh.cell_type, 1)
    bulge = _bulge(mesh)
    note = (
        "degree = 1 straightens the mesh's curved cells, and so moves their sides by up to "
        f"{bulge:.3g}. degree = 2 keeps the curves."
    )
    return mesh.regridded(straight), [note] if bulge else []


def prepare(case: Case, loaded: bool = True) -> Problem:
    """Read the mesh and check the case against it. A body that is not `loaded` need not be held."""
    loaded &= not any(isinstance(region.material, SeepageOnly) for region in case.regions)
    with located(case.source):
        mesh = load_mesh(case)
        notes: list[str] = []
        if case.degree > 2 and mesh.cell_type != "triangle":
            raise InputError(
                f"degree = {case.degree} needs triangles, and this mesh's cells are of type "
                f"{mesh.cell_type}. Use degree = 2."
            )
        if case.degree < mesh.order:
            mesh, notes = _straightened(mesh)
        automatic = mesh.cell_type not in reference.SIMPLICES
        projected = case.dilatation == "projected" or (case.dilatation == "auto" and automatic)
        suitability.require_method(case, projected)
        analysis = _analysis(case, mesh)
        axisymmetric = analysis == "axisymmetric"
        splits = _splits(case, mesh)
        cell_region = construction.cell_regions(case, mesh)
        warnings = list(splits)
        stages = construction.presence(case, mesh)
        sites = []
        for boundary in case.boundaries:
            with located(f"[[boundary]] '{boundary.name}'"):
                sites.append(construction.site_of(case, mesh, boundary, stages, warnings))
        groups = [site.group for site in sites]
        held = supports.supported_nodes(case, mesh, groups)
        supports.require_agreement(case, mesh, held)
        if axisymmetric:
            supports.require_fixed_axis(mesh, held)
        presence = [stage.present for stage in stages]
        suitability.require_suitable(case, mesh, analysis, cell_region, presence)
        phases = construction.phases(case, mesh, stages, sites)
        waters = water_boundaries.facets_by_stage(case, mesh, stages, warnings)
        surfaces = []
        for stage, phase in enumerate(phases if case.wet or case.structures else (), -1):
            in_stage = waters[stage + 1] if waters else ()
            surfaces.append(water_boundaries.surface_of(case, mesh, stage, phase, in_stage))
        structures = cut = None
        if case.structures:
            from relaxfem.model.structures import built  # It is slow to import.

            structures, cut = built.build_structures(
                case, mesh, cell_region, phases, surfaces, warnings, loaded
            )
            notes += structures.notes
        elif loaded:
            supports.require_held(case, mesh, phases, axisymmetric, splits)

    warnings += [*case.notes, *mesh.warnings]
    warnings += suitability.warnings(case, mesh, cell_region, presence)
    for stage, surface in enumerate(surfaces[1:]):
        walls = structures.ponds[stage + 1].walls if structures else np.empty((0, 2))
        if unheld := water_boundaries.unheld_water(case, mesh, stage, surface, walls):
            warnings.append(unheld)
            break
    warnings += suitability.glued_joints(case)
    notes += suitability.material_notes(case)
    if mesh.axisymmetric and case.analysis is None:
        notes.insert(0, "The mesh's cells are axisymmetric ones (CAX), so the analysis is too.")
    overburden = None
    if any(region.k0 is not None for region in case.regions):
        fixed = supports.held_components(case, mesh, phases[0], 0, axisymmetric)
        overburden = survey(case, mesh, cell_region, phases[0].present, fixed)
    by_ratio = any(region.pore_pressure_ratio for region in case.regions)
    above = [of_present_cells(case, mesh, cell_region, p) if by_ratio else None for p in presence]
    of_steps = list(suitability.step_warnings(case, mesh, projected))
    if structures:
        of_steps += structures.step_warnings
    layout = Layout(
        cell_type=mesh.cell_type,
        order=mesh.order,
        cells=len(mesh.cells),
        analysis=analysis,
        projected=projected,
        boundaries=tuple(groups),
        phases=tuple(phases),
        overburden=overburden,
        weights_above=tuple(above),
        ruler=Ruler.for_mesh(mesh),
        notes=(*mesh.notes, *notes),
        warnings=tuple(dict.fromkeys(warnings + of_steps)),
        structures=structures,
        waters=waters,
        surfaces=tuple(surfaces),
    )
    return Problem(mesh, cell_region, layout, tuple(dict.fromkeys(warnings)), cut)
