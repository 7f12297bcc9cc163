"""The finite elements: the displacement space, the quadrature rule and the strain operator."""

import copy
from collections.abc import Callable
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from relaxfem.arrays import Floats
from relaxfem.elements import compiler, operator_kernels
from relaxfem.elements.domain import Domain
from relaxfem.materials import tensors
from relaxfem.meshing import reference


class Discretisation:
    """Maps between nodal vectors and arrays with a row for each quadrature point.

    A nodal vector holds this rank's `owned` unknowns, then its ghosts.
    """

    def __init__(
        self, domain: Domain, degree: int, rule: tuple[Floats, Floats] | None = None
    ) -> None:
        self.number(domain, degree)
        mesh, layout = domain.mesh, domain.layout
        self.rule = rule or reference.quadrature(layout.cell_type, degree)
        self.by_cells = layout.projected  # whether UFL cannot express the operator
        x = ufl.SpatialCoordinate(mesh)
        self.thickness = 2 * np.pi * x[0] if self.axisymmetric else 1.0
        volume = abs(ufl.JacobianDeterminant(mesh)) * self.thickness
        geometry = self.evaluate(ufl.as_vector([volume, *x]))
        self.weights, self.positions = geometry[..., 0] * self.rule[1], geometry[..., 1:]

        operator = self.evaluate(self.ufl_strain(ufl.TrialFunction(self.space)))
        if layout.projected:
            operator[:, :, 0] = self._projection() @ operator[:, :, 0]
        self.operator = operator.reshape(-1, len(self.rule[1]) * self.size, self.dofs.shape[1])

    def number(self, domain: Domain, degree: int) -> None:
        """Give the cells the unknowns of a vector space of this degree."""
        self.domain, self.comm, self.degree = domain, domain.comm, degree
        self.dim, self.size = domain.layout.dim, 2 * domain.layout.dim
        self.axisymmetric = domain.layout.analysis == "axisymmetric"
        self.space = fem.functionspace(domain.mesh, ("Lagrange", degree, (self.dim,)))
        index_map = self.space.dofmap.index_map
        self.owned, self.unknowns = (
            self.dim * index_map.size_local,
            self.dim * index_map.size_global,
        )
        self._exchange = la.vector(index_map, self.dim)
        self.nodes = self.space.dofmap.list[domain.cells]
        width = self.nodes.shape[1] * self.dim
        self.dofs = (self.nodes[..., None] * self.dim + np.arange(self.dim)).reshape(-1, width)

    @property
    def regions(self) -> list[slice]:
        """The points of each region."""
        count = len(self.rule[1])
        return [slice(cells.start * count, cells.stop * count) for cells in self.domain.regions]

    def restricted(self, present: np.ndarray) -> "Discretisation":
        """The same unknowns, with only the cells that `present` marks in the input mesh."""
        if present.all():
            return self
        part, kept = copy.copy(self), present[self.domain.cell_ids]
        part.domain = self.domain.restricted(kept)
        for name in ("nodes", "dofs", "weights", "positions", "operator"):
            setattr(part, name, getattr(self, name)[kept])
        return part

    def in_use(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Which unknowns belong to some of the cells, here or on another rank."""
        marks = self.zeros()
        marks[self.dofs[cells]] = 1.0
        return self.share(marks, add_ghosts=True) > 0

    def geometry(self) -> Floats:
        """The (cells, nodes, dim) coordinates of the cells' own nodes."""
        geometry = self.domain.mesh.geometry
        return geometry.x[geometry.dofmaps[0][self.domain.cells], : self.dim]

    def evaluate(self, value: Any) -> Floats:
        """A UFL expression at every quadrature point, as (cells, points, ...)."""
        expression = compiler.expression(self.comm, value, self.rule[0])
        return expression.eval(self.domain.mesh, self.domain.cells)

    def ufl_strain(self, u: Any) -> Any:
        """The strain of a UFL displacement, in the basis of `tensors`. The hoop direction is z."""
        gradient = ufl.grad(u)
        if self.dim == 2:
            hoop = u[0] / ufl.SpatialCoordinate(self.domain.mesh)[0] if self.axisymmetric else 0
            rows = [[gradient[i, 0], gradient[i, 1], 0] for i in range(2)]
            gradient = ufl.as_matrix([*rows, [0, 0, hoop]])
        return ufl.as_vector(
            [
                sum(float(tensor[at]) * gradient[at] for at in np.ndindex(3, 3) if tensor[at])
                for tensor in tensors.BASIS[: self.size]
            ]
        )

    def _projection(self) -> Floats:
        """Each cell's L² projection of point values onto constants, or linear functions for Q2.

        The kinks and plastic flow both constrain the volume. Full integration imposes that at too
        many points and locks; fewer points let hourglass modes in. Projecting tr ε does neither.
        """
        basis = np.ones((*self.weights.shape, 1))
        if self.degree == 2 and self.domain.layout.cell_type not in reference.SIMPLICES:
            offsets = self.positions - self.positions.mean(axis=1, keepdims=True)
            basis = np.dstack([basis, offsets / np.abs(offsets).max(axis=(1, 2), keepdims=True)])
        weighted = basis.mT * self.weights[:, None]
        return basis @ np.linalg.solve(weighted @ basis, weighted)

    def measure(self, **options: Any) -> Any:
        """The cell measure with this quadrature rule."""
        points, weights = self.rule
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
        return ufl.Measure("dx", self.domain.mesh, metadata=rule, **options)

    def point_function(self, shape: tuple[int, ...]) -> tuple[Any, Callable[..., None]]:
        """A UFL coefficient that lives at the quadrature points, and the function that fills it."""
        element = basix.ufl.quadrature_element(
            self.domain.layout.cell_type, shape, points=self.rule[0], weights=self.rule[1]
        )
        function = fem.Function(fem.functionspace(self.domain.mesh, element))
        rows = function.function_space.dofmap.list[self.domain.cells].ravel()
        in_order = np.array_equal(
            rows, np.arange(function.x.array.size // np.prod(shape, dtype=int))
        )

        def fill(values: Floats, points: slice = slice(None)) -> None:
            function.x.array.reshape(-1, *shape)[points if in_order else rows[points]] = values

        return function, fill

    def zeros(self) -> Floats:
        """A nodal vector."""
        return np.zeros_like(self._exchange.array)

    def share(self, vector: Floats, add_ghosts: bool = False) -> Floats:
        """Give every ghost its owner's value, after adding the ghosts to the owner if asked."""
        if self.comm.size > 1:
            self._exchange.array[:] = vector
            if add_ghosts:
                self._exchange.scatter_reverse(la.InsertMode.add)
            self._exchange.scatter_forward()
            vector[:] = self._exchange.array
        return vector

    def strain(self, displacement: Floats) -> Floats:
        """ε = B u."""
        return operator_kernels.apply(self.operator, self.dofs, displacement).reshape(-1, self.size)

    def force(self, stress: Floats) -> Floats:
        """The internal force ∫ Bᵀσ."""
        force = self.zeros()
        operator_kernels.add_transposed(
            self.operator, self.dofs, self.weights, np.ascontiguousarray(stress), force
        )
        return self.share(force, add_ghosts=True)
