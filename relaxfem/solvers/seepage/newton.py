"""The steady flow on one mesh, by Newton's method between sweeps.

Edge (i, j) carries T θ (hᵢ − hⱼ), with the saturation θ of its end of higher head. A saturated node's
unknown is its head, and any other's is its θ. Sweeps decide which is which, and Newton's steps carry
that news through the body. All ranks hold all nodes, and share the integrals and the factors.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.elements import conductances
from relaxfem.errors import ConvergenceError
from relaxfem.model.flow.aquifer import Aquifer
from relaxfem.model.flow.field import SATURATED, Flow, NodalHeads
from relaxfem.solvers.linear import LinearSolver
from relaxfem.solvers.seepage.sweeps import NodeGraph, sweep
from relaxfem.solvers.system import Failure

_MOST_SOLVES = 100
_BALANCE = 1e-9  # of all that flows: what the nodes together may gain and lose
_HEAD = 1e-12  # of the body's height: the change of head that would balance any one node
_RIDGE = 1e-14  # Water that is shut in has no one level.
_OVERSHOOT = {
    2: 1e-6,
    3: 1.0,
}  # of the height: how far a step may raise a head above the highest given
_LENGTHS = 0.5 ** np.arange(6)  # of a step, in the order in which they are tried
_LOWER_RISE = 0.5
_MOST_DROPS = 2
"""A negative edge that has been left out so often stays out, or it could go on for ever."""


class _Equations:
    """The balance of each node of an aquifer."""

    def __init__(self, aquifer: Aquifer, comm: parallel.Comm) -> None:
        self.aquifer, self.comm = aquifer, comm
        self._whole = conductances.assembled(aquifer, comm)
        self.conductances = np.maximum(self._whole, 0.0)
        self._drops = np.zeros(len(self._whole), int)

        # The entries of a matrix: each edge in both directions, and then the diagonal.
        count, (first, second) = len(aquifer.points), aquifer.edges.T
        rows, columns = np.r_[first, second, :count], np.r_[second, first, :count]
        self._order = np.lexsort((columns, rows))
        self._starts = np.searchsorted(rows[self._order], np.arange(count + 1))
        self._columns = columns[self._order]
        start, end = (count * k // comm.size for k in (comm.rank, comm.rank + 1))
        self._rows, self._entries = slice(start, end), slice(*self._starts[[start, end]])
        own = self._starts[start : end + 1] - self._starts[start], self._columns[self._entries]
        self._pattern = tuple(part.astype(PETSc.IntType) for part in own)
        matrix = PETSc.Mat().createAIJ(((end - start, count),) * 2, csr=self._pattern, comm=comm)
        self.linear = LinearSolver(matrix, {}, definite=False, symmetric=False)

    def choose_edges(self, nodal: NodalHeads) -> None:
        """Tetrahedra need their negative edges. Beside unsaturated soil, those could drain a dry node."""
        aquifer = self.aquifer
        if aquifer.ground.dim == 2:
            return
        near = (nodal.saturation < SATURATED)[aquifer.edges].any(axis=1)
        self._drops += near & (self.conductances < 0)
        left_out = (self._whole < 0) & (near | (self._drops >= _MOST_DROPS))
        self.conductances = self._whole * ~left_out

    def swept(self, nodal: NodalHeads) -> Flow:
        """Down the heads, up, and down again. That changes `nodal`."""
        self.choose_edges(nodal)
        aquifer, own = self.aquifer, self.conductances
        entries = np.r_[own, own, 0 * aquifer.heights][self._order]
        free = np.flatnonzero(~aquifer.submerged)
        rising = free[np.lexsort((nodal.remainder[free], nodal.head[free]))]
        order = np.r_[rising[::-1], rising, rising[::-1]]
        network = NodeGraph(self._starts, self._columns, entries)
        sweep(network, nodal, order, aquifer.heights, aquifer.exposed)
        return self.flow(nodal)

    def flow(self, nodal: NodalHeads) -> Flow:
        """With the edges that suit it."""
        self.choose_edges(nodal)
        return Flow(self.aquifer, nodal, self.conductances)

    def step(self, nodal: NodalHeads, residual: Floats, fixed: np.ndarray) -> Floats:
        """Newton's change of each node's unknown. The columns are scaled, for they may differ by 1e12."""
        edges, count = self.aquifer.edges, len(fixed)
        drops, theta = nodal.drops(edges), nodal.saturation[edges]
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
        own = self.linear.solve((-residual * free)[self._rows])
        return np.concatenate(self.comm.allgather(own)) * scale


def _start(aquifer: Aquifer, depths: Floats | None) -> NodalHeads:
    """From those depths, or else saturated up to the highest water."""
    heights, highest = aquifer.heights, aquifer.highest_heads
    depths = highest - heights if depths is None else depths
    head = np.where(aquifer.exposed, heights, np.clip(heights + depths, heights, highest))
    head = np.where(aquifer.submerged, aquifer.given_head, head)
    return NodalHeads(head, 0 * head, 1.0 * ((depths > 0) | aquifer.submerged))


def _moved(aquifer: Aquifer, nodal: NodalHeads, change: Floats) -> NodalHeads:
    """A node stops where it would become saturated, or cease to be. The next sweep takes it on."""
    saturated, heights = nodal.saturation >= 1, aquifer.heights
    remainder = nodal.remainder + change * saturated
    head = nodal.head + remainder
    remainder -= head - nodal.head
    low = ((head - heights + remainder < 0) | aquifer.exposed) & ~aquifer.submerged
    high = head > aquifer.highest_heads + _OVERSHOOT[aquifer.ground.dim] * aquifer.reach
    head = np.where(low, heights, np.where(high, aquifer.highest_heads, head))
    saturation = np.clip(nodal.saturation + change * ~saturated, 0.0, 1.0)
    return NodalHeads(head, remainder * ~(low | high), saturation)


def _iterated(equations: _Equations, depths: Floats | None, poll: Callable[[], None]) -> Flow:
    """A step may raise the residual, as where it floods a drain. But each such rise must be lower than
    the one before, or the step is shortened. So no round of them can repeat itself.
    """
    aquifer, ceiling = equations.aquifer, np.inf
    flow = (equations.flow if depths is None else equations.swept)(_start(aquifer, depths))
    for solves in range(_MOST_SOLVES):
        poll()
        if flow.misfits[0] <= _BALANCE and flow.misfits[1] <= _HEAD:
            return replace(flow, solves=solves)
        # The first step keeps every seepage face: closing one too early would flood the soil behind it.
        fixed = flow.open | (aquifer.exposed & (flow.nodal.saturation >= 1) & (solves == 0))
        change, before = equations.step(flow.nodal, flow.residuals, fixed), flow
        for length in _LENGTHS:
            flow = equations.swept(_moved(aquifer, before.nodal, length * change))
            if flow.imbalance < max(before.imbalance, ceiling):
                break
        if flow.imbalance > before.imbalance:
            ceiling = min(ceiling, flow.imbalance) * _LOWER_RISE
    raise Failure(f"it is out of balance after {_MOST_SOLVES} solves")


def solve(
    aquifer: Aquifer, comm: parallel.Comm, depths: Floats | None, poll: Callable[[], None]
) -> Flow:
    """`depths` is a guess at the nodes. `poll` may raise, to stop. Call it on every rank."""
    equations = _Equations(aquifer, comm)
    with contextlib.closing(equations.linear):
        try:
            return _iterated(equations, depths, poll)
        except Failure as failure:
            raise ConvergenceError(
                f"the flow on {len(aquifer.nodes):,} cells was not found: {failure}. Try another mesh size, "
                "or permeabilities that differ less."
            ) from None
