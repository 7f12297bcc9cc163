"""A file's element groups and node sets, as groups of the cleaned mesh."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.errors import folded
from relaxfem.meshing import reference, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.raw import Label, NodeSet, RawBlock, RawMesh


def _find(known: Indices, wanted: Indices) -> Indices:
    """Each row of `wanted` among those of `known`, or −1."""
    if known.shape[1] != wanted.shape[1]:
        return np.full(len(wanted), -1)
    # Only rows whose first vertex is used can match: far fewer to sort.
    near = np.flatnonzero(np.isin(known[:, 0], wanted))
    return np.append(near, -1)[topology.match_sets(known[near], wanted)]


class Grouper:
    """`vertices` are the mesh's, in the file's numbers. `parents` index the stacked `originals`."""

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
        self._rows: dict[int, Indices] = {}
        self._file_nodes: Indices | None = None

    def _entity_vertices(self, dim: int) -> Indices:
        if dim not in self._rows:
            cell, local = topology.of(self.mesh, dim).members.T
            corners = reference.entities(self.mesh.cell_type, dim)[local]
            self._rows[dim] = self.vertices[cell[:, None], corners]
        return self._rows[dim]

    def _cells(self, blocks: list[RawBlock]) -> Indices:
        chosen = [np.zeros(len(rows) + 1, bool) for rows in self.originals]
        for block in blocks:
            for marks, rows in zip(chosen, self.originals, strict=True):
                marks[_find(rows, block.vertices)] = True
        return np.flatnonzero(np.concatenate([marks[:-1] for marks in chosen])[self.parents])

    def _entities(self, blocks: list[RawBlock], dim: int) -> tuple[Indices, Floats]:
        """The entities that some elements lie on, and the centres of the elements on none."""
        known, found, strays = self._entity_vertices(dim), [], []
        for block in blocks:
            if block.vertices.shape[1] > known.shape[1]:  # a face that has been cut in two
                triples = combinations(range(4), 3)
                hits = np.column_stack([_find(known, block.vertices[:, k]) for k in triples])
                whole = (hits >= 0).sum(axis=1) == 2
            else:
                hits = _find(known, block.vertices)[:, None]
                whole = hits[:, 0] >= 0
            found.append(hits[whole].ravel())
            strays.append(self.points[block.vertices[~whole]].mean(axis=1))
        at = np.unique(np.concatenate(found))
        return topology.of(self.mesh, dim).members[at[at >= 0]], np.vstack(strays)

    def _of_label(self, label: Label) -> Iterator[Group]:
        for dim in sorted({block.dim for block in label.blocks}):
            blocks = [block for block in label.blocks if block.dim == dim]
            if dim == self.mesh.dim:
                yield Group(dim, label.number, label.name, self._cells(blocks), label.scope)
            else:
                members, strays = self._entities(blocks, dim)
                yield Group(dim, label.number, label.name, members, label.scope, strays=strays)

    def _nodes_in_file(self) -> Indices:
        """The file's number for each second-order node of each cell, or −1 where it has none."""
        if self._file_nodes is None:
            sites = reference.node_entities(self.mesh.cell_type, 2)
            self._file_nodes = numbers = np.full((len(self.vertices), len(sites)), -1)
            numbers[:, : self.vertices.shape[1]] = self.vertices
            numbers[numbers >= len(self.points)] = -1
            given: dict[int, list[tuple[Indices, Indices]]] = {}
            for block in self.raw.cells:
                count, order = block.nodes.shape[1], reference.vtk_nodes(block.shape, 2)
                corners = block.vertices[:, np.argsort(reference.vtk_nodes(block.shape, 1))]
                for k in range(corners.shape[1], count):
                    site = reference.node_entities(block.shape, 2)[order[k]]
                    given.setdefault(len(site), []).append((corners[:, site], block.nodes[:, k]))
            for size, parts in given.items():
                if columns := [k for k, site in enumerate(sites) if len(site) == size]:
                    known, nodes = (np.concatenate(part) for part in zip(*parts, strict=True))
                    wanted = self.vertices[:, [sites[k] for k in columns]].reshape(-1, size)
                    found = np.append(nodes, -1)[topology.match_sets(known, wanted)]
                    numbers[:, columns] = found.reshape(len(numbers), -1)
        return self._file_nodes

    def _spans(self, nodes: Indices) -> Iterator[tuple[int, Indices, Indices]]:
        """From facets down to vertices: the entities that a node set means, and their nodes.

        The file has no say on the nodes that it lacks. So an inner entity counts only if it holds a
        node that the outer facets miss: an edge across a corner is not part of the two sides.
        """
        mesh, numbers, covered = self.mesh, self._nodes_in_file(), np.empty(0, np.int64)
        allowed = np.isin(numbers, nodes) | (numbers < 0)
        for dim in reversed(range(mesh.dim)):
            found = topology.of(mesh, dim)
            cell, local = found.members.T
            closure = cell[:, None], reference.closure(mesh.cell_type, 2, dim)[local]
            inside = np.flatnonzero(allowed[closure].all(axis=1))
            held = numbers[closure[0][inside], closure[1][inside]]
            outer = (found.uses[inside] == 1) & (dim == mesh.dim - 1)
            covered = np.union1d(covered, held[outer])
            chosen = outer | ((held >= 0) & ~np.isin(held, covered)).any(axis=1)
            covered = np.union1d(covered, held[chosen])
            if chosen.any():
                yield dim, found.members[inside[chosen]], held[chosen]

    def _of_node_set(self, node_set: NodeSet) -> Group:
        mesh, numbers = self.mesh, self._nodes_in_file()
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
        labelled = [group for label in self.raw.labels for group in self._of_label(label)]
        own = [part for part in self.raw.node_sets if not self._repeats_a_label(part)]
        return (*labelled, *map(self._of_node_set, own))
