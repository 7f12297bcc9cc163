"""The solves on one mesh, each until its field passes its check."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import cast

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.bounds import equilibrium, rigid_parts, velocities
from relaxfem.bounds.answers import Answer, better, frame_forces, frame_rows
from relaxfem.bounds.global_elements import PLANE_BASIS, GlobalElements, RankShare
from relaxfem.bounds.limit import LimitForce, LimitMultiplier, Milestone
from relaxfem.bounds.rigid_plastic import RigidPlastic
from relaxfem.bounds.safety_factor import SafetyFactor
from relaxfem.materials.cones import lanes
from relaxfem.materials.strength import UNBREAKABLE
from relaxfem.materials.structural import ForceLimit, Resistance
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.cell_loads import CellLoads
from relaxfem.numerics.stiffness import StiffnessSystem
from relaxfem.numerics.system import Failure
from relaxfem.proofs import Unproven
from relaxfem.proofs.frame_motion import Motion
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.proofs.stress_field import StressField
from relaxfem.timing import Timer

CEILING = 1e3
"""Times the typical stress. The solver takes stronger rock as only this strong, and then as rigid."""

_SOLVERS = {"force": LimitForce, "multiplier": LimitMultiplier, "safety": SafetyFactor}
_SIDES = {"lower": -1, "estimate": 0, "upper": 1}
_RIDGE = 1e-14  # Some equations of equilibrium repeat others, as at a free corner.
_INSIDE = 1e-8  # of the typical stress: what gives the cones of sand an inside
_LOCAL_INSIDE = 1e-7  # of a cell's weight: the same for a lower bound
_LEAST_INSIDE = 1e-11  # of the typical stress: what a lower bound adds to that
_MARGIN = 0.2  # of the accuracy: the strength that a limit load's stress leaves for its proof
_PATIENCE = 4  # further checks, once a field has proved less than the solver claims
_SOFTEST = 0.1  # Softer steps no longer converge.
_LEAST_RATE = {"lower": 10.0, "upper": 100.0}
"""Of a structure's points. At rest they would be so stiff in a step that rounding would swamp the soil."""
_LEAST_SOIL_RATE = (0.1, 100.0)
"""The same for the soil of an upper bound, in each attempt. A rigid block's own motion would be lost."""
_EARLY = 15.0
"""Times the accuracy. Between structures, soil can fail in many like places. An iterate with that much gap
still flows in each that is nearly critical, so a lower bound gives its flow from there."""
_HOPELESS = 0.05
"""Below that F, tan φ is so large that a stress may prove nothing. The lower bound is then zero."""
_FALLS = 0.5
"""The same can happen to a mechanism, as where water lifts the soil. It then proves at least this F."""
_MOST_CHECKS = 25  # If so many iterates in a row prove nothing, rounding is the cause.


