"""The mesh and the frame, spread over the ranks."""

import copy
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import reference
from relaxfem.model.problem import Layout, Problem
from relaxfem.model.structures.built import BuiltStructures
from relaxfem.numerics import compiler, lines
from relaxfem.numerics.discretisation import slices

_TAG = 7192  # of the messages with which DOLFINx finds who has whose ghosts


class Domain:
    """This rank's cells, sorted by region. Every per-cell array of the solver has that order.

    `cells` are their DOLFINx numbers, and `cell_ids` their positions in the input mesh, which are
    the same on any number of ranks.
    """

    def __init__(self, comm: parallel.Comm, problem: Problem | None, regions: int) -> None:
        """Distribute `problem`, which only rank 0 has. No reference to its mesh is kept."""
        self.comm = comm
        self.layout: Layout = comm.bcast(problem and problem.layout)
        cell_type, order, dim = self.layout.cell_type, self.layout.order, self.layout.dim
        width = len(reference.node_entities(cell_type, order))
        given = problem and (problem.cut or problem.mesh)
        cells = given.cells if given else np.empty((0, width), np.int64)
        points = given.points if given else np.empty((0, dim))
        self.mesh, ids = compiler.mesh(comm, cell_type, order, cells, points)
        region = parallel.fetch(comm, problem and problem.cell_region, ids)
        self.cells = np.argsort(region, kind="stable").astype(np.int32)
        self.cell_ids, self.cell_region = ids[self.cells], region[self.cells]
        self.regions = slices(self.cell_region, regions)

    def space(self, degree: int, shape: tuple[int, ...] | None = None) -> Any:
        """Continuous Lagrange functions. A cell's nodes lie where `reference` has them."""
        kind = self.layout.cell_type
        element = basix.ufl.element("Lagrange", kind, degree, reference.VARIANT, shape=shape)
        return fem.functionspace(self.mesh, element)

    def restricted(self, kept: np.ndarray) -> "Domain":
        """The same mesh, with only some of this rank's cells in use."""
        part = copy.copy(self)
        part.cells = self.cells[kept]
        part.cell_ids = self.cell_ids[kept]
        part.cell_region = self.cell_region[kept]
        part.regions = slices(part.cell_region, len(self.regions))
        return part

    def find(self, cell_ids: Indices) -> tuple[Indices, Indices]:
        """Which of `cell_ids` are on this rank, and where they stand among its cells."""
        here = np.flatnonzero(np.isin(cell_ids, self.cell_ids))
        order = np.argsort(self.cell_ids)
        return here, order[np.searchsorted(self.cell_ids, cell_ids[here], sorter=order)]

    def largest(self, values: Floats, positions: Floats) -> tuple[float, str]:
        """The largest of the values on any rank, and its position in words."""
        here = [(values.max(), positions[values.argmax()].tolist())] if len(values) else []
        value, place = max(self.comm.allreduce(here))
        return float(value), self.layout.ruler.point(np.array(place))


class FrameDofMap:
    """The unknowns of a run with structures: DOLFINx's nodes of the soil, and the frame's of all stages.

    A frame is small, so rank 0 has all of it. Its nodes follow that rank's own nodes of the soil, from
    `first` on. It takes the `soil`'s nodes on the (elements, sides) as ghosts. `local` has the number here of
    each of the space's nodes.
    """

    def __init__(self, domain: Domain, built: BuiltStructures, space: Any, degree: int) -> None:
        self.built = built
        self.frame = built.frame
        self.comm = domain.comm
        self.size = domain.layout.ruler.size
        self.element = lines.in_steps(degree)
        self._cell_type = domain.layout.cell_type
        old = space.dofmap.index_map
        self.count = count = lines.node_count(built.frame, self.element)
        here = np.arange(old.size_local + old.num_ghosts, dtype=np.int32)
        self.first = self.comm.bcast(old.size_local)
        numbers = old.local_to_global(here)
        numbers += count * (numbers >= self.first)
        in_cells = numbers[space.dofmap.list[domain.cells]]
        wanted = self.on_sides(domain, in_cells, self._edge_nodes(degree)).astype(np.int64)
        starts = self.comm.allgather(int(old.local_range[0]) + count * (self.comm.rank > 0))

        self.local = here.astype(np.int64)
        self.soil = 0 * wanted
        places = space.tabulate_dof_coordinates()[:, :2]
        owned = old.size_local
        if self.comm.rank == 0:
            there = built.frame.cells >= 0
            further = np.setdiff1d(wanted[there], numbers)
            numbers = np.r_[np.insert(numbers, owned, owned + np.arange(count)), further]
            order = np.argsort(numbers)
            self.soil[there] = order[np.searchsorted(numbers, wanted[there], sorter=order)]
            self.local += count * (here >= owned)
            of_frame = lines.positions(built.frame, self.element)
            of_further = np.zeros((len(further), 2))
            places = np.vstack([places[:owned], of_frame, places[owned:], of_further])
            owned += count
        self.positions = places
        ghosts = numbers[owned:]
        owners = (np.searchsorted(starts, ghosts, side="right") - 1).astype(np.int32)
        self.index_map = IndexMap(self.comm, owned, ghosts, owners, _TAG)

    def _edge_nodes(self, degree: int) -> Indices:
        """Each (element, side)'s nodes in its cell, in the order of the element's own."""
        edges = reference.entities(self._cell_type, 1)
        closure = reference.closure(self._cell_type, degree, 1)
        table = np.zeros((4, 4, degree + 1), int)
        table[*edges.T] = closure
        table[*edges.T[::-1]] = closure[:, [1, 0, *range(degree, 1, -1)]]
        return table[*np.moveaxis(self.frame.corners, 2, 0)]

    def _holders(self, domain: Domain) -> tuple[tuple[Indices, Indices], Indices]:
        """The (element, side) pairs whose cells are here, and where those stand."""
        here, cells = domain.find(self.frame.cells.ravel())
        return (here // 2, here % 2), cells

    def on_sides(self, domain: Domain, values: np.ndarray, nodes: Indices) -> Floats:
        """For all ranks: the cells' values at some (elements, sides, nodes). An absent cell gives zero."""
        gathered = np.zeros((*nodes.shape, *values.shape[2:]))
        rows, cells = self._holders(domain)
        gathered[rows] = values[cells[:, None], nodes[rows]]
        return parallel.total(self.comm, gathered)

    def extrapolated(self, domain: Domain, points: Floats, values: Floats) -> Floats:
        """For all ranks: from values at the (cells, points), linearly to the points of the faces."""
        linear = reference.shape_functions(self._cell_type, 1, points)
        ends = self.on_sides(domain, np.linalg.pinv(linear) @ values, self.frame.corners)
        return self.between(ends)

    def between(self, ends: Floats) -> Floats:
        """From values at the (elements, sides, ends), to those at the points of the faces."""
        places = self.element.on_faces.places
        return np.einsum("qv,esv...->esq...", np.column_stack([1 - places, places]), ends)

    def lined(self, domain: Domain) -> np.ndarray:
        """Which of the (cells, facets) here have a face."""
        (elements, sides), cells = self._holders(domain)
        edges = np.sort(reference.entities(self._cell_type, 1), axis=1)
        corners = np.sort(self.frame.corners[elements, sides], axis=1)
        on_edge = (corners[:, None] == edges).all(axis=2)
        marks = np.zeros((len(domain.cells), len(edges)), bool)
        np.logical_or.at(marks, cells, on_edge & self.frame.cuts[elements, None])
        return marks
