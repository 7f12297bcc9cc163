"""Where the materials, boundaries and probes lie on the mesh, and which are there in each stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case
from relaxfem.case.values import AXES
from relaxfem.errors import InputError, located
from relaxfem.meshing import reference, search, summary, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import box_text, cell_text, point_text
from relaxfem.model import selection


@dataclass(frozen=True, eq=False)
class Phase:
    """The body during a stage, or before the first. Groups go by cells that are present."""

    present: np.ndarray
    replaced: np.ndarray  # the cells that arrive, free of stress
    boundaries: tuple[Group, ...]
    exposed: tuple[np.ndarray, ...]  # which members of each boundary are outer facets
    probe_cells: Indices  # −1 where a probe's place is absent
    probe_points: Floats  # reference coordinates in those cells


class Presence(NamedTuple):
    """The cells that are present in a stage, and those of them that arrive in it."""

    present: np.ndarray
    replaced: np.ndarray


class Site(NamedTuple):
    """All that a boundary takes in any stage. On one of the `bodies` it takes only outer facets."""

    group: Group
    bodies: tuple[np.ndarray, ...] = ()


def _require_length(key: str, vector: object, dim: int) -> None:
    if vector is not None and np.size(vector) != dim:  # type: ignore[arg-type]
        raise InputError(f"{key} must have {dim} numbers, because the mesh is {dim}D.")


def cell_regions(case: Case, mesh: MeshData) -> Indices:
    """Each cell's region. A zone wins over a layer, and over a zone that holds all of it."""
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
                first, second = sorted((other, number))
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


def _cells(mesh: MeshData, key: str, names: Sequence) -> list[tuple[str | int, Indices]]:
    with located(key):
        return [(name, selection.find_group(mesh, name, cells=True).members) for name in names]


def presence(case: Case, mesh: MeshData) -> list[Presence]:
    """The cells that are present at the start, and in each stage."""
    changes = []
    seen = np.zeros(len(mesh.cells), bool)
    present = np.ones(len(mesh.cells), bool)
    for stage in case.stages:
        with located(f"[[stage]] '{stage.name}'"):
            removed = _cells(mesh, "remove", stage.remove)
            added = _cells(mesh, "add", stage.add)
        changes.append((removed, added))
        for _, cells in removed:
            seen[cells] = True
        for _, cells in added:
            present[cells] &= seen[cells]
            seen[cells] = True
    stages = [Presence(present, np.zeros_like(present))]
    for stage, (removed, added) in zip(case.stages, changes, strict=True):
        before = stages[-1].present
        kept, present = before.copy(), before.copy()
        with located(f"[[stage]] '{stage.name}'"):
            for name, cells in removed:
                if not before[cells].any():
                    raise InputError(f"it removes {name!r}, which is not there. Add that first.")
                kept[cells] = present[cells] = False
            for name, cells in added:
                if kept[cells].all():
                    raise InputError(
                        f"it adds {name!r}, which is there already. Remove that first."
                    )
                present[cells] = True
            if not present.any():
                raise InputError("it removes every cell. Keep some.")
        stages.append(Presence(present, present & ~kept))
    return stages


def site_at(
    case: Case, mesh: MeshData, boundary: Boundary, stages: list[Presence], warnings: list[str]
) -> Site:
    """What a boundary's coordinates take: in each of its stages, the facets that are then outer.

    A place that lies wholly inside the mesh is taken whole, as a wall or a pile is. Only a load that
    starts on a partly bare one keeps to the bare part.
    """
    spans = boundary.where if isinstance(boundary.where, Mapping) else {}
    group = selection.find_at(mesh, spans)
    if group.dim < mesh.dim - 1:
        return Site(group)
    first = case.stage_index(boundary.schedule)
    bodies = [stage.present for stage in stages[first + 1 : case.end_index(boundary.schedule) + 1]]
    if case.prestressed and not first:
        bodies.append(stages[0].present)
    facets = topology.facets(mesh)
    numbers = facets.of_cells[*group.members.T]
    uses = np.array([topology.uses_by(mesh, group.dim, present) for present in bodies])
    surface = (facets.uses == 1) | (uses == 1).any(axis=0)
    buried = uses[0, numbers] > 1
    partly_bare = buried.any() and (uses[0, numbers] == 1).any()

    if (facets.uses[numbers] == 1).any() or (partly_bare and boundary.loaded):
        site = Site(replace(group, members=group.members[surface[numbers]]), tuple(bodies))
    else:
        site = Site(group)
        if partly_bare:
            nodes = topology.group_nodes(mesh, group)[buried.argmax()]
            warnings.append(
                f"The support '{boundary.name}' holds a bare face, and also facets inside the ground, "
                f"the first near {point_text(mesh, mesh.points[nodes].mean(axis=0))}. To hold the face "
                "alone, give its range."
            )
    box = all(np.ndim(span) for span in spans.values())
    if box and (loss := selection.require_whole_box(mesh, spans, site.group, surface)):
        warnings.append(f"Boundary '{boundary.name}': {loss}")
    return site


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


