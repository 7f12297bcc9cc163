"""The cells of a run: DOLFINx's Lagrange displacements, with their strain in UFL."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc as fem_petsc
from petsc4py import PETSc

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.materials import tensors
from relaxfem.meshing import reference
from relaxfem.numerics import compiler
from relaxfem.numerics.discretisation import Assembler, Block, CoarseLevel, Discretisation
from relaxfem.stepping.domain import Domain, FrameDofMap
from relaxfem.stepping.staged_frame import StagedFrame


class Displacements(Discretisation):
    """`nodes`, `dofs`, `weights` and `positions` have a row for each cell that is present.

    With structures, a nodal vector has the unknowns of the `frame_dofs` too. The points are the cells' alone.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        mesh, layout = domain.mesh, domain.layout
        self.domain = domain
        self.degree = degree
        self.size = 2 * layout.dim
        self.has_coarse_level = layout.dim == 3 and degree > 1
        self.space = domain.space(degree, (layout.dim,))
        places = self.space.tabulate_dof_coordinates()[:, : layout.dim]
        axisymmetric = layout.analysis == "axisymmetric"
        index_map = self.space.dofmap.index_map
        self.of_space = np.arange(len(places))
        self.frame_dofs: FrameDofMap | None = None
        self.staged: StagedFrame | None = None
        if layout.structures:
            self.frame_dofs = FrameDofMap(domain, layout.structures, self.space, degree)
            index_map = self.frame_dofs.index_map
            places = self.frame_dofs.positions
            self.of_space = self.frame_dofs.local
        super().__init__(domain.comm, index_map, places, axisymmetric)
        self.rule = reference.quadrature(layout.cell_type, degree)
        x = ufl.SpatialCoordinate(mesh)
        self.thickness = 2 * np.pi * x[0] if axisymmetric else 1.0
        volume = abs(ufl.JacobianDeterminant(mesh)) * self.thickness
        geometry = self.evaluate(ufl.as_vector([volume, *x]))
        self.weights = geometry[..., 0] * self.rule[1]
        self.positions = geometry[..., 1:]

        operator = self.evaluate(self.ufl_strain(ufl.TrialFunction(self.space)))
        if layout.projected:
            operator[:, :, 0] = self._projection() @ operator[:, :, 0]
        nodes = self.of_space[self.space.dofmap.list[domain.cells]].astype(np.int32)
        operator = operator.reshape(-1, len(self.rule[1]) * self.size, nodes.shape[1] * self.dim)
        region = np.broadcast_to(domain.cell_region[:, None], self.weights.shape)
        self._use_cells(Block(nodes, operator, self.weights, region))

    def _use_cells(self, cells: Block) -> None:
        self.cells = cells
        self.nodes, self.dofs, self.weights = cells.nodes, cells.dofs, cells.weights
        self.use([cells], len(self.domain.regions))

    def in_stage(self, case: Case, stage: int, present: np.ndarray) -> "Displacements":
        """The same unknowns, with a stage's frame and the cells that `present` marks in the input mesh."""
        part = copy.copy(self)
        if not present.all():
            kept = present[self.domain.cell_ids]
            part.domain = self.domain.restricted(kept)
            part.positions = self.positions[kept]
            part._use_cells(self.cells.select(kept))
        if self.frame_dofs:
            part.staged = StagedFrame(case, part, self.frame_dofs, stage, present)
        return part

    def in_use(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Which unknowns belong to some of the cells, here or on another rank, or to the frame."""
        marks = self.zeros()
        marks[self.dofs[cells]] = 1.0
        if self.staged:
            marks[self.staged.dofs] = 1.0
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
        """Each cell's L² projection of point values onto polynomials of a lower degree.

        That is one less than the displacement's, and on a simplex two less.

        The kinks and plastic flow both constrain the volume. Full integration imposes that at too
        many points and locks; fewer points let hourglass modes in. Projecting tr ε does neither.
        """
        basis = np.ones((*self.weights.shape, 1))
        kind = self.domain.layout.cell_type
        if self.degree > 2:
            basis = basis * reference.shape_functions(kind, self.degree - 2, self.rule[0])
        elif self.degree == 2 and kind not in reference.SIMPLICES:
            offsets = self.positions - self.positions.mean(axis=1, keepdims=True)
            basis = np.dstack([basis, offsets / np.abs(offsets).max(axis=(1, 2), keepdims=True)])
        weighted = basis.mT * self.weights[:, None]
        return basis @ np.linalg.solve(weighted @ basis, weighted)

    def measure(self) -> Any:
        """The cell measure with this quadrature rule."""
        points, weights = self.rule
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        return ufl.dx(domain=self.domain.mesh, scheme="custom", metadata=rule)

    def point_function(self, shape: tuple[int, ...]) -> tuple[Any, Callable[..., None]]:
        """A UFL coefficient that lives at the quadrature points, and the function that fills it."""
        cell = self.domain.layout.cell_type
        element = basix.ufl.quadrature_element(
            cell, shape, points=self.rule[0], weights=self.rule[1]
        )
        function = fem.Function(fem.functionspace(self.domain.mesh, element))
        rows = function.function_space.dofmap.list[self.domain.cells].ravel()
        in_order = np.array_equal(rows, np.arange(len(function.x.array.reshape(-1, *shape))))

        def fill(values: Floats, points: slice = slice(None)) -> None:
            function.x.array.reshape(-1, *shape)[points if in_order else rows[points]] = values

        return function, fill

    def coarse_level(self, fixed: np.ndarray) -> CoarseLevel:
        return LinearPart(self, fixed)

    def couplings(self) -> list[Indices]:
        """DOLFINx assembles absent cells too, with a tangent of zero."""
        return [self.space.dofmap.list]

    def assembler(self) -> Assembler:
        """DOLFINx's, unless the dilatation is projected, which UFL cannot express."""
        if self.domain.layout.projected:
            return super().assembler()
        at_points, fill = self.point_function((self.size, self.size))
        trial = self.ufl_strain(ufl.TrialFunction(self.space))
        test = self.ufl_strain(ufl.TestFunction(self.space))
        integrand = ufl.inner(ufl.dot(at_points, trial), test) * self.thickness
        form = compiler.form(self.comm, integrand * self.measure())
        components = [(k, self.space.sub(k)) for k in range(self.dim)]

        def assemble(matrix: Any, tangent: Floats, fixed: np.ndarray) -> None:
            fill(tangent)
            dofs = np.flatnonzero(fixed).astype(np.int32)
            held = [fem.dirichletbc(0.0, dofs[dofs % self.dim == k], s) for k, s in components]
            fem_petsc.assemble_matrix(matrix, form, bcs=held)

        return assemble


class LinearPart(CoarseLevel):
    """The displacements that are linear in each cell, for one set of the fine unknowns that are `fixed`.

    Its strain operator is the fine one's, so its matrix is Galerkin's.
    """

    def __init__(self, fine: Displacements, fixed: np.ndarray) -> None:
        kind, dim = fine.domain.layout.cell_type, fine.dim
        space = fine.domain.space(1, (dim,))
        super().__init__(fine.comm, space.dofmap.index_map, space.tabulate_dof_coordinates(), False)
        fine_nodes = reference.node_points(kind, fine.degree)
        shares = reference.shape_functions(kind, 1, fine_nodes).round(12)
        spreading = ~fixed[fine.dofs, None] * np.kron(shares, np.eye(dim))
        nodes = space.dofmap.list[fine.domain.cells]
        cells = replace(fine.cells, nodes=nodes, operator=fine.cells.operator @ spreading)
        self.use([cells], len(fine.regions))

        # Absent cells count here too: each node that this rank owns lies in one of its cells.
        every, vertices = fine.space.dofmap.list, space.dofmap.list
        held = np.zeros((len(self.node_positions), dim))
        held[vertices] = fixed.reshape(-1, dim)[every[:, : vertices.shape[1]]]
        self.fixed = self.share(held.ravel(), add_ghosts=True) > 0
        first = np.unique(every, return_index=True)[1][: fine.owned // dim]
        cell, local = np.divmod(first, every.shape[1])
        self.interpolation = self._matrix(fine, vertices[cell], shares[local], fixed[: fine.owned])

    def _matrix(
        self, fine: Displacements, vertices: np.ndarray, shares: np.ndarray, fixed: np.ndarray
    ) -> Any:
        """Each fine node takes these `shares` of these `vertices`."""
        axes = np.arange(self.dim)[:, None]
        numbers = self.index_map.local_to_global(vertices.ravel()).reshape(vertices.shape)
        columns = (self.dim * numbers[:, None] + axes).reshape(fine.owned, -1)
        free = ~self.fixed[self.dim * vertices[:, None] + axes]
        values = (shares[:, None] * free).reshape(columns.shape)
        used = (values != 0) & ~fixed[:, None]
        starts = np.append(0, np.cumsum(used.sum(axis=1)))
        rows = starts.astype(PETSc.IntType), columns[used].astype(PETSc.IntType), values[used]
        sizes = (fine.owned, fine.unknowns), (self.owned, self.unknowns)
        return PETSc.Mat().createAIJ(sizes, self.dim, csr=rows, comm=self.comm)
