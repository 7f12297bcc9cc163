"""A body's rounded energy in UFL, as DOLFINx's `NonlinearProblem`.

DOLFINx assembles the residual, and PETSc's SNES takes Newton's steps with a line search. The Jacobian is
UFL's second derivative at the points. The body's linear solver inverts it, as it does every other tangent.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from relaxfem.arrays import Floats
from relaxfem.errors import RelaxfemError
from relaxfem.materials import Relaxed, tensors
from relaxfem.materials.relaxed import symbolic
from relaxfem.numerics import compiler
from relaxfem.numerics.system import Failure
from relaxfem.stepping.body import Body

_REDUCTION = 0.3  # of the residual in one solve. The next update would undo more.
_LINEAR_ACCURACY = 0.2  # of conjugate gradients: a little better than that
_SLOW = 0.7  # The factors are kept for as long as an iteration cuts the residual to this share.
_RIDGE = 1e-6  # of the elastic tangent. That of a mixture is singular.

_OPTIONS = {
    # It seeks the least energy along a step, and so it serves with old factors too.
    "snes_linesearch_type": "bisection",
    "snes_linesearch_rtol": 0.5,  # of the energy's slope at the start
    "snes_linesearch_atol": 0.0,
    "snes_linesearch_ltol": 0.0,
    "snes_max_it": 10_000,  # The caller limits the factorisations.
    "ksp_type": "preonly",
    "pc_type": "python",
}


def _soil_at_points(body: Body) -> Floats:
    """A row of `symbolic.Soil` for each point. Elastic soil has only its two moduli."""
    rows = np.zeros((len(body.weights), len(symbolic.Soil._fields)))
    rows[:, :2] = body.moduli[:, :2] / [3, 2]
    for law, points in zip(body.materials, body.regions, strict=True):
        if isinstance(law, Relaxed):
            rows[points] = law.soil
    return rows


def _energy(strain: Any, soil: symbolic.Soil, mean_stress: Any, rounding: Any) -> Any:
    """One density for all regions, so that they share one compilation. Absent cells have no moduli."""
    trace = tensors.ROOT3 * strain[0]
    shear_squared = sum(strain[k] ** 2 for k in range(1, len(strain)))
    relaxed = symbolic.energy(trace, shear_squared, soil, mean_stress, rounding)
    elastic = soil.bulk_modulus / 2 * trace**2 + soil.shear_modulus * shear_squared
    return ufl.conditional(soil.hardening_modulus > 0, relaxed, elastic)


class RoundedProblem:
    """Minimises the energy that is rounded about a mean stress. `factorise` inverts a tangent."""

    def __init__(self, body: Body, factorise: Callable[[Floats], None]) -> None:
        self.body, self._factorise = body, factorise
        fe = body.fe
        self._u = fem.Function(fe.space)
        self._rounding = fem.Constant(fe.domain.mesh, 1.0)
        mean_stress, self._fill_mean_stress = fe.point_function(())
        offset, self._fill_offset = fe.point_function((fe.size,))
        soil, fill_soil = fe.point_function((len(symbolic.Soil._fields),))
        fill_soil(rows := _soil_at_points(body))
        relaxed = symbolic.Soil(*rows.T).hardening_modulus > 0
        self._ridge = _RIDGE * body.moduli * relaxed[:, None]

        strain = ufl.variable(fe.ufl_strain(self._u) + offset)
        energy = _energy(strain, symbolic.Soil(*soil), mean_stress, self._rounding)
        stress = ufl.diff(energy, strain)
        self._stress = compiler.expression(fe.comm, stress, fe.rule[0])
        self._tangent = compiler.expression(fe.comm, ufl.diff(stress, strain), fe.rule[0])
        with compiler.options(fe.comm) as jit_options:
            self._problem = NonlinearProblem(
                ufl.derivative(energy * fe.thickness * fe.measure(), self._u),
                self._u,
                kind="shell",
                petsc_options_prefix="relaxfem_newton_",
                petsc_options=_OPTIONS,
                jit_options=jit_options,
            )
        self._connect()
        self._factorised: Floats | None = None  # the tangent of the factors in hand
        self.on_kink = np.zeros(len(rows), bool)  # as the last tangent shows it
        self._last_point = np.empty(0)  # where the residual was last assembled
        self._sizes: list[float] = []  # of the residual, in each iteration of a solve
        self._errors: list[Exception] = []

    def _connect(self) -> None:
        snes, problem = self._problem.solver, self._problem
        assemble, _, arguments = snes.getFunction()[1]
        self._assemble = partial(assemble, **arguments)
        snes.setFunction(self._residual, problem.b)
        snes.setJacobian(lambda *_: None, problem.A)  # `apply` renews it when it must.
        snes.setConvergenceTest(self._converged)
        snes.ksp.pc.setPythonContext(self)

    def close(self) -> None:
        """Free SNES, which holds on to this object and so to the body."""
        self._problem.solver.destroy()

    @property
    def displacement(self) -> Floats:
        """A view of the iterate."""
        return self._u.x.array

    def pose(
        self, displacement: Floats, offset: Floats | None, force: Floats, negligible: float
    ) -> None:
        """Begin a step from a displacement that meets the supports. A `negligible` residual is left."""
        self.displacement[:] = displacement
        self._fill_offset(0.0 if offset is None else offset)
        self._force = force[: self.body.owned]
        self._negligible = negligible
        self.discard_factors()

    def discard_factors(self) -> None:
        """Let the next iteration take a new tangent."""
        self._factorised = None

    def _at_points(self, expression: Any) -> Floats:
        domain = self.body.fe.domain
        values = expression.eval(domain.mesh, domain.cells)
        return values.reshape(len(self.body.weights), *values.shape[2:])

    def linearise(self) -> Floats:
        """The tangent of the factors in hand. If there are none, it is that at the iterate."""
        if self._factorised is None:
            tangent = self._at_points(self._tangent)
            np.einsum("pii->pi", tangent)[:] += self._ridge
            self._factorise(tangent)
            self._factorised = tangent
            # On a kink the bulk stiffness is 1/γ of the elastic one, and elsewhere less than that one.
            self.on_kink = tangent[:, 0, 0] > 2 * self.body.moduli[:, 0]
        return self._factorised

    def _residual(self, snes: Any, x: Any, residual: Any) -> None:
        """The loads are a nodal force already, with what a stage releases."""
        body = self.body
        # The line search asks twice for the point that it accepts.
        if body.comm.allreduce(not np.array_equal(x.array_r, self._last_point)):
            with body.timer("assembly"):
                self._assemble(snes, x, residual)
            self._last_point = x.array_r.copy()
            self._last_residual = residual.array_r - self._force
        residual.array[:] = np.where(body.fixed[: body.owned], 0.0, self._last_residual)

    def apply(self, _: object, residual: Any, step: Any) -> None:
        """Newton's step, as PETSc asks it of a preconditioner. An error waits until SNES has returned."""
        try:
            self.linearise()
            step.array[:] = self.body.solve(residual.array_r, _LINEAR_ACCURACY)[: self.body.owned]
        except (Failure, RelaxfemError) as error:
            self._errors.append(error)
            step.set(0.0)

    def _converged(self, snes: Any, iteration: int, norms: tuple[float, ...]) -> int:
        reasons, size = PETSc.SNES.ConvergedReason, norms[2]
        if self._errors:
            return reasons.DIVERGED_LINEAR_SOLVE
        if iteration and size > _SLOW * self._sizes[-1]:
            self.discard_factors()
        self._sizes.append(size)
        enough = size <= max(_REDUCTION * self._sizes[0], self._negligible)
        return reasons.CONVERGED_FNORM_RELATIVE if enough else reasons.ITERATING

    def solve(self, mean_stress: Floats, rounding: float) -> Floats:
        """Cut the residual of the energy that is rounded about a mean stress, and return its stress."""
        if rounding != self._rounding.value:
            self.discard_factors()
        self._rounding.value = rounding
        self._fill_mean_stress(mean_stress)
        self._last_point = np.empty(0)
        self._sizes.clear()
        self._problem.solve()
        if self._errors:
            raise self._errors.pop()
        if (reason := self._problem.solver.getConvergedReason()) < 0:
            raise Failure(f"Newton's method stopped with PETSc's reason {reason}")
        return self._at_points(self._stress)
