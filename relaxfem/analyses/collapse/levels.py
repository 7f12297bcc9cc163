"""Solves on ever finer meshes, and the best that they have proved."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import numpy as np

from relaxfem import parallel
from relaxfem.analyses.collapse import adapting
from relaxfem.analyses.collapse.checks import MOST_FACTOR
from relaxfem.analyses.collapse.ground import Ground
from relaxfem.analyses.collapse.level import Answer, Level
from relaxfem.analyses.collapse.question import Question
from relaxfem.arrays import Floats
from relaxfem.timing import Timer

_MOST_LEVELS = 40
_FINEST_ACCURACY = 2e-5  # Bounds are given with five digits.


class Found(NamedTuple):
    """An answer, with the ground that its fields belong to."""

    answer: Answer
    ground: Ground


class Levels:
    """`rows` has each level's cells and answers, and `best` the best answer in each role.

    An answer's value is signed here, and not yet rounded.
    """

    def __init__(self, question: Question, comm: parallel.Comm, timer: Timer) -> None:
        self.question, self.comm, self.timer = question, comm, timer
        self.rows: list[tuple[int, dict[str, Answer]]] = []
        self.best: dict[str, Found] = {}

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
        ends = [self.value("lower"), self.value("upper")]
        if "estimate" in self.best:
            ends = [*self.series("estimate")[-3:]]
            ends += [None] * (3 - len(ends))
        if None in ends:
            return math.inf
        sizes = np.array(ends, float) + self.water
        least = np.abs(sizes).min()
        return float(np.ptp(sizes) / least) if 0 < least < math.inf else math.inf

    water = 0.0
    """What the pore water adds to a force."""

    def _keep(self, role: str, answer: Answer, ground: Ground) -> None:
        before = self.value(role)
        if answer.value is None:
            return
        if before is None or role == "estimate" or (answer.value >= before) == (role == "lower"):
            self.best[role] = Found(answer, ground)

    def _start(self, role: str) -> float:
        """Without cohesion, Δ is zero for every safe F, so the search must come from above."""
        known = {r: v for r in self.best if (v := self.value(r)) and math.isfinite(v)}
        if self.question.kind != "safety":
            return 1.0
        if self.value("upper") == math.inf:
            return MOST_FACTOR
        if role == "lower" and role in known:
            return min(known.get("upper", math.inf), 1.3 * known[role])
        if "upper" in known or "estimate" in known:
            return known.get("upper") or 1.1 * known["estimate"]
        return 10.0 if self.question.cohesionless.any() else 1.0

    def _errors(self, ground: Ground, answers: dict[str, Answer], slow: bool) -> Floats:
        """What decides where to refine: the shares of the bracket, or else of the plastic flow.

        A bracket closes slowly if its bounds fail in different places. Then both are refined.
        """
        fields = {
            role: (a.slack, a.dual)
            for role, a in answers.items()
            if a.slack is not None and a.dual is not None and a.value != math.inf
        }
        radius = ground.points[ground.cells, 0].mean(axis=1) if self.question.axisymmetric else 1.0
        flows = {
            role: ground.volumes * radius * np.linalg.norm(dual, axis=2).mean(axis=1)
            for role, (_, dual) in fields.items()
        }
        if not {"lower", "upper"} <= set(fields):
            return [ground.volumes, *flows.values()][-1]
        shares = adapting.shares_of_the_bracket(ground, fields["lower"][0], fields["upper"][1])
        return shares + slow * flows["lower"] * shares.sum() / flows["lower"].sum()

    def refine(
        self, start: Ground | None, width: float, most_cells: int, poll: Callable[[], None]
    ) -> Iterator[None]:
        """Stop after each level. It ends at the cell limit. Only rank 0 has the ground."""
        question, comm = self.question, self.comm
        with self.timer("mesh"):
            first = parallel.on_root(comm, lambda: adapting.first(question, cast(Ground, start)))
        ground, singular = first or (cast(Ground, None), np.empty(0, int))
        self.water = parallel.from_root(comm, lambda: question.water_force(ground))
        for _ in range(_MOST_LEVELS):
            with self.timer("setup"):
                level = Level(question, ground, comm, self.timer, poll)
            accuracy = max(min(self.width, 0.2) / 25, width / 16, _FINEST_ACCURACY)
            accuracy = min(
                accuracy, 0.008 if "lower" in level.roles else width / 8 + _FINEST_ACCURACY
            )
            answers, before = {}, min(self.width, 0.5)
            for role in level.roles:
                answers[role] = level.solve(role, accuracy, self._start(role))
                self._keep(role, answers[role], ground)
            bare = {role: Answer(a.value, a.factorisations) for role, a in answers.items()}
            self.rows.append((level.domain.layout.cells, bare))
            yield
            finer = None
            with self.timer("mesh"), parallel.together(comm):
                if comm.rank == 0:
                    slow = "lower" in answers and self.width > 0.8 * before
                    errors = self._errors(ground, answers, slow)
                    finer = adapting.refined(
                        ground, singular, errors, most_cells, 0.15 if slow else 0.05
                    )
            if comm.bcast(finer is None):
                return
            ground = cast(Ground, finer)
