"""The steady flow on one mesh, by Newton's method between sweeps.

Edge (i, j) carries T θ (hᵢ − hⱼ), with the saturation θ of its end of higher head. A saturated node's
unknown is its head, and any other's is its θ. Sweeps decide which is which, and Newton's steps carry
that news through the body. All ranks hold all nodes, and share the integrals and the factors.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.caches import kernel
from relaxfem.errors import ConvergenceError
from relaxfem.meshing import topology
from relaxfem.model.water.aquifer import Aquifer
from relaxfem.model.water.flow import SATURATED, Flow, NodalHeads
from relaxfem.numerics import compiler
from relaxfem.numerics.linear import LinearSolver
from relaxfem.numerics.system import Failure

_MOST_SOLVES = 100
_MOST_PIECES = 50  # of a node's outflow, which is convex and piecewise linear in its head
_BALANCED_NODE = 1e-14  # of what passes a node: the imbalance that rounding leaves
_LAST_DIGIT = 1e-15  # of a head's remainder: a change that it can no longer show
_BALANCE = 1e-9  # of all that flows: what the nodes together may gain and lose
_HEAD = 1e-12  # of the body's height: the change of head that would balance any one node
_RIDGE = 1e-14  # Water that is shut in has no one level.
_OVERSHOOT = {2: 1e-6, 3: 1.0}
"""By dimension, of the body's height: how far a step may raise a head above the highest given."""
_STEP_LENGTHS = 0.5 ** np.arange(6)  # in the order in which they are tried
_LOWER_RISE = 0.5  # of the imbalance after one rise: the most that the next may reach
_MOST_DROPS = 2
"""A negative edge that has been left out so often stays out, or it could go on for ever."""


def edge_conductances(aquifer: Aquifer, comm: parallel.Comm) -> Floats:
    """−∫ ∇Nᵢ · k ∇Nⱼ for each edge (i, j). Each rank integrates its own cells, and all get the sum."""
    dim = aquifer.ground.dim
    origin = aquifer.points.min(axis=0)  # Survey coordinates would cost digits.
    here = slice(None if comm.rank == 0 else 0)
    kind = aquifer.ground.mesh.cell_type
    mesh, cells = compiler.mesh(comm, kind, 1, aquifer.nodes[here], aquifer.points[here] - origin)

    # A ring's 2πr is linear and the slopes are constant, so its mean gives the exact integral.
    permeability = fem.Function(fem.functionspace(mesh, ("DG", 0, (dim,))))
    around = (aquifer.volumes / aquifer.ground.volumes)[cells, None]
    dofs = permeability.function_space.dofmap.list[:, 0]
    permeability.x.array.reshape(-1, dim)[dofs] = around * aquifer.permeability[cells]
    space = fem.functionspace(mesh, ("Lagrange", 1))
    head, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    darcy = ufl.dot(ufl.elem_mult(permeability, ufl.grad(head)), ufl.grad(test)) * ufl.dx
    matrix = fem.assemble_matrix(compiler.form(comm, darcy))

    node = np.zeros(len(matrix.indptr) - 1, np.int64)
    node[space.dofmap.list] = aquifer.nodes[cells]
    rows = np.repeat(np.arange(len(node)), np.diff(matrix.indptr))
    # The pattern also has columns of other ranks' cells, to which these have added nothing.
    entries = np.flatnonzero(matrix.data)
    pairs = np.column_stack([node[rows[entries]], node[matrix.indices[entries]]])
    once = pairs[:, 0] < pairs[:, 1]
    edges = np.searchsorted(topology.edge_keys(aquifer.edges), topology.edge_keys(pairs[once]))
    return parallel.total(comm, -np.bincount(edges, matrix.data[entries[once]], len(aquifer.edges)))


class NodeGraph(NamedTuple):
    """Node i has the `neighbours` from `starts[i]` to `starts[i + 1]`, each with a conductance."""

    starts: Indices
    neighbours: Indices
    conductances: Floats


@kernel()
def _outflow(
    network: NodeGraph, nodal: NodalHeads, i: int, head: float, remainder: float
) -> tuple[float, float, float]:
    """If node i is saturated and has that head: what it sends, what it gets, and the net slope."""
    sent = received = slope = 0.0
    for entry in range(network.starts[i], network.starts[i + 1]):
        k = network.neighbours[entry]
        conductance = network.conductances[entry]
        drop = (head - nodal.head[k]) + (remainder - nodal.remainder[k])
        if conductance < 0:
            received -= conductance * drop
        elif drop >= 0:
            sent += conductance * drop
        else:
            conductance *= nodal.saturation[k]
            received -= conductance * drop
        slope += conductance
    return sent, received, slope


