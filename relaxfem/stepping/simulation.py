"""A case, set up on the ranks and ready to be stepped through its stages.

The body changes between stages, and the state is carried over. Where cells, water, loads or supports come or
go, it starts a stage out of balance. The force that would balance it is added to the loads, and falls
linearly to zero over the stage.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.errors import RelaxfemError, located
from relaxfem.model.actions import Actions
from relaxfem.model.problem import Problem, prepare
from relaxfem.stepping import newton, stepper
from relaxfem.stepping.body import Body, initial_stress
from relaxfem.stepping.certificate import State
from relaxfem.stepping.displacements import Displacements
from relaxfem.stepping.domain import Domain
from relaxfem.stepping.gravity import CellWater
from relaxfem.stepping.loads import Loads
from relaxfem.stepping.staged_frame import StagedFrame
from relaxfem.stepping.stepper import Progress
from relaxfem.text import number
from relaxfem.timing import Timer

STEPPING_PHASES = ("assembly", "factorization", "solves", "points")
_HIDDEN = 1e-6  # of all forces together. Less on a guide is what rounding and its own check allow.
_AT_ITS_BOND = 1e-3  # of a load factor, by which a mechanism's may differ from that of statics


def _datum(
    old: StagedFrame, new: StagedFrame, before: Floats | None, now: Floats, replaced: np.ndarray
) -> Floats:
    """The `motions` from which each element's are counted: those when it, or the soil beside it, arrived."""
    count = len(new.frame_dofs.frame)
    frame = new.frame
    datum = np.zeros((count, *now.shape[1:])) if before is None else before.copy()
    there = np.zeros((count, 3), bool)
    present = np.column_stack([old.frame.number >= 0, old.frame.cells >= 0])
    there[old.frame.number] = present & ~old.frame.tied[:, None]
    fresh = ~there[frame.number]
    fresh[:, 1:] &= (frame.cells >= 0) | fresh[:, :1]
    fresh[:, 1:] |= (frame.cells >= 0) & replaced[frame.cells]
    datum[frame.number] = np.where(fresh[..., None, None], now, datum[frame.number])
    return datum


def _lay_on_the_ground(old: StagedFrame, new: StagedFrame, displacement: Floats) -> None:
    """Give the nodes that come into use the displacement of the soil beside them. Only pictures need that."""
    nodal = displacement.reshape(-1, 2)
    frame = new.frame
    nodes = new.nodes
    earlier = nodal.copy()
    in_soil = (frame.cells >= 0).any(axis=1)
    nodal[nodes.own[in_soil]] = earlier[nodes.soil[in_soil, 0]]
    nodal[nodes.vertices[frame.vertices[in_soil]]] = earlier[nodes.soil[in_soil, 0, :2]]
    for block in old.blocks.values():
        nodal[block.nodes] = earlier[block.nodes]


def _sources(old: Body, new: Body, replaced: np.ndarray) -> tuple[Indices, np.ndarray]:
    """For each point: the old one whose stress it keeps, or −1. Then whether it keeps its history too.

    `replaced` marks cells that arrive. A face keeps its traction when its structure comes or goes, but starts
    a new history.
    """
    source = np.full(len(new.weights), -1)
    rows, cells = new.fe.domain.find(old.fe.domain.cell_ids)
    stay = ~replaced[new.fe.domain.cell_ids[cells]]
    count = new.points_per_cell
    by_cell = source[new.in_cells].reshape(-1, count)
    by_cell[cells[stay]] = rows[stay, None] * count + np.arange(count)
    unchanged = source >= 0
    if old.staged and new.staged:
        old_numbers, was_tied, _ = old.staged.identities()
        numbers, tied, gripped = new.staged.identities()
        old_places = np.full(max(numbers.max(initial=0), old_numbers.max(initial=0)) + 2, -1)
        old_places[old_numbers] = np.arange(len(old_numbers))
        kept = (numbers >= 0) & (old_places[numbers] >= 0) & ~((gripped >= 0) & replaced[gripped])
        source[kept] = old_places[numbers[kept]]
        unchanged[kept] = was_tied[source[kept]] == tied[kept]
    return source, unchanged


