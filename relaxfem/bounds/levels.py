"""Solves on ever finer meshes, and the best that they have proved."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, cast

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.bounds import adapting, overloaded
from relaxfem.bounds.answers import Answer, better
from relaxfem.bounds.frame_elements import PAIRING
from relaxfem.bounds.seeping import FlowSeries
from relaxfem.bounds.solving import CEILING, Solve
from relaxfem.errors import ConvergenceError
from relaxfem.materials.strength import MOST_FACTOR
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.structures import links
from relaxfem.timing import Timer

_MOST_LEVELS = 40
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
    """An answer, with the ground and the conditions that its fields belong to."""

    answer: Answer
    cell_loads: CellLoads


def typical_stress(cell_loads: CellLoads) -> float:
    """That of the fixed loads or, for a capacity, the least cohesion if that is more.

    The strongest soil may have nothing to do with the collapse.
    """
    cohesions = [kind.cohesion for kind in cell_loads.question.strengths if kind.can_fail]
    if cell_loads.question.kind == "safety":
        return cell_loads.load_stress
    if (frame_loads := cell_loads.frame_loads) and not any(cohesions):
        found = links.frame_links(
            frame_loads.frame, cell_loads.question.strengths, cell_loads.ground.region
        )
        limits = np.concatenate([own.cohesion for own in found.values()])
        cohesions += [limits[limits > 0].min(initial=math.inf)]
    cohesions = [c for c in cohesions if math.isfinite(c)] or [0.0]
    return max(cell_loads.load_stress, min(cohesions)) or min(filter(None, cohesions), default=0.0)


class Levels:
    """`rows` has each level's cells and answers, and `best` the best answer in each role.

    An answer's value is signed here, and not yet rounded. `poll` may raise, to stop a long solve.
    """

    def __init__(
        self,
        question: BoundsProblem,
        dim: int,
        comm: parallel.Comm,
        timer: Timer,
        poll: Callable[..., None],
        seeping: FlowSeries | None = None,
    ) -> None:
        self.seeping = seeping
        self.question, self.comm, self.timer, self.poll = question, comm, timer, poll
        solid_roles = ("estimate",) if question.axisymmetric else ("upper", "estimate")
        self.roles = ("upper", "lower") if dim == 2 and not question.axisymmetric else solid_roles
        self.rows: list[tuple[int, dict[str, Answer]]] = []
        self.best: dict[str, PlacedAnswer] = {}
        self.slow = False  # whether the last level narrowed the bracket by little
        self.weakest = 0  # the region that flows most in the last level's mechanism
        self.yielding: str | None = None  # the structure that does so, if they dissipate more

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
        bounds = [self.value("lower"), self.value("upper")]
        ends = np.array(self.series("estimate")[-3:] if "estimate" in self.roles else bounds, float)
        enough = len(ends) == (3 if "estimate" in self.roles else 2) and np.isfinite(ends).all()
        return float(np.ptp(ends) / np.abs(ends).min()) if enough and ends.all() else math.inf

    def _start(self, role: str) -> float:
        """Without cohesion, Δ is zero for every safe F, so the search must come from above."""
        room = _ABOVE_FLOW if self.seeping else 1.0
        known = {r: room * v for r in self.best if (v := self.value(r)) and math.isfinite(v)}
        if self.value("upper") == math.inf:
            return MOST_FACTOR
        if role == "lower" and role in known:
            return min(known.get("upper", math.inf), _ABOVE_LOWER * known[role])
        if "upper" in known or "estimate" in known:
            return known.get("upper") or _ABOVE_ESTIMATE * known["estimate"]
        loose_joint = any(getattr(s, "cohesion", None) == 0 for s in self.question.case.structures)
        return 10.0 if self.question.cohesionless.any() or loose_joint else 1.0

    def _accuracy(self, aim: float) -> float:
        """A solve need only be sharp beside the present width, or beside the one that is aimed at."""
        coarsest = 0.008 if "lower" in self.roles else aim / 8 + _FINEST_ACCURACY
        return min(max(min(self.width, 0.2) / 25, aim / 16, _FINEST_ACCURACY), coarsest)

    def _solved(
        self,
        question: BoundsProblem,
        cell_loads: CellLoads,
        role: str,
        accuracy: float,
        team: parallel.Comm | None = None,
    ) -> Answer:
        team = team or self.comm
        solve = Solve(question, cell_loads, role, self._scale, team, self.timer)
        return solve.run(accuracy, self._start(role), partial(self.poll, team))

    def _answers(self, ground: SimplexMesh, accuracy: float) -> dict[str, Answer]:
        """In a plane, half of the ranks take each role. Solids need the memory of all."""

        @cache
        def cell_loads() -> CellLoads:
            return CellLoads(self.question, ground)

        def answer(k: int, team: parallel.Comm) -> Answer:
            with self.timer("setup"):
                own = cast(CellLoads, parallel.on_root(team, cell_loads))
            return self._solved(self.question, own, self.roles[k], accuracy, team)

        if "lower" not in self.roles or self.comm.size == 1:
            found = [answer(k, self.comm) for k in range(len(self.roles))]
        else:
            ground = self.comm.bcast(ground)
            found = parallel.in_teams(self.comm, len(self.roles), answer)
        self._cell_loads = cast(CellLoads, parallel.on_root(self.comm, cell_loads))
        return dict(zip(self.roles, found, strict=True))

    def without_pins(self, aim: float) -> float | None:
        """The last mesh's upper bound without the supports that have no area. No lower bound can pass it."""
        question = replace(self.question, pinned=False)
        free = parallel.on_root(self.comm, lambda: CellLoads(question, self._cell_loads.ground))
        return self._solved(question, cast(CellLoads, free), "upper", self._accuracy(aim)).value

    def moved_by_flow(self, aim: float) -> float | None:
        """By what share the best mechanism's value differs under an earlier level's pore pressure."""
        role = self.roles[0]
        if not (value := self.value(role)) or math.isinf(value):
            return None
        question = replace(self.question, flow=cast(FlowSeries, self.seeping).earlier)
        now = self.best[role].cell_loads
        before = cast(
            CellLoads, parallel.on_root(self.comm, lambda: CellLoads(question, now.ground))
        )
        change = parallel.from_root(
            self.comm, lambda: np.abs(before.pore_pressure - now.pore_pressure).max()
        )
        if change <= _SAME_PRESSURE * self._scale:
            return 0.0
        other = self._solved(question, before, role, self._accuracy(aim)).value
        return None if other is None or math.isinf(other) else abs(other / value - 1)

    def _keep(self, answers: dict[str, Answer]) -> None:
        """Bounds under different pore pressures make no bracket, so a flow's are kept as a pair."""
        found = {role: answer for role, answer in answers.items() if answer.value is not None}
        if not self.seeping:
            found = {r: a for r, a in found.items() if better(r, a.value, self.value(r))}
        elif len(found) < len(self.best):
            return
        else:
            self.best = {}
        self.best |= {
            role: PlacedAnswer(answer, self._cell_loads) for role, answer in found.items()
        }

    def _overloaded(self, accuracy: float) -> Answer | None:
        """An upper bound at the least factor, if a structure fails whatever the soil does."""
        question = overloaded.in_rigid_soil(self.question)
        if not (question.kind == "safety" and question.routes and question.can_fail):
            return None
        rigid = parallel.on_root(self.comm, lambda: CellLoads(question, self._cell_loads.ground))
        solve = overloaded.OverloadSolve(
            question, cast(CellLoads, rigid), "upper", self._scale, self.comm, self.timer
        )
        found = solve.run(accuracy, 1.0, self.poll)
        fails = parallel.from_root(self.comm, lambda: overloaded.fails(self._cell_loads, found))
        return found if fails else None

    def _errors(self, answers: dict[str, Answer]) -> Floats:
        """What decides where to refine: the shares of the bracket, or else of the plastic flow.

        ∫ S_lower · Z_upper is never negative, and adds up to the bracket with what the mesh misses of
        the tables. A bracket closes slowly if its bounds fail in different places. Then both are refined,
        as they always are among structures.
        """
        cell_loads = self._cell_loads
        flows = {
            role: np.linalg.norm(answer.flow, axis=2).sum(axis=1)
            for role, answer in answers.items()
            if answer.flow is not None and answer.value != math.inf
        }
        if not {"lower", "upper"} <= set(flows):
            return list(flows.values())[-1] if flows else cell_loads.ground.volumes
        slack, flow = cast(Floats, answers["lower"].slack), cast(Floats, answers["upper"].flow)
        shares = (slack * flow).sum(axis=(1, 2))
        for kind, upper in (answers["upper"].in_frame or {}).items():
            lower = cast(dict, answers["lower"].in_frame)[kind]
            own = np.einsum("epr,pq,eqr->e", lower.slack, PAIRING[kind], upper.flow)
            np.add.at(shares, upper.cells[upper.cells >= 0], own[upper.cells >= 0])
        shares = np.maximum(shares, 0.0) + cell_loads.charge * flows["upper"]
        both = self.slow or cell_loads.frame_loads is not None
        return shares + both * flows["lower"] * shares.sum() / flows["lower"].sum()

    def _watch_flow(self, answer: Answer) -> None:
        """Note which region flows most, and raise the ceiling if rock flows at it."""
        if answer.value is None or answer.value == math.inf:
            return

        def survey() -> tuple[int, str | None, bool]:
            region = self._cell_loads.ground.region
            cohesion = np.array([kind.cohesion for kind in self.question.strengths])[region]
            flow = np.linalg.norm(cast(Floats, answer.flow), axis=2).sum(axis=1) * np.isfinite(
                cohesion
            )
            stress = np.linalg.norm(cast(Floats, answer.stress), axis=2).max(axis=1)
            ceiling = CEILING * self._scale
            at_ceiling = (cohesion / answer.factor > ceiling) & (stress > ceiling / 2)
            rock_flows = bool(flow[at_ceiling].sum() > _ROCK_FLOWS * flow.sum())
            rock_flows |= any(rows.at_ceiling for rows in (answer.in_frame or {}).values())
            yielding = overloaded.yielding(self._cell_loads, answer)
            return int(np.bincount(region, flow).argmax()), yielding, rock_flows

        self.weakest, self.yielding, rock_flows = parallel.from_root(self.comm, survey)
        self._scale *= _SCALE_RISE if rock_flows else 1.0

    def _solve_level(self, ground: SimplexMesh, aim: float) -> dict[str, Answer]:
        if self.seeping:
            with self.timer("flow"):
                self.question = replace(self.question, flow=self.seeping.under(ground))
        accuracy, before = self._accuracy(aim), min(self.width, 0.5)
        self._keep(answers := self._answers(ground, accuracy))
        if not (self.rows or self.value("lower")) and (broken := self._overloaded(accuracy)):
            answers = {"upper": broken, "lower": Answer(0.0, answers["lower"].factorisations)}
            self.best = {
                role: PlacedAnswer(answer, self._cell_loads) for role, answer in answers.items()
            }
        lower, upper = self.value("lower"), self.value("upper")
        if lower is not None and upper is not None and lower > upper:
            self.best, self.rows = {}, []
            raise ConvergenceError(
                f"the lower bound, {lower:.5g}, lies above the upper one, {upper:.5g}. That is a fault "
                "of relaxfem, so neither is given. Please report it, with the case."
            )
        self.slow = "lower" in answers and self.width > _SLOW * before
        self._watch_flow(answers[self.roles[0]])
        bare = {role: Answer(a.value, a.factorisations) for role, a in answers.items()}
        self.rows.append((parallel.from_root(self.comm, lambda: len(ground.cells)), bare))
        return answers

    def _finer(
        self, singular: adapting.SingularPoints, errors: Floats, aim: float, most_cells: int
    ) -> SimplexMesh | None:
        """Near the aim, the next mesh has not many more cells than should reach it."""
        ground, least = self._cell_loads.ground, _LEAST_SPLIT[self.slow]
        needed = len(ground.cells) * _SPARE * max(self.width / aim, 1.0) ** _CELLS_POWER
        closing = "lower" in self.roles and not (self.seeping and self.width <= aim)
        limits = [int(needed)] if closing and needed < most_cells else []
        for limit in [*limits, most_cells]:
            if finer := adapting.refined(ground, singular, errors, limit, least):
                return finer
        return None

    def refine(self, start: CellLoads, aim: float, most_cells: int) -> Iterator[None]:
        """Stop after each level. It ends at the cell limit. Only rank 0 has the `start`."""
        question = self.question
        with self.timer("mesh"):
            self._scale = scale = parallel.from_root(
                self.comm,
                lambda: typical_stress(
                    start if start.question is question else CellLoads(question, start.ground)
                ),
            )
            first = parallel.on_root(
                self.comm, lambda: adapting.first(question, start.ground, scale)
            )
        ground, singular = first or cast(tuple, (None, None))
        for _ in range(_MOST_LEVELS):
            answers, finer = self._solve_level(ground, aim), None
            yield
            with self.timer("mesh"), parallel.together(self.comm):
                if self.comm.rank == 0:
                    finer = self._finer(singular, self._errors(answers), aim, most_cells)
            if self.comm.bcast(finer is None):
                return
            ground = cast(SimplexMesh, finer)
