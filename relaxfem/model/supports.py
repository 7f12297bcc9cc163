"""The checks that the supports agree with each other and hold every body."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case
from relaxfem.case.values import AXES
from relaxfem.errors import InputError
from relaxfem.meshing import topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler, box_text, point_text
from relaxfem.model.actions import in_stage
from relaxfem.model.construction import Phase

Support = tuple[Boundary, Indices]

_ON_AXIS = 1e-9  # of the largest radius: a smaller one is zero but for rounding
NO_LEVER = 1e-7
"""Of the mesh's size. Supports that are this near to one line cannot stop a rotation."""


def supported_nodes(case: Case, mesh: MeshData, groups: Sequence[Group]) -> list[Support]:
    """Each boundary that holds the soil, with those of its nodes that the mesh has."""

    def nodes(group: Group) -> Indices:
        loose = group.loose[group.loose[:, 1] < mesh.cells.shape[1]]
        return np.union1d(topology.group_nodes(mesh, group), mesh.cells[*loose.T])

    pairs = zip(case.boundaries, groups, strict=True)
    return [(b, nodes(group)) for b, group in pairs if b.displacement and not b.on]


def _given(boundary: Boundary, turning: bool) -> Mapping[str, float]:
    if turning:
        return {"rotations": boundary.rotation or 0.0}
    return {f"{axis} displacements": u for axis, u in (boundary.displacement or {}).items()}


def _compatible(case: Case, first: Support, second: Support, axis: str, turning: bool) -> bool:
    """Whether two supports of the same nodes can both be meant."""
    earlier, later = sorted((first[0], second[0]), key=lambda b: case.stage_index(b.schedule))
    one, other = (_given(b, turning)[axis] for b in (earlier, later))
    if case.end_index(earlier.schedule) <= case.stage_index(later.schedule):
        return True
    if case.stage_index(earlier.schedule) == case.stage_index(later.schedule):
        return one == other and (one == 0 or earlier.schedule.table == later.schedule.table)
    # A later stage may hold what an earlier one left, or take over that very boundary.
    return other == 0 or np.array_equal(first[1], second[1])


def require_agreement(
    case: Case, mesh: MeshData, supports: Sequence[Support], turning: bool = False
) -> None:
    """Refuse two different displacements of one node or, if `turning`, two rotations."""
    for first, second in itertools.combinations(supports, 2):
        shared = np.intersect1d(first[1], second[1], assume_unique=True)
        for axis in sorted(set(_given(first[0], turning)) & set(_given(second[0], turning))):
            if len(shared) and not _compatible(case, first, second, axis, turning):
                raise InputError(
                    f"the supports '{first[0].name}' and '{second[0].name}' conflict: they give "
                    f"different {axis} at {point_text(mesh, mesh.points[shared[0]])}. Make "
                    "them equal, or shorten one boundary."
                )


def on_axis(points: Floats, extent: float) -> np.ndarray:
    """Which points lie on the axis of an axisymmetric mesh of radial size `extent`."""
    return np.abs(points[:, 0]) <= _ON_AXIS * extent


def require_fixed_axis(mesh: MeshData, supports: list[Support]) -> None:
    """Refuse a negative radius, and a radial displacement of the axis."""
    axis = on_axis(mesh.points, mesh.points[:, 0].max())
    if (mesh.points[~axis, 0] < 0).any():
        raise InputError(
            f"an axisymmetric mesh has x as its radius, but this one reaches x = "
            f"{Ruler.for_mesh(mesh).coordinate(mesh.points[:, 0].min())}. Move it to x ≥ 0."
        )
    for boundary, nodes in supports:
        if (boundary.displacement or {}).get("x") and axis[nodes].any():
            raise InputError(f"'{boundary.name}' conflicts with the axis, which cannot move in x.")


def rigid_motions(points: Floats, axisymmetric: bool) -> dict[str, Floats]:
    """The displacement of each point in each motion that causes no strain."""
    dim = points.shape[1]
    motions = {f"move in {AXES[k]}": np.tile(np.eye(dim)[k], (len(points), 1)) for k in range(dim)}
    if axisymmetric:
        return {"move in y": motions["move in y"]}
    for i, j in itertools.combinations(range(dim), 2):
        motions[f"rotate about {AXES[3 - i - j]}"] = turn = np.zeros(points.shape)
        turn[:, i], turn[:, j] = -points[:, j], points[:, i]
    return motions


