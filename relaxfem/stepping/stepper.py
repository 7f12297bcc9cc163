"""Incremental loading: predict, solve, retry, cut."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from typing import NamedTuple, Protocol

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.case import Solver, Stage
from relaxfem.errors import ConvergenceError
from relaxfem.materials import tensors
from relaxfem.materials.base import FORGETTING
from relaxfem.numerics.system import Failure, System
from relaxfem.stepping.certificate import Overload, Solution, State
from relaxfem.stepping.step_solver import StepSolver

_NEAR_COLLAPSE = 3  # further attempts, once a mechanism has shown that a step cannot be carried
_APPROACH = 0.8  # of the way to a load that is ruled out: where the next attempt aims
_BRACKET = 0.005  # of that load: a carried one that is this near needs no more attempts
_LONGEST_EXTENSION = 4  # times the last step; further on, it is no better than an elastic guess
_PARALLEL = 1e-9  # of the last step: the rounding in loads that keep their direction
_BISECTIONS = 40  # of a step, for the load factor at which a mechanism starts to run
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
    datum: Floats | None = None  # the motions of a frame's elements, when each arrived


class Loading(Protocol):
    """What acts at a load factor of a stage. `simulation.Staging` explains the methods."""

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


class _Mechanism(Exception):
    """An `Overload` as a displacement, against which any load can be tested. It rules out an attempt's."""

    def __init__(self, system: System, displacement: Floats, resistance: float) -> None:
        self.system, self.displacement, self.resistance = system, displacement, resistance

    def rules_out(self, force: Floats) -> bool:
        """Whether a nodal force does more work on it than the body can resist."""
        owned = slice(self.system.owned)
        work = parallel.total(self.system.comm, force[owned] @ self.displacement[owned])
        return bool(work > self.resistance)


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
    turned = np.abs(increment - ratio * last).max() > _PARALLEL * np.abs(last).max()
    if turned or not 0 <= ratio <= _LONGEST_EXTENSION:
        return None
    displacement = at.state.displacement + ratio * (at.state.displacement - at.before.displacement)
    stress = at.state.stress + ratio * (at.state.stress - at.before.stress)
    guess = replace(at.state, displacement=np.where(fixed, prescribed, displacement), stress=stress)
    return guess, float(ratio)


