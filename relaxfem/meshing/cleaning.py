"""From what a file holds to a mesh that the solver can trust."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError, folded
from relaxfem.meshing import clusters, cutting, reference, topology, validity
from relaxfem.meshing.cutting import Cells, complete, oriented
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.raw import Label, NodeSet, RawBlock, RawMesh

_FLAT = 1e-9  # of the mesh's size. A mesh that is thinner along an axis is plane.


class Grouper:
    """Turns a file's element groups and node sets into groups of the cleaned mesh.

    `vertices` are the mesh's, in the file's numbers. `parents` index the stacked `originals`.
    """

    def __init__(
        self,
        raw: RawMesh,
        points: Floats,
        mesh: MeshData,
        vertices: Indices,
        originals: list[Indices],
        parents: Indices,
    ) -> None:
        self.raw, self.points, self.mesh, self.vertices = raw, points, mesh, vertices
        self.originals, self.parents = originals, parents
        self._file_vertices = np.full(len(mesh.points), -1)
        self._file_vertices[mesh.cells[:, : vertices.shape[1]]] = vertices

    def _cells(self, blocks: list[RawBlock]) -> Indices:
        chosen = [np.zeros(len(rows) + 1, bool) for rows in self.originals]
        for block in blocks:
            for marks, rows in zip(chosen, self.originals, strict=True):
                marks[topology.match_sets(rows, block.vertices)] = True
        return np.flatnonzero(np.concatenate([marks[:-1] for marks in chosen])[self.parents])

    def _entities(self, blocks: list[RawBlock], dim: int) -> tuple[Indices, Floats]:
        """The entities that some elements lie on, and the centres of the elements on none."""
        table = topology.mesh_entities(self.mesh, dim)
        known = self._file_vertices[table.vertices]
        matched, strays = [], []
        for block in blocks:
            if block.vertices.shape[1] > known.shape[1]:  # a face that has been cut in two
                triples = combinations(range(4), 3)
                hits = np.column_stack(
                    [topology.match_sets(known, block.vertices[:, k]) for k in triples]
                )
                whole = (hits >= 0).sum(axis=1) == 2
            else:
                hits = topology.match_sets(known, block.vertices)[:, None]
                whole = hits[:, 0] >= 0
            matched.append(hits[whole].ravel())
            strays.append(self.points[block.vertices[~whole]].mean(axis=1))
        at = np.unique(np.concatenate(matched))
        return table.members[at[at >= 0]], np.vstack(strays)

    def _element_groups(self, label: Label) -> Iterator[Group]:
        for dim in sorted({block.dim for block in label.blocks}):
            blocks = [block for block in label.blocks if block.dim == dim]
            if dim == self.mesh.dim:
                yield Group(dim, label.number, label.name, self._cells(blocks), label.scope)
            else:
                members, strays = self._entities(blocks, dim)
                yield Group(dim, label.number, label.name, members, label.scope, strays=strays)

    @cached_property
    def _file_nodes(self) -> Indices:
        """The file's number for each second-order node of each cell, or −1 where it has none."""
        sites = reference.node_entities(self.mesh.cell_type, 2)
        numbers = np.full((len(self.vertices), len(sites)), -1)
        numbers[:, : self.vertices.shape[1]] = self.vertices
        numbers[numbers >= len(self.points)] = -1
        given: dict[int, list[tuple[Indices, Indices]]] = {}
        for block in self.raw.cells:
            order = reference.vtk_nodes(block.shape, 2)
            corners = block.vertices[:, np.argsort(reference.vtk_nodes(block.shape, 1))]
            for k in range(corners.shape[1], block.nodes.shape[1]):
                site = reference.node_entities(block.shape, 2)[order[k]]
                given.setdefault(len(site), []).append((corners[:, site], block.nodes[:, k]))
        for size, parts in given.items():
            if columns := [k for k, site in enumerate(sites) if len(site) == size]:
                known, nodes = (np.concatenate(part) for part in zip(*parts, strict=True))
                wanted = self.vertices[:, [sites[k] for k in columns]].reshape(-1, size)
                matched = np.append(nodes, -1)[topology.match_sets(known, wanted)]
                numbers[:, columns] = matched.reshape(len(numbers), -1)
        return numbers

    def _spans(self, nodes: Indices) -> Iterator[tuple[int, Indices, Indices]]:
        """From facets down to vertices: the entities that a node set means, and their nodes.

        The file has no say on the nodes that it lacks. So an inner entity counts only if it holds a
        node that the outer facets miss: an edge across a corner is not part of the two sides.
        """
        mesh, numbers = self.mesh, self._file_nodes
        covered = np.empty(0, np.int64)
        allowed = np.isin(numbers, nodes) | (numbers < 0)
        for dim in reversed(range(mesh.dim)):
            table = topology.mesh_entities(mesh, dim)
            cell, local = table.members.T
            closure = cell[:, None], reference.closure(mesh.cell_type, 2, dim)[local]
            inside = np.flatnonzero(allowed[closure].all(axis=1))
            held = numbers[closure[0][inside], closure[1][inside]]
            outer = (table.uses[inside] == 1) & (dim == mesh.dim - 1)
            covered = np.union1d(covered, held[outer])
            chosen = outer | ((held >= 0) & ~np.isin(held, covered)).any(axis=1)
            covered = np.union1d(covered, held[chosen])
            if chosen.any():
                yield dim, table.members[inside[chosen]], held[chosen]

    def _node_group(self, node_set: NodeSet) -> Group:
        mesh, numbers = self.mesh, self._file_nodes
        spans = list(self._spans(node_set.nodes))
        dim, members, _ = spans[0] if spans else (0, np.empty((0, 2), np.int64), None)
        listed = np.isin(numbers, node_set.nodes)
        held = listed.copy()
        for lower, entities, _ in spans:
            held |= topology.second_order_nodes(mesh, Group(lower, None, None, entities))
        if mesh.cell_type not in reference.SIMPLICES:
            # A cell that is held all round is held within.
            held[(listed | (numbers < 0)).all(axis=1) & held[:, :-1].all(axis=1), -1] |= True
            held[:, -1] &= listed[:, -1] | (numbers[:, -1] < 0)
        loose = topology.nodes_beyond(mesh, held, Group(dim, None, None, members))
        strays = self.points[np.setdiff1d(node_set.nodes, numbers)]
        return Group(dim, None, node_set.name, members, node_set.scope, True, loose, strays)

    def _repeats_a_label(self, node_set: NodeSet) -> bool:
        """Whether it holds just the nodes of the group of boundary elements of the same name."""
        nodes = [
            block.nodes.ravel()
            for label in self.raw.labels
            if label.name
            and (folded(label.name), label.scope) == (folded(node_set.name), node_set.scope)
            for block in label.blocks
            if block.dim < self.mesh.dim
        ]
        return bool(nodes) and not len(np.setxor1d(np.concatenate(nodes), node_set.nodes))

    def groups(self) -> tuple[Group, ...]:
        """Every group of the file."""
        labelled = [group for label in self.raw.labels for group in self._element_groups(label)]
        node_sets = [part for part in self.raw.node_sets if not self._repeats_a_label(part)]
        return (*labelled, *map(self._node_group, node_sets))


