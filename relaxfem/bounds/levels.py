"""Both bounds on collapse on ever finer meshes, and the best that they have proved."""

import contextlib
import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.bounds import adapting
from relaxfem.bounds.solving import CEILING, Answer, OverloadSolve, Solve, better
from relaxfem.errors import ConvergenceError
from relaxfem.materials.strength import LEAST_FACTOR, MOST_FACTOR
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.water.flow import Flow
from relaxfem.numerics.levels import Levels
from relaxfem.numerics.links import FrameLinks
from relaxfem.proofs import Unproven
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.timing import Timer

if TYPE_CHECKING:
    from relaxfem.flow.refinement import FlowRefinement

_MOST_CELLS = {2: 40_000, 3: 12_000}  # by dimension
_FINEST_ACCURACY = 2e-5  # Bounds are given with five digits.
_ABOVE_LOWER, _ABOVE_ESTIMATE = 1.3, 1.1  # times a known F, to start a search from above
_ABOVE_FLOW = 1.02  # a further factor, if the pore pressure has changed since
_SAME_PRESSURE = 1e-7  # of the typical stress. A solve would only measure its own accuracy.
_SLOW = 0.8  # A bracket closes slowly if a level leaves more of its width.
_LEAST_SPLIT = (0.05, 0.15)  # the share of the cells that is split: usually, and after a slow level
_SPARE, _CELLS_POWER = 1.2, 1.5  # A width falls about as one over the cells. These leave room.
_ROCK_FLOWS = 2e-4  # of all flow. With more, rock at the ceiling takes part in the collapse.
_SCALE_RISE = 100.0  # The ceiling then rises by this much.


class PlacedAnswer(NamedTuple):
    """An answer, with the ground and the loads that its fields belong to."""

    answer: Answer
    cell_loads: CellLoads

    @property
    def cohesion(self) -> Floats:
        """That of each cell's material."""
        strengths = self.cell_loads.question.strengths
        return np.array([kind.cohesion for kind in strengths])[self.cell_loads.ground.region]

    @property
    def soil_flow(self) -> Floats:
        """The size of the plastic flow in each cell that can fail."""
        flow = np.linalg.norm(cast(Floats, self.answer.flow), axis=2).sum(axis=1)
        return flow * np.isfinite(self.cohesion)


def typical_stress(cell_loads: CellLoads) -> float:
    """That of the fixed loads or, for a capacity, the least cohesion if that is more.

    The strongest soil may have nothing to do with the collapse. Without any cohesion, the least limit of a
    structure takes its place.
    """
    if cell_loads.question.kind == "safety":
        return cell_loads.load_stress
    strengths = cell_loads.question.strengths
    cohesions = [kind.cohesion for kind in strengths if kind.can_fail]
    if not any(cohesions) and cell_loads.frame_loads:
        every = FrameLinks(cell_loads.frame_loads.frame, strengths, cell_loads.ground.region)
        limits = np.concatenate([links.cohesion for links in every])
        cohesions.append(limits[limits > 0].min(initial=math.inf))
    cohesions = [c for c in cohesions if math.isfinite(c)] or [0.0]
    return max(cell_loads.load_stress, min(cohesions)) or min(filter(None, cohesions), default=0.0)