class Stepper:
    """Yields the converged steps of a loading, and nothing else."""

    def __init__(
        self,
        system: System,
        loading: Loading,
        stages: Sequence[Stage],
        settings: Solver,
        solver: type[StepSolver] = StepSolver,
    ) -> None:
        self.loading = loading
        self.stages = stages
        self.settings = settings
        self.solver = solver(system, settings.max_iterations)
        # For a stage and a load factor that cannot be carried: the cause, if that is not the ground.
        self.local_failure: Callable[[int, float], str | None] = lambda stage, factor: None
        self._counted = 0

    def _solve(
        self, at: Progress, done: float, extended: tuple[State, float] | None, careful: bool
    ) -> Solution:
        """Solve from an extension of the last step, or else from the elastic guess."""
        system = self.solver.system
        steps = self.stages[at.stage].steps
        force = self.loading.force(at.stage, done / steps)
        prescribed = self.loading.displacement(at.stage, done / steps, at.origin)
        guess, ratio = extended or (self.solver.elastic_guess(at.state, prescribed, force), None)
        tolerance = self.settings.tolerance
        goal = tolerance * (_LAST_STEP_GAP if done == steps else 1.0)
        try:
            return self.solver.solve(
                at.state, guess, force, tolerance, goal, extension=ratio, careful=careful
            )
        except Overload as overload:
            # The displacement of a strain is the elastic answer to that strain's own nodal force.
            virgin = unloaded(system).state
            own_force = system.force(system.moduli * overload.strain)
            moved = self.solver.elastic_guess(virgin, virgin.displacement, own_force)
            mechanism = _Mechanism(system, moved.displacement, overload.resistance)
            if mechanism.rules_out(force):
                raise mechanism from None
            raise

    def _step(self, at: Progress, done: float) -> Step:
        """Reach `done` from a warm start if there is one. The retry is cold and careful."""
        factor = done / self.stages[at.stage].steps
        multipliers = self.loading.multipliers(at.stage, factor)
        prescribed = self.loading.displacement(at.stage, factor, at.origin)
        increment = multipliers - (at.multipliers or 0.0)
        extended = _extrapolated(at, increment, prescribed, self.solver.system.fixed)
        try:
            solution = self._solve(at, done, extended, careful=False)
        except Failure:
            solution = self._solve(at, done, None, careful=True)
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
        count = self.solver.factorisations - self._counted
        self._counted += count
        return Step(reached, factor, count, solution)

    def _where(self, at: Progress) -> str:
        return f" of stage '{self.stages[at.stage].name}'" if len(self.stages) > 1 else ""

    def _stop_message(self, at: Progress, failure: Failure) -> str:
        stage = self.stages[at.stage]
        step = f"the step to load factor {(at.done + at.stride) / stage.steps:.6g}{self._where(at)}"
        reached = f"{at.done / stage.steps:.6g}"
        if all(law.convex for law in self.solver.system.materials):
            return (
                f"{step} failed after {self.settings.max_cuts} cuts: {failure}. The last load factor that "
                f"was carried is {reached}. That need not be a collapse. Try more steps, or raise "
                "max_iterations in [solver]."
            )
        return (
            f"Newton's method stopped in {step}. This is not a collapse load or a bearing capacity: "
            "the incremental model with a pressure-dependent yield curve is not convex, and can stop "
            f"far below what the soil holds. The steps up to load factor {reached} are kept. Use "
            'model = "mohr_coulomb" for that. It is convex, as the relaxed model is.'
        )

    def _bound(self, at: Progress, mechanism: _Mechanism, beyond: float) -> float:
        """A count of steps, from `at` up to `beyond`, whose own load the mechanism rules out.

        Nothing is interpolated: a held load jumps at the start of its stage, and a table has corners.
        """
        steps = self.stages[at.stage].steps

        def ruled_out(done: float) -> bool:
            return mechanism.rules_out(self.loading.force(at.stage, done / steps))

        if not at.done and ruled_out(0.0):
            return 0.0
        below = at.done
        for _ in range(_BISECTIONS):
            middle = (below + beyond) / 2
            if ruled_out(middle):
                beyond = middle
            else:
                below = middle
        return beyond

    def _collapse_message(self, at: Progress, mechanism: _Mechanism, bound: float) -> str:
        """The load factor is rounded up, to as few digits as leave it ruled out."""
        steps = self.stages[at.stage].steps
        factor = bound / steps
        for digits in range(4, 16):
            rounded = float(Context(digits, ROUND_CEILING).create_decimal(repr(factor)))
            if mechanism.rules_out(self.loading.force(at.stage, rounded)):
                factor = rounded
                break
        if at.done:
            carried = f"The last load factor that was carried is {at.done / steps:.6g}."
        elif bound:
            carried = "No step up to there was carried."
        else:
            carried = "That is what acts from the start, such as a held load."
        if cause := self.local_failure(at.stage, factor):
            return f"{cause} So load factor {factor:.15g}{self._where(at)} cannot be carried. {carried}"
        return (
            f"the ground collapses. A mechanism shows that load factor {factor:.15g}{self._where(at)} "
            f"cannot be carried on this mesh. {carried} A mesh tends to be too strong, so the true "
            "load at collapse is usually lower. `safety` and `capacity` find it."
        )

    def _near_collapse(self, at: Progress, mechanism: _Mechanism, target: float) -> Iterator[Step]:
        """Close in on the collapse from both sides. The mechanism rules out `target` steps."""
        bound = self._bound(at, mechanism, target)
        share = _APPROACH
        for _ in range(min(_NEAR_COLLAPSE, self.settings.max_cuts)):
            if bound - at.done <= _BRACKET * bound:
                break
            target = at.done + share * (bound - at.done)
            try:
                # A resumed run goes on to the bound, and so does not lose count of its steps.
                step = self._step(replace(at, stride=bound - target), target)
            except _Mechanism as sharper:
                mechanism = sharper
                bound = self._bound(at, mechanism, target)
            except Failure:
                share /= 2
            else:
                yield step
                at = step.progress
        raise ConvergenceError(self._collapse_message(at, mechanism, bound))

    def _advance(self, at: Progress) -> Iterator[Step]:
        """The next step, which may be cut. Past a collapse, the steps that can be carried."""
        while True:
            target = min(at.done + at.stride, math.floor(at.done) + 1.0)
            try:
                step = self._step(at, target)
            except _Mechanism as runaway:
                mechanism = runaway
                break
            except Failure as failure:
                if at.stride <= 0.5**self.settings.max_cuts:
                    raise ConvergenceError(self._stop_message(at, failure)) from None
                at = replace(at, stride=at.stride / 2)
            else:
                yield step
                return
        yield from self._near_collapse(at, mechanism, target)

    def steps(self, at: Progress) -> Iterator[Step]:
        """Go on from `at` to the end of the last stage."""
        for number in range(at.stage, len(self.stages)):
            if number > at.stage:
                at = replace(at, stage=number, done=0.0, origin=at.state.displacement, increment=())
            system, at = self.loading.begin(at)
            self.solver.use(system)
            while at.done < self.stages[number].steps:
                for step in self._advance(at):
                    yield step
                at = step.progress