def _in_plane(raw: RawMesh) -> tuple[Floats, tuple[int, float]]:
    """Drop the coordinate that a plane mesh does not use. Also return its axis and its value."""
    if raw.dim == raw.points.shape[1]:
        return raw.points, (2, 0.0)
    if raw.dim > raw.points.shape[1]:
        raise InputError("its nodes have too few coordinates for its cells. Export it again.")
    used = raw.points[np.concatenate([block.nodes.ravel() for block in raw.cells])]
    extent = np.ptp(used, axis=0)
    flat = np.flatnonzero(extent <= _FLAT * extent.max() + 1e-15 * np.abs(used).max(axis=0))
    if not len(flat):
        raise InputError(
            "it has only surface cells, and they do not lie in a coordinate plane. For a solid, "
            "mesh the volume and put it in a group; for a section, move it to z = 0."
        )
    axis = int(flat[-1])
    if axis != 2:
        kept = " and ".join("xyz".replace("xyz"[axis], ""))
        raw.notes.append(f"The mesh's {kept} coordinates are used as x and y.")
    return np.delete(raw.points, axis, axis=1), (axis, float(used[0, axis]))


def _uncollapsed(raw: RawMesh) -> RawMesh:
    def each(blocks: list[RawBlock]) -> list[RawBlock]:
        return [part for block in blocks if len(block.nodes) for part in cutting.uncollapsed(block)]

    labels = [label._replace(blocks=each(label.blocks)) for label in raw.labels]
    return replace(raw, blocks=each(raw.blocks), labels=labels)


