"""A case bound to its mesh, with every check that needs both."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from relaxfem.arrays import Indices
from relaxfem.case import Boundary, Case, Joint, Section
from relaxfem.case.values import AXES
from relaxfem.errors import InputError, located
from relaxfem.materials.base import FORGETTING, SeepageOnly
from relaxfem.meshing import reference, search, summary, topology, validity
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.files import read_mesh
from relaxfem.meshing.places import Ruler, box_text, cell_text, point_text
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
_NO_STIFFNESS = (
    "It has no stiffness, so the case serves `safety`, `capacity` and `seepage`, but no run."
)
_NO_LAW = "It has no model, so the case serves only `seepage`."
_FRICTIONLESS = 1.0  # degrees. Below that, a joint carries a tension of over 57 times its cohesion.
_ON_A_STEP = 1e-3  # of a step: a row of a load table that is this near to one is read there


@dataclass(frozen=True, eq=False)
class Layout:
    """All that the solver needs besides the cells themselves. Every rank gets it."""

    cell_type: str
    order: int
    cells: int
    analysis: str
    projected: bool  # whether the volumetric strain is projected within each cell
    boundaries: tuple[Group, ...]  # the entities of each of the case's boundaries
    phases: tuple[construction.Phase, ...]  # before the first stage, and in each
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


def _require_length(key: str, vector: object, dim: int) -> None:
    if vector is not None and np.size(vector) != dim:  # type: ignore[arg-type]
        raise InputError(f"{key} must have {dim} numbers, because the mesh is {dim}D.")


def _cell_regions(case: Case, mesh: MeshData) -> Indices:
    """A zone's material wins over a layer's, and over that of a zone that holds all of it."""
    owner = np.full(len(mesh.cells), -1)
    claims = []
    for number, region in enumerate(case.regions):
        with located(f"[[material]] {number + 1}"):
            _require_length("body_force", region.body_force, mesh.dim)
            group = Group(mesh.dim, None, None, np.arange(len(owner)))
            if region.where is not None:
                group = selection.find_group(mesh, region.where, cells=True)
        claims.append(group)
    by_rank = sorted(
        range(len(claims)), key=lambda k: claims[k].zone and len(owner) + 1 - len(claims[k].members)
    )
    for number in by_rank:
        cells = claims[number].members
        for other in np.unique(owner[cells][owner[cells] >= 0]).tolist():
            around = claims[other].members
            within = len(cells) < len(around) and np.isin(cells, around).all()
            if not (claims[number].zone and (within or not claims[other].zone)):
                taken = cells[owner[cells] == other]
                (first, second) = sorted((other, number))
                raise InputError(
                    f"{len(taken):,} cells have two materials, [[material]] {first + 1} and "
                    f"{second + 1}. The first is {cell_text(mesh, taken[0])}. Give each material a "
                    "region that overlaps no other."
                )
        owner[cells] = number
    if len(bare := np.flatnonzero(owner < 0)):
        homes = [g for g in mesh.groups if g.dim == mesh.dim and bare[0] in g.members]
        home = f" for the region {homes[0].name or homes[0].number!r}" if homes else " for them"
        if getattr(case.mesh, "file", None):
            home += ", or name that layer in `ignore`"
        raise InputError(
            f"{len(bare):,} cells have no material. The first is {cell_text(mesh, bare[0])}. Add a "
            f"[[material]]{home}."
        )
    return owner


def _require_usable_nodes(case: Case, boundary: Boundary, mesh: MeshData, group: Group) -> None:
    """Refuse single nodes that a load cannot act on, or that the elements do not have."""
    if boundary.loaded:
        where = point_text(mesh, topology.node_positions(mesh, group.loose[:1])[0])
        raise InputError(
            f"a traction or a pressure needs whole facets, but the group also has {len(group.loose):,} "
            f"single nodes, the first at {where}. Take them out, or give a group of facets."
        )
    if case.degree == 1:
        held = topology.second_order_nodes(mesh, group)
        sites = reference.node_entities(mesh.cell_type, 2)
        if any((held[:, k] & ~held[:, site].all(axis=1)).any() for k, site in enumerate(sites)):
            raise InputError("it holds mid-side nodes without their ends. That needs degree = 2.")
    if case.degree > 2 and group.loose[:, 1].max() >= reference.vertex_count(mesh.cell_type):
        raise InputError(
            f"it holds single mid-side nodes, which degree = {case.degree} does not have. Give whole "
            "facets, or use degree = 2."
        )


def _site(
    case: Case,
    boundary: Boundary,
    mesh: MeshData,
    stages: list[construction.Presence],
    warnings: list[str],
) -> construction.Site:
    if boundary.on:  # It takes nothing of the mesh.
        return construction.Site(Group(1, None, None, np.empty((0, 2), np.int64)))
    _require_length("traction", boundary.traction, mesh.dim)
    plane = boundary.where if isinstance(boundary.where, dict) else {}
    if {*plane, *(boundary.displacement or {})} - {*AXES[: mesh.dim], "ground"}:
        raise InputError("the mesh is 2D, so there is no z. Remove it.")
    if isinstance(boundary.where, str | int):
        group = selection.find_group(mesh, boundary.where, cells=False)
        if beyond := selection.require_attached(mesh, group, boundary.loaded):
            warnings.append(beyond)
        site = construction.Site(group)
    elif "ground" in plane:
        present = stages[case.stage_index(boundary.schedule) + 1].present
        group = selection.find_top(mesh, present, plane["ground"], case.up_axis(mesh.dim))
        site = construction.Site(group)
    else:
        site = construction.site_at(case, mesh, boundary, stages, warnings)
        group = site.group
    if boundary.loaded and group.dim < mesh.dim - 1:
        raise InputError(
            f"a traction or a pressure needs {summary.entity_word(mesh, mesh.dim - 1)}, but this "
            f"boundary holds {summary.entity_word(mesh, group.dim)}. Spread the load over an area."
        )
    if len(group.loose):
        _require_usable_nodes(case, boundary, mesh, group)
    return site


def _probes(case: Case, mesh: MeshData) -> search.Location:
    for probe in case.probes:
        with located(f"[[probe]] '{probe.name}'"):
            _require_length("at", probe.at, mesh.dim)
    location = search.locate(mesh, np.reshape([probe.at for probe in case.probes], (-1, mesh.dim)))
    for k in np.flatnonzero(~location.inside).tolist():
        near = search.position(mesh, location.cells[[k]], location.points[[k]])[0]
        raise InputError(
            f"[[probe]] '{case.probes[k].name}': at = {list(case.probes[k].at)} lies outside the "
            f"mesh. Move it inside; the mesh's edge passes through {point_text(mesh, near)}."
        )
    return location


def _require_profiles(case: Case, mesh: MeshData) -> None:
    for profile in case.profiles:
        with located(f"[[profile]] '{profile.name}'"):
            _require_length("each point of line", profile.line[0], mesh.dim)
            if search.locate(mesh, profile.samples[1], candidates=127).inside.sum() < 2:
                box = box_text(mesh, mesh.points)
                raise InputError(f"its line lies outside the mesh, which reaches from {box}.")


def _body_warnings(case: Case, mesh: MeshData) -> list[str]:
    warnings = [*case.notes, *mesh.warnings, *suitability.warnings(case, mesh)]
    if mesh.axisymmetric and case.analysis == "plane_strain":
        warnings.append(
            "The mesh has axisymmetric cells (CAX), but analysis is plane_strain, and it is solved so. "
            "For a body of revolution, leave `analysis` out."
        )
    return warnings


def _step_warnings(case: Case, mesh: MeshData, projected: bool) -> list[str]:
    warnings = list(suitability.unresolved_water(case, mesh))
    for number, region in enumerate(case.regions, 1):
        texts = region.material.warnings() if region.material.has_stiffness else []
        warnings += [f"Material {number}: {text}" for text in texts]
    if case.degree == 1 and (mesh.cell_type in reference.SIMPLICES or not projected):
        warnings.append(
            "These first-order elements lock where the material flows, so the answer is too stiff. "
            "degree = 2 avoids that."
        )
    for schedule in dict.fromkeys(case.schedules):
        stage = case.stages[case.stage_index(schedule)]
        corners, multipliers = (np.array(schedule.table) * [stage.steps, 1]).T
        falling = (multipliers[:-1] * np.diff(multipliers) < 0).any()
        if falling and any(region.material.forgets for region in case.regions):
            warnings.append(f"A load table {FORGETTING}")
        if np.abs(corners - corners.round()).max() > _ON_A_STEP:
            warnings.append(
                f"A load table has rows between the {stage.steps} steps of stage '{stage.name}'. It is "
                "read only at the steps, so a peak can be missed. Choose `steps` so that each row falls "
                "on a step."
            )
    return warnings


def _material_notes(case: Case) -> Iterator[str]:
    for number, law in enumerate((region.material for region in case.regions), 1):
        lacking = _NO_LAW if isinstance(law, SeepageOnly) else _NO_STIFFNESS
        for note in law.notes() if law.has_stiffness else [lacking]:
            yield f"Material {number}: {note}"


def _require_held(
    case: Case, mesh: MeshData, phases: list[Phase], axisymmetric: bool, splits: list[str]
) -> None:
    """Refuse a body that some stage leaves free to move."""
    for stage in range(-1 if case.prestressed else 0, len(case.stages)):
        if stage <= 0 or case.changes_in(stage):
            soil = supports.SoilBodies(case, mesh, phases[stage + 1], stage, axisymmetric)
            soil.require_held(splits)


def _unheld_water(
    case: Case, mesh: MeshData, surfaces: list[Surface], structures: "BuiltStructures | None"
) -> Iterator[str]:
    for stage, surface in enumerate(surfaces[1:]):
        walls = structures.ponds[stage + 1].walls if structures else np.empty((0, 2))
        if warning := water_boundaries.unheld_water(case, mesh, stage, surface, walls):
            yield warning


def _glued_joints(case: Case) -> Iterator[str]:
    """With next to no friction, Coulomb's line meets the axis of normal stress only far out, or never."""
    for joint in (structure for structure in case.structures if isinstance(structure, Joint)):
        if (
            joint.cohesion
            and joint.friction_angle < _FRICTIONLESS
            and joint.tensile_strength is None
        ):
            yield (
                f"The joint '{joint.name}' has cohesion and next to no friction, so it carries almost any "
                "tension, and does not open. For a crack, give it tensile_strength = 0."
            )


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
        analysis = _analysis(case, mesh)
        axisymmetric = analysis == "axisymmetric"
        splits = _splits(case, mesh)
        cell_region = _cell_regions(case, mesh)
        warnings = list(splits)
        stages = construction.presence(case, mesh)
        sites = []
        for boundary in case.boundaries:
            with located(f"[[boundary]] '{boundary.name}'"):
                sites.append(_site(case, boundary, mesh, stages, warnings))
        groups = [site.group for site in sites]
        held = supports.supported_nodes(case, mesh, groups)
        supports.require_agreement(case, mesh, held)
        if axisymmetric:
            supports.require_fixed_axis(mesh, held)
        suitability.require_suitable(case, mesh, analysis)
        suitability.require_suitable_soils(
            case, mesh, cell_region, [stage.present for stage in stages]
        )
        _require_profiles(case, mesh)
        phases = construction.phases(case, mesh, stages, sites, _probes(case, mesh))
        waters = water_boundaries.facets_by_stage(case, mesh, stages, warnings)
        surfaces = [
            water_boundaries.surface_of(
                case, mesh, stage, phase, waters[stage + 1] if waters else ()
            )
            for stage, phase in enumerate(phases if case.wet or case.structures else (), -1)
        ]
        structures = cut = None
        if case.structures:
            from relaxfem.model.structures import built  # It is slow to import.

            structures, cut = built.build_structures(
                case, mesh, cell_region, phases, surfaces, warnings, loaded
            )
            notes += structures.notes
        elif loaded:
            _require_held(case, mesh, phases, axisymmetric, splits)

    automatic = mesh.cell_type not in reference.SIMPLICES
    projected = case.dilatation == "projected" or (case.dilatation == "auto" and automatic)
    warnings += _body_warnings(case, mesh)
    presence = [phase.present for phase in phases[1:]]
    warnings += suitability.stage_warnings(case, mesh, cell_region, presence)
    warnings += islice(_unheld_water(case, mesh, surfaces, structures), 1)
    warnings += _glued_joints(case)
    notes += _material_notes(case)
    if mesh.axisymmetric and case.analysis is None:
        notes.insert(0, "The mesh's cells are axisymmetric ones (CAX), so the analysis is too.")
    overburden = None
    if any(region.k0 is not None for region in case.regions):
        walls = supports.held_components(case, mesh, phases[0], 0, axisymmetric)
        overburden = survey(case, mesh, cell_region, phases[0].present, walls)
    by_ratio = any(region.pore_pressure_ratio for region in case.regions)
    of_steps = _step_warnings(case, mesh, projected)
    if structures:
        of_steps += structures.step_warnings(case)
    layout = Layout(
        cell_type=mesh.cell_type,
        order=mesh.order,
        cells=len(mesh.cells),
        analysis=analysis,
        projected=projected,
        boundaries=tuple(groups),
        phases=tuple(phases),
        overburden=overburden,
        weights_above=tuple(
            of_present_cells(case, mesh, cell_region, p.present) if by_ratio else None
            for p in phases
        ),
        ruler=Ruler.for_mesh(mesh),
        notes=(*mesh.notes, *notes),
        warnings=tuple(dict.fromkeys(warnings + of_steps)),
        structures=structures,
        waters=waters,
        surfaces=tuple(surfaces),
    )
    return Problem(mesh, cell_region, layout, tuple(dict.fromkeys(warnings)), cut)
