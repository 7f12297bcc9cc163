"""The solves on one mesh, each until its field passes its check."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.bounds import equilibrium, velocities
from relaxfem.bounds.global_elements import PLANE_BASIS, GlobalElements, RankShare
from relaxfem.bounds.limit import (
    CAREFUL,
    FALLING,
    QUICK,
    Attempt,
    LimitForce,
    LimitMultiplier,
    Milestone,
    RigidPlastic,
)
from relaxfem.bounds.rigid_parts import stiffenings
from relaxfem.bounds.safety_factor import SafetyFactor
from relaxfem.materials.cones import lanes
from relaxfem.materials.strength import LEAST_FACTOR, UNBREAKABLE
from relaxfem.materials.structural import ForceLimit, Resistance
from relaxfem.model.cell_loads import CellLoads
from relaxfem.numerics.stiffness import StiffnessSystem
from relaxfem.numerics.system import Failure
from relaxfem.proofs import Unproven
from relaxfem.proofs.frame_forces import Forces
from relaxfem.proofs.frame_motion import Motion
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.proofs.stress_field import StressField
from relaxfem.timing import Timer

CEILING = 1e3
"""Times the typical stress. The solver takes stronger rock as only this strong, and then as rigid."""

_SOLVERS = {"force": LimitForce, "multiplier": LimitMultiplier, "safety": SafetyFactor}
_SIDES = {"lower": -1, "estimate": 0, "upper": 1}
_OUT_OF_RANGE = {Milestone.NO_COLLAPSE: math.inf, Milestone.NO_STRENGTH: 0.0}
_RIDGE = 1e-14  # Some equations of equilibrium repeat others, as at a free corner.
_INSIDE = 1e-8  # of the typical stress: what gives the cones of sand an inside
_LOCAL_INSIDE = 1e-7  # of a cell's weight: the same for a lower bound
_LEAST_INSIDE = 1e-11  # of the typical stress: what a lower bound adds to that
_MARGIN = 0.2  # of the accuracy: the strength that a limit load's stress leaves for its proof
_PATIENCE = 4  # further checks, once a field has proved less than the solver claims
_SOFTEST = 0.1  # Softer steps no longer converge.
_LEAST_RATE = {"lower": 10.0, "upper": 100.0}
"""Of a structure's points. At rest they would be so stiff in a step that rounding would swamp the soil."""
_EARLY = 15.0
"""Times the accuracy. Between structures, soil can fail in many like places. An iterate with that much gap
still flows in each that is nearly critical, so a lower bound gives its flow from there."""
_HOPELESS = 0.05
"""Below that F, tan φ is so large that a stress may prove nothing. The lower bound is then zero."""
_MOST_CHECKS = 25  # If so many iterates in a row prove nothing, rounding is the cause.


class FrameRows(NamedTuple):
    """The slack and the flow at the points of one block of a frame."""

    cells: Indices  # that would refine each element, or −1
    slack: Floats
    flow: Floats
    pairing: Floats  # as its `Links` have it
    at_ceiling: bool  # whether a limit holds there only because the solver has lowered it


class Answer(NamedTuple):
    """One solve. `value` is None if it failed, and infinite if nothing collapses.

    The fields have a row for each cell. `slack` is S at the vertices, and `flow` the integral of Z times
    each vertex's shape function. `in_frame` has the same two for each block of a frame, at its points.
    """

    value: float | None
    factorisations: int
    factor: float = 1.0  # the F that the solver had reached
    stress: Floats | None = None
    velocity: Floats | None = None
    slack: Floats | None = None
    flow: Floats | None = None
    forces: Forces | None = None
    motion: Motion | None = None
    in_frame: list[FrameRows] | None = None


def better(role: str, value: float | None, than: float | None) -> bool:
    """Whether a value is to replace an earlier one."""
    if value is None or than is None:
        return value is not None
    return role == "estimate" or (value >= than) == (role == "lower")