def site_of(
    case: Case, mesh: MeshData, boundary: Boundary, stages: list[Presence], warnings: list[str]
) -> Site:
    """What a boundary takes of the mesh, however its place is given."""
    if boundary.on:  # It takes nothing of the mesh.
        return Site(Group(1, None, None, np.empty((0, 2), np.int64)))
    _require_length("traction", boundary.traction, mesh.dim)
    plane = boundary.where if isinstance(boundary.where, dict) else {}
    if {*plane, *(boundary.displacement or {})} - {*AXES[: mesh.dim], "ground"}:
        raise InputError("the mesh is 2D, so there is no z. Remove it.")
    if isinstance(boundary.where, str | int):
        site = Site(selection.find_group(mesh, boundary.where, cells=False))
        if beyond := selection.require_attached(mesh, site.group, boundary.loaded):
            warnings.append(beyond)
    elif "ground" in plane:
        present = stages[case.stage_index(boundary.schedule) + 1].present
        site = Site(selection.find_top(mesh, present, plane["ground"], case.up_axis(mesh.dim)))
    else:
        site = site_at(case, mesh, boundary, stages, warnings)
    if boundary.loaded and site.group.dim < mesh.dim - 1:
        raise InputError(
            f"a traction or a pressure needs {summary.entity_word(mesh, mesh.dim - 1)}, but this "
            f"boundary holds {summary.entity_word(mesh, site.group.dim)}. Spread the load over an area."
        )
    if len(site.group.loose):
        _require_usable_nodes(case, boundary, mesh, site.group)
    return site


def on_present(mesh: MeshData, site: Site, present: np.ndarray) -> tuple[Group, np.ndarray]:
    """The site's part on present cells, and which of those members are outer facets."""
    group = site.group
    entities = topology.mesh_entities(mesh, group.dim)
    numbers = entities.of_cells[*group.members.T]
    uses = topology.uses_by(mesh, group.dim, present)[numbers]
    if any(np.array_equal(present, body) for body in site.bodies):
        outer = uses == 1
        group = replace(group, members=group.members[outer])
        numbers, uses = numbers[outer], uses[outer]
    if not present.all():
        holders = np.full((len(entities.uses), 2), -1)
        rows = np.argwhere(np.broadcast_to(present[:, None], entities.of_cells.shape))
        holders[entities.of_cells[*rows.T]] = rows
        members = np.where(present[group.members[:, :1]], group.members, holders[numbers])[uses > 0]
        single = topology.second_order_nodes(mesh, replace(group, members=group.members[:0]))
        group = replace(group, members=members, loose=group.loose[:0])
        group = replace(group, loose=topology.nodes_beyond(mesh, single & present[:, None], group))
    return group, (uses[uses > 0] == 1) & (group.dim == mesh.dim - 1)


def _require_profiles(case: Case, mesh: MeshData) -> None:
    for profile in case.profiles:
        with located(f"[[profile]] '{profile.name}'"):
            _require_length("each point of line", profile.line[0], mesh.dim)
            if search.locate(mesh, profile.samples[1], candidates=127).inside.sum() < 2:
                box = box_text(mesh, mesh.points)
                raise InputError(f"its line lies outside the mesh, which reaches from {box}.")


def _locate_probes(case: Case, mesh: MeshData) -> search.Location:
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


def _probes(
    case: Case, mesh: MeshData, probes: search.Location, present: np.ndarray
) -> tuple[Indices, Floats]:
    """A probe on the floor of a pit moves to the cell that stays."""
    cells, points = probes.cells.copy(), probes.points.copy()
    if len(lost := np.flatnonzero(~present[cells])) and present.any():
        targets = np.array([case.probes[k].at for k in lost.tolist()])
        again = search.locate(replace(mesh, cells=mesh.cells[present], tables={}), targets)
        cells[lost] = np.where(again.inside, np.flatnonzero(present)[again.cells], -1)
        points[lost] = again.points
    return cells, points


def _require_facets(
    case: Case, boundary: Boundary, k: int, phases: list[Phase], mesh: MeshData
) -> None:
    first = case.stage_index(boundary.schedule)
    staged = not all(phase.present.all() for phase in phases)
    held = [len(p.boundaries[k].members) + len(p.boundaries[k].loose) for p in phases[1:]]
    acting = [number for number in range(len(case.stages)) if case.acts(boundary.schedule, number)]
    still = not (boundary.loaded or boundary.moves)
    if not (any(held[number] for number in acting) if still else held[first]):
        raise InputError(
            f"it lies on cells that are absent in stage '{case.stages[first].name}', or that others "
            "cover then. Give it a stage in which it lies on the body."
        )
    for number in acting if boundary.pressure is not None else ():
        phase = phases[number + 1]
        if not phase.exposed[k].all():
            nodes = topology.group_nodes(mesh, phase.boundaries[k])[phase.exposed[k].argmin()]
            when = f" in stage '{case.stages[number].name}'" if staged else ""
            end = " end it with `until`," if number > first else ""
            place = point_text(mesh, mesh.points[nodes].mean(axis=0))
            raise InputError(
                f"it has facets inside the mesh{when}, where a pressure has no side to push on. The "
                f"first is near {place}. Remove the cells on one side,{end} or give a traction."
            )


def phases(case: Case, mesh: MeshData, stages: list[Presence], sites: list[Site]) -> list[Phase]:
    """The body before the first stage, and in each. Stages that change no cell share their phase."""
    _require_profiles(case, mesh)
    probes = _locate_probes(case, mesh)
    built: list[Phase] = []
    for present, replaced in stages:
        if built and np.array_equal(present, built[-1].present):
            same = not (replaced.any() or built[-1].replaced.any())
            built.append(built[-1] if same else replace(built[-1], replaced=replaced))
            continue
        parts = [on_present(mesh, site, present) for site in sites]
        groups = tuple(group for group, _ in parts)
        exposed = tuple(outer for _, outer in parts)
        in_cells = _probes(case, mesh, probes, present)
        built.append(Phase(present, replaced, groups, exposed, *in_cells))
    for k, boundary in enumerate(case.boundaries):
        with located(f"[[boundary]] '{boundary.name}'"):
            if not boundary.on:
                _require_facets(case, boundary, k, built, mesh)
    for k, probe in enumerate(case.probes):
        if all(phase.probe_cells[k] < 0 for phase in built[1:]):
            raise InputError(
                f"[[probe]] '{probe.name}': its cells are absent in every stage. Move it."
            )
    return built
