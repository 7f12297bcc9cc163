"""The proof that a load step cannot be carried.

Past collapse the iterates run off along a mechanism: a strain ε that vanishes on the supports and is
almost all plastic. Every stress in equilibrium does the same work on it. If that is more than the
strength can dissipate, the rest must go into the small part of ε that is not plastic, and only an
absurd stress could do that.
"""

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.iteration import BoundedStressIteration
from relaxfem.solvers.certificate import Examiner, State
from relaxfem.solvers.system import Overload

_ABSURD = 100.0  # times the guess, in the energy norm


def require_no_mechanism(examiner: Examiner, guess: State, strain: Floats) -> None:
    """Raise `Overload` if the iterate, which lies `strain` beyond the guess, is such a mechanism."""
    system, elastic, dissipation = examiner.system, strain.copy(), np.zeros(len(strain))
    for law, points in examiner.parts:
        if isinstance(law, BoundedStressIteration):
            plastic, dissipation[points] = law.mechanism()
            elastic[points] -= plastic
    densities = (
        dissipation,
        tensors.dot(examiner.start.stress, strain),
        tensors.dot(guess.stress, strain),
        tensors.dot(elastic * system.moduli, elastic),
        tensors.dot(guess.stress / system.moduli, guess.stress),
    )
    most, before, work, rest, size = parallel.total(
        system.comm, [system.weights @ d for d in densities]
    )
    elastic_work = _ABSURD * np.sqrt(rest * size)
    if work - most > 10 * elastic_work:  # The margin keeps the bound on the load sharp.
        most += elastic_work
        raise Overload(
            float(np.clip((most - before) / (work - before), 0.0, 1.0)) if work > before else 0.0
        )
