"""What is reported of a step: fields on this rank's part of the mesh, and the history's row."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from dolfinx import la
from petsc4py import PETSc
from scipy import sparse

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.case.values import AXES
from relaxfem.materials import tensors
from relaxfem.meshing import reference
from relaxfem.numerics.linear import create_solver
from relaxfem.results.columns import point_columns
from relaxfem.results.paraview import Piece, in_space
from relaxfem.stepping.displacements import Displacements
from relaxfem.stepping.domain import Domain
from relaxfem.stepping.simulation import Simulation
from relaxfem.stepping.stepper import Step

_MASS_SOLVER = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-11, "ksp_atol": 1e-300}


def _number_nodes(domain: Domain, order: int) -> tuple[Indices, int]:
    """Number each cell's (node, material) pairs over all ranks. Also count those that this rank owns."""
    dofmap = domain.space(order).dofmap
    nodes = dofmap.list[domain.cells]
    vector = la.vector(dofmap.index_map)
    used = []
    for cells in domain.regions:
        vector.array[:] = 0.0
        vector.array[nodes[cells]] = 1.0
        vector.scatter_reverse(la.InsertMode.add)
        used.append(np.flatnonzero(vector.array[: dofmap.index_map.size_local]))
    count = sum(map(len, used))
    start = domain.comm.exscan(count) or 0
    numbers = np.empty(nodes.shape, PETSc.IntType)
    for cells, owned in zip(domain.regions, used, strict=True):
        vector.array[owned] = start + np.arange(len(owned))
        vector.scatter_forward()
        numbers[cells] = vector.array[nodes[cells]]
        start += len(owned)
    return numbers, count


