"""The proof that a load step cannot be carried.

Past collapse the iterates run off along a mechanism: a strain ε that vanishes on the supports and is
almost all plastic. Every stress in equilibrium does the same work on it. If that is more than the
strength can dissipate, the rest must go into the small part of ε that is not plastic, and only an
absurd stress could do that.
"""

from typing import NamedTuple

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.iteration import BoundedStressIteration
from relaxfem.solvers.certificate import Certifier, State
from relaxfem.solvers.system import Failure, System

# Times the guess, in the root mean square. In the energy norm, an ordinary stress in a very soft part
# would pass for absurd.
_ABSURD = 100.0
_MARGIN = 10.0  # The iterates run on until the bound is this much sharper than it must be.


class Overload(Failure):
    """The iterates ran off along a `strain`, on which no stress does more work than `resistance`."""

    def __init__(self, strain: Floats, resistance: float) -> None:
        super().__init__("Newton's method diverged: the body may be collapsing")
        self.strain = strain
        self.resistance = resistance


class Runaway(NamedTuple):
    """The same as a displacement, against which any load can be tested."""

    system: System
    displacement: Floats
    resistance: float

    def rules_out(self, force: Floats) -> bool:
        """Whether a nodal force does more work on it than the body can resist."""
        owned = slice(self.system.owned)
        work = parallel.total(self.system.comm, force[owned] @ self.displacement[owned])
        return bool(work > self.resistance)


def require_no_mechanism(certifier: Certifier, guess: State, strain: Floats) -> None:
    """Raise `Overload` if the iterate, which lies `strain` beyond the guess, is such a mechanism."""
    system = certifier.system
    elastic = strain.copy()
    dissipation = np.zeros(len(strain))
    for law, points in certifier.parts:
        if isinstance(law, BoundedStressIteration):
            plastic, dissipation[points] = law.mechanism()
            elastic[points] -= plastic
    densities = (
        dissipation,
        tensors.dot(guess.stress, strain),
        tensors.dot(elastic, elastic),
        tensors.dot(guess.stress, guess.stress),
    )
    most, work, rest, size = parallel.total(system.comm, [system.weights @ d for d in densities])
    elastic_work = _ABSURD * np.sqrt(rest * size)
    if work - most > _MARGIN * elastic_work:
        raise Overload(strain, float(most + elastic_work))
