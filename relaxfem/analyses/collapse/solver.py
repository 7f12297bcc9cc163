"""The primal-dual iteration of a load step, without the elastic compliance.

One more unknown borders the system, and costs one more solve on each factorisation:

- A limit load's multiplier α, with the condition that its load does unit work.
- For a factor of safety, k = 1/F is frozen and Δ is the least that keeps S + ΔN in the cones, with
  N = ∂S/∂k at a recent stress. Its condition is ∫ N·Z = 1. From time to time Δ is moved into k.

A rigid footing needs neither: its velocity is prescribed.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from relaxfem import parallel
from relaxfem.analyses.collapse.checks import TOLERANCE
from relaxfem.analyses.collapse.elements import CellLoads
from relaxfem.analyses.collapse.question import Question
from relaxfem.arrays import Floats
from relaxfem.materials.cones import lanes
from relaxfem.materials.cones.points import Change
from relaxfem.materials.cones.shifted import ShiftedPoints
from relaxfem.materials.iteration import TO_BOUNDARY, Direction
from relaxfem.solvers.bounded_stress import emphasis
from relaxfem.solvers.interior_point import max_length
from relaxfem.solvers.structure import Structure
from relaxfem.solvers.system import Failure, joined

_CORRECTORS = 3
_SOFTNESS = 1e-4


class _Step(NamedTuple):
    velocity: Floats
    strain: Floats
    border: float
    changes: list[Change]
    max_lengths: list[Floats]
    length: float


class Search:
    """The iterates of one solve. `scale` is a typical stress, and `factor` the F to start from."""

    def __init__(
        self,
        structure: Structure,
        loads: CellLoads,
        question: Question,
        scale: float,
        factor: float,
        careful: bool,
    ) -> None:
        self.structure, self.loads, self.question, self.kind = (
            structure,
            loads,
            question,
            question.kind,
        )
        self.fe, self.comm, self.scale, self.factor = structure.fe, structure.comm, scale, factor
        self.weights, self.regions = self.fe.weights.ravel(), self.fe.regions
        self.volume, self._least = self._sum(self.weights.sum()), 0.1 * TOLERANCE * scale
        self.parts = [
            ShiftedPoints(
                kind.cones(self.fe.size, factor, self._least),
                np.zeros(self.fe.size),
                at.stop - at.start,
            )
            for kind, at in zip(question.strengths, self.regions, strict=True)
        ]
        self.velocity, self.border = loads.moved.copy(), 0.0
        self.gap, self.remaining = (
            math.inf,
            1.0,
        )  # ∫ S·Z, and the share of the first residual that is left
        self.lenient, self.factorisations, self.softness = not careful, 0, _SOFTNESS
        self.careful = careful
        self._shares = shares = emphasis(self.comm, self.weights, 0.5)
        for part, at in zip(self.parts, self.regions, strict=True):
            part.emphasise(shares[at])

    def _sum(self, value: Any) -> float:
        return float(parallel.total(self.comm, value))

    def _integral(self, densities: list[Floats]) -> float:
        """Of a value at each part's points, which may come in lanes."""
        return self._sum(
            sum(
                self.weights[at] @ d.ravel()[: at.stop - at.start]
                for at, d in zip(self.regions, densities, strict=True)
            )
        )

    def work(self, force: Floats, velocity: Floats) -> float:
        """The product of two nodal vectors."""
        return self._sum(force[: self.fe.owned] @ velocity[: self.fe.owned])

    @property
    def stress(self) -> Floats:
        """At the points."""
        return joined([lanes.gather(part.unknowns, part.points, part.size) for part in self.parts])

    @property
    def value(self) -> float:
        """The iterate's own α, F or force."""
        if self.kind == "force":
            return self.work(self.fe.force(self.stress) - self.loads.force, self.loads.moved)
        return (
            self.border
            if self.kind == "multiplier"
            else 1 / max(1 / self.factor + self.border, 1e-30)
        )

    def _renew_rates(self) -> None:
        """N, kept above a small share of its mean so that every point can be helped."""
        rates, step = [], 1e-4 / self.factor
        for part, kind in zip(self.parts, self.question.strengths, strict=True):
            part.shift = 0.0
            part.declare(kind.cones(part.size, 1 / (1 / self.factor + step), self._least))
            stronger = part.true_slack(part.unknowns)
            part.declare(kind.cones(part.size, self.factor, self._least))
            rates.append((stronger - part.true_slack(part.unknowns)) / step)
        mean = self._integral([np.abs(rate).max(axis=1) for rate in rates]) / self.volume
        floor = 1e-3 * max(mean, 1e-3 * self.scale * min(self.factor, 1.0))
        for part, rate in zip(self.parts, rates, strict=True):
            part.rate = np.maximum(rate, floor) * part.unit[:, None]
            part.shift = self.border * part.rate
        self._true_rates = rates

    @property
    def leverage(self) -> float:
        """What a rise of k does for the mechanism, over what Δ does with N's floor."""
        pairs = zip(self.parts, self._true_rates, strict=True)
        return self._integral(
            [lanes.dot(rate * part.unit[:, None], part.dual) for part, rate in pairs]
        )

    def _normalise(self) -> None:
        """Scale the mechanism to ∫ N·Z = 1."""
        size = self._integral([lanes.dot(part.rate, part.dual) for part in self.parts])
        self.velocity, self.gap = self.velocity / size, self.gap / size
        for part in self.parts:
            part.dual = part.dual / size

    def refreeze(self, factor: float) -> None:
        """Go on at another F, with no restart."""
        self.border -= 1 / factor - 1 / self.factor
        self.factor = factor
        self._renew_rates()
        self._normalise()

    def _centre(self, level: float) -> None:
        for part in self.parts:
            part.centre(part.true_slack(part.unknowns), 0 * part.dual, self.scale**2 / level, level)

    def _factorise(self) -> float:
        """Linearise and factorise, and find the response to the border. Return the complementarity."""
        strain, level = (
            self.fe.strain(self.velocity),
            self._integral([lanes.dot(p.slack, p.dual) / p.degree for p in self.parts])
            / self.volume,
        )
        # Without friction, or in a part that cannot fail, some stresses meet no cone. A compliance
        # in the step holds them. Its second term caps the condition where the flow is fast.
        scale = max(
            self.scale,
            self._integral([np.abs(p.unknowns[:, : p.size]).max(axis=1) for p in self.parts])
            / self.volume,
        )
        softness = (
            self.softness / scale * (level / scale * self._shares + np.linalg.norm(strain, axis=1))
        )
        self.structure.factorise(
            joined(
                [
                    p.linearise(strain[at], softness[at])
                    for p, at in zip(self.parts, self.regions, strict=True)
                ]
            )
        )
        self.factorisations += 1
        if self.kind == "multiplier":
            self._response = self.structure.solve(self.loads.load)
            self._slope = self.work(self.loads.load, self._response)
        elif self.kind == "safety":
            stresses = [part.stress_of_shift() for part in self.parts]
            self._response = self.structure.solve(-self.fe.force(joined(stresses)))
            strain = self.fe.strain(self._response)
            self._slope = self._integral(
                [
                    p.normal_of_shift(strain[at])
                    for p, at in zip(self.parts, self.regions, strict=True)
                ]
            )
        return level

    def _solve(self, previous: _Step | None) -> _Step:
        """For the parts' last aim. It starts from the previous step, and so refines its rounding."""
        pairs, fe = list(zip(self.parts, self.regions, strict=True)), self.fe
        border = previous.border if previous else 0.0
        stresses = [part.stress(part.step(previous and previous.strain[at])) for part, at in pairs]
        external = self.loads.force + (self.border + border) * self.loads.load
        velocity = self.structure.solve(external - fe.force(joined(stresses))) + (
            previous.velocity if previous else 0.0
        )
        if self.kind != "force":
            if self.kind == "multiplier":
                lacking = 1 - self.work(self.loads.load, self.velocity + velocity)
            else:
                strain = fe.strain(velocity)
                lacking = 1 - self._integral([part.normal(strain[at]) for part, at in pairs])
            if not abs(self._slope) > 0:
                raise Failure("the load does no work")
            velocity, border = (
                velocity + lacking / self._slope * self._response,
                border + lacking / self._slope,
            )
            for part in self.parts if self.kind == "safety" else ():
                part.shift_by(lacking / self._slope)
        strain = fe.strain(velocity)
        changes, lengths = zip(
            *(part.complete(part.step(strain[at])) for part, at in pairs), strict=True
        )
        return _Step(
            velocity,
            strain,
            border,
            list(changes),
            list(lengths),
            max_length(self.comm, joined(lengths), self.lenient),
        )

    def _level_after(self, step: _Step, length: float) -> list[Floats]:
        return [
            p.complementarity(c, np.minimum(own, length))
            for p, c, own in zip(self.parts, step.changes, step.max_lengths, strict=True)
        ]

    def _direction(self, level: float, floor: float) -> _Step:
        """Mehrotra's predictor and corrector, and then Gondzio's for as long as they help."""
        for part in self.parts:
            part.aim(0.0, None)
        step = self._solve(None)
        predicted = self._integral(self._level_after(step, min(step.length, 1.0))) / self.volume
        target = min(max(level * (predicted / level) ** 3, floor), level)
        for part, change in zip(self.parts, step.changes, strict=True):
            part.aim(target, change)
        step = self._solve(step)
        for _ in range(_CORRECTORS):
            if step.length > 1:
                break
            for part, change in zip(self.parts, step.changes, strict=True):
                part.recentre(target, change, min(step.length + 0.3, 1.0))
            if (further := self._solve(step)).length < step.length:
                for part in self.parts if self.kind == "safety" else ():
                    part.shift_by(step.border - further.border)
                break
            step = further
        return step

    def _move_border(self, change: float) -> None:
        self.border += change
        for part in self.parts if self.kind == "safety" else ():
            part.shift = self.border * part.rate

    def _start(self) -> None:
        """One linear solve gives a stress in equilibrium, and every later one stays so."""
        speed = (
            1.0
            if self.kind == "force"
            else 1 / max(self._sum(np.abs(self.loads.load[: self.fe.owned]).sum()), 1e-300)
        )
        level = (
            1 / self.volume / self.factor
            if self.kind == "safety"
            else self.scale * speed / self.volume ** (1 / self.fe.dim)
        )
        self._centre(level)
        strain = self.fe.strain(self.velocity)
        tangents = [
            p.linearise(strain[at], level / self.scale**2 * self._shares[at])
            for p, at in zip(self.parts, self.regions, strict=True)
        ]
        self.structure.factorise(joined(tangents))
        self.factorisations += 1
        stress = np.zeros_like(strain)
        for _ in range(2):
            strain = self.fe.strain(self.structure.solve(self.loads.force - self.fe.force(stress)))
            stress = stress + np.matvec(joined(tangents), strain)
        for part, at in zip(self.parts, self.regions, strict=True):
            part.unknowns[:, : part.size] = lanes.spread(stress[at])
        if self.kind == "safety":
            self.restart(self.factor)
        else:
            self._centre(level)

    def restart(self, factor: float) -> None:
        """Go on at a distant F, and keep only the stress."""
        self.factor, self.border, self.remaining = factor, 0.0, 1.0
        self.velocity, level = self.fe.zeros(), 1 / self.volume / factor
        # Each slack starts at the size of its own stress or strength. A common size would act as a cohesion,
        # and hide a shallow slide in sand until late.
        self._renew_rates()
        for part in self.parts:
            slack = part.true_slack(part.unknowns)
            size = np.maximum(part.rate / self.factor, np.abs(slack)).max(axis=1, keepdims=True)
            size = np.maximum(size, 0.1 * self.scale * self.careful)
            part.centre(slack, 0 * part.dual, size**2 / level, level)
        self._normalise()

    def iterate(self, accuracy: float) -> Iterator[None]:
        """Stop after each iteration. It aims no lower than a gap of `accuracy` times the value."""
        self._start()
        degree = self._integral([np.full(part.points, part.degree) for part in self.parts])
        while True:
            level = self._factorise()
            size = 1 / self.factor if self.kind == "safety" else abs(self.value)
            step = self._direction(level, 0.1 * accuracy * size / degree)
            length = min(1.0, TO_BOUNDARY * step.length)
            if not (length > 1e-6 and math.isfinite(step.border)):
                raise Failure("the iteration stalled")
            for part, change, own in zip(self.parts, step.changes, step.max_lengths, strict=True):
                part.advance(
                    change, length, Direction(step.strain, step.strain, own).lengths(length)
                )
            self.velocity, self.remaining = (
                self.velocity + length * step.velocity,
                self.remaining * (1 - length),
            )
            self._move_border(length * step.border)
            self.gap = self._integral([lanes.dot(part.slack, part.dual) for part in self.parts])
            yield