class Solve:
    """One role on one mesh. `scale` is a typical stress. Only rank 0 has the `whole` of the elements."""

    def __init__(
        self, cell_loads: CellLoads, role: str, scale: float, comm: parallel.Comm, timer: Timer
    ) -> None:
        self.cell_loads, self.role, self.scale = cell_loads, role, scale
        self.comm, self.timer = comm, timer
        self.question = question = cell_loads.question
        self.ceiling = CEILING * scale
        self._early_duals: list[Floats] = []
        with timer("setup"):
            self.whole = cast(GlobalElements, parallel.on_root(comm, self._elements))
            self.frame_laws = comm.bcast(self.whole and self.whole.laws)
            regions = len(question.strengths) + 1 + len(self.frame_laws)
            self.fe = RankShare(comm, self.whole, regions, question.axisymmetric)
            self.inside, self.reserve = (margin[self.fe.hosts] for margin in self._margins())
            options = question.case.solver.petsc_options
            ridge = _RIDGE if role == "lower" else 0.0
            self.system = StiffnessSystem(self.fe, options, timer, definite=True, ridge=ridge)
            self.system.fixed = self.fe.loads.held

    def run(self, accuracy: float, expected: float, poll: Callable[[], None]) -> Answer:
        """Come within a relative `accuracy` of this mesh's best. Every rank gets the answer.

        The search for a factor of safety starts at the `expected` one.
        """
        factorisations = 0
        with contextlib.closing(self.system.linear):
            for solver in self._attempts(expected, accuracy):
                answer = self._iterate(solver, accuracy, poll)
                factorisations += solver.factorisations
                if answer.value is not None:
                    break
        hopeless = self.question.kind == "safety" and solver.factor < _HOPELESS
        if answer.value is None and self.role == "lower" and hopeless:
            answer = answer._replace(value=0.0)
        return self.comm.bcast(answer._replace(factorisations=factorisations))

    def _attempts(self, expected: float, accuracy: float) -> Iterator[LimitForce]:
        """A solver for each attempt, in their order."""
        safety = self.question.kind == "safety"
        for attempt in (QUICK, CAREFUL):
            if safety:
                factor = attempt.start_above * expected
            else:
                factor = 1 + _MARGIN * accuracy if self.role == "lower" else 1.0
            solver = self._solver(attempt, factor, accuracy)
            yield solver
        if safety and self.role == "upper" and solver.factor < FALLING.least_factor:
            yield self._solver(FALLING, FALLING.least_factor, accuracy)

    def _iterate(self, solver: LimitForce, accuracy: float, poll: Callable[[], None]) -> Answer:
        """The best that one attempt proves."""
        best = Answer(None, 0)
        patience = _MOST_CHECKS
        self._early_duals = []
        takes_early_flow = self.role == "lower" and self.frame_laws
        with contextlib.suppress(Failure), self.timer("points"), np.errstate(all="ignore"):
            for reached in solver.candidates(accuracy, _SIDES[self.role]):
                poll()
                if takes_early_flow and solver.gap > _EARLY * accuracy * solver.size:
                    self._early_duals = [law.points.dual for law, _ in solver.laws]
                if reached is None:
                    continue
                answer = self._checked(solver, reached)
                # A field that proves nothing still shows where to refine.
                if best.value is None or better(self.role, answer.value, best.value):
                    best = answer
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
        return best

    def _elements(self) -> GlobalElements:
        if self.role == "lower":
            return equilibrium.stress_elements(self.cell_loads)
        if self.role == "estimate":
            return velocities.velocity_elements(self.cell_loads, None)
        soils = [(s.cohesion, s.friction_angle) for s in self.question.strengths]
        cohesion, angle = np.transpose(soils)
        shear_strength = cohesion + self.scale / 2 * np.tan(np.radians(angle))
        return velocities.velocity_elements(self.cell_loads, shear_strength)

    def _margins(self) -> tuple[Floats, Floats]:
        """For each cell: how far its cones are widened, and what they keep in reserve."""
        cell_loads, thicknesses = self.cell_loads, self.cell_loads.ground.thicknesses
        if self.role != "lower":
            return np.full(len(thicknesses), _INSIDE * self.scale), 0 * thicknesses
        weight = np.linalg.norm(cell_loads.skeleton_force, axis=1) * thicknesses
        return _LOCAL_INSIDE * weight + _LEAST_INSIDE * self.scale, cell_loads.reserve

    def _soil_laws(self, attempt: Attempt, factor: float) -> list[RigidPlastic]:
        """One for each region, and then one for what cannot fail."""
        strengths = [*self.question.strengths, UNBREAKABLE]
        tables = [*self.question.cohesion_tables, None]
        upper = self.role == "upper"
        laws = []
        for strength, table, at in zip(strengths, tables, self.fe.regions, strict=False):
            if upper and attempt.rigid_rock and strength.cohesion > self.ceiling * factor:
                strength = UNBREAKABLE
            cohesion = self.fe.cohesion[at] if table and strength.can_fail else None
            law = RigidPlastic(
                strength, self.fe.size, self.ceiling, self.inside[at], self.reserve[at], cohesion
            )
            if upper and self.fe.dim == 2:
                law.least_rate = attempt.least_soil_rate
            laws.append(law)
        return laws

    def _frame_law(self, law: Resistance, at: slice, kept: float) -> RigidPlastic:
        """No F makes room in a structure's own limit. So a stress keeps to a share of it, for its proof."""
        inside, reserve, cohesion = self.inside[at], self.reserve[at], self.fe.cohesion[at]
        if not isinstance(law, ForceLimit):
            return RigidPlastic(law, self.fe.size, self.ceiling, inside, reserve, cohesion)
        inside = np.minimum(inside, _LOCAL_INSIDE * cohesion)
        points = RigidPlastic(law, self.fe.size, self.ceiling, inside, 0 * reserve, kept * cohesion)
        points.least_rate = _LEAST_RATE[self.role]
        return points

    def _driver(self, laws: Sequence[RigidPlastic], factor: float, attempt: Attempt) -> LimitForce:
        driver = _SOLVERS[self.question.kind]
        return driver(self.system, laws, self.fe.loads, self.scale, factor, attempt)

    def _solver(self, attempt: Attempt, factor: float, accuracy: float) -> LimitForce:
        self.system.exact = attempt.exact_factors
        laws = self._soil_laws(attempt, factor)
        kept = 1 - _MARGIN * accuracy * attempt.structure_margin if self.role == "lower" else 1.0
        in_frame = zip(self.frame_laws, self.fe.regions[len(laws) :], strict=True)
        laws += [self._frame_law(law, at, kept) for law, at in in_frame]
        solver = self._driver(laws, factor, attempt)
        if self.role == "upper":  # In 3D, every attempt is as stiff as a careful one.
            solver.softness *= CAREFUL.softness if self.fe.dim == 3 else attempt.softness
        return solver

    def _fields(self, solver: LimitForce) -> Answer:
        """The iterate, with the velocity at the nodes. Only rank 0 gets its fields."""
        fe, whole = self.fe, self.whole
        laws = [law for law, _ in solver.laws]

        def by_block(parts: list[Floats]) -> list[Floats]:
            rows = [lanes.gather(a, law.points.points) for a, law in zip(parts, laws, strict=True)]
            padded = [np.pad(a, ((0, 0), (0, solver.longest_slack - a.shape[1]))) for a in rows]
            return fe.whole_points(np.vstack(padded))

        slacks = by_block([law.slack for law in laws])
        duals = by_block(self._early_duals or [law.points.dual for law in laws])
        stresses = fe.whole_points(solver.stress)
        velocity = fe.whole_vector(solver.displacement)
        answer = Answer(None, solver.factorisations, solver.factor)
        if self.comm.rank:
            return answer
        # Unbreakable soil and the frame's first law have no limit, so their slack means nothing.
        unlimited = len(self.question.strengths) + np.arange(2)
        for slack, block in zip(slacks, whole.blocks, strict=True):
            slack[np.isin(block.region, unlimited)] = 0.0
        flow = np.zeros_like(slacks[0])
        flows = [b.weights[..., None] * dual for b, dual in zip(whole.blocks, duals, strict=True)]
        for in_block, hosts, places in zip(flows, whole.hosts, whole.places, strict=False):
            np.add.at(flow, hosts, places.mT @ in_block)
        answer = answer._replace(stress=stresses[0], velocity=velocity, slack=slacks[0], flow=flow)
        if not self.cell_loads.frame_loads:
            return answer
        frame, rows = self.cell_loads.frame_loads.frame, []
        forces = Forces(np.zeros((len(frame), 3)), np.zeros((len(frame), 4)))
        for k, links in enumerate(whole.links or (), len(whole.places)):
            limit, stress = whole.cohesion[k], np.abs(stresses[k]).max(axis=2)
            lowered = np.isfinite(limit) & (limit > self.ceiling) & (stress > self.ceiling / 2)
            cells = np.where(frame.facet[links.elements] >= 0, whole.hosts[k], -1)
            rows.append(FrameRows(cells, slacks[k], flows[k], links.pairing, bool(lowered.any())))
            if links.force and self.role == "lower":
                in_elements = stresses[k][..., 0] * links.unit[:, None]
                getattr(forces, links.force)[links.elements] = in_elements
        return answer._replace(in_frame=rows, forces=forces if self.role == "lower" else None)

    def _lower_bound(self, answer: Answer, reached: Milestone) -> Answer:
        stress = np.tensordot(cast(Floats, answer.stress), PLANE_BASIS, axes=1)
        field = StressField(self.cell_loads, stress, self.cell_loads.pore_pressure, answer.forces)
        answer = answer._replace(stress=stress)
        if reached is Milestone.NO_COLLAPSE and self.question.kind != "safety":
            with contextlib.suppress(Unproven):
                field.require_confined()
                return answer._replace(value=math.inf)
        return answer._replace(value=field.lower_bound(answer.factor))

    def _upper_bound(self, answer: Answer) -> Answer:
        cell_loads, velocity = self.cell_loads, cast(Floats, answer.velocity)
        best = answer
        for nodal in stiffenings(cell_loads, self.whole, velocity, answer.factor, self.ceiling):
            tried = self._in_cells(answer, nodal)
            with contextlib.suppress(Unproven):
                mechanism = Mechanism(cell_loads, cast(Floats, tried.velocity), tried.motion)
                if better("upper", value := mechanism.upper_bound(answer.factor), best.value):
                    best = tried._replace(value=value)
        return best

    def _in_cells(self, answer: Answer, nodal: Floats) -> Answer:
        """With this velocity at the nodes of each cell and of the frame, at a top speed of one."""
        cells, frame = self.whole.blocks[0].nodes, self.whole.frame_nodes
        moving = np.r_[cells.ravel(), frame.own.ravel()] if frame else cells
        nodal = nodal / np.linalg.norm(nodal, axis=1)[moving].max()
        if frame and self.role == "upper":
            vertices, rotations, in_elements, _, lever = frame
            motion = Motion(nodal[in_elements], nodal[vertices], nodal[rotations, 0] / lever)
            answer = answer._replace(motion=motion)
        return answer._replace(velocity=nodal[cells])

    def _checked(self, solver: LimitForce, reached: Milestone) -> Answer:
        """The iterate's fields, with the value that they prove if they prove one."""
        iterate = self._fields(solver)
        claimed = _OUT_OF_RANGE.get(reached, solver.value)

        def check() -> Answer:
            # That the answer is out of range is a claim only for the bound on that side.
            if self.role == "lower" and reached is not Milestone.NO_STRENGTH:
                with contextlib.suppress(Unproven):
                    return self._lower_bound(iterate, reached)
                return iterate
            if self.role == "upper" and reached is not Milestone.NO_COLLAPSE:
                return self._upper_bound(iterate)
            stress = None if self.role == "lower" else iterate.stress
            in_cells = self._in_cells(iterate, cast(Floats, iterate.velocity))
            return in_cells._replace(value=claimed, stress=stress)

        answer = parallel.on_root(self.comm, check) or iterate
        return answer._replace(value=self.comm.bcast(answer.value))

    def _is_final(
        self, solver: LimitForce, reached: Milestone, value: float, accuracy: float
    ) -> bool:
        """Whether the value that is proven is as good as the solver's own."""
        if reached is not Milestone.ANSWER:
            return value in (0.0, math.inf) or self.role == "upper"
        lost = _SIDES[self.role] * (value - solver.value)
        gap = 0.0 if self.question.kind == "safety" else solver.gap
        return lost <= gap + 2 * accuracy * abs(solver.value)


