"""Finite elements with their stiffness matrix and its solver."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.elements.assembly import Stiffness
from relaxfem.elements.discretisation import Discretisation
from relaxfem.elements.displacements import Displacements
from relaxfem.solvers import linear
from relaxfem.solvers.fronts.cholesky import Cholesky, shared_nodes
from relaxfem.solvers.multigrid import Multigrid, Stalled
from relaxfem.timing import Timer

_MOST_UNKNOWNS, _MOST_SHARED = 600_000, 1_000
"""For our own fronts: unknowns, and nodes between ranks. MUMPS shares a large front among the ranks."""

_LARGE_SOLID = 30_000
"""From these unknowns on, conjugate gradients can pay, and so can MUMPS's block low-rank factors."""

type _Pair = tuple[Stiffness | Cholesky | Multigrid, linear.LinearSolver | Cholesky | Multigrid]


def _factors(
    fe: Discretisation, stiffness: Stiffness, options: Mapping[str, Any], definite: bool
) -> _Pair:
    low_rank = fe.dim == 3 and fe.unknowns >= _LARGE_SOLID
    return stiffness, linear.LinearSolver(
        stiffness.matrix, options, definite=definite, low_rank=low_rank
    )


def _fastest(
    fe: Discretisation, options: Mapping[str, Any], definite: bool, iterations: list[int]
) -> _Pair:
    """The matrix and its solver. With `options` they are PETSc's, which those are for."""
    own: Cholesky | Multigrid | None = None
    if definite and not options:
        if fe.dim == 2 and fe.unknowns <= _MOST_UNKNOWNS:
            own = Cholesky(fe, shared) if len(shared := shared_nodes(fe)) <= _MOST_SHARED else None
        elif (
            isinstance(fe, Displacements)
            and fe.dim == 3
            and fe.degree > 1
            and fe.unknowns >= _LARGE_SOLID
        ):
            own = Multigrid(fe, iterations)
    return (
        (own, own)
        if own
        else _factors(fe, Stiffness(fe, linear.is_direct(options)), options, definite)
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
        self.iterations: list[int] = []  # of each solve by conjugate gradients
        self.stiffness, self.linear = _fastest(fe, options, definite, self.iterations)

    def factorise(self, tangent: Floats) -> None:
        """Assemble and factorise the stiffness matrix."""
        with self.timer("assembly"):
            self.stiffness.assemble(tangent, self.fixed, self._ridge)
        with self.timer("factorization"):
            self.linear.factorise(self.exact)

    def solve(self, force: Floats, rough: bool = False) -> Floats:
        """The displacement under a nodal force. It is zero where it is fixed.

        It may be `rough` if the solves that follow will refine it. Where conjugate gradients stall, factors
        take their place for good.
        """
        fixed, displacement = self.fixed[: self.owned], self.fe.zeros()
        try:
            with self.timer("solves"):
                solution = self.linear.solve(np.where(fixed, 0.0, force[: self.owned]), rough)
        except Stalled:
            stalled = cast(Multigrid, self.linear)
            stalled.give_up()
            with self.timer("factorization"):
                self.stiffness, self.linear = _factors(self.fe, stalled.fine, {}, definite=True)
                self.linear.factorise(self.exact)
            return self.solve(force)
        displacement[: self.owned] = np.where(fixed, 0.0, solution)
        return self.fe.share(displacement)
