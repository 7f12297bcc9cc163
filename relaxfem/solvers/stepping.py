"""Incremental loading: predict, solve, retry, cut."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Solver, Stage
from relaxfem.errors import ConvergenceError
from relaxfem.solvers.certificate import Solution, State
from relaxfem.solvers.step_solver import StepSolver
from relaxfem.solvers.system import Failure, Overload, System

_NEAR_COLLAPSE = 3  # further attempts, once a mechanism has shown that a step cannot be carried
_LAST_STEP_GAP = 1e-2  # over the tolerance: the end of a stage is what users quote


@dataclass(frozen=True, eq=False)
class Progress:
    """All that the next step depends on, and so all that a checkpoint holds."""

    state: State
    before: State  # the state one step earlier
    origin: Floats  # the displacement at the start of the stage
    step: int = 0
    stage: int = 0
    done: float = 0.0  # planned steps of this stage; a fraction after a cut
    stride: float = 1.0  # the next step, in planned steps
    multipliers: tuple[float, ...] = ()
    increment: tuple[float, ...] = ()  # of the multipliers in the last step, if it can be extended
    release: Floats | None = None  # the nodal force that the stage lets fall to zero
    initial_strain: Floats | None = None  # the part of the laws' strain that is no movement


class Loading(Protocol):
    """What acts at a load factor of a stage. `staging.Staging` explains the methods."""

    def begin(self, at: Progress) -> tuple[System, Progress]: ...

    def multipliers(self, stage: int, factor: float) -> Floats: ...

    def force(self, stage: int, factor: float) -> Floats: ...

    def displacement(self, stage: int, factor: float, origin: Floats) -> Floats: ...


class Step(NamedTuple):
    """A converged step."""

    progress: Progress
    load_factor: float
    factorisations: int
    solution: Solution


def unloaded(system: System) -> Progress:
    """The virgin state."""
    sizes = [points.stop - points.start for points in system.regions]
    histories = [
        law.virgin_history(n, system.size) for law, n in zip(system.materials, sizes, strict=True)
    ]
    state = State(np.zeros(len(system.fixed)), np.zeros((sum(sizes), system.size)), histories)
    return Progress(state, state, state.displacement)


def _extrapolated(
    at: Progress, increment: Floats, prescribed: Floats, fixed: np.ndarray
) -> tuple[State, float] | None:
    """Extend the last step, if the loads go on in its direction, and say by how much of it.

    Equilibrium is kept.
    """
    last = np.array(at.increment)
    if not last.any():
        return None
    ratio = increment @ last / (last @ last)
    if not 0 <= ratio <= 4 or np.abs(increment - ratio * last).max() > 1e-9 * np.abs(last).max():
        return None
    displacement = at.state.displacement + ratio * (at.state.displacement - at.before.displacement)
    stress = at.state.stress + ratio * (at.state.stress - at.before.stress)
    return replace(
        at.state, displacement=np.where(fixed, prescribed, displacement), stress=stress
    ), float(ratio)


class Stepper:
    """Yields the converged steps of a loading, and nothing else."""

    def __init__(
        self, system: System, loading: Loading, stages: Sequence[Stage], settings: Solver
    ) -> None:
        self.system, self.loading, self.stages, self.settings = system, loading, stages, settings
        self.solver, self._counted = StepSolver(system, settings.max_iterations), 0

    def _attempt(self, at: Progress, done: float) -> tuple[Progress, Solution]:
        """Reach `done` from a warm start if there is one. The retry is cold and careful."""
        steps, tolerance = self.stages[at.stage].steps, self.settings.tolerance
        when = at.stage, done / steps
        force, multipliers = self.loading.force(*when), self.loading.multipliers(*when)
        prescribed = self.loading.displacement(*when, at.origin)
        increment = multipliers - (at.multipliers or 0.0)
        gaps = tolerance, tolerance * (_LAST_STEP_GAP if done == steps else 1.0)
        extended = _extrapolated(at, increment, prescribed, self.system.fixed)
        try:
            guess, ratio = extended or (
                self.solver.elastic_guess(at.state, prescribed, force),
                None,
            )
            solution = self.solver.solve(
                at.state, guess, force, *gaps, extension=ratio, careful=False
            )
        except Overload:
            raise
        except Failure:
            guess = self.solver.elastic_guess(at.state, prescribed, force)
            solution = self.solver.solve(
                at.state, guess, force, *gaps, extension=None, careful=True
            )
        reached = replace(
            at,
            state=solution.state,
            before=at.state,
            step=at.step + 1,
            done=done,
            stride=1.0 if done.is_integer() else at.stride,
            multipliers=tuple(multipliers),
            increment=tuple(increment),
        )
        return reached, solution

    def _where(self, at: Progress) -> str:
        return f" of stage '{self.stages[at.stage].name}'" if len(self.stages) > 1 else ""

    def _stop_message(self, at: Progress, failure: Failure) -> str:
        stage = self.stages[at.stage]
        step = f"the step to load factor {(at.done + at.stride) / stage.steps:.6g}{self._where(at)}"
        reached = f"{at.done / stage.steps:.6g}"
        if all(law.convex for law in self.system.materials):
            return (
                f"{step} failed after {self.settings.max_cuts} cuts: {failure}. The last load factor "
                f"that was carried is {reached}."
            )
        return (
            f"Newton's method stopped in {step}. This is not a collapse load or a bearing capacity: "
            "the incremental model with a pressure-dependent yield curve is not convex, and can stop "
            f"far below what the soil holds. The steps up to load factor {reached} are kept. Use "
            'model = "mohr_coulomb" for that. It is convex, as the relaxed model is.'
        )

    def _step(self, at: Progress, done: float) -> Step:
        at, solution = self._attempt(at, done)
        count, self._counted = (
            self.solver.factorisations - self._counted,
            self.solver.factorisations,
        )
        return Step(at, at.done / self.stages[at.stage].steps, count, solution)

    def _near_collapse(self, at: Progress, bound: float) -> Iterator[Step]:
        """Close in on the collapse from both sides. `bound` is a count of steps that cannot be done."""
        steps, share = self.stages[at.stage].steps, 0.8
        for _ in range(min(_NEAR_COLLAPSE, self.settings.max_cuts)):
            if bound - at.done <= 0.005 * bound:
                break
            target = at.done + share * (bound - at.done)
            try:
                # A resumed run goes on to the bound, and so does not lose count of its steps.
                step = self._step(replace(at, stride=bound - target), target)
            except Overload as overload:
                bound = at.done + overload.share * (target - at.done)
            except Failure:
                share /= 2
            else:
                yield step
                at = step.progress
        raise ConvergenceError(
            f"the ground collapses. A mechanism shows that load factor {bound / steps:.4g}"
            f"{self._where(at)} cannot be carried on this mesh. The last load factor that was carried "
            f"is {at.done / steps:.6g}."
        )

    def _advance(self, at: Progress) -> Iterator[Step]:
        """The next step, which may be cut. Past a collapse, the steps that can be carried."""
        while True:
            target = min(at.done + at.stride, math.floor(at.done) + 1.0)
            try:
                step = self._step(at, target)
            except Overload as overload:
                bound = at.done + overload.share * (target - at.done)
                break
            except Failure as failure:
                if at.stride <= 0.5**self.settings.max_cuts:
                    raise ConvergenceError(self._stop_message(at, failure)) from None
                at = replace(at, stride=at.stride / 2)
            else:
                yield step
                return
        yield from self._near_collapse(at, bound)

    def steps(self, at: Progress) -> Iterator[Step]:
        """Go on from `at` to the end of the last stage."""
        for number in range(at.stage, len(self.stages)):
            if number > at.stage:
                at = replace(at, stage=number, done=0.0, origin=at.state.displacement, increment=())
            self.system, at = self.loading.begin(at)
            self.solver.use(self.system)
            while at.done < self.stages[number].steps:
                for step in self._advance(at):
                    yield step
                at = step.progress