class CollapseLevels(Levels):
    """`start` is the question on the ground as it is given, and `cell_loads` on the latest mesh.

    `rows` has each level's cells and answers, and `best` the best answer in each role. An answer's value
    is signed here, and not yet rounded. Where water flows, its `seepage` is refined with the bounds.
    """

    most_levels = 40

    def __init__(
        self, start: CellLoads, seepage: "FlowRefinement | None", comm: parallel.Comm, timer: Timer
    ) -> None:
        super().__init__(comm, timer)
        self.start = self.cell_loads = start
        self.question, self.seepage = start.question, seepage
        self.roles: tuple[str, ...] = ("upper", "lower")
        if self.question.axisymmetric:
            self.roles = ("estimate",)
        elif start.ground.dim == 3:
            self.roles = ("upper", "estimate")
        self.plane = "lower" in self.roles
        self.goal = "the bounds agree" if self.plane else "the last three estimates agree"
        self.default_cells = _MOST_CELLS[start.ground.dim]
        self.rows: list[tuple[int, dict[str, Answer]]] = []
        self.best: dict[str, PlacedAnswer] = {}
        self.last_mechanism: PlacedAnswer | None = None
        self.slow_levels = 0  # in a row, that have narrowed the bracket by little
        self._flows: list[tuple[int, Flow]] = []  # each level's cells and pore pressure

    def value(self, role: str) -> float | None:
        """The best so far."""
        return self.best[role].answer.value if role in self.best else None

    def series(self, role: str) -> list[float]:
        """The finite values, level by level."""
        values = [answers[role].value for _, answers in self.rows if role in answers]
        return [value for value in values if value is not None and math.isfinite(value)]

    @property
    def width(self) -> float:
        """upper/lower − 1, or else how far the last three estimates lie apart."""
        if self.plane:
            ends = np.array([self.value("lower"), self.value("upper")], float)
        elif len(ends := np.array(self.series("estimate")[-3:])) < 3:
            return math.inf
        if not (np.isfinite(ends).all() and ends.all()):
            return math.inf
        return float(np.ptp(ends) / np.abs(ends).min())

    @property
    def flow(self) -> Flow | None:
        """The one that the best values are for."""
        questions = (placed.cell_loads.question for placed in self.best.values())
        return next(questions, self.question).flow

    def withdraw(self) -> None:
        self.best, self.rows = {}, []

    # One solve.

    @property
    def first_guess(self) -> float:
        """Without cohesion, Δ is zero for every safe F, so the search must come from above."""
        loose_joint = any(getattr(s, "cohesion", None) == 0 for s in self.question.case.structures)
        return 10.0 if self.question.cohesionless.any() or loose_joint else 1.0

    def _expected(self, role: str) -> float:
        """Where the search for F starts."""
        room = _ABOVE_FLOW if self.seepage else 1.0
        known = {r: room * v for r in self.best if (v := self.value(r)) and math.isfinite(v)}
        if self.value("upper") == math.inf:
            return MOST_FACTOR
        if role == "lower" and role in known:
            return min(known.get("upper", math.inf), _ABOVE_LOWER * known[role])
        if "upper" in known or "estimate" in known:
            return known.get("upper") or _ABOVE_ESTIMATE * known["estimate"]
        return self.first_guess

    def _accuracy(self, aim: float) -> float:
        """A solve need only be sharp beside the present width, or beside the one that is aimed at."""
        coarsest = 0.008 if self.plane else aim / 8 + _FINEST_ACCURACY
        return min(max(min(self.width, 0.2) / 25, aim / 16, _FINEST_ACCURACY), coarsest)

    def solved(
        self,
        cell_loads: CellLoads,
        role: str,
        aim: float,
        team: parallel.Comm | None = None,
        expected: float | None = None,
    ) -> Answer:
        """One solve, by all ranks or by a `team` of them. It is not kept.

        Unless another F is `expected`, the search starts near the best so far.
        """
        team = team or self.comm
        solve = Solve(cell_loads, role, self._scale, team, self.timer)
        expected = expected or self._expected(role)
        return solve.run(self._accuracy(aim), expected, partial(self.poll, team))

    def moved_by_flow(self, aim: float) -> float | None:
        """By what share the best mechanism's value differs under an earlier pore pressure.

        That is the one of the last level with at most half the cells, or else of a coarser flow.
        """
        role = self.roles[0]
        if not (value := self.value(role)) or math.isinf(value):
            return None
        earlier = [flow for cells, flow in self._flows if 2 * cells <= self._flows[-1][0]][-1]
        now = self.best[role].cell_loads
        before = CellLoads(replace(self.question, flow=earlier), now.ground)
        if np.abs(before.pore_pressure - now.pore_pressure).max() <= _SAME_PRESSURE * self._scale:
            return 0.0
        other = self.solved(before, role, aim).value
        return None if other is None or math.isinf(other) else abs(other / value - 1)

    # One level.

    def first_mesh(self) -> SimplexMesh:
        self._scale = typical_stress(self.start)
        self.first_ground, self._singular = parallel.from_root(
            self.comm, partial(adapting.first, self.question, self.start.ground, self._scale)
        )
        return self.first_ground

    def _flow_under(self, ground: SimplexMesh, seepage: "FlowRefinement") -> Flow:
        if not self._flows:
            self._flows.append((0, replace(seepage.coarser_flow, seen_on=ground)))
        flow = seepage.follow(ground.points)
        self._flows.append((len(ground.cells), replace(flow, seen_on=ground)))
        return flow

    def _answers(self, aim: float) -> dict[str, Answer]:
        """In a plane, half of the ranks take each role. Solids need the memory of all."""

        def answer(k: int, team: parallel.Comm) -> Answer:
            return self.solved(self.cell_loads, self.roles[k], aim, team)

        if self.plane:
            answers = parallel.in_teams(self.comm, len(self.roles), answer)
        else:
            answers = [answer(k, self.comm) for k in range(len(self.roles))]
        return dict(zip(self.roles, answers, strict=True))

    def _keep(self, answers: dict[str, Answer]) -> None:
        """Bounds under different pore pressures make no bracket, so a flow's are kept as a pair."""
        kept = {role: answer for role, answer in answers.items() if answer.value is not None}
        if not self.seepage:
            kept = {role: a for role, a in kept.items() if better(role, a.value, self.value(role))}
        elif len(kept) < len(self.best):
            return
        else:
            self.best = {}
        self.best |= {role: PlacedAnswer(answer, self.cell_loads) for role, answer in kept.items()}

    def _overloaded(self, accuracy: float) -> Answer | None:
        """An upper bound at the least factor, if a structure fails whatever the soil does."""
        structures = replace(self.question, strengths=())
        if not (self.question.kind == "safety" and self.question.routes and structures.can_fail):
            return None
        solve = OverloadSolve(self.cell_loads, self._scale, self.comm, self.timer)
        answer = solve.run(accuracy, 1.0, self.poll)
        if answer.velocity is None or not answer.motion:
            return None
        with contextlib.suppress(Unproven), np.errstate(all="ignore"):
            # Its mechanism must bring down the true body too.
            if Mechanism(self.cell_loads, answer.velocity, answer.motion).upper_bound(LEAST_FACTOR):
                return answer
        return None

    def _rock_flows(self, mechanism: PlacedAnswer) -> bool:
        """Whether rock or a structure yields only because the solver has lowered its strength."""
        answer, flow = mechanism.answer, mechanism.soil_flow
        stress = np.linalg.norm(cast(Floats, answer.stress), axis=2).max(axis=1)
        ceiling = CEILING * self._scale
        at_ceiling = (mechanism.cohesion / answer.factor > ceiling) & (stress > ceiling / 2)
        in_frame = any(rows.at_ceiling for rows in answer.in_frame or ())
        return in_frame or bool(flow[at_ceiling].sum() > _ROCK_FLOWS * flow.sum())

    def solve_level(self, ground: SimplexMesh, aim: float) -> None:
        if self.seepage:
            with self.timer("flow"):
                self.question = replace(self.question, flow=self._flow_under(ground, self.seepage))
        with self.timer("setup"):
            self.cell_loads = CellLoads(self.question, ground)
        accuracy, width_before = self._accuracy(aim), min(self.width, 0.5)
        answers = self._answers(aim)
        self._keep(answers)
        if not (self.rows or self.value("lower")) and (broken := self._overloaded(accuracy)):
            answers = {"upper": broken, "lower": Answer(0.0, answers["lower"].factorisations)}
            self.best = {role: PlacedAnswer(a, self.cell_loads) for role, a in answers.items()}
        lower, upper = self.value("lower"), self.value("upper")
        if lower is not None and upper is not None and lower > upper:
            self.withdraw()
            raise ConvergenceError(
                f"the lower bound, {lower:.5g}, lies above the upper one, {upper:.5g}. That is a fault "
                "of relaxfem, so neither is given. Please report it, with the case."
            )
        slow = self.plane and self.width > _SLOW * width_before
        self.slow_levels = self.slow_levels + 1 if slow else 0
        if answers[self.roles[0]].value not in (None, math.inf):
            self.last_mechanism = PlacedAnswer(answers[self.roles[0]], self.cell_loads)
            if self._rock_flows(self.last_mechanism):
                self._scale *= _SCALE_RISE
        self._latest = answers
        values = {role: Answer(a.value, a.factorisations) for role, a in answers.items()}
        self.rows.append((len(ground.cells), values))

    # The next mesh.

    def _errors(self) -> Floats:
        """What decides where to refine: the shares of the bracket, or else of the plastic flow.

        ∫ S_lower · Z_upper is never negative, and adds up to the bracket with what the mesh misses of
        the tables. A bracket closes slowly if its bounds fail in different places. Then both are refined,
        as they always are among structures.
        """
        cell_loads = self.cell_loads
        flows = {
            role: np.linalg.norm(answer.flow, axis=2).sum(axis=1)
            for role, answer in self._latest.items()
            if answer.flow is not None and answer.value != math.inf
        }
        if not {"lower", "upper"} <= set(flows):
            return list(flows.values())[-1] if flows else cell_loads.ground.volumes
        lower, upper = self._latest["lower"], self._latest["upper"]
        gaps = (cast(Floats, lower.slack) * cast(Floats, upper.flow)).sum(axis=(1, 2))
        for safe, rows in zip(lower.in_frame or (), upper.in_frame or (), strict=True):
            in_elements = np.einsum("epr,pq,eqr->e", safe.slack, rows.pairing, rows.flow)
            refinable = rows.cells >= 0
            np.add.at(gaps, rows.cells[refinable], in_elements[refinable])
        gaps = np.maximum(gaps, 0.0) + cell_loads.charge * flows["upper"]
        if self.slow_levels or cell_loads.frame_loads:
            return gaps + flows["lower"] * gaps.sum() / flows["lower"].sum()
        return gaps

    def finer_mesh(self, aim: float, most_cells: int) -> SimplexMesh | None:
        """Near the aim, the next mesh has not many more cells than should reach it."""
        ground, errors = self.cell_loads.ground, self._errors()
        least = _LEAST_SPLIT[self.slow_levels > 0]
        needed = len(ground.cells) * _SPARE * max(self.width / aim, 1.0) ** _CELLS_POWER
        closing = self.plane and not (self.seepage and self.width <= aim)
        limits = [int(needed)] if closing and needed < most_cells else []
        for limit in [*limits, most_cells]:
            if finer := adapting.refined(ground, self._singular, errors, limit, least):
                return finer
        return None
