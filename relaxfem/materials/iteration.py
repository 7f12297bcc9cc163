"""The part of Newton's method that happens at the quadrature points.

An iteration linearises, is asked for its stress and told the strain step that equilibrium gives
(perhaps several times, on one factorisation), and advances along one of those steps. A step's
length is the share of it that is taken.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from relaxfem.arrays import Floats

TO_BOUNDARY = 0.99
"""The most of the way to its boundary that a point with bounded unknowns goes in one step."""
_STRAGGLING = 0.9  # of the way to its boundary, for a point that cannot take the common step


class Response(NamedTuple):
    """A law's answer to a strain, with a row for each point."""

    energy: Floats
    stress: Floats
    tangent: Floats
    history: Floats


class Direction(NamedTuple):
    """A Newton step at the points. `stress` is the linear model's at its end."""

    strain: Floats
    stress: Floats
    max_lengths: Floats = np.empty(0)  # the length that takes each point to its boundary
    internal: Any = ()  # the steps of the law's internal unknowns

    def lengths(self, common: float) -> Floats:
        """A point that the common length would take too near its boundary stops well short of it."""
        too_far = common > TO_BOUNDARY * self.max_lengths
        return np.where(too_far, _STRAGGLING * self.max_lengths, common)


class Linearised(ABC):
    """One material's points, as the primal-dual driver sees them."""

    @abstractmethod
    def linearise(self, strain: Floats) -> Floats:
        """The tangent at the current iterate."""

    @abstractmethod
    def aim(self, barrier: float, previous: Direction | None) -> Floats:
        """The model's stress after the previous strain step, aimed at the complementarity `barrier`."""

    def recentre(self, barrier: float, previous: Direction, length: float) -> Floats:
        """As `aim`, but correct the last aim so that the previous step could be `length` long."""
        return self.aim(barrier, previous)

    @abstractmethod
    def direction(self, strain_step: Floats) -> Direction:
        """Complete a strain step, for the last aim."""


class Complementary(Linearised):
    """Points with bounded unknowns of their own, in pairs whose products must go to zero."""

    @abstractmethod
    def complementarity(self, direction: Direction | None, length: float) -> Floats:
        """The mean of those products at each point, as an energy density, after a step."""

    @abstractmethod
    def advance(self, direction: Direction, length: float) -> None:
        """Move the law's own unknowns."""


class Iteration(Linearised):
    """One material's points, during one attempt at one load step."""

    @abstractmethod
    def energy_and_gap(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        """The stored energy density at a strain, and the duality gap between it and a stress."""

    @abstractmethod
    def settle(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        """The stress and the history that the points would keep if the step ended here."""


class PrimalDualIteration(Iteration, Complementary):
    """A load step of a law with complementarity conditions."""

    guarded: ClassVar[bool] = False
    """Whether its equations switch branches so often that the driver should watch `own_gap`."""

    def own_gap(self, strain: Floats) -> Floats:
        """If the law is `guarded`: the duality gap of a strain and the iterate's stress, for each pair."""
        return np.zeros(len(strain))

    @abstractmethod
    def start(self, strain: Floats, stress: Floats, barrier: float, warm: bool) -> None:
        """Begin at a guess. `barrier` is the energy density that the guess may be off by."""


class BoundedStressIteration(PrimalDualIteration):
    """A load step of a law with a strength. Only a shortened step keeps its stress within that."""

    @abstractmethod
    def expect(self, ratio: float) -> None:
        """Take the guess to flow `ratio` times as much as the step before."""

    @abstractmethod
    def emphasise(self, shares: Floats) -> None:
        """Let each point aim at its own share of a barrier."""

    @abstractmethod
    def consider(self, direction: Direction, length: float) -> None:
        """Say where along a step the next candidate lies."""

    @abstractmethod
    def violation(self) -> Floats:
        """The stress by which the last candidate's points lie outside the strength."""

    @abstractmethod
    def mechanism(self) -> tuple[Floats, Floats]:
        """The iterate's plastic strain in this step, and the most work that a stress can do on it."""


class SmoothIteration(Iteration):
    """A load step of a law whose stress is a function of its strain."""

    def __init__(self, respond: Callable[[Floats, Floats], Response], history: Floats) -> None:
        self._law, self._history = respond, history
        self._last: tuple[Floats, Response] | None = None

    def _respond(self, strain: Floats) -> Response:
        # A full step asks three times for the same strain.
        if self._last is None or not np.array_equal(strain, self._last[0]):
            self._last = strain, self._law(strain, self._history)
        return self._last[1]

    def energy_and_gap(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        return self._respond(strain).energy, np.zeros(len(strain))

    def settle(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        response = self._respond(strain)
        return response.stress, response.history

    def linearise(self, strain: Floats) -> Floats:
        self._strain = strain
        self._here = self._respond(strain)
        return self._here.tangent

    def aim(self, barrier: float, previous: Direction | None) -> Floats:
        return self._here.stress if previous is None else previous.stress

    def direction(self, strain_step: Floats) -> Direction:
        stress = self._here.stress + np.matvec(self._here.tangent, strain_step)
        return Direction(strain_step, stress)

    def stress_along(self, direction: Direction, length: float) -> Floats:
        """The true stress after a step, for the line search."""
        return self._respond(self._strain + length * direction.strain).stress