def _carried_over(at: Progress, old: Body, new: Body, replaced: np.ndarray) -> Progress:
    """The state on another body. What arrives is free of stress and history, on the ground as it lies."""
    source, unchanged = _sources(old, new, replaced)
    kept = source >= 0
    staying = kept[new.in_cells][:: new.points_per_cell]
    displacement = np.where(new.fe.in_use(staying), at.state.displacement, 0.0)
    blank = stepper.unloaded(new).state
    stress = new.staged.locked() if new.staged else blank.stress
    stress[kept] = at.state.stress[source[kept]]
    if old.staged and new.staged:
        stress *= new.staged.sheared()
        _lay_on_the_ground(old.staged, new.staged, displacement)
        motions = new.staged.motions(displacement)
        at = replace(at, datum=_datum(old.staged, new.staged, at.datum, motions, replaced))
    initial = stress / new.moduli
    offset = initial - new.strain(displacement)
    for values, earlier in ((initial, at.initial_strain), (offset, at.state.offset)):
        values[unchanged] = 0.0 if earlier is None else earlier[source[unchanged]]
    for history, points in zip(blank.histories, new.regions, strict=True):
        origins = source[points]
        for earlier, rows in zip(at.state.histories, old.regions, strict=True):
            taken = unchanged[points] & (origins >= rows.start) & (origins < rows.stop)
            if taken.any():
                history[taken] = earlier[origins[taken] - rows.start]
    state = State(displacement, stress, blank.histories, offset)
    return replace(at, state=state, before=state, origin=displacement, initial_strain=initial)


class Staging:
    """A `Loading`. `body` and `loads` are those of the stage in hand; stage −1 is the start."""

    def __init__(self, case: Case, whole: Displacements, timer: Timer) -> None:
        self.case = case
        self._whole = whole
        self._timer = timer
        self.warnings: dict[str, str] = {}
        self._stage = -1
        self._release = whole.zeros()
        self._present = np.empty(0, bool)
        self.select(-1 if case.changes_in(0) else 0)

    def select(self, stage: int) -> None:
        """Set up the body and the loads of a stage."""
        case, layout = self.case, self._whole.domain.layout
        self.phase = layout.phases[stage + 1]
        with self._timer("setup"):
            changed = not np.array_equal(self.phase.present, self._present)
            if not changed and (staged := self.body.staged):
                now = staged.frame_dofs.frame.during(case, stage, self._present)
                guides = staged.frame_dofs.built.guides[stage + 1]
                changed = not now.is_like(staged.everywhere) or staged.guides != guides
            if changed:
                if len(self._present):
                    self.body.linear.close()
                self._present = self.phase.present
                fe = self._whole.in_stage(case, stage, self._present)
                self.body: Body = Body(case, fe, self._timer)
            waters = [layout.water_in(case, each).source for each in (self._stage, stage)]
            if changed or waters[0] != waters[1]:
                self.loads = Loads(case, self.body.fe, stage)
        self._stage = stage
        self._waters = [CellWater(case, self.body.fe, each) for each in (stage - 1, stage)]
        self.body.fixed = self.loads.fixed(max(stage, 0))

    def start(self) -> Progress:
        """The state before the first stage."""
        at = stepper.unloaded(self.body)
        if not self.case.prestressed:
            return at
        with self._timer("setup"):
            stress, self.warnings = initial_stress(self.case, self.body, self.loads)
        initial = stress / self.body.moduli
        state = replace(at.state, stress=stress, offset=initial)
        return replace(at, state=state, before=state, initial_strain=initial)

    def begin(self, at: Progress) -> tuple[Body, Progress]:
        """Enter the stage of `at`, or go on in it."""
        if at.done == 0 and self.case.changes_in(at.stage):
            old = self.body
            held = old.fixed
            before = self.loads.force(at.stage - 1, 1.0) if at.stage else self.loads.force(0, None)
            reactions = old.force(at.state.stress) - before
            self.select(at.stage)
            if self.body is not old or self.phase.replaced.any():
                at = _carried_over(at, old, self.body, self.phase.replaced)
            release = self.body.force(at.state.stress) - self.loads.force(at.stage, None)
            release -= np.where(held & self.body.fixed & self.body.fe.in_use(), reactions, 0.0)
            at = replace(at, release=release)
        else:
            self.select(at.stage)
            at = at if at.done else replace(at, release=None)
        self._release = self._whole.zeros() if at.release is None else at.release
        return self.body, at

    def multipliers(self, stage: int, factor: float) -> Floats:
        """Those of the loads. One more runs on through the stages that release a force."""
        releasing = [self.case.changes_in(each) for each in range(len(self.case.stages))]
        further = [sum(releasing[:stage]) + factor * releasing[stage]] if any(releasing) else []
        return np.append(self.loads.multipliers(stage, factor), further)

    def force(self, stage: int, factor: float) -> Floats:
        """The external nodal force, with what is left to release."""
        return self.loads.force(stage, factor) + (1 - factor) * self._release

    def displacement(self, stage: int, factor: float, origin: Floats) -> Floats:
        """The values of the fixed unknowns."""
        return self.loads.displacement(stage, factor, origin)

    def local_failure(self, stage: int, factor: float) -> str | None:
        """The cause, if a structure is known to give way by that load factor, whatever the ground does."""
        built = self._whole.domain.layout.structures
        for anchor in built.pull_outs if built else ():
            if anchor.stage == stage and anchor.share <= factor * (1 + _AT_ITS_BOND):
                return anchor.cause
        return None

    def _blended(self, factor: float, old: Floats, new: Floats) -> Floats:
        """The pressure that belongs to the weight in `force`, from those of the stage before and this one.

        That is the scheduled weight in this stage's water. What is left to release takes back some
        of what acted before the stage, and puts it in the water of the stage before.
        """
        start, now, end = (
            Actions(self.case, self._stage, at).weight_shares for at in (None, factor, 1.0)
        )
        in_old = (1 - factor) * start
        in_new = now - in_old
        # A cell that arrives takes the place of open water, if the ground before it was under any.
        displaced = (end - in_new) * start.max()
        region = self.body.fe.domain.cell_region
        of_old = np.where(self._arriving, displaced[region], in_old[region])
        return (in_new[region] * new.T + of_old * old.T).T

    @property
    def _arriving(self) -> np.ndarray:
        return self.phase.replaced[self.body.fe.domain.cell_ids]

    def pore_pressure(self, factor: float) -> Floats | None:
        """At the (cells, vertices), if there is any water."""
        if not self.case.wet:
            return None
        old, new = self._waters
        before = np.where(self._arriving[:, None], old.common, old.pores)
        return self._blended(factor, before, new.pores)

    def reactions(self, factor: float, residual: Floats) -> dict[str, Floats]:
        """The total force of each support on the body."""
        released = (1 - factor) * self._release
        old, new = self._waters
        water = self._blended(factor, old.beyond, new.beyond) if self.case.wet else None
        return self.loads.reactions(self._stage, residual, released, water)