@kernel()
def sweep(
    network: NodeGraph, nodal: NodalHeads, order: Indices, heights: Floats, exposed: Indices
) -> None:
    """Balance the nodes one by one, in that order. An `exposed` one lets out what it cannot pass on."""
    for i in order:
        capacity, received, _ = _outflow(network, nodal, i, heights[i], 0.0)
        if received < capacity or exposed[i]:
            nodal.head[i], nodal.remainder[i] = heights[i], 0.0
            if received > capacity:
                nodal.saturation[i] = 1.0
            elif capacity > 0:
                nodal.saturation[i] = max(received, 0.0) / capacity
            continue
        if received > 0:
            nodal.saturation[i] = 1.0
        remainder = nodal.remainder[i]
        for _ in range(_MOST_PIECES):
            sent, received, slope = _outflow(network, nodal, i, nodal.head[i], remainder)
            if slope <= 0 or abs(sent - received) <= _BALANCED_NODE * (sent + abs(received)):
                break
            earlier = remainder
            remainder -= (sent - received) / slope
            if abs(remainder - earlier) <= _LAST_DIGIT * abs(remainder):
                break
        head = nodal.head[i] + remainder
        nodal.remainder[i] = remainder - (head - nodal.head[i])
        nodal.head[i] = head


class _Equations:
    """The balance of each node of an aquifer."""

    def __init__(self, aquifer: Aquifer, comm: parallel.Comm) -> None:
        self.aquifer = aquifer
        self.comm = comm
        self._signed = edge_conductances(aquifer, comm)
        self.conductances = np.maximum(self._signed, 0.0)
        self._drops = np.zeros(len(self._signed), int)

        # The entries of a matrix: each edge in both directions, and then the diagonal.
        count = len(aquifer.points)
        first, second = aquifer.edges.T
        rows, columns = np.r_[first, second, :count], np.r_[second, first, :count]
        self._order = np.lexsort((columns, rows))
        self._starts = np.searchsorted(rows[self._order], np.arange(count + 1))
        self._columns = columns[self._order]
        start, end = (count * k // comm.size for k in (comm.rank, comm.rank + 1))
        self._rows = slice(start, end)
        self._entries = slice(*self._starts[[start, end]])
        local = self._starts[start : end + 1] - self._starts[start], self._columns[self._entries]
        self._pattern = tuple(part.astype(PETSc.IntType) for part in local)
        matrix = PETSc.Mat().createAIJ(((end - start, count),) * 2, csr=self._pattern, comm=comm)
        self.linear = LinearSolver(matrix, {}, definite=False, symmetric=False)

    def choose_edges(self, nodal: NodalHeads) -> None:
        """Tetrahedra need their negative edges. Beside unsaturated soil, those could drain a dry node."""
        aquifer = self.aquifer
        if aquifer.ground.dim == 2:
            return
        near = (nodal.saturation < SATURATED)[aquifer.edges].any(axis=1)
        self._drops += near & (self.conductances < 0)
        left_out = (self._signed < 0) & (near | (self._drops >= _MOST_DROPS))
        self.conductances = np.where(left_out, 0.0, self._signed)

    def swept(self, nodal: NodalHeads) -> Flow:
        """The flow after sweeps down the heads, up, and down again. They change `nodal`."""
        self.choose_edges(nodal)
        aquifer = self.aquifer
        entries = np.r_[self.conductances, self.conductances, 0 * aquifer.heights][self._order]
        free = np.flatnonzero(~aquifer.submerged)
        rising = free[np.lexsort((nodal.remainder[free], nodal.head[free]))]
        order = np.r_[rising[::-1], rising, rising[::-1]]
        network = NodeGraph(self._starts, self._columns, entries)
        sweep(network, nodal, order, aquifer.heights, aquifer.exposed)
        return self.flow(nodal)

    def flow(self, nodal: NodalHeads) -> Flow:
        """The flow of these heads, along the edges that suit them."""
        self.choose_edges(nodal)
        return Flow(self.aquifer, nodal, self.conductances)

    def step(self, nodal: NodalHeads, residual: Floats, fixed: np.ndarray) -> Floats:
        """Newton's change of each node's unknown. The columns are scaled, for they may differ by 1e12."""
        edges = self.aquifer.edges
        count = len(fixed)
        drops = nodal.drops(edges)
        theta = nodal.saturation[edges]
        upstream = np.where(drops == 0, theta.max(axis=1), np.where(drops > 0, *theta.T))
        # For each end of each edge: how fast what it sends along that edge grows with its unknown.
        rates = np.where(theta >= 1, upstream[:, None], np.maximum(np.outer(drops, [1, -1]), 0.0))
        rates *= self.conductances[:, None]
        diagonal = np.bincount(edges.ravel(), rates.ravel(), count)
        free = ~fixed & (diagonal > 0)
        scale = np.divide(1.0, diagonal, out=np.zeros(count), where=free)
        others = -(rates * scale[edges])[:, ::-1] * free[edges]
        entries = np.r_[*others.T, np.full(count, 1 + _RIDGE)][self._order]
        self.linear.matrix.setValuesCSR(*self._pattern, entries[self._entries])
        self.linear.matrix.assemble()
        self.linear.factorise(exact=True)
        local = self.linear.solve((-residual * free)[self._rows])
        return np.concatenate(self.comm.allgather(local)) * scale


def _start(aquifer: Aquifer, depths: Floats | None) -> NodalHeads:
    """The first heads: from those depths, or else saturated up to the highest water."""
    heights, highest = aquifer.heights, aquifer.highest_heads
    depths = highest - heights if depths is None else depths
    head = np.where(aquifer.exposed, heights, np.clip(heights + depths, heights, highest))
    head = np.where(aquifer.submerged, aquifer.given_head, head)
    return NodalHeads(head, 0 * head, 1.0 * ((depths > 0) | aquifer.submerged))


def _moved(aquifer: Aquifer, nodal: NodalHeads, change: Floats) -> NodalHeads:
    """A node stops where it would become saturated, or cease to be. The next sweep takes it on."""
    saturated = nodal.saturation >= 1
    heights = aquifer.heights
    remainder = nodal.remainder + change * saturated
    head = nodal.head + remainder
    remainder -= head - nodal.head
    low = ((head - heights + remainder < 0) | aquifer.exposed) & ~aquifer.submerged
    high = head > aquifer.highest_heads + _OVERSHOOT[aquifer.ground.dim] * aquifer.reach
    head = np.select([low, high], [heights, aquifer.highest_heads], head)
    saturation = np.clip(nodal.saturation + change * ~saturated, 0.0, 1.0)
    return NodalHeads(head, remainder * ~(low | high), saturation)


def _iterated(equations: _Equations, depths: Floats | None, poll: Callable[[], None]) -> Flow:
    """Newton's steps, until the flow balances.

    A step may raise the residual, as where it floods a drain. But each such rise must be lower than
    the one before, or the step is shortened. So no round of them can repeat itself.
    """
    aquifer = equations.aquifer
    start = _start(aquifer, depths)
    flow = equations.flow(start) if depths is None else equations.swept(start)
    ceiling = np.inf
    for solves in range(_MOST_SOLVES):
        poll()
        if flow.misfits[0] <= _BALANCE and flow.misfits[1] <= _HEAD:
            return replace(flow, solves=solves)
        # The first step keeps every seepage face: closing one too early would flood the soil behind it.
        fixed = flow.open | (aquifer.exposed & (flow.nodal.saturation >= 1) & (solves == 0))
        change = equations.step(flow.nodal, flow.residuals, fixed)
        before = flow
        for length in _STEP_LENGTHS:
            flow = equations.swept(_moved(aquifer, before.nodal, length * change))
            if flow.imbalance < max(before.imbalance, ceiling):
                break
        if flow.imbalance > before.imbalance:
            ceiling = min(ceiling, flow.imbalance) * _LOWER_RISE
    raise Failure(f"it is out of balance after {_MOST_SOLVES} solves")


def solve(
    aquifer: Aquifer, comm: parallel.Comm, depths: Floats | None, poll: Callable[[], None]
) -> Flow:
    """The flow, from a guess of the nodes' `depths`. `poll` may raise, to stop. Call it on every rank."""
    equations = _Equations(aquifer, comm)
    with contextlib.closing(equations.linear):
        try:
            return _iterated(equations, depths, poll)
        except Failure as failure:
            raise ConvergenceError(
                f"the flow on {len(aquifer.nodes):,} cells was not found: {failure}. Try another mesh size, "
                "or permeabilities that differ less."
            ) from None
