"""The finite element system that Newton's method works on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.materials import tensors
from relaxfem.materials.base import Material
from relaxfem.model import actions
from relaxfem.numerics import compiler
from relaxfem.numerics.discretisation import Discretisation
from relaxfem.numerics.stiffness import StiffnessSystem
from relaxfem.numerics.system import Energy, elastic_moduli, integral
from relaxfem.stepping.displacements import Displacements
from relaxfem.stepping.loads import Loads
from relaxfem.timing import Timer


class Continuum(StiffnessSystem):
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
        self.size = fe.size
        self.points_per_cell = fe.blocks[0].weights.shape[1]
        self.in_cells = slice(fe.blocks[0].weights.size)
        self.materials = materials
        self.regions: Sequence[slice] = fe.regions
        self.moduli = elastic_moduli(self.materials, self.regions, self.size)
        rows = [b.operator.reshape(b.weights.size, fe.size * b.dofs.shape[1]) for b in fe.blocks]
        self.gradients = np.sqrt(fe.from_blocks([tensors.dot(row, row) for row in rows]))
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
        whole = staged.whole if staged else fe
        super().__init__(whole, materials + further, case.solver.petsc_options, timer)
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

    def largest(self, values: Floats) -> tuple[float, str]:
        """The largest of the values at the cells' points on any rank, and where it is."""
        fe = self.fe
        return fe.domain.largest(values[self.in_cells], fe.positions.reshape(-1, fe.dim))


# The stress before the first stage, and how well it suits the strength and the loads.

# The elastic stress that would restore balance, over the initial stress, both in the energy norm.
_NEGLIGIBLE = 1e-3
_TINY = 1e-300  # stands in for an energy of zero, as a divisor
_OUTSIDE = 1 + 1e-9  # of the strength. A stress on the yield surface may be rounded up to this.
_NO_STRENGTH = 1e3  # of the strength. A larger share tells only that there is none.


def _given(case: Case, body: Body) -> Floats:
    fe = body.fe
    up = case.up_axis(fe.dim)
    water = fe.domain.layout.water_in(case, -1)
    matrices = np.zeros((fe.weights.size, 3, 3))
    positions = fe.positions.reshape(-1, fe.dim)
    for k, (region, points) in enumerate(zip(case.regions, fe.regions, strict=True)):
        if region.initial_stress is not None:
            matrices[points] = actions.initial_stress(region)
        elif region.k0 is not None and fe.domain.layout.overburden is not None:
            at = positions[points]
            total = fe.domain.layout.overburden.total(case, water.source, at)
            vertical = (1 - water.ratios[k]) * total
            vertical -= water.hydraulic(at[:, None], np.full(len(at), k))[:, 0]
            ratios = np.where(np.arange(3) == up, 1.0, region.k0)
            matrices[points] = -vertical[:, None, None] * np.diag(ratios)
    in_cells = tensors.from_matrix(matrices, fe.size)
    if not (staged := fe.staged):
        return in_cells
    by_cell = in_cells.reshape(*fe.weights.shape, fe.size)
    stress = staged.gripping(staged.frame_dofs.extrapolated(fe.domain, fe.rule[0], by_cell))
    stress[body.in_cells] = in_cells
    return stress


def _outside_the_strength(body: Body, stress: Floats) -> dict[str, str]:
    warnings = {}
    for k, (law, points) in enumerate(zip(body.materials, body.regions, strict=True), 1):
        used = np.zeros(len(stress))
        used[points] = law.strength_used(stress[points])
        outside = body.weights @ (used > _OUTSIDE)
        part, volume = parallel.total(body.comm, [outside, body.weights[points].sum()])
        if part:
            most, place = body.largest(used)
            how = f"it takes {most:.0%} of the strength"
            if not most < _NO_STRENGTH:
                how = "there is no strength at its pressure"
            warnings[f"initial strength {k}"] = (
                f"The initial stress lies outside the strength of material {k}, in {part / volume:.1%} of "
                f"its volume. At {place}, {how}. The soil yields in the first step, and moves. If it "
                "should be at rest, check its k0 or initial_stress, and the water."
            )
    return warnings


def initial_stress(case: Case, body: Body, loads: Loads) -> tuple[Floats, dict[str, str]]:
    """The stress at the points, and warnings. `body` has the first cells, and the first stage's supports."""
    stress = _given(case, body)
    moduli = body.moduli
    size = max(integral(body, tensors.dot(stress, stress / moduli)), _TINY)
    body.exact = True
    body.factorise(moduli[:, :, None] * np.eye(body.size))

    def balancing(force: Floats) -> tuple[Floats, float]:
        change = np.zeros_like(stress)
        for _ in range(2):  # The second pass removes the first one's rounding error.
            change += moduli * body.strain(body.solve(force - body.force(stress + change)))
        return change, (integral(body, tensors.dot(change, change / moduli)) / size) ** 0.5

    overburden = body.fe.domain.layout.overburden
    uniform = any(region.initial_stress is not None for region in case.regions)
    plumb = all(flow.plumb for flow in body.fe.domain.layout.flows[:1] if flow)
    if overburden is not None and overburden.level and plumb and not uniform:
        # All that is lacking comes from the quadrature, as where the water table runs through a cell.
        stress = stress + balancing(loads.standing_weight())[0]
    warnings = _outside_the_strength(body, stress)
    change, share = balancing(loads.force(0, None))
    if share > _NEGLIGIBLE:
        most, place = body.largest(np.sqrt(tensors.dot(change, change)))
        warnings["initial balance"] = (
            f"The initial stress is out of balance by {share:.1%}. It is most so at {place}, by a stress "
            f"of {most:.3g}. That is usual with k0 on a slope, or under a load: k0 counts only the soil's "
            "weight. The ground finds its balance in the first stage, whose displacements include that "
            "movement. To keep it apart, begin with a [[stage]] that has only a name. A load that an "
            "initial_stress already carries needs hold = true."
        )
    return stress, warnings