def _body_text(mesh: MeshData, cells: np.ndarray) -> str:
    """One of several bodies, for a message."""
    of_cells = [group for group in mesh.groups if group.dim == mesh.dim and len(group.members)]
    within = [group for group in of_cells if cells[group.members].all()]
    names = ", ".join(repr(group.name or group.number) for group in within[:5])
    box = f"from {box_text(mesh, mesh.points[mesh.cells[cells]])}"
    return f"the body {names + ' ' if names else ''}{box}, which shares no facet with the rest,"


def held_components(
    case: Case, mesh: MeshData, phase: Phase, stage: int, axisymmetric: bool
) -> np.ndarray:
    """Which components of each node's displacement are prescribed in a stage."""
    held = np.zeros(mesh.points.shape, bool)
    held[:, 0] = axisymmetric & on_axis(mesh.points, mesh.points[:, 0].max())
    for boundary, nodes in supported_nodes(case, mesh, phase.boundaries):
        if case.acts(boundary.schedule, stage):
            held[np.ix_(nodes, [AXES.index(axis) for axis in boundary.displacement or {}])] = True
    return held


def free_motions(conditions: Floats) -> Floats:
    """The columns are a basis of the motions that meet all these linear conditions."""
    rows = np.linalg.qr(np.vstack([conditions, np.zeros(conditions.shape[1])]), mode="r")
    _, sizes, directions = np.linalg.svd(rows)
    return directions[np.sum(sizes > NO_LEVER) :].T


def first_free(free: Floats) -> int:
    """Of one body's rigid motions: the first that the `free` ones allow without any later one."""
    ranks = [np.linalg.matrix_rank(free[k:], tol=1e3 * NO_LEVER) for k in range(len(free))]
    return int(np.argmax(np.diff(ranks, append=0) < 0))


class SoilBodies:
    """The bodies of soil in one stage, each with its rigid motions and its own supports."""

    def __init__(
        self, case: Case, mesh: MeshData, phase: Phase, stage: int, axisymmetric: bool
    ) -> None:
        self.mesh = mesh
        self.when = in_stage(case, max(stage, 0))
        self.of_cells = topology.bodies(mesh, phase.present)
        self.count = self.of_cells.max() + 1
        self._held = held_components(case, mesh, phase, max(stage, 0), axisymmetric)
        self._axisymmetric = axisymmetric
        self._origin = mesh.points.mean(axis=0)
        self.size = np.ptp(mesh.points, axis=0).max()

    def motions(self, points: Floats) -> dict[str, Floats]:
        """The displacement of some points in each rigid motion. All are of one size."""
        return rigid_motions((points - self._origin) / self.size, self._axisymmetric)

    def restraint(self, body: int) -> Floats:
        """The conditions that its supports put on its motions."""
        nodes = np.unique(self.mesh.cells[self.of_cells == body])
        motions = self.motions(self.mesh.points[nodes]).values()
        return np.column_stack([motion[self._held[nodes]] for motion in motions])

    def unheld(self, body: int, free: Floats, splits: Sequence[str] = ()) -> InputError:
        """The error for a body with these `free` motions. `splits` in the mesh may be why."""
        motion = list(self.motions(self.mesh.points[:1]))[first_free(free)]
        remedy = "Add a [[boundary]] with a displacement that holds it."
        if self.count == 1:
            return InputError(f"the body is free to {motion}{self.when}. {remedy}")
        which = _body_text(self.mesh, self.of_cells == body)
        return InputError(" ".join([f"{which} is free to {motion}{self.when}.", remedy, *splits]))


def require_held(
    case: Case, mesh: MeshData, phases: list[Phase], axisymmetric: bool, splits: list[str]
) -> None:
    """Refuse a body that some stage leaves free to move, in a case without structures."""
    for stage in range(-1 if case.prestressed else 0, len(case.stages)):
        if stage <= 0 or case.changes_in(stage):
            soil = SoilBodies(case, mesh, phases[stage + 1], stage, axisymmetric)
            for body in range(soil.count):
                if (free := free_motions(soil.restraint(body))).size:
                    raise soil.unheld(body, free, splits)
