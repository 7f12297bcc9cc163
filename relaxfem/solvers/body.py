"""The finite element system that Newton's method works on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.elements import compiler
from relaxfem.elements.discretisation import Discretisation
from relaxfem.elements.displacements import Displacements
from relaxfem.materials import tensors
from relaxfem.materials.base import Material
from relaxfem.solvers.assembled import Assembled
from relaxfem.solvers.system import Energy, elastic_moduli
from relaxfem.timing import Timer


class Continuum(Assembled):
    """A `System`: cells, and perhaps a frame's blocks, with their materials and their stiffness matrix."""

    def __init__(
        self,
        fe: Discretisation,
        materials: Sequence[Material],
        options: Mapping[str, Any],
        timer: Timer,
        ridge: float = 0.0,
    ) -> None:
        super().__init__(fe, options, timer, all(law.convex for law in materials), ridge)
        self.size, self.points_per_cell = fe.size, fe.blocks[0].weights.shape[1]
        self.in_cells = slice(fe.blocks[0].weights.size)
        self.materials = materials
        self.regions: Sequence[slice] = fe.regions
        self.moduli = elastic_moduli(self.materials, self.regions, self.size)
        rows = [b.operator.reshape(b.weights.size, fe.size * b.dofs.shape[1]) for b in fe.blocks]
        self.gradients = np.sqrt(fe.from_blocks([tensors.dot(own, own) for own in rows]))
        self.energies: Sequence[Energy | None] = [None] * len(materials)


class Body(Continuum):
    """That of a run, whose steps are certified with the laws' UFL energies."""

    fe: Displacements

    def __init__(self, case: Case, fe: Displacements, timer: Timer) -> None:
        heights = fe.positions[..., case.up_axis(fe.dim)].ravel()
        materials = [
            r.material.at(heights[at]) for r, at in zip(case.regions, fe.regions, strict=True)
        ]
        self.staged = staged = fe.staged
        further = staged.materials if staged else []
        super().__init__(
            staged.whole if staged else fe, materials + further, case.solver.petsc_options, timer
        )
        self.fe = fe
        self._strain, self._fill = fe.point_function((fe.size,))
        self.energies = [self._compiled_energy(law, k) for k, law in enumerate(materials)]
        self.energies += [None] * len(further)

    def _compiled_energy(self, law: Material, region: int) -> Energy | None:
        """The law's UFL energy, as a function of the strain at its region's points."""
        fe, mesh = self.fe, self.fe.domain.mesh
        terms = [self._strain[k] * ufl.as_matrix(tensors.BASIS[k].tolist()) for k in range(fe.size)]
        strain = sum(terms[1:], terms[0])
        energy = law.certifying_energy(strain, lambda value: fem.Constant(mesh, value))
        if energy is None:
            return None
        expression = compiler.expression(fe.comm, energy, fe.rule[0])
        cells = fe.domain.cells[fe.domain.regions[region]]

        def evaluate(strain: Floats) -> Floats:
            self._fill(strain, self.regions[region])
            return expression.eval(mesh, cells).ravel()

        return evaluate
