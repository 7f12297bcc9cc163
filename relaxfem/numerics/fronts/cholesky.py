"""A plane stiffness matrix and its factors, in one array.

Each rank eliminates the nodes that it alone has. Those that ranks share form the root, which all of them
add up and factorise.
"""

import numpy as np
from mpi4py import MPI

from relaxfem.arrays import Floats, Indices
from relaxfem.numerics.discretisation import Discretisation
from relaxfem.numerics.fronts import kernels, tree
from relaxfem.numerics.system import SHARP, Failure


def shared_nodes(fe: Discretisation) -> Indices:
    """The global numbers of the nodes that several ranks have."""
    return np.unique(np.concatenate(fe.comm.allgather(np.array(fe.index_map.ghosts))))


class Cholesky:
    """It serves as both `Stiffness` and `LinearSolver`, for a matrix that is positive semidefinite."""

    def __init__(self, fe: Discretisation, shared: Indices) -> None:
        self.fe = fe
        count = len(fe.node_positions)
        numbers = np.r_[np.arange(*fe.index_map.local_range), fe.index_map.ghosts]
        here = np.flatnonzero(np.isin(numbers, shared))
        last = np.full(len(shared), -1)
        last[np.searchsorted(shared, numbers[here])] = here
        total = count + len(shared) - len(here)  # Other ranks' shared nodes come after this one's.
        last[last < 0] = np.arange(count, total)
        self.tree, turns = tree.elimination_tree(
            [block.nodes for block in fe.blocks], total, last, 2
        )
        self._turns = (2 * turns[: fe.owned // 2, None] + np.arange(2)).ravel()
        self._orders = [np.argsort(turns[block.nodes], axis=1) for block in fe.blocks]
        self._targets = [kernels.targets(self.tree, 2 * np.sort(turns[b.nodes])) for b in fe.blocks]
        places, widths = kernels.targets(self.tree, np.arange(0, 2 * total, 2)[:, None])
        self._diagonal = np.column_stack([places[:, 0], places[:, 0] + widths + 1]).ravel()
        self._factor = np.empty(self.tree.panels[-1])
        self._scratch = np.empty(self.tree.updates[-1])
        self._work = np.empty(2 * total)
        self._root = slice(self.tree.pivots[-2], None)
        self._fixed = np.empty(0)
        self._operators: list[Floats] = []

    def assemble(self, tangent: Floats, fixed: np.ndarray, ridge: float) -> None:
        """Fill in the matrix, as `Stiffness.assemble` does."""
        fe, factor = self.fe, self._factor
        if not (self._operators and np.array_equal(fixed, self._fixed)):
            self._fixed = fixed.copy()
            pairs = zip(fe.blocks, self._orders, strict=True)
            self._operators = [
                kernels.in_lanes(b.operator, ~fixed[b.dofs], order) for b, order in pairs
            ]
        factor.fill(0.0)
        parts = zip(fe.blocks, self._operators, fe.by_block(tangent), self._targets, strict=True)
        for block, operator, tangents, targets in parts:
            kernels.add_elements(operator, block.weights, tangents, *targets, factor)
        factor[self._diagonal[self._turns[fixed[: fe.owned]]]] = 1.0
        if ridge:
            factor[self._diagonal] *= 1 + ridge

    def _summed(self, values: Floats) -> Floats:
        if len(values):
            self.fe.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def factorise(self, exact: bool) -> None:
        """An unknown with no stiffness at all is a `Failure`. These factors are always `exact`."""
        diagonal = self._factor[self._diagonal]
        kernels.factorise(self.tree, self._factor, diagonal, self._scratch)
        root_diagonal = self._summed(diagonal[self._root])
        root = self._factor[self.tree.panels[-2] :]
        kernels.eliminate(self._summed(root).reshape(2 * root_diagonal.shape), root_diagonal)
        sound = np.all(diagonal > 0) and np.isfinite(self._factor[self._diagonal].sum())
        if not self.fe.comm.allreduce(sound, MPI.LAND):
            raise Failure("the tangent is singular")

    def solve(self, load: Floats, accuracy: float = SHARP) -> Floats:
        """This rank's part of the solution, for its part of the right-hand side."""
        x = np.zeros(len(self._work))
        count = len(self.tree.child)
        x[self._turns] = load
        kernels.forwards(self.tree, self._factor, x, (0, count - 1), self._work)
        self._summed(x[self._root])
        kernels.forwards(self.tree, self._factor, x, (count - 1, count), self._work)
        kernels.backwards(self.tree, self._factor, x, self._work)
        return x[self._turns]

    def unused_options(self) -> list[str]:
        """None, for this solver is chosen only without options."""
        return []

    def close(self) -> None:
        """Free the factors."""
        self._factor = self._scratch = np.empty(0)