class Recovery:
    """Turns values at the quadrature points into fields that are continuous within each material.

    On a kink the raw mean stress oscillates from point to point, and its projection does not. Materials are
    kept apart, because the stress really jumps between them. So a field has a row for each slot, which is a
    node in one material. `slots` has those of each cell's nodes.
    """

    def __init__(self, fe: Displacements, order: int) -> None:
        self._kind = fe.domain.layout.cell_type, order
        self.shapes = shapes = reference.shape_functions(*self._kind, fe.rule[0])
        numbers, count = _number_nodes(fe.domain, order)
        local, self.slots = np.unique(numbers, return_inverse=True)
        self.count = len(local)
        weighted = fe.weights[..., None] * shapes
        rows = np.broadcast_to(self.slots[:, None], weighted.shape).ravel()
        columns = np.repeat(np.arange(fe.weights.size), shapes.shape[1])
        shape = len(local), fe.weights.size
        self._moments = sparse.csr_array((weighted.ravel(), (rows, columns)), shape)

        mass = PETSc.Mat().createAIJ(((count, None), (count, None)), comm=fe.comm)
        width = shapes.shape[1]
        mass.setPreallocationCOO(
            np.repeat(numbers, width, axis=1).ravel(), np.tile(numbers, width).ravel()
        )
        mass.setValuesCOO((weighted.mT @ shapes).ravel())
        with ExitStack() as options:
            self._solver = create_solver(mass, _MASS_SOLVER, options)
        self._solution, self._load = mass.createVecs()
        self._local = PETSc.Vec().createSeq(len(local), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(local, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._load, wanted, self._local, None)
        self._volumes = self._nodal(np.ones((fe.weights.size, 1)), solve=False)

    def _nodal(self, values: Floats, solve: bool) -> Floats:
        moments = self._moments @ values
        for column in moments.T:
            self._local.array[:] = column
            self._load.zeroEntries()
            self._scatter.scatter(self._local, self._load, addv=True, mode=True)
            if solve:
                self._solver.solve(self._load, self._solution)
            self._scatter.scatter(self._solution if solve else self._load, self._local)
            column[:] = self._local.array_r
        return moments

    def interpolation(self, cells: Indices, points: Floats) -> sparse.csr_array:
        """From the slots to one reference point in each of `cells`."""
        shapes = reference.shape_functions(*self._kind, points)
        starts = shapes.shape[1] * np.arange(len(cells) + 1)
        entries = shapes.ravel(), self.slots[cells].ravel(), starts
        return sparse.csr_array(entries, (len(cells), self.count))

    def project(self, values: Floats) -> Floats:
        """The L² projection."""
        return self._nodal(values, solve=True)

    def average(self, values: Floats) -> Floats:
        """At order 1, a weighted mean around each vertex. Unlike the projection, it never overshoots."""
        return self._nodal(values, solve=False) / self._volumes


class RecoveredFields(NamedTuple):
    """The recovered tensors at the slots of `Recovery`, and the failed fraction at the points."""

    strain: Floats
    stress: Floats
    failed: Floats | None


class Sampler:
    """Evaluates steps. A node between two materials appears once for each."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.fe, self.case = simulation, simulation.fe, simulation.case
        fe, layout, phase = self.fe, self.fe.domain.layout, simulation.staging.phase
        regions = len(self.case.regions)
        self._shares = fe.weights / fe.weights.sum(axis=1, keepdims=True)  # of each cell's volume
        self._linear = Recovery(fe, 1)
        self.recovery = Recovery(fe, fe.degree - 1) if fe.degree > 2 else self._linear
        keys = fe.nodes.astype(np.int64) * regions + fe.domain.cell_region[:, None]
        keys, first, cells = np.unique(keys, return_index=True, return_inverse=True)
        self._nodes, region = np.divmod(keys, regions)
        cell, local = np.divmod(first, fe.nodes.shape[1])
        at_nodes = reference.node_points(layout.cell_type, fe.degree)[local]
        self._vertex_shapes = cell, reference.shape_functions(layout.cell_type, 1, at_nodes)
        self._to_nodes = self.recovery.interpolation(cell, at_nodes)
        self._linear_to_nodes = self._linear.interpolation(cell, at_nodes)
        node_ids = fe.index_map.local_to_global(self._nodes.astype(np.int32))
        self._geometry = Piece(
            in_space(fe.node_positions[self._nodes]),
            cells[:, reference.vtk_nodes(layout.cell_type, fe.degree)].astype(np.int32),
            reference.VTK_TYPES[layout.cell_type][fe.degree - 1],
            {"node_id": node_ids * regions + region},
            {"cell_id": fe.domain.cell_ids, "material": fe.domain.cell_region.astype(np.int32) + 1},
        )
        # Rank 0 chose each probe's cell, so exactly one rank has it.
        self._probes, holders = fe.domain.find(phase.probe_cells)
        at_probes = phase.probe_points[self._probes]
        self._to_probes = self.recovery.interpolation(holders, at_probes)
        self._absent = phase.probe_cells < 0
        linear = reference.shape_functions(layout.cell_type, 1, at_probes)
        self._probe_vertex_shapes = holders, linear
        self._probe_nodes = fe.nodes[holders]
        self._probe_shapes = reference.shape_functions(layout.cell_type, fe.degree, at_probes)

    def smooth(self, step: Step, project: bool = True) -> RecoveredFields:
        """Recover a step's tensors, unless nothing will read them."""
        body, strain = self.simulation.body, step.solution.strain
        initial = step.progress.initial_strain
        shown = strain if initial is None else strain - initial
        raw = np.hstack([shown, step.progress.state.stress])[body.in_cells]
        shape = self.recovery.count, raw.shape[1]
        both = self.recovery.project(raw) if project else np.zeros(shape)
        failed = None
        histories = step.progress.state.histories
        for law, points, history in zip(body.materials, body.regions, histories, strict=True):
            if (fractions := law.phase_fractions(strain[points], history)) is not None:
                failed = np.zeros(len(raw)) if failed is None else failed
                failed[points] = 1 - fractions[:, 0]
        strains, stresses = map(tensors.cartesian, np.hsplit(both, 2))
        return RecoveredFields(strains, stresses, failed)

    def _displacements(self, step: Step) -> dict[str, Floats]:
        total = step.progress.state.displacement
        vectors = {"displacement": total}
        if len(self.case.stages) > 1:
            vectors["stage_displacement"] = total - step.progress.origin
        return {name: vector.reshape(-1, self.fe.dim) for name, vector in vectors.items()}

    def _pore_pressure(self, step: Step, cells: Indices, shapes: Floats) -> dict[str, Floats]:
        """At one point in each of `cells`, if the case has water."""
        pressure = self.simulation.staging.pore_pressure(step.load_factor)
        return {} if pressure is None else {"pore_pressure": np.vecdot(shapes, pressure[cells])}

    def row(self, step: Step, smooth: RecoveredFields) -> dict[str, float]:
        """The columns of history.csv."""
        fe, body, solution = self.fe, self.simulation.body, step.solution
        row = {
            "step": step.progress.step,
            "load_factor": step.load_factor,
            "factorizations": step.factorisations,
            "energy": solution.energy,
            "gap": solution.gap if any(law.certified for law in body.materials) else np.nan,
            "stage": step.progress.stage + 1,
        }
        if smooth.failed is not None:
            on_this_rank = [fe.point_weights @ smooth.failed, fe.point_weights.sum()]
            failed, volume = parallel.total(fe.comm, on_this_rank)
            row["failed_fraction"] = failed / volume
        parts = zip(body.materials, body.regions, step.progress.state.histories, strict=True)
        spent = [(at, law.dissipated(history, fe.size)) for law, at, history in parts]
        if counted := [body.weights[at] @ values for at, values in spent if values is not None]:
            row["dissipation"] = float(parallel.total(fe.comm, sum(counted)))
        at = step.progress
        reactions = self.simulation.reactions(step)
        for name, force in reactions.items():
            axes = (*AXES[: fe.dim], "moment")
            row |= {f"{name}.reaction_{axis}": f for axis, f in zip(axes, force, strict=False)}
        loads = self.simulation.loads
        driven = loads.settlements(at.stage, step.load_factor, at.state.displacement, reactions)
        for name, (load, settlement) in driven.items():
            row |= {f"{name}.load": load, f"{name}.settlement": settlement}
        return row | self._at_probes(step, smooth)

    def _at_probes(self, step: Step, smooth: RecoveredFields) -> dict[str, float]:
        """The probes' columns. They are NaN while a probe's cell is absent."""
        fields = {
            name: np.einsum("pn,pni->pi", self._probe_shapes, u[self._probe_nodes])
            for name, u in self._displacements(step).items()
        }
        fields["stress"] = self._to_probes @ smooth.stress
        fields["strain"] = self._to_probes @ smooth.strain
        fields |= self._pore_pressure(step, *self._probe_vertex_shapes)
        columns = point_columns(fields, self.fe.dim)
        values = np.zeros((len(self.case.probes), len(columns)))
        values[self._probes] = np.transpose(list(columns.values()))
        values[self._absent] = np.nan
        names = [f"{probe.name}.{column}" for probe in self.case.probes for column in columns]
        return dict(zip(names, parallel.total(self.fe.comm, values).ravel(), strict=True))

    def _cell_fields(self, step: Step, smooth: RecoveredFields) -> dict[str, Floats]:
        """The fields of each law, which are NaN in the cells of other laws."""
        fe, state, shares = self.fe, step.progress.state, self._shares
        fields: dict[str, Floats] = {}
        parts = zip(self.case.regions, fe.domain.regions, fe.regions, state.histories, strict=False)
        for region, cells, points, history in parts:
            means = [
                np.vecmat(shares[cells], values.reshape(*shares[cells].shape, values.shape[1]))
                for values in (step.solution.strain[points], history)
            ]
            for name, values in region.material.cell_fields(*means).items():
                blank = np.full((len(shares), *values.shape[1:]), np.nan)
                fields.setdefault(name, blank)[cells] = values
        return fields | {"stress_error": self.stress_error(step, smooth)}

    def stress_error(self, step: Step, smooth: RecoveredFields) -> Floats:
        """In each cell, the root mean square of the projected minus the raw stress deviator."""
        fe, state = self.fe, step.progress.state
        misfit = self.recovery.shapes @ smooth.stress[self.recovery.slots]
        misfit -= tensors.cartesian(state.stress[: fe.weights.size]).reshape(misfit.shape)
        # On a kink the raw mean stress oscillates on any mesh, though its projection is good.
        misfit[..., :3] -= misfit[..., :3].mean(axis=-1, keepdims=True)
        return np.sqrt(np.vecdot(self._shares, tensors.norm_squared(misfit)))

    def piece(self, step: Step, smooth: RecoveredFields) -> Piece:
        """The fields for ParaView. All but the displacement are in single precision."""
        stress = self._to_nodes @ smooth.stress
        derived = {
            "strain": self._to_nodes @ smooth.strain,
            "stress": stress,
            "pressure": -stress[:, :3].mean(axis=1),
        } | self._pore_pressure(step, *self._vertex_shapes)
        if smooth.failed is not None:
            failed = self._linear.average(smooth.failed[:, None])[:, 0]
            derived["failed_fraction"] = self._linear_to_nodes @ failed
        moved = self._displacements(step)
        point_data = {name: in_space(u[self._nodes]) for name, u in moved.items()}
        point_data |= {name: values.astype(np.float32) for name, values in derived.items()}
        point_data |= self._geometry.point_data
        in_cells = self._cell_fields(step, smooth)
        cell_data = {name: values.astype(np.float32) for name, values in in_cells.items()}
        cell_data |= self._geometry.cell_data
        return self._geometry._replace(point_data=point_data, cell_data=cell_data)