# Reasons not to trust a step, though it has converged.

SMALL_STRAIN = 0.05
_FORGOTTEN = 0.02  # of the peak that a law remembers. Less unloading is not worth a warning.
# Of a material's volume, or of its cells: far ground dilutes the volume, but has few cells.
_REAL_SHARE = np.array([0.005, 0.08])


def _unloading(system: System, step: Step) -> str | None:
    parts = zip(system.materials, system.regions, step.progress.state.histories, strict=True)
    sums = sum(system.weights[points] @ law.forgotten(history) for law, points, history in parts)
    lost, peak = parallel.total(system.comm, sums)
    return None if lost <= _FORGOTTEN * peak else f"Step {step.progress.step} {FORGETTING}"


def _large_strain(system: System, step: Step) -> str | None:
    strain = step.solution.strain[system.in_cells]
    weights = system.weights[system.in_cells]
    large = tensors.dot(strain, strain) > SMALL_STRAIN**2
    part, volume = parallel.total(system.comm, [weights @ large, weights.sum()])
    if part <= 1e-3 * volume:
        return None
    return (
        f"From step {step.progress.step} on, the strain passes {SMALL_STRAIN:.0%} in part of the body. "
        "relaxfem takes strains as small, so do not rely on the displacements there. The ground may be "
        "near collapse, or a stiffness may be in other units."
    )


def _overstress(system: System, step: Step) -> str | None:
    """Judged by each cell's mean stress, because on a kink that of single points oscillates."""
    sums = np.zeros((len(system.materials), 2, 2))
    count = system.points_per_cell
    for k, (law, points) in enumerate(zip(system.materials, system.regions, strict=True)):
        if points.stop > system.in_cells.stop:
            continue
        weights = system.weights[points].reshape(-1, count)
        stress = step.progress.state.stress[points].reshape(-1, count, system.size)
        volumes = weights.sum(axis=1)
        outside = law.overstressed(np.vecmat(weights, stress) / volumes[:, None])
        sums[k] = [volumes @ outside, outside.sum()], [volumes.sum(), len(volumes)]
    sums = parallel.total(system.comm, sums)
    shares = sums[:, 0] / np.maximum(sums[:, 1], 1e-300)
    worst = (shares / _REAL_SHARE).max(axis=1)
    if worst.max() <= 1:
        return None
    return (
        f"From step {step.progress.step} on, the stress lies outside the yield curve of material "
        f"{worst.argmax() + 1}, at first in {shares[worst.argmax(), 0]:.1%} of its volume. The relaxed "
        "soil stands there only through its hardening. Real soil of that strength would yield further "
        "and may collapse, so this run does not show that it is stable. `relaxfem safety` "
        "answers that, for soil with a cohesion and a friction angle."
    )


def warnings_of(system: System, step: Step) -> dict[str, str]:
    """The warnings that a step calls for, by kind."""
    checks = {"unloading": _unloading, "large strain": _large_strain, "overstress": _overstress}
    return {kind: text for kind, check in checks.items() if (text := check(system, step))}
