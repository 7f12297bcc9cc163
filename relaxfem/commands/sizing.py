"""A case on a mesh with a given number of cells: its own grading scaled, or adapted to its stress."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
from mpi4py import MPI
from scipy.spatial.distance import cdist

from relaxfem import errors, limits, parallel
from relaxfem.arrays import Floats
from relaxfem.case import Case, Section
from relaxfem.errors import InputError, located
from relaxfem.materials import tensors
from relaxfem.meshing import topology
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.formats.geo import Script
from relaxfem.meshing.remesh import Geometry
from relaxfem.model.problem import Problem, load_mesh, prepare
from relaxfem.model.structures import routes
from relaxfem.results import comparison
from relaxfem.results.fields import Sampler
from relaxfem.stepping.simulation import Simulation

GROWTH = 2.0
"""The cells of each adaptive level over those of the one before."""

_AT_PROBES = 0.2
"""The share of the cells that gathers at the probes, above degree 2.

There the indicator leaves cells large. But when a front of yielding passes a probe, no degree helps.
"""

_CORE = 1 / 6  # of the mean cell size. Nearer to a probe than that, the cells shrink no further.
_MOST_CHANGE = 3  # the factor by which a cell may grow or shrink from one mesh to the next
_NEAR = 0.02  # of the cell count. A mesh that misses by less is taken at once.
_TOO_FAR = 0.25  # of the cell count. A mesh that misses by more is refused.
_MOST_ATTEMPTS = 20  # at meeting the cell count
_ROUNDS = 3  # of solving and meshing again
_TRIAL_STEPS = 10  # at most, in each stage of a trial run
_LEAST_STRESS = 0.25  # of the mean: unstressed cells must not draw all the others

# The volume of a regular cell with edges of length one.
_UNIT_VOLUMES = {"triangle": 3**0.5 / 4, "quadrilateral": 1.0, "tetrahedron": 2**0.5 / 12}


def _near_probes(case: Case, points: Floats, spacing: float) -> Floats:
    """A density for cells that grow with their distance from a probe. It fades beyond `spacing`."""
    squares = (cdist(points, np.array([probe.at for probe in case.probes])) / spacing) ** 2
    return (((squares + _CORE**2) * (squares + 1)) ** (-points.shape[1] / 2)).sum(axis=1)


def size_field(case: Case, mesh: MeshData, errors: Floats, cells: float) -> Floats:
    """The edge length at each of the mesh's points, for a new mesh of `cells` cells.

    The indicator is Zienkiewicz and Zhu's: the field `stress_error`. Taking it to fall in proportion
    to h, each cell's share of the squared error is equal when h ∝ h_old (error² · volume)^(−1/(2+d)).
    """
    volumes = comparison.integration(mesh)[1].sum(axis=1)
    shares = np.asarray(errors, float) ** 2 * volumes + 1e-300
    shrink = (shares / shares.mean()) ** (-1 / (2 + mesh.dim))
    shrink = np.clip(shrink, 1 / _MOST_CHANGE, _MOST_CHANGE)
    unit_cells = volumes / _UNIT_VOLUMES[mesh.cell_type]
    log_sizes = np.log(shrink * unit_cells ** (1 / mesh.dim))

    # A mean around each point, by position, so that it also smooths across materials.
    places = np.unique(mesh.points, axis=0, return_inverse=True)[1]
    touches = topology.incidence(places[mesh.cells], int(places.max()) + 1)
    sizes = np.exp(log_sizes @ touches / touches.sum(axis=0))[places]

    def count(density: Floats) -> float:
        return (unit_cells * density[mesh.cells].mean(axis=1)).sum()

    sizes *= (count(sizes**-mesh.dim) / cells) ** (1 / mesh.dim)
    if case.degree <= 2 or not case.probes:
        return sizes
    near = _near_probes(case, mesh.points, (unit_cells.sum() / cells) ** (1 / mesh.dim))
    density = (1 - _AT_PROBES) * sizes**-mesh.dim + _AT_PROBES * cells * near / count(near)
    return density ** (-1 / mesh.dim)


def geometry_of(case: Case) -> tuple[Geometry, Problem]:
    """What new meshes of the case are made from, and the case on its own mesh."""
    with located(case.source):
        mesh = load_mesh(case)
    problem = prepare(replace(case, mesh=mesh, degree=2))
    # As groups, boundaries that were chosen by position keep their ends on a new mesh.
    chosen = problem.layout.boundaries
    placed = [*chosen, *(group for groups in problem.layout.waters for group in groups)]
    kept = tuple(g for g in placed if g.name is g.number is None and len(g.members))
    mesh = replace(mesh, groups=mesh.groups + kept)
    if structures := problem.layout.structures:
        mesh = replace(mesh, groups=mesh.groups + routes.as_groups(mesh, structures.routes))
    for boundary, group in zip(case.boundaries, chosen, strict=True):
        if group.of_nodes and len(group.loose):
            raise InputError(
                f"the node set of '{boundary.name}' has single nodes beside whole facets, which "
                "mean nothing on another mesh. Give it as a surface, or by a plane."
            )
    script = None
    if isinstance(case.mesh, str | Path) and Path(case.mesh).suffix.lower() == ".geo":
        script = Script(Path(case.mesh), case.mesh_parameters, bool(case.merge_nodes))
    return Geometry(mesh, script), problem


def fitted(
    mesh_of: Callable[[float], MeshData], size: float, cells: int, near: float
) -> tuple[float, MeshData]:
    """The size, from a first guess, whose mesh has `cells` cells. If gmsh gives none, the nearest."""
    least_miss = np.inf
    for attempt in range(_MOST_ATTEMPTS):
        mesh = mesh_of(size)
        miss = abs(len(mesh.cells) / cells - 1)
        if miss < least_miss:
            least_miss, best_size, best = miss, size, mesh
        if miss < near:
            break
        # The count jumps with the size, so full corrections would circle the target for ever.
        size *= (len(mesh.cells) / cells) ** (1 / mesh.dim / (1 + attempt / 3))
    if least_miss > _TOO_FAR:
        raise InputError(f"gmsh comes no nearer to {cells:,} cells than {len(best.cells):,}.")
    return best_size, best


def _stress_errors(case: Case, comm: parallel.Comm) -> Floats:
    """For each cell, the root sum of squares over a few steps of its error over its own stress."""
    stages = [replace(stage, steps=min(stage.steps, _TRIAL_STEPS)) for stage in case.stages]
    with Simulation(replace(case, stages=stages), comm) as simulation:
        squares = np.zeros(simulation.fe.domain.layout.cells)
        sampler = None
        for step in simulation.steps():
            fe = simulation.fe
            stress = step.progress.state.stress[simulation.body.in_cells]
            if sampler is None or sampler.fe is not fe:
                sampler = Sampler(simulation)
            sizes = tensors.dot(stress, stress).reshape(fe.weights.shape)
            total, volume = parallel.total(comm, [(fe.weights * sizes).sum(), fe.weights.sum()])
            scale = sizes.mean(axis=1) + _LEAST_STRESS**2 * (total or np.inf) / volume
            error = sampler.stress_error(step, sampler.smooth(step))
            squares[fe.domain.cell_ids] += error**2 / scale
    return np.sqrt(parallel.total(comm, squares))


def _scaled(case: Case, cells: int, parameter: str) -> Case:
    given, section = dict(case.mesh_parameters), case.mesh

    def sized(size: float) -> Case:
        if isinstance(section, Section):
            return replace(case, mesh=replace(section, size=size))
        return replace(case, mesh_parameters=given | {parameter: size})

    if isinstance(section, Section):
        first = (section.drawing.body.area / cells) ** 0.5
    elif parameter in given:
        first = given[parameter]
    else:
        raise InputError(
            f"to scale a mesh, give its .geo file a first cell size as mesh_parameters['{parameter}']. "
            "Or pass adaptive=True."
        )
    return sized(fitted(lambda size: load_mesh(sized(size)), first, cells, _NEAR)[0])


def remesh(
    case: Case,
    cells: int,
    *,
    adaptive: bool = False,
    parameter: str = "size",
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> Case:
    """The case on about `cells` cells: by its size, its .geo file's `parameter`, or `adaptive` trial runs."""
    errors.whole("cells", cells, 1, limits.CELLS)
    if not adaptive:
        return parallel.from_root(comm, lambda: _scaled(case, cells, parameter))

    def adapted(old: MeshData, indicators: Floats) -> MeshData:
        sizes = size_field(case, old, indicators, cells)
        return fitted(lambda scale: geometry.remeshed(old, scale * sizes), 1.0, cells, _NEAR)[1]

    geometry = cast(Geometry, parallel.on_root(comm, lambda: geometry_of(case)[0]))
    parallel.on_root(comm, lambda: geometry.require_remeshable())
    mesh = parallel.from_root(comm, lambda: geometry.mesh)
    for _ in range(_ROUNDS):
        indicators = _stress_errors(replace(case, mesh=mesh), comm)
        mesh = parallel.from_root(comm, partial(adapted, mesh, indicators))
    return replace(case, mesh=mesh)
