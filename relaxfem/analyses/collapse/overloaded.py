"""A structure that fails under its own loads, however strong the soil is.

No factor of safety holds such a body, so the search for one has nothing to find. Its mechanism is that of
another question: with rigid soil, what share of the loads can the structures carry?
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relaxfem.analyses.collapse.answers import Answer
from relaxfem.analyses.collapse.solving import Solve
from relaxfem.materials.cones.rigid_plastic import RigidPlastic
from relaxfem.materials.strength import LEAST_FACTOR, UNBREAKABLE
from relaxfem.model.conditions import Conditions
from relaxfem.model.question import Question
from relaxfem.proofs import Unproven
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.solvers.limit import LimitForce, LimitMultiplier, Milestone


def in_rigid_soil(question: Question) -> Question:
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


def fails(conditions: Conditions, found: Answer) -> bool:
    """Whether its mechanism brings down the true body too."""
    with contextlib.suppress(Unproven), np.errstate(all="ignore"):
        if found.velocity is not None and found.motion:
            return bool(
                Mechanism(conditions, found.velocity, found.motion).upper_bound(LEAST_FACTOR)
            )
    return False


def yielding(conditions: Conditions, found: Answer) -> str | None:
    """The name of the structure that dissipates most, if those do more than the soil."""
    if not (conditions.framing and found.motion and found.velocity is not None):
        return None
    mechanism, frame = Mechanism(conditions, found.velocity, found.motion), conditions.framing.frame
    with np.errstate(all="ignore"):
        total = mechanism.flow(found.factor).dissipation.sum()
        own = mechanism.frame_flow(found.factor)
    if not (own and own.in_members.sum() > total / 2):
        return None
    return frame.structures[int(np.bincount(frame.owner, own.in_members).argmax())].name