class Solve:
    """One role on one mesh. Only rank 0 has the `cell_loads`. `scale` is a typical stress."""

    def __init__(
        self,
        question: BoundsProblem,
        cell_loads: CellLoads,
        role: str,
        scale: float,
        comm: parallel.Comm,
        timer: Timer,
    ) -> None:
        self.question, self.cell_loads, self.role = question, cell_loads, role
        self.scale, self.comm, self.timer = scale, comm, timer
        self._early: list[Floats] = []
        with timer("setup"):
            self.whole = cast(GlobalElements, parallel.on_root(comm, self._elements))
            self.frame_laws = comm.bcast(self.whole and self.whole.laws)
            regions = len(question.strengths) + 1 + len(self.frame_laws)
            self.fe = RankShare(comm, self.whole, regions, question.axisymmetric)
            margins = parallel.on_root(comm, self._margins) or (None, None)
            self.inside, self.reserve = (self.fe.from_cells(self.whole, each) for each in margins)
            self.cohesion = self.fe.from_points(self.whole and self.whole.cohesion)
            options = question.case.solver.petsc_options
            ridge = _RIDGE if role == "lower" else 0.0
            self.assembled = StiffnessSystem(self.fe, options, timer, definite=True, ridge=ridge)
            self.assembled.fixed = self.fe.loads.held

    def _elements(self) -> GlobalElements:
        if self.role == "lower":
            return equilibrium.stress_elements(self.cell_loads)
        soils = [(s.cohesion, s.friction_angle) for s in self.question.strengths]
        cohesion, angle = np.transpose(soils)
        shear_strength = cohesion + self.scale / 2 * np.tan(np.radians(angle))
        return velocities.velocity_elements(
            self.cell_loads, shear_strength if self.role == "upper" else None
        )

    def _margins(self) -> tuple[Floats, Floats]:
        """For each cell: how far its cones are widened, and what they keep in reserve."""
        cell_loads, thicknesses = self.cell_loads, self.cell_loads.ground.thicknesses
        if self.role != "lower":
            return np.full(len(thicknesses), _INSIDE * self.scale), 0 * thicknesses
        weight = np.linalg.norm(cell_loads.skeleton_force, axis=1) * thicknesses
        return _LOCAL_INSIDE * weight + _LEAST_INSIDE * self.scale, cell_loads.reserve

    def _driver(self, laws: Sequence[RigidPlastic], factor: float) -> LimitForce:
        return _SOLVERS[self.question.kind](self.assembled, laws, self.fe.loads, self.scale, factor)

    def _frame_law(self, law: Resistance, at: slice, kept: float) -> RigidPlastic:
        """No F makes room in a structure's own limit. So a stress keeps to a share of it, for its proof."""
        inside, reserve, cohesion = self.inside[at], self.reserve[at], self.cohesion[at]
        if not isinstance(law, ForceLimit):
            return RigidPlastic(law, self.fe.size, CEILING * self.scale, inside, reserve, cohesion)
        inside = np.minimum(inside, _LOCAL_INSIDE * cohesion)
        points = RigidPlastic(
            law, self.fe.size, CEILING * self.scale, inside, 0 * reserve, kept * cohesion
        )
        points.least_rate = _LEAST_RATE[self.role]
        return points

    def _solver(self, factor: float, accuracy: float, careful: bool) -> LimitForce:
        fe = self.fe
        self.assembled.exact = careful
        strengths = [*self.question.strengths, UNBREAKABLE]
        if careful and self.role == "upper":  # The cracks of such rock could not be proven.
            rock = CEILING * self.scale * factor
            strengths = [UNBREAKABLE if kind.cohesion > rock else kind for kind in strengths]
        laws, tables = [], [*self.question.cohesion_tables, None]
        for strength, table, at in zip(strengths, tables, fe.regions, strict=False):
            own = (
                self.inside[at],
                self.reserve[at],
                self.cohesion[at] if table and strength.can_fail else None,
            )
            laws.append(RigidPlastic(strength, fe.size, CEILING * self.scale, *own))
            if self.role == "upper" and fe.dim == 2:
                laws[-1].least_rate = _LEAST_SOIL_RATE[careful]
        kept = 1 - _MARGIN * accuracy * (10 if careful else 1) if self.role == "lower" else 1.0
        in_frame = zip(self.frame_laws, fe.regions[len(strengths) :], strict=True)
        laws += [self._frame_law(law, at, kept) for law, at in in_frame]
        solver = self._driver(laws, factor)
        if self.role == "upper":  # What the softness adds to a velocity breaks its flow rule.
            solver.softness *= 1e-4 if careful or fe.dim == 3 else 1e-2
        return solver

    def _fields(self, solver: LimitForce) -> Answer:
        """The iterate, with the velocity at the nodes."""
        fe, laws = self.fe, [law for law, _ in solver.laws]

        def whole(parts: list[Floats]) -> list[Floats]:
            rows = [lanes.gather(a, law.points.points) for a, law in zip(parts, laws, strict=True)]
            padded = [np.pad(own, ((0, 0), (0, solver.widest - own.shape[1]))) for own in rows]
            return fe.whole_points(np.vstack(padded))

        slacks = whole([law.slack for law in laws])
        duals = whole(self._early or [law.points.dual for law in laws])
        stresses = fe.whole_points(solver.stress)
        velocity = fe.whole_vector(solver.displacement)
        found = Answer(None, solver.factorisations, solver.factor)
        if self.comm.rank:
            return found
        # Unbreakable soil and the frame's first law have no limit, so their slack means nothing.
        unlimited = len(self.question.strengths) + np.arange(2)
        for slack, block in zip(slacks, self.whole.blocks, strict=True):
            slack[np.isin(block.region, unlimited)] = 0.0
        flow = np.zeros_like(slacks[0])
        flows = [
            b.weights[..., None] * dual for b, dual in zip(self.whole.blocks, duals, strict=True)
        ]
        for own, hosts, places in zip(flows, self.whole.hosts, self.whole.places, strict=False):
            np.add.at(flow, hosts, places.mT @ own)
        found = found._replace(stress=stresses[0], velocity=velocity, slack=slacks[0], flow=flow)
        if not (frame_loads := self.cell_loads.frame_loads):
            return found
        rows = frame_rows(
            self.whole, frame_loads.frame, CEILING * self.scale, stresses, slacks, flows
        )
        forces = (
            frame_forces(self.whole, frame_loads.frame, stresses) if self.role == "lower" else None
        )
        return found._replace(in_frame=rows, forces=forces)

    def _lower_bound(self, found: Answer, reached: Milestone) -> Answer:
        stress = np.tensordot(cast(Floats, found.stress), PLANE_BASIS, axes=1)
        field = StressField(self.cell_loads, stress, self.cell_loads.pore_pressure, found.forces)
        found = found._replace(stress=stress)
        if reached is Milestone.NO_COLLAPSE and self.question.kind != "safety":
            with contextlib.suppress(Unproven):
                field.require_confined()
                return found._replace(value=math.inf)
        return found._replace(value=field.lower_bound(found.factor))

    def _upper_bound(self, found: Answer) -> Answer:
        """Rock and structures above the ceiling are tried as rigid first."""
        cell_loads, best = self.cell_loads, found
        strong, unbreakable = (
            rigid_parts.RigidParts.stronger_than(cell_loads, self.whole, found.factor, strongest)
            for strongest in (CEILING * self.scale, math.inf)
        )
        for rigid in [strong] if strong.total == unbreakable.total else [strong, unbreakable]:
            nodal = rigid_parts.stiffened(
                cell_loads, self.whole, cast(Floats, found.velocity), rigid
            )
            tried = self._in_cells(found, nodal)
            with contextlib.suppress(Unproven):
                mechanism = Mechanism(cell_loads, cast(Floats, tried.velocity), tried.motion)
                if better("upper", value := mechanism.upper_bound(found.factor), best.value):
                    best = tried._replace(value=value)
        return best

    def _in_cells(self, found: Answer, nodal: Floats) -> Answer:
        """With this velocity at the nodes of each cell and of the frame, at a top speed of one."""
        cells, frame = self.whole.blocks[0].nodes, self.whole.frame
        moving = np.r_[cells.ravel(), frame.nodes.own.ravel()] if frame else cells
        nodal = nodal / np.linalg.norm(nodal, axis=1)[moving].max()
        if frame and self.role == "upper":
            vertices, rotations, own, _, lever = frame.nodes
            found = found._replace(
                motion=Motion(nodal[own], nodal[vertices], nodal[rotations, 0] / lever)
            )
        return found._replace(velocity=nodal[cells])

    def _checked(self, solver: LimitForce, reached: Milestone) -> Answer:
        """The iterate's fields, with the value that they prove if they prove one."""
        found, role = self._fields(solver), self.role
        own = {Milestone.NO_COLLAPSE: math.inf, Milestone.NO_STRENGTH: 0.0}.get(
            reached, solver.value
        )

        def check() -> Answer:
            # That the answer is out of range is a claim only for the bound on that side.
            if role == "lower" and reached is not Milestone.NO_STRENGTH:
                with contextlib.suppress(Unproven):
                    return self._lower_bound(found, reached)
                return found
            if role == "upper" and reached is not Milestone.NO_COLLAPSE:
                return self._upper_bound(found)
            stress = None if role == "lower" else found.stress
            return self._in_cells(found, cast(Floats, found.velocity))._replace(
                value=own, stress=stress
            )

        found = parallel.on_root(self.comm, check) or found
        return found._replace(value=self.comm.bcast(found.value))

    def _is_final(
        self, solver: LimitForce, reached: Milestone, value: float, accuracy: float
    ) -> bool:
        """Whether the value that is proven is as good as the solver's own."""
        if reached is not Milestone.ANSWER:
            return value in (0.0, math.inf) or self.role == "upper"
        lost = _SIDES[self.role] * (value - solver.value)
        gap = 0.0 if self.question.kind == "safety" else solver.gap
        return lost <= gap + 2 * accuracy * abs(solver.value)

    def _attempt(self, solver: LimitForce, accuracy: float, poll: Callable[[], None]) -> Answer:
        best, patience, self._early = Answer(None, 0), _MOST_CHECKS, []
        with contextlib.suppress(Failure), self.timer("points"), np.errstate(all="ignore"):
            for reached in solver.candidates(accuracy, _SIDES[self.role]):
                poll()
                if (
                    self.role == "lower"
                    and self.frame_laws
                    and solver.gap > _EARLY * accuracy * solver.size
                ):
                    self._early = [law.points.dual for law, _ in solver.laws]
                if reached is None:
                    continue
                found = self._checked(solver, reached)
                # A field that proves nothing still shows where to refine.
                best = (
                    found
                    if best.value is None or better(self.role, found.value, best.value)
                    else best
                )
                if best.value is not None and self._is_final(solver, reached, best.value, accuracy):
                    break
                if best.value is not None and reached is Milestone.ANSWER:
                    patience = min(patience, _PATIENCE)
                patience -= 1
                if patience < 0:
                    break
                if self.role == "lower":  # Rounding upsets equilibrium less in softer steps.
                    solver.softness = min(4 * solver.softness, _SOFTEST)
                solver.floor /= 10  # What the field still misses falls only as the gap does.
        return best._replace(factorisations=solver.factorisations)

    def _solvers(self, factor: float, accuracy: float) -> Iterator[LimitForce]:
        """One for each attempt. The next is for when the one before has proved nothing."""
        yield self._solver(factor, accuracy, careful=False)
        safety = self.question.kind == "safety"
        yield (careful := self._solver(2 * factor if safety else factor, accuracy, careful=True))
        if safety and self.role == "upper" and careful.factor < _FALLS:
            last = cast(SafetyFactor, self._solver(_FALLS, accuracy, careful=False))
            last.least = _FALLS
            yield last

    def run(self, accuracy: float, factor: float, poll: Callable[[], None]) -> Answer:
        """Come within a relative `accuracy` of this mesh's best. A factor of safety starts at `factor`."""
        safety = self.question.kind == "safety"
        if not safety:
            factor = 1 + _MARGIN * accuracy if self.role == "lower" else 1.0
        with contextlib.closing(self.assembled.linear):
            spent = 0
            for solver in self._solvers(factor, accuracy):
                found = self._attempt(solver, accuracy, poll)
                spent += found.factorisations
                if found.value is not None:
                    break
        if found.value is None and self.role == "lower" and safety and solver.factor < _HOPELESS:
            found = found._replace(value=0.0)
        return found._replace(factorisations=spent)