class OverloadSolve(Solve):
    """For a structure that fails under its own loads, however strong the soil is.

    No factor of safety holds such a body, so the search for one has nothing to find. Its mechanism is that
    of another question: with rigid soil, what share of the loads can the structures carry? The answer is
    an upper bound at the least factor, or infinite if the loads are carried.
    """

    def __init__(
        self, cell_loads: CellLoads, scale: float, comm: parallel.Comm, timer: Timer
    ) -> None:
        rigid_soil = (UNBREAKABLE,) * len(cell_loads.question.strengths)
        question = replace(cell_loads.question, strengths=rigid_soil)
        super().__init__(CellLoads(question, cell_loads.ground), "upper", scale, comm, timer)

    def _driver(self, laws: Sequence[RigidPlastic], factor: float, attempt: Attempt) -> LimitForce:
        loads = self.fe.loads._replace(force=0 * self.fe.loads.force, load=self.fe.loads.force)
        return LimitMultiplier(self.system, laws, loads, self.scale, LEAST_FACTOR, attempt)

    def _checked(self, solver: LimitForce, reached: Milestone) -> Answer:
        return Answer(math.inf, 0) if solver.value > 1 else super()._checked(solver, reached)

    def _is_final(
        self, solver: LimitForce, reached: Milestone, value: float, accuracy: float
    ) -> bool:
        return True
