"""A structure that fails under its own loads, however strong the soil is.

No factor of safety holds such a body, so the search for one has nothing to find. Its mechanism is that of
another question: with rigid soil, what share of the loads can the structures carry?
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relaxfem.bounds.answers import Answer
from relaxfem.bounds.limit import LimitForce, LimitMultiplier, Milestone
from relaxfem.bounds.rigid_plastic import RigidPlastic
from relaxfem.bounds.solving import Solve
from relaxfem.materials.strength import LEAST_FACTOR, UNBREAKABLE
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.cell_loads import CellLoads
from relaxfem.proofs import Unproven
from relaxfem.proofs.mechanism import Mechanism


def in_rigid_soil(question: BoundsProblem) -> BoundsProblem:
    """The same case, with soil that cannot fail."""
    return replace(question, strengths=(UNBREAKABLE,) * len(question.strengths))


class OverloadSolve(Solve):
    """An upper bound of such a question, at the least factor. It is infinite if the loads are carried."""

    def _driver(self, laws: Sequence[RigidPlastic], factor: float) -> LimitForce:
        loads = self.fe.loads._replace(force=0 * self.fe.loads.force, load=self.fe.loads.force)
        return LimitMultiplier(self.assembled, laws, loads, self.scale, LEAST_FACTOR)

    def _checked(self, solver: LimitForce, reached: Milestone) -> Answer:
        return Answer(math.inf, 0) if solver.value > 1 else super()._checked(solver, reached)

    def _is_final(
        self, solver: LimitForce, reached: Milestone, value: float, accuracy: float
    ) -> bool:
        return True


def fails(cell_loads: CellLoads, found: Answer) -> bool:
    """Whether its mechanism brings down the true body too."""
    with contextlib.suppress(Unproven), np.errstate(all="ignore"):
        if found.velocity is not None and found.motion:
            return bool(
                Mechanism(cell_loads, found.velocity, found.motion).upper_bound(LEAST_FACTOR)
            )
    return False


def yielding(cell_loads: CellLoads, found: Answer) -> str | None:
    """The name of the structure that dissipates most, if those do more than the soil."""
    if not (cell_loads.frame_loads and found.motion and found.velocity is not None):
        return None
    mechanism, frame = (
        Mechanism(cell_loads, found.velocity, found.motion),
        cell_loads.frame_loads.frame,
    )
    with np.errstate(all="ignore"):
        total = mechanism.flow(found.factor).dissipation.sum()
        own = mechanism.frame_flow(found.factor)
    if not (own and own.in_members.sum() > total / 2):
        return None
    return frame.structures[int(np.bincount(frame.owner, own.in_members).argmax())].name