class Simulation:
    """Solves a case and writes nothing. Use it in a `with` block, on all ranks at once."""

    def __init__(
        self,
        case: Case,
        comm: parallel.Comm = MPI.COMM_WORLD,
        problem: Problem | None = None,
        timer: Timer | None = None,
    ) -> None:
        """`problem` is the prepared case, on rank 0, if the caller has it already."""
        case.require_stiffness()
        self.case = case
        self.timer = timer or Timer()
        with self.timer("mesh"):
            problem = parallel.on_root(comm, lambda: problem or prepare(case))
            domain = Domain(comm, problem, len(case.regions))
        if case.flows:
            from relaxfem.flow.refinement import with_flows  # Its kernels are slow to load.

            with self.timer("flow"), located(case.source), threadpool_limits(1):
                domain.layout = with_flows(case, problem, domain.layout, comm)
        with self.timer("setup"), located(case.source):
            self.staging = Staging(case, Displacements(domain, case.degree), self.timer)
            self.method = newton.method_for(case, self.body)
            solver = newton.SOLVERS[self.method]
            self.stepper = stepper.Stepper(
                self.body, self.staging, case.stages, case.solver, solver
            )
            self.stepper.local_failure = self.staging.local_failure

    @property
    def body(self) -> Body:
        """The cells that are present in the stage in hand."""
        return self.staging.body

    @property
    def fe(self) -> Displacements:
        """Their finite elements."""
        return self.body.fe

    @property
    def loads(self) -> Loads:
        """Their supports and loads."""
        return self.staging.loads

    def __enter__(self) -> Self:
        # Each rank has one core. Threads inside NumPy would only fight over it.
        self._threads = threadpool_limits(1)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._threads.restore_original_limits()
        # Freeing is collective, and after an unforeseen error the other ranks may not come.
        if kind is None or issubclass(kind, RelaxfemError):
            self.stepper.solver.close()
            self.body.linear.close()

    def steps(self, start: Progress | None = None) -> Iterator[stepper.Step]:
        """The converged steps, from the initial state or from a checkpoint."""
        steps = self.stepper.steps(start or self.staging.start())
        while True:
            with self.timer("points"), located(self.case.source):
                step = next(steps, None)
            if step is None:
                return
            yield step

    def reactions(self, step: stepper.Step) -> dict[str, Floats]:
        """The force of each support on the body."""
        return self.staging.reactions(step.load_factor, step.solution.residual)

    def balance(self, step: stepper.Step) -> tuple[Floats, str | None]:
        """At the end of a stage: all reactions together, and a warning if a hidden support takes a force."""
        fe, stage = self.fe, step.progress.stage
        on_struts, hidden = self.loads.unlisted_forces(stage, step.solution.residual)
        total = sum((force[: fe.dim] for force in self.reactions(step).values()), on_struts)
        if fe.axisymmetric:
            total[0] = 0.0  # Radial forces add up to nothing.
        force, place = fe.domain.largest(np.linalg.norm(hidden, axis=1), fe.node_positions)
        # Supports and loads both count: either may be all that acts.
        acting = np.abs(self.loads.force(stage, 1.0)) + np.abs(step.solution.residual)
        if force <= _HIDDEN * parallel.total(fe.comm, acting[: fe.owned].sum()):
            return total, None
        return total, (
            f"At the end of stage '{self.case.stages[stage].name}', a force of {number(force)} acts on a "
            f"structure at {place}, in a direction in which nothing resists it. The run held it there, so "
            "its result is too safe. Support it that way."
        )
