"""The paper's relaxed energy: the theorem's closed form, with no memory."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.history import Variables
from relaxfem.materials.iteration import Iteration
from relaxfem.materials.relaxed import theorem
from relaxfem.materials.relaxed.formulation import Derivatives, Formulation, Mixture
from relaxfem.materials.relaxed.iteration import PhaseIteration
from relaxfem.materials.relaxed.microstructure import TRACE_FRACTION


class SmallB(Formulation):
    """The history never acts on the stress."""

    variables: ClassVar[Variables] = Variables(plastic_size="scalar", peak_size="scalar")

    def derivatives(self, strain: Floats, history: Floats) -> Derivatives:
        at = *self.y(strain), self.p
        return Derivatives(theorem.envelope(*at), theorem.gradient(*at), theorem.hessian(*at))

    def conjugate(self, stress: Floats, history: Floats) -> Floats:
        return self.two_mu * theorem.conjugate(*self.s(stress), self.p)

    def settled(self, strain: Floats, stress: Floats, history: Floats) -> Floats:
        return self.variables.join(**self.plastic_sizes(strain, stress, history))

    def fractions(self, strain: Floats, history: Floats) -> Floats:
        return theorem.fractions(*self.y(strain), self.p)

    def mixture(self, strain: Floats, history: Floats) -> Mixture:
        fractions = self.fractions(strain, history)
        phases = theorem.phases(*self.derivatives(strain, history).gradient, self.p)
        # A strain on a kink lands on either side of it, within the solver's tolerance.
        on_kink = fractions[:, 1:].max(axis=1) > 1 - TRACE_FRACTION
        region = np.where(on_kink, theorem.OUTSIDE, theorem.region(*self.y(strain), self.p))
        return Mixture(fractions, phases, region)

    def iteration(self, history: Floats, energy: Callable[[Floats], Floats] | None) -> Iteration:
        return PhaseIteration(self, history, energy)