def _distinct_cells(blocks: list[RawBlock], points: Floats, order: int) -> list[Cells]:
    """One set of cells for each shape, each cell once."""
    distinct = []
    for shape in sorted({block.shape for block in blocks}, reverse=True):
        parts = [complete(block, points, order) for block in blocks if block.shape == shape]
        vertices = np.vstack([part.vertices for part in parts])
        once = np.sort(topology.label_sets(vertices)[1])
        nodes = np.vstack([part.nodes for part in parts])
        distinct.append(Cells(shape, vertices[once], nodes[once]))
    return distinct


def _of_one_shape(
    parts: list[Cells], points: Floats, order: int, notes: list[str]
) -> tuple[Cells, Indices]:
    """Oriented cells that the solver takes, and each one's row in the stacked `parts`."""
    first = parts[0]
    collapsed = first.shape == "hexahedron" and topology.repeats(first.vertices).any()
    if len(parts) == 1 and first.shape in reference.DIMENSIONS and not collapsed:
        return oriented(first, order), np.arange(len(first.nodes))
    if points.shape[1] == 2:
        notes.append("The mesh mixes shapes, so each quadrilateral is cut into two triangles.")
        return cutting.triangles(oriented(first, order), oriented(parts[1], order), order)
    notes.append("The mesh has prisms, pyramids or mixed shapes, so it is cut into tetrahedra.")
    cells, parents = cutting.tetrahedra(parts, points, order)
    return oriented(cells, order), parents


def clean(raw: RawMesh, merge_nodes: bool = False, mend: bool = True) -> MeshData:
    """Make cells of one type and orientation, drop repeats and unused nodes, and keep the groups.

    Without `mend`, a cell that folds only at second order raises `validity.FoldedCells`.
    """
    if raw.dim < 2:
        raise InputError(
            "it has no surface or volume cells. gmsh saves only the elements of physical groups "
            "once there is one: add a Physical Surface or a Physical Volume."
        )
    limits.require_cells(sum(len(block.nodes) for block in raw.cells))
    raw = replace(raw, blocks=raw.cells, notes=list(raw.notes))
    raw.require_nodes()
    raw = clusters.tied(clusters.merged(raw) if merge_nodes else raw)
    raw = _uncollapsed(clusters.snapped(raw))
    points, plane = _in_plane(raw)
    order = 2 if any(b.nodes.shape[1] > b.vertices.shape[1] for b in raw.blocks) else 1
    parts = _distinct_cells(raw.blocks, points, order)
    cells, parents = _of_one_shape(parts, points, order, raw.notes)
    limits.require_cells(len(parents))
    mesh = replace(
        topology.connect(cells.vertices, cells.nodes, cells.shape, order),
        notes=tuple(raw.notes),
        warnings=tuple(raw.warnings),
        axisymmetric=raw.axisymmetric,
        plane=plane,
    )
    mesh = validity.untangled(mesh, mend)
    originals = [part.vertices for part in parts]
    grouper = Grouper(raw, points, mesh, cells.vertices, originals, parents)
    return replace(mesh, groups=grouper.groups())
