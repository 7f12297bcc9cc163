"""Finite elements with their stiffness matrix and its solver."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.elements.assembly import Stiffness
from relaxfem.elements.discretisation import Discretisation
from relaxfem.solvers import linear
from relaxfem.solvers.fronts.cholesky import Cholesky, shared_nodes
from relaxfem.timing import Timer

# MUMPS's block low-rank mode pays only on the large fronts of a solid.
_LOW_RANK_FROM = 30_000
_MOST_UNKNOWNS, _MOST_SHARED = 600_000, 1_000


def _fastest(
    fe: Discretisation, options: Mapping[str, Any], definite: bool
) -> tuple[Stiffness | Cholesky, linear.LinearSolver | Cholesky]:
    """The matrix and its solver. With `options` they are PETSc's, which those are for."""
    plain = definite and not options and fe.dim == 2 and fe.unknowns <= _MOST_UNKNOWNS
    if plain and len(shared := shared_nodes(fe)) <= _MOST_SHARED:
        return 2 * (Cholesky(fe, shared),)
    stiffness = Stiffness(fe, upper_triangle=linear.is_direct(options))
    low_rank = fe.dim == 3 and fe.unknowns >= _LOW_RANK_FROM
    return stiffness, linear.LinearSolver(
        stiffness.matrix, options, definite=definite, low_rank=low_rank
    )


class Assembled:
    """Turns a tangent at the points into the response to a nodal force.

    A `ridge` on the diagonal lets some of the equations repeat others.
    """

    def __init__(
        self,
        fe: Discretisation,
        options: Mapping[str, Any],
        timer: Timer,
        definite: bool,
        ridge: float = 0.0,
    ) -> None:
        self.fe, self.comm, self.owned, self.weights = fe, fe.comm, fe.owned, fe.point_weights
        self.strain, self.force, self.timer, self._ridge = fe.strain, fe.force, timer, ridge
        self.fixed: np.ndarray = np.zeros(len(fe.zeros()), bool)  # what the supports prescribe
        self.exact = False  # whether the factors must do without approximations
        self.stiffness, self.linear = _fastest(fe, options, definite)

    def factorise(self, tangent: Floats) -> None:
        """Assemble and factorise the stiffness matrix."""
        with self.timer("assembly"):
            self.stiffness.assemble(tangent, self.fixed, self._ridge)
        with self.timer("factorization"):
            self.linear.factorise(self.exact)

    def solve(self, force: Floats) -> Floats:
        """The displacement under a nodal force. It is zero where it is fixed."""
        fixed, displacement = self.fixed[: self.owned], self.fe.zeros()
        with self.timer("solves"):
            solution = self.linear.solve(np.where(fixed, 0.0, force[: self.owned]))
        displacement[: self.owned] = np.where(fixed, 0.0, solution)
        return self.fe.share(displacement)
