"""Which cells, supports and loads are there in each stage."""

from dataclasses import dataclass, replace

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case
from relaxfem.errors import InputError, located
from relaxfem.meshing import search, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import point_text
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


def _cells(mesh: MeshData, key: str, names: tuple) -> list[tuple[str | int, Indices]]:
    with located(key):
        return [(name, selection.find_group(mesh, name, cells=True).members) for name in names]


def _presence(case: Case, mesh: MeshData) -> list[tuple[np.ndarray, np.ndarray]]:
    """The cells that are present, and those that arrive: at the start, and in each stage."""
    changes, seen, present = [], np.zeros(len(mesh.cells), bool), np.ones(len(mesh.cells), bool)
    for stage in case.stages:
        with located(f"[[stage]] '{stage.name}'"):
            changes.append(
                (_cells(mesh, "remove", tuple(stage.remove)), _cells(mesh, "add", tuple(stage.add)))
            )
        for _, cells in changes[-1][0]:
            seen[cells] = True
        for _, cells in changes[-1][1]:
            present[cells[~seen[cells]]], seen[cells] = False, True
    found = [(present, np.zeros_like(present))]
    for stage, (removed, added) in zip(case.stages, changes, strict=True):
        before = found[-1][0]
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
        found.append((present, present & ~kept))
    return found


def _on_present(mesh: MeshData, group: Group, present: np.ndarray) -> tuple[Group, np.ndarray]:
    """The group's part on present cells, and which of those members are outer facets."""
    entities = topology.of(mesh, group.dim)
    own, cells = entities.of_cells[*group.members.T], np.flatnonzero(present)
    uses = np.bincount(entities.of_cells[cells].ravel(), minlength=len(entities.uses))[own]
    if not present.all():
        holders = np.full((len(entities.uses), 2), -1)
        holders[entities.of_cells[cells]] = np.stack(
            np.meshgrid(cells, np.arange(entities.of_cells.shape[1]), indexing="ij"), axis=-1
        )
        members = np.where(present[group.members[:, :1]], group.members, holders[own])[uses > 0]
        single = topology.second_order_nodes(mesh, replace(group, members=group.members[:0]))
        group = replace(group, members=members, loose=group.loose[:0])
        group = replace(group, loose=topology.nodes_beyond(mesh, single & present[:, None], group))
    return group, (uses[uses > 0] == 1) & (group.dim == mesh.dim - 1)


def _probes(
    case: Case, mesh: MeshData, found: search.Location, present: np.ndarray
) -> tuple[Indices, Floats]:
    """A probe on the floor of a pit moves to the cell that stays."""
    cells, points = found.cells.copy(), found.points.copy()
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
    still = not boundary.loaded and not any((boundary.displacement or {}).values())
    if not (any(held[number] for number in acting) if still else held[first]):
        raise InputError(
            f"it lies on cells that are absent in stage '{case.stages[first].name}'. Give it the stage "
            "that adds them, or a later one."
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


def phases(case: Case, mesh: MeshData, groups: list[Group], probes: search.Location) -> list[Phase]:
    """The body before the first stage, and in each. Stages that change no cell share their phase."""
    found: list[Phase] = []
    for present, replaced in _presence(case, mesh):
        if found and np.array_equal(present, found[-1].present):
            same = not (replaced.any() or found[-1].replaced.any())
            found.append(found[-1] if same else replace(found[-1], replaced=replaced))
            continue
        parts = [_on_present(mesh, group, present) for group in groups]
        on_cells, exposed = tuple(part[0] for part in parts), tuple(part[1] for part in parts)
        found.append(
            Phase(present, replaced, on_cells, exposed, *_probes(case, mesh, probes, present))
        )
    for k, boundary in enumerate(case.boundaries):
        with located(f"[[boundary]] '{boundary.name}'"):
            _require_facets(case, boundary, k, found, mesh)
    for k, probe in enumerate(case.probes):
        if all(phase.probe_cells[k] < 0 for phase in found[1:]):
            raise InputError(
                f"[[probe]] '{probe.name}': its cells are absent in every stage. Move it."
            )
    return found
